"""The orchestrator's copy of the waiting tasks."""

import numpy as np

from sqso_emu.parts.queues import NONE, Queues, add, find, index, leave, release
from sqso_emu.parts.tasks import Gone, Tasks, WaitingTasks
from sqso_topologies.arrays import Int32s, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view, rare_kernel, unchecked_kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import AHEAD, prefetch

# Long queues are read far faster from rows in their own order, and are put back in it now and then.
_LONG, _UNTIDY = 256, 0.2
_ABREAST = 8


@frozen
class Lines:
    """Queues laid end to end: satellite k's tasks are in `rows[first[k] : first[k + 1]]`."""

    first: Ints
    rows: Int32s  # Of the backlog.


@kernel_view
class Backlog:
    queues: Queues
    rows: WaitingTasks  # By the queues' rows, some of which are free.
    dated: Int32s  # By satellite: how many of its tasks have a deadline.

    def __init__(self, tasks: WaitingTasks, satellites: int) -> None:
        self._lay_out(tasks.take(np.argsort(tasks.id)), satellites)

    def _lay_out(self, tasks: WaitingTasks, satellites: int) -> None:
        self.queues, self.dated = Queues(satellites), np.zeros(satellites, np.int32)
        self.rows = WaitingTasks.blank(self.queues.make_room(int(len(tasks) * (1 + 2 * _UNTIDY))))
        self._changes = 0
        self._listed: Lines | None = None
        if len(tasks):
            _update(self, tasks, Gone.blank())

    def replace(self, tasks: WaitingTasks) -> None:
        """With whole queues, by satellite. They are forgotten at the next call, or `update`."""
        count = len(tasks)
        self.rows, first = tasks, np.empty(len(self.dated) + 1, np.int64)
        self.queues.make_room(count)
        _lay_end_to_end(tasks, self.queues, self.dated, first)
        self._listed = Lines(first, np.arange(count, dtype=np.int32))

    def update(self, changed: WaitingTasks, gone: Gone) -> None:
        if self._listed:
            self._lay_out(WaitingTasks.blank(), len(self.dated))
        if more := self.queues.make_room(len(changed)):
            self.rows = WaitingTasks.concat([self.rows, WaitingTasks.blank(more)])
        _update(self, changed, gone)
        self._changes += len(changed)
        count, lengths = len(self.rows) - self.queues.free[1], self.queues.length
        if count > _LONG * len(lengths) and self._changes > _UNTIDY * count > 16 * len(changed):
            self._lay_out(self.rows.take(self.lines(lengths).rows), len(lengths))

    def find(self, ids: Ints) -> Ints:
        """The row of each task that is waiting, and -1 for the others."""
        return self.queues.find(ids)

    def lines(self, counts: Ints) -> Lines:
        """The first so many of each satellite's queue. None may be more than its length."""
        total = np.add.reduce(counts)
        if self._listed and total == len(self._listed.rows):
            return self._listed
        lines = Lines(np.empty(len(counts) + 1, np.int64), np.empty(total, np.int32))
        _line_up(self.queues, counts, *np.empty((2, _ABREAST), np.int64), lines)
        return lines

    def heads(self, counts: Ints) -> Tasks:
        return self.tasks(self.lines(counts).rows)

    def tasks(self, rows: Ints) -> Tasks:
        tasks = Tasks.blank(len(rows))
        _copy(self.rows, rows, tasks)
        return tasks

    def followed(self) -> WaitingTasks:
        """The tasks that the next status will not tell of again."""
        return WaitingTasks.blank() if self._listed else self.rows.take(self.queues.slots.live)


@unchecked_kernel
def _lay_end_to_end(
    rows: WaitingTasks, queues: Out[Queues], dated: Out[Int32s], first: Out[Ints]
) -> None:
    count = len(rows)
    queues.buckets[:], queues.length[:], dated[:] = NONE, 0, 0
    for row in range(count):
        task, slot = rows[row], queues.slots[row]
        slot.id, slot.satellite, slot.live = task.id, task.satellite, True
        followed = rows[min(row + 1, count - 1)].satellite == task.satellite
        slot.after = row + 1 if followed & (row + 1 < count) else NONE
        index(queues, row)
        queues.length[task.satellite] += 1
        dated[task.satellite] += task.deadline_s < np.inf
    first[0] = row = 0
    for satellite in range(len(queues.length)):
        queues.first[satellite] = row if queues.length[satellite] else NONE
        row += queues.length[satellite]
        first[satellite + 1] = row


def _forget(backlog: Backlog, row: int) -> None:
    backlog.dated[backlog.rows[row].satellite] -= backlog.rows[row].deadline_s < np.inf
    leave(backlog.queues, row)
    release(backlog.queues, row)


@rare_kernel
def _update(backlog: Out[Backlog], changed: WaitingTasks, gone: Gone) -> None:
    queues = backlog.queues
    for k in range(len(gone)):
        row = find(queues, gone[k].id)
        if row != NONE and backlog.rows[row].satellite == gone[k].satellite:
            _forget(backlog, row)
    for k in range(len(changed)):
        row = find(queues, changed[k].id)
        if row != NONE and backlog.rows[row].satellite != changed[k].satellite:
            _forget(backlog, row)
            row = NONE
        if row == NONE:
            row = add(queues, changed[k].id, changed[k].satellite, changed[k].priority)
            backlog.dated[changed[k].satellite] += changed[k].deadline_s < np.inf
        backlog.rows[row] = changed[k]


@kernel
def _line_up(
    queues: Queues, counts: Int32s, at: Out[Ints], stop: Out[Ints], to: Out[Lines]
) -> None:
    """Several queues advance together, so that the waits for memory overlap."""
    going = to.first[0] = 0
    for k in range(len(counts)):
        to.first[k + 1] = to.first[k] + counts[k]
        if counts[k]:
            to.rows[to.first[k]] = queues.first[k]
            at[going], stop[going] = to.first[k] + 1, to.first[k + 1]
            going += counts[k] > 1
        while going == len(at) or (going and k + 1 == len(counts)):
            kept = 0
            for own in range(going):
                place, end = at[own], stop[own]
                to.rows[place] = queues.slots[to.rows[place - 1]].after
                at[kept], stop[kept] = place + 1, end
                kept += place + 1 < end
            going = kept


@kernel
def _copy(waiting: WaitingTasks, rows: Int32s, to: Out[Tasks]) -> None:
    for k, row in enumerate(rows):
        prefetch(waiting, rows[min(k + AHEAD, len(rows) - 1)])
        task = waiting[row]
        to.id[k], to.satellite[k], to.destination[k] = task.id, task.satellite, task.destination
        to.priority[k], to.stage[k], to.bound[k] = task.priority, task.stage, task.bound
        to.arrival_s[k], to.deadline_s[k] = task.arrival_s, task.deadline_s
        to.bits[k], to.cycles[k] = task.bits, task.cycles
        to.origin[k], to.kind[k], to.step[k] = task.origin, task.kind, task.step
