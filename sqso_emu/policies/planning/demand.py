"""The work that `lookahead` plans for: the tasks that wait, and what it expects to arrive."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np

from sqso_emu.parts.tasks import WaitingTasks, is_computable
from sqso_emu.policies.backlog import Lines
from sqso_emu.policies.planning.outlook import Outlook
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Floats, Int32s, Out
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.hints import AHEAD, prefetch, unsigned

STRANDED = -1  # The due row of a task whose result would find no later pass in time.
_READ = 128  # Of a queue with no deadlines, beside what could be sent now.
_SECOND_TRY_S = 240  # A result should be ready this long before its last chance to go down.
_NEVER_S = 1e9
_MEMORY_S = 3600
_DOUBT_S = 1200  # It starts as if one satellite had been watched for this long, in vain.


@dataclass(frozen=True)
class Timing:
    """What makes a task due. A due row is the last interval, from now, in which it may be done."""

    time_s: float
    interval_s: float
    target_s: float
    undated_s: float
    end_s: float


def due_s(timing: Timing, tasks: Any) -> Any:
    """For a table of tasks, or for one."""
    asked_s = np.minimum(tasks.deadline_s, tasks.arrival_s + timing.target_s)
    undated_s = tasks.arrival_s + timing.undated_s + _NEVER_S * (asked_s < np.inf)
    return np.minimum(np.minimum(asked_s, undated_s), timing.end_s)


@dataclass(frozen=True)
class Waiting:
    """Satellite k's CPU should take the tasks from `first[k]` to `first[k + 1]`, in that order."""

    first: Int32s
    rows: Int32s  # Of the backlog. This and the next two are by task.
    work_s: Floats
    due: Int32s
    reordered: Bools  # This and the next two are by satellite.
    unread_s: Floats  # The work behind those tasks in a long queue.
    new_cycles: Floats
    new: Floats  # The count of the tasks that have just arisen, their bits, and cycles squared.
    new_by_due: Floats  # Their cycles. The last place is for those due past the horizon.
    outbound: Int32s  # The rows of the tasks that only a transfer can finish, then -1.

    @classmethod
    def of(cls, outlook: Outlook, timing: Timing, task_bits: float) -> Self:
        status, store, count = outlook.status, outlook.status.store, len(outlook.status.satellites)
        link_bits = np.bincount(status.links.satellite, status.links.capacity_bits, count)
        sendable = np.minimum(link_bits, status.satellites.downlink_bits) / task_bits
        most = np.where(store.dated > 0, np.inf, _READ + 2 * sendable)
        lines = store.lines(np.minimum(store.queues.length, most).astype(np.int32))
        rows, due, outbound = np.empty((3, len(lines.rows) + 1), np.int32)
        by_task = np.zeros(count + 1, np.int32), rows, np.empty(len(rows)), due
        by_satellite = np.zeros(count, bool), np.zeros(count), np.zeros(count)
        waiting = cls(*by_task, *by_satellite, np.zeros(3), np.zeros(outlook.horizon + 2), outbound)
        last_link = outlook.last_link if status.sends_result.any() else np.zeros((0, 0), np.int32)
        results = status.sends_result, last_link, math.ceil(_SECOND_TRY_S / status.interval_s)
        queues = store.rows, lines, store.queues.length, status.satellites.capability_hz
        _read(*queues, timing, *results, waiting)
        return waiting


@unchecked_kernel
def _read(
    tasks: WaitingTasks,
    lines: Lines,
    length: Int32s,
    capability_hz: Floats,
    timing: Timing,
    sends_result: Bools,
    last_link: Annotated[Int32s, 2],
    spare_rows: int,
    to: Out[Waiting],
) -> None:
    count = outbound = 0
    for k in range(len(length)):
        first, total_s, s_per_cycle = count, 0.0, 1 / capability_hz[k]
        for place in range(unsigned(lines.first[k]), unsigned(lines.first[k + 1])):
            prefetch(tasks, lines.rows[min(place + 2 * AHEAD, len(lines.rows) - 1)])
            row = unsigned(lines.rows[place])
            task = tasks[row]
            if not is_computable(task):
                to.outbound[outbound], outbound = row, outbound + 1
                continue
            rows = (due_s(timing, task) - timing.time_s) / timing.interval_s
            due = max(int(min(rows + 1e-9, 1e9)) - 1, 0)
            if task.arrival_s > timing.time_s - timing.interval_s * (1 - 1e-9):
                to.new_cycles[k] += task.cycles
                to.new_by_due[min(due, len(to.new_by_due) - 1)] += task.cycles
                to.new[0] += 1
                to.new[1] += task.bits
                to.new[2] += task.cycles**2
            if due < len(last_link) and sends_result[task.kind]:
                due = (last_link[max(due - spare_rows, 0), k] or last_link[due, k]) - 1
            at, count = count, count + 1
            while at > first and to.due[at - 1] > due:
                if tasks[to.rows[at - 1]].priority > task.priority:
                    break
                to.rows[at], to.work_s[at] = to.rows[at - 1], to.work_s[at - 1]
                to.due[at], to.reordered[k], at = to.due[at - 1], True, at - 1
            to.rows[at], to.work_s[at], to.due[at] = row, task.cycles * s_per_cycle, due
            total_s += to.work_s[at]
        for at in range(count - 2, first - 1, -1):  # It must not hold up one of lower priority.
            if to.due[at + 1] != STRANDED:
                to.due[at] = min(to.due[at], to.due[at + 1])
        read = lines.first[k + 1] - lines.first[k]
        to.first[k + 1], to.unread_s[k] = count, total_s * (length[k] - read) / max(read, 1)
    to.outbound[outbound] = -1


@dataclass(frozen=True)
class Expected:
    """The work to come, in seconds of each satellite's own CPU."""

    mean_s: Floats  # This and the next are for one interval's arrivals.
    spread_s: Floats
    task_s: Floats
    # By row, for two horizons: how many intervals' arrivals are in as the next one starts,
    arrived: Floats
    due: Floats  # and how many have fallen due.


@dataclass
class Arrivals:
    """Fading sums of the past. Future tasks are never visible, so these stand in for them."""

    by_satellite: Floats  # Cycles.
    by_due: Floats
    tasks: Floats = field(default_factory=lambda: np.zeros(3))  # As `Waiting.new`.
    intervals: Floats = field(default_factory=lambda: np.zeros(2))  # Weights, and their squares.
    fit: Floats = field(default_factory=lambda: np.zeros(2))  # Of arrivals to a satellite's past.
    task_bits: float = 1.0
    task_cycles: float = 1.0

    def learn(self, status: Status, waiting: Waiting) -> None:
        fading = math.exp(-status.interval_s / _MEMORY_S)
        past = (self.by_satellite - self.by_satellite.mean()) / max(self.intervals[0], 1)
        self.fit = fading * self.fit + [(past * waiting.new_cycles).sum(), (past**2).sum()]
        self.by_satellite = fading * self.by_satellite + waiting.new_cycles
        self.by_due = fading * self.by_due + waiting.new_by_due
        self.tasks = fading * self.tasks + waiting.new
        self.intervals = self.intervals * np.array([fading, fading**2]) + 1
        if waiting.new_cycles.any():
            self.task_bits = float(self.tasks[1] / self.tasks[0])
            self.task_cycles = float(self.by_satellite.sum() / self.tasks[0])
        elif not self.tasks[0] and waiting.first[-1]:
            tasks = status.store.tasks(waiting.rows[: waiting.first[-1]])
            self.task_bits = float(tasks.bits.mean())
            self.task_cycles = max(float(tasks.cycles.mean()), 1.0)

    def expected(self, status: Status) -> Expected:
        """A satellite's own past counts as far as it has foretold its arrivals."""
        own, hz = self.by_satellite, status.satellites.capability_hz
        count, total = max(self.tasks[0], 1), max(own.sum(), 1e-9)
        trust = min(max(self.fit[0] / max(self.fit[1], 1e-9), 0), 1)
        watched = max(self.intervals[0], 1) + _DOUBT_S / status.interval_s / len(own)
        mean = (trust * own + (1 - trust) * own.mean()) / watched * (count - 1) / count
        # For each cycle of the mean: that of Poisson arrivals, or more if they have come in bursts.
        bursts = (1 - trust) * own.var() * len(own) * self.intervals[0] / max(self.intervals[1], 1)
        variance = mean * max(self.tasks[2], bursts) / total

        rows = np.arange(2 * (len(self.by_due) - 1))
        arriving = status.time_s + (rows + 1) * status.interval_s < status.arrivals_end_s
        arrived: Floats = np.cumsum(arriving, dtype=float)
        due: Floats = np.append(0, np.convolve(arrived, self.by_due / total)[: len(rows) - 1])
        due = np.where(status.time_s + (rows + 1) * status.interval_s < status.end_s, due, arrived)
        return Expected(mean / hz, np.sqrt(variance) / hz, self.task_cycles / hz, arrived, due)

    @property
    def soonest_row(self) -> int:
        """Nine tenths of new work is due no sooner than this."""
        return int(np.cumsum(self.by_due).searchsorted(0.1 * self.by_due.sum()))
