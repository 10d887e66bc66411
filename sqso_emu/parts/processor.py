"""The on-board CPU: tasks back to back, without pre-emption, with progress carried over."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqso_emu.basics.values import Count, Efficiency, Positive, Section
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.part import Interval, Mentions, Pace, Part, column
from sqso_emu.parts.queues import NONE
from sqso_emu.parts.stages import KEEP, Classes, StageRows, discards, divide, fact
from sqso_emu.parts.storage import Storage, end, mentioned_row, note_change
from sqso_emu.parts.tasks import DISCARDED, ONBOARD, PARTIAL, REDUCED, RESULT, is_computable
from sqso_topologies.arrays import Bools, Floats, Int8s, Int32s, Ints, Out
from sqso_topologies.compiled import rare_kernel, unchecked_kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import AHEAD, prefetch, unsigned

ALL_STAGES, _REVERSED = 127, -1
_MODELLED = np.zeros(0, np.int64)


class ProcessorKeys(Section):
    cpu_w: Positive = 10.72
    """Power while computing. From the paper."""
    cpu_hz: Positive = 1.43e9
    """Clock. From the paper. Capability is clock × cores × parallel efficiency."""
    cores: Count = 1
    """Cores of the CPU or GPU."""
    parallel_efficiency: Efficiency = 1
    """Share of the cores' cycles that a task can use."""
    cpu_limit: bool = True
    """If false, the CPU finishes any amount of work in an interval, as in Eq. 7."""

    @property
    def capability_hz(self) -> float:
        return self.cpu_hz * self.cores * self.parallel_efficiency


@frozen
class CpuWork:
    """What the CPUs do in one interval."""

    rows: Ints  # The storage's rows of their tasks, once for each stage, in turn.
    stop_at: Int8s  # How far the order under which each began lets it go.
    finish_s: Floats  # From the interval's start; NaN for a task that is left running.
    cycles: Floats  # This and the rest are by satellite.
    running_cycles: Floats
    wanting: Bools


@dataclass(frozen=True)
class _Orders:
    computes: Bools
    keep_share: Floats
    cycles_share: Floats
    stop_at: Ints
    running_cycles: Floats


@dataclass(frozen=True)
class _Named:
    """The tasks that this interval's orders name."""

    marks: Int8s  # By row: _REVERSED, or for one with a turn its `stop_at`.
    next_turn: Int32s
    reversals: Int32s  # This and the next are by satellite.
    first_turn: Int32s


class Processor(Part):
    running_cycles: Floats = column(initial=lambda _: 0.0, told=True)
    # Standing orders, which hold if new ones are lost. A keep share above 0 means pre-processing.
    computes: Bools = column(initial=lambda _: True)
    keep_share: Floats = column(initial=lambda _: 0.0)
    cycles_share: Floats = column(initial=lambda _: 1.0)
    stop_at: Ints = column(initial=lambda _: ALL_STAGES)
    compute_j: Floats = column(reported=True)
    cpu_cycles: Floats = column(reported=True, when="varies_pace")

    def __init__(
        self, hardware: Hardware, state: Mapping[str, Any], storage: Storage, classes: Classes
    ) -> None:
        super().__init__(hardware, state)
        self._storage, self._classes = storage, classes
        self._held_by_all: tuple[bool, float, float] | None = None  # Of the standing orders.
        self._no_limit_j = np.full(len(hardware), np.inf)
        nobody = np.zeros(len(hardware), np.int32)
        self._none_named = _Named(nobody[:0].astype(np.int8), nobody[:0], nobody, nobody + NONE)
        full = hardware.capability_hz, hardware.work_w, hardware.j_per_cycle
        self._pace = Pace(*full, np.zeros(len(hardware)), hardware.reserve_j, self._no_limit_j)

    def begin(self, now: Interval) -> None:
        now.pace = self._pace
        if now.retired is not None:
            unfinished, running = self.running_cycles * now.retired, self._storage.running
            self._storage.tasks.onboard_cycles[running[running >= 0]] -= unfinished[running >= 0]
            self.running_cycles = self.running_cycles - unfinished

    def send(self, now: Interval) -> None:
        commands = now.commands
        new = commands.duties.received if now.number else np.True_  # The first come before launch.
        given = commands.compute, commands.keep_share, commands.cycles_share
        if given != self._held_by_all:
            self.computes = np.where(new, commands.compute, self.computes)
            self.keep_share = np.where(new, commands.keep_share, self.keep_share)
            self.cycles_share = np.where(new, commands.cycles_share, self.cycles_share)
            self._held_by_all = given if new.all() else None
        stop_at = commands.duties.stop_at
        if stop_at is not None or np.count_nonzero(self.stop_at != ALL_STAGES):
            self.stop_at = np.where(new, ALL_STAGES if stop_at is None else stop_at, self.stop_at)

    def plan(self, now: Interval) -> CpuWork:
        """What the CPUs will do in this interval. It changes no state."""
        storage, commands, count = self._storage, now.commands, len(self.hardware)
        named = self._none_named
        if len(commands.exceptions) or len(commands.turns):
            by_row = np.zeros(len(storage.tasks), np.int8), np.empty(len(storage.tasks), np.int32)
            named = _Named(*by_row, np.zeros(count, np.int32), np.full(count, NONE, np.int32))
            _mark(storage, commands.exceptions, commands.turns, commands.duties.received, named)
        most = len(storage.tasks) * self._classes.ranges.shape[1]
        by_satellite = np.empty(count), np.empty(count), np.empty(count, bool)
        work = CpuWork(
            np.empty(most, np.int64), np.empty(most, np.int8), np.empty(most), *by_satellite
        )
        limit_j = commands.duties.cpu_limit_j
        orders = self, named, self._no_limit_j if limit_j is None else limit_j
        means = now.pace, self.hardware.cpu_limit, now.available_j - now.radio_j
        stages, now.counts["bound_cpu"], now.counts["bound_reserve"] = _run(
            storage, self._classes, *orders, *means, now.time_s, now.length_s, work
        )
        return CpuWork(
            work.rows[:stages], work.stop_at[:stages], work.finish_s[:stages], *by_satellite
        )

    def work(self, now: Interval) -> None:
        work, output_bits = self.plan(now), _MODELLED
        if now.output_bits:
            output_bits = np.array([now.output_bits.get(row, -1) for row in work.rows.tolist()])
        rows = StageRows.empty(len(work.rows))
        count = _carry_out(self._storage, self._classes, self, work, output_bits, now.time_s, rows)
        self.running_cycles, self.finished = work.running_cycles, rows.head(count)
        now.cpu_cycles = self.cpu_cycles = work.cycles
        now.compute_j, now.cpu_wanting = work.cycles * now.pace.j_per_cycle, work.wanting

    def settle(self, now: Interval) -> None:
        self.compute_j = now.compute_j


@rare_kernel
def _mark(
    storage: Storage, exceptions: Mentions, turns: Mentions, received: Bools, to: Out[_Named]
) -> None:
    for k in range(len(turns) - 1, -1, -1):
        row = mentioned_row(storage, turns[k], received)
        if row != NONE and not to.marks[row]:
            own = storage.queues.slots[row].satellite
            to.marks[row], to.next_turn[row] = turns[k].stop_at, to.first_turn[own]
            to.first_turn[own] = row
    for k in range(len(exceptions)):
        row = mentioned_row(storage, exceptions[k], received)
        if row != NONE and not to.marks[row]:
            to.marks[row] = _REVERSED
            to.reversals[storage.queues.slots[row].satellite] += 1


def _may_start(task: Any, stop_at: int) -> bool:
    return bool(is_computable(task) and task.step < stop_at and not task.running)


def _next(
    storage: Storage, named: _Named, computes: bool, stop_at: int, turn: int, row: int, unseen: int
) -> tuple[int, int, int, int, int]:
    """The next task that may start and its `stop_at`, and where the search has got to."""
    while turn != NONE:
        own, turn = turn, named.next_turn[turn]
        if _may_start(storage.tasks[own], named.marks[own]):
            return own, int(named.marks[own]), turn, row, unseen
    while row != NONE and (computes or unseen):
        own, row = row, storage.queues.slots[row].after
        mark = named.marks[own] if len(named.marks) else 0
        unseen -= mark == _REVERSED
        if (
            mark <= 0
            and computes != (mark == _REVERSED)
            and _may_start(storage.tasks[own], stop_at)
        ):
            return own, stop_at, turn, row, unseen
    return NONE, 0, turn, NONE, unseen


@unchecked_kernel
def _run(
    storage: Storage,
    classes: Classes,
    orders: _Orders,
    named: _Named,
    limit_j: Floats,
    pace: Pace,
    takes_time: Bools,
    available_j: Floats,
    time_s: float,
    length_s: float,
    work: Out[CpuWork],
) -> tuple[int, int, int]:
    """Returns the count of stages, and of CPUs stopped by the interval's end and by the reserve."""
    count = out_of_time = out_of_energy = 0
    for k in range(len(available_j)):
        soon = min(k + AHEAD, len(available_j) - 1)
        for row in max(storage.queues.first[soon], 0), max(storage.queues.last[soon], 0):
            prefetch(storage.tasks, row)
            prefetch(storage.queues.slots, row)
        hz, ready_s, most_j = (
            pace.capability_hz[k],
            pace.ready_s[k],
            min(limit_j[k], pace.most_j[k]),
        )
        spare_j, work_s = max(0.0, available_j[k] - pace.kept_j[k]), max(0.0, length_s - ready_s)
        allowed, full_j = min(spare_j, most_j) / pace.j_per_cycle[k], np.inf
        if takes_time[k]:
            allowed, full_j = min(allowed, hz * work_s), pace.work_w[k] * work_s
        turn, ahead, unseen = (
            int(named.first_turn[k]),
            int(storage.queues.first[k]),
            int(named.reversals[k]),
        )
        # `row` is the task in hand. Once its stage is begun, `step` and `later` are what follows.
        row, used, left = int(storage.running[k]), 0.0, orders.running_cycles[k]
        begun, step, stop_at, later = row != NONE, 0, 0, 0.0
        if begun:
            task = storage.tasks[row]
            step, stop_at, later = task.step, task.stop_at * (task.stage == PARTIAL), task.cycles
        while True:
            if row == NONE:
                row, stop_at, turn, ahead, unseen = _next(
                    storage, named, orders.computes[k], orders.stop_at[k], turn, ahead, unseen
                )
                if row == NONE:
                    break
                step, later = storage.tasks[row].step, storage.tasks[row].cycles
            if used >= allowed:
                break
            task = storage.tasks[row]
            if not begun:
                slack_s = task.deadline_s - time_s - ready_s
                if not (used <= slack_s * hz or (slack_s >= 0 and not takes_time[k])):
                    row = NONE
                    continue
                if orders.keep_share[k] > 0 and not step:
                    left, stop_at = later * orders.cycles_share[k], 0
                else:
                    left, later = divide(classes, task.id, task.kind, step, later)
                    step += 1
            done = min(left, allowed - used)
            used, left, begun = used + done, left - done, False
            work.rows[count], work.stop_at[count] = row, stop_at
            work.finish_s[count] = np.nan if left else min(ready_s + used / hz, length_s)
            count += 1
            if left:
                break
            if step >= min(stop_at, classes.lengths[task.kind]) or discards(
                classes, task.id, task.kind, step - 1
            ):
                row = NONE
        work.cycles[k], work.running_cycles[k], work.wanting[k] = used, left, row != NONE
        if row != NONE and most_j >= min(spare_j, full_j):
            out_of_time += spare_j >= full_j
            out_of_energy += spare_j < full_j
    return count, out_of_time, out_of_energy


def _begin(task: Any, classes: Classes, keep_share: float, cycles_share: float) -> None:
    """Its row at once says what it will become. `running` hides that until then."""
    task.running, task.input_bits, task.computed_on = True, task.bits, task.satellite
    if keep_share > 0 and not task.step:
        task.stage_cycles, task.cycles = task.cycles * cycles_share, task.size_cycles * keep_share
        task.stage = REDUCED
    else:
        keep_share = fact(classes, task.id, task.kind, task.step, KEEP)
        task.stage_cycles, task.cycles = divide(classes, task.id, task.kind, task.step, task.cycles)
        task.step += 1
        task.stage = PARTIAL if task.step < classes.lengths[task.kind] else RESULT
    task.onboard_cycles += task.stage_cycles
    task.bits = max(int(np.rint(task.bits * keep_share)), int(keep_share > 0))


@unchecked_kernel
def _carry_out(
    storage: Out[Storage],
    classes: Classes,
    orders: _Orders,
    work: CpuWork,
    output_bits: Ints,
    time_s: float,
    finished: Out[StageRows],
) -> int:
    count = 0
    for k in range(len(work.rows)):
        row, soon = unsigned(work.rows[k]), work.rows[min(k + AHEAD, len(work.rows) - 1)]
        prefetch(storage.tasks, soon)
        prefetch(storage.queues.slots, soon)
        task, own = storage.tasks[row], unsigned(storage.queues.slots[row].satellite)
        if not task.running:
            _begin(task, classes, orders.keep_share[own], orders.cycles_share[own])
            task.stop_at, storage.running[own] = work.stop_at[k], row
            if len(output_bits) and output_bits[k] >= 0:
                task.bits = min(output_bits[k], task.size_bits)
            note_change(storage, row)
        finish_s = time_s + work.finish_s[k]
        if np.isnan(finish_s):
            continue
        discarded = task.step > 0 and discards(classes, task.id, task.kind, task.step - 1)
        if classes.staged or task.origin != task.satellite:
            to, count = finished[count], count + 1
            to.task, to.satellite, to.step, to.cycles = (
                task.id,
                task.satellite,
                task.step,
                task.stage_cycles,
            )
            to.input_bits, to.output_bits = task.input_bits, task.bits
            to.finish_s, to.discarded = finish_s, discarded
        home = (
            task.stage == RESULT and classes.homeward[task.kind] and task.origin == task.satellite
        )
        if discarded or home or not task.bits:
            end(storage, row, DISCARDED if discarded else ONBOARD, finish_s)
        else:
            storage.free_bits[own] += task.input_bits - task.bits
            task.running, storage.running[own] = False, NONE
            storage.due_s[own] = min(storage.due_s[own], task.deadline_s)
            note_change(storage, row)
    return count
