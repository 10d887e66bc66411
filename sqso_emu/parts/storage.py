"""Storage: the tasks on board, from their arrival until they leave, expire or are dropped."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqso_emu.basics.columns import total_by, whole_bits
from sqso_emu.basics.values import Limit, Section
from sqso_emu.parts import queues
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.part import Interval, Mentions, Part, column
from sqso_emu.parts.queues import NONE, Queues
from sqso_emu.parts.tasks import (
    DROPPED,
    EXPIRED,
    ONBOARD,
    PENDING,
    Gone,
    HeldTasks,
    NewTasks,
    TaskRecords,
    WaitingTasks,
    copy_waiting,
    hold,
    is_computable,
    write_record,
)
from sqso_topologies.arrays import Bools, Floats, Int32s, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view, rare_kernel, unchecked_kernel
from sqso_topologies.hints import AHEAD, prefetch, unsigned

_NEWS, _ENDED = range(2)


class StorageKeys(Section):
    storage_gbit: Limit = 256
    """A new task that does not fit is dropped. Assumed."""

    @property
    def storage_bits(self) -> int:
        return int(whole_bits(self.storage_gbit * 1e9))


@kernel_view
class Storage(Part):
    """Arrays by satellite cover the group only. Tasks name their satellite by its global row."""

    queues: Queues
    tasks: HeldTasks  # By the queues' rows.
    free_bits: Ints
    running: Int32s  # The row of the task on each CPU.
    due_s: Floats  # None of a satellite's tasks expires sooner.
    news: Int32s  # The rows that are unacknowledged.
    ended: TaskRecords  # In this interval.
    counts: Ints  # Of those two.
    first: int
    follows: bool  # Whether it keeps the news. If not, each status lists queues whole.
    stored_bits = column(reported=True)  # Once the new tasks are in. No kernel needs it.

    def __init__(
        self,
        hardware: Hardware,
        state: Mapping[str, Any],
        first: int,
        tasks: HeldTasks,
        live: Bools,
        follows: bool,
    ) -> None:
        super().__init__(hardware, state)
        self.follows = follows
        if not follows:
            tasks, live = tasks.take(live), live[live]
        count, owner = len(hardware), tasks.satellite - first
        self.first, self.queues, self.counts = first, Queues(count), np.zeros(2, np.int64)
        self.tasks, self.ended, self.news = HeldTasks.blank(), TaskRecords.blank(), owner[:0]
        stored_bits = np.where(tasks.running, tasks.input_bits, tasks.bits) * live
        self.free_bits = hardware.storage_bits - total_by(owner, stored_bits, count)
        self.running, self.due_s = np.full(count, NONE, np.int32), np.full(count, -np.inf)
        self._make_room(len(tasks))
        _restore(self, tasks, live)

    def _make_room(self, count: int) -> None:
        if more := self.queues.make_room(count):
            self.tasks = HeldTasks.concat([self.tasks, HeldTasks.blank(more)])
            ended, self.ended = self.ended, TaskRecords.empty(len(self.tasks))  # Mostly untouched.
            self.ended[: self.counts[_ENDED]] = ended.rows[: self.counts[_ENDED]]
            self.news = np.append(self.news, np.zeros(more, np.int32))

    def begin(self, now: Interval) -> None:
        self._make_room(len(now.arrivals))
        generated, dropped = _take_in(self, now.arrivals, now.alive)
        now.counts["tasks_generated"], now.counts["bound_storage"] = generated, dropped
        self.stored_bits = self.hardware.storage_bits - self.free_bits

    def send(self, now: Interval) -> None:
        discarded = 0
        if len(now.commands.discards):
            discarded = _discard(self, now.commands.discards, now.commands.duties.received)
        now.counts["orders_discarded"] = discarded

    def settle(self, now: Interval) -> None:
        if now.carried is not None and len(guests := now.carried.guests):
            self._make_room(len(guests) + int(self.counts[_ENDED]))
            _take_over(self, guests, now.carried.home_s)
        _expire(self, (now.number + 1) * now.length_s)

    def take_ended(self) -> TaskRecords:
        count, self.counts[_ENDED] = self.counts[_ENDED], 0
        return self.ended.head(count).copy()

    def news_counts(self) -> Ints:
        """By satellite, how many tasks its status would tell of."""
        rows = self.news[: self.counts[_NEWS]]
        return np.bincount(self.queues.slots.satellite[rows], minlength=len(self.hardware))

    def tell(self, heard: Bools) -> tuple[WaitingTasks, Gone]:
        """The waiting tasks that are new or changed, and those that no longer wait here."""
        most, self._heard = self.counts[_NEWS], heard
        changed, gone = WaitingTasks.empty(most), Gone.empty(most)
        waiting, others = _tell(self, heard, changed, gone)
        return changed.head(waiting), gone.head(others)

    def listed(self, satellites: Int32s) -> WaitingTasks:
        """The queues of these satellites, which come in rising order and may repeat."""
        tasks = WaitingTasks.empty(len(self.tasks.rows) - self.queues.free[1])
        return tasks.head(_list(self, satellites, np.empty(len(satellites), np.int32), tasks))

    def acknowledge(self, received: Bools) -> None:
        if self.follows:
            _acknowledge(self, received & self._heard)

    def follow(self) -> None:
        """Keep the news from now on, for an orchestrator that knows of no task."""
        rows = np.flatnonzero(self.queues.slots.live)
        self.follows, self.counts[_NEWS], self.news[: len(rows)] = True, len(rows), rows
        self.tasks.unacknowledged[rows] = True

    def held(self) -> tuple[HeldTasks, Bools]:
        """What a checkpoint keeps, and which of those tasks are still on board."""
        live = self.queues.slots.live
        rows = np.flatnonzero(live | self.tasks.unacknowledged)
        tasks = self.tasks.take(rows)
        tasks.unacknowledged[:] |= not self.follows
        return tasks, live[rows]


def note_change(storage: Storage, row: int) -> None:
    if storage.follows and not storage.tasks[row].unacknowledged:
        storage.tasks[row].unacknowledged, storage.news[storage.counts[_NEWS]] = True, row
        storage.counts[_NEWS] += 1


def mentioned_row(storage: Storage, mention: Any, received: Bools) -> int:
    """NONE if the task is not on that satellite, or the order did not reach it."""
    row = queues.find(storage.queues, mention.task)
    there = row != NONE and storage.tasks[row].satellite == mention.satellite
    return row if there and received[mention.satellite - storage.first] else NONE


def remove(storage: Storage, row: int) -> None:
    """A task on the CPU takes the size of its input until it is done."""
    task, satellite = storage.tasks[row], unsigned(storage.queues.slots[row].satellite)
    storage.free_bits[satellite] += task.input_bits if task.running else task.bits
    if task.running:
        task.running, storage.running[satellite] = False, NONE
    queues.leave(storage.queues, row)
    if not task.unacknowledged:
        queues.release(storage.queues, row)


def end(storage: Storage, row: int, outcome: int, finish_s: float) -> None:
    write_record(storage.tasks[row], outcome, finish_s, storage.ended[storage.counts[_ENDED]])
    storage.counts[_ENDED] += 1
    remove(storage, row)


@kernel
def _restore(storage: Out[Storage], tasks: HeldTasks, live: Bools) -> None:
    for k in range(len(tasks)):
        satellite = tasks[k].satellite - storage.first
        row = queues.add(storage.queues, tasks[k].id, satellite, tasks[k].priority)
        storage.tasks[row] = tasks[k]
        storage.tasks[row].unacknowledged = False
        if tasks[k].unacknowledged:
            note_change(storage, row)
        if tasks[k].running:
            storage.running[satellite] = row
        if not live[k]:
            queues.leave(storage.queues, row)


@unchecked_kernel
def _take_in(storage: Out[Storage], new: NewTasks, alive: Bools) -> tuple[int, int]:
    """Store new tasks in turn. Returns how many there were, and how many did not fit."""
    for satellite in range(len(alive)):
        while not alive[satellite] and storage.queues.first[satellite] != NONE:
            row = storage.queues.first[satellite]
            note_change(storage, row)
            end(storage, row, DROPPED, np.nan)
    generated = dropped = 0
    for k in range(len(new.id)):
        soon = unsigned(new.satellite[min(k + AHEAD, len(new.id) - 1)] - storage.first)
        prefetch(storage.queues.slots, storage.queues.last[soon])
        satellite = unsigned(new.satellite[k] - storage.first)
        if not alive[satellite]:
            continue
        generated += 1
        if new.bits[k] > storage.free_bits[satellite]:
            task = storage.tasks[queues.free_row(storage.queues)]  # As scrap paper.
            hold(new, k, task)
            write_record(task, DROPPED, np.nan, storage.ended[storage.counts[_ENDED]])
            storage.counts[_ENDED] += 1
            dropped += 1
        else:
            row = queues.add(storage.queues, new.id[k], satellite, new.priority[k])
            prefetch(storage.tasks, row + AHEAD)
            hold(new, k, storage.tasks[row])
            note_change(storage, row)
            storage.free_bits[satellite] -= new.bits[k]
            storage.due_s[satellite] = min(storage.due_s[satellite], new.deadline_s[k])
    return generated, dropped


@rare_kernel
def _discard(storage: Out[Storage], named: Mentions, received: Bools) -> int:
    count = 0
    for k in range(len(named)):
        row = mentioned_row(storage, named[k], received)
        if row != NONE and not storage.tasks[row].running:
            note_change(storage, row)
            end(storage, row, DROPPED, np.nan)
            count += 1
    return count


@rare_kernel
def _take_over(storage: Out[Storage], guests: HeldTasks, home_s: Floats) -> None:
    """Tasks from other satellites. A result that has come home, at `home_s`, is delivered."""
    for k in range(len(guests)):
        satellite = guests[k].satellite - storage.first
        row = queues.add(storage.queues, guests[k].id, satellite, guests[k].priority)
        storage.tasks[row] = guests[k]
        storage.tasks[row].unacknowledged = False
        note_change(storage, row)
        storage.free_bits[satellite] -= guests[k].bits
        storage.due_s[satellite] = min(storage.due_s[satellite], guests[k].deadline_s)
        if not np.isnan(home_s[k]):
            end(storage, row, ONBOARD, home_s[k])


@unchecked_kernel
def _expire(storage: Out[Storage], time_s: float) -> None:
    for satellite in range(len(storage.due_s)):
        if storage.due_s[satellite] > time_s:
            continue
        storage.due_s[satellite], row = np.inf, storage.queues.first[satellite]
        while row != NONE:
            task, following = storage.tasks[row], storage.queues.slots[row].after
            waits = is_computable(task) and not task.running  # A stage that has begun is finished.
            if waits and task.deadline_s <= time_s:
                note_change(storage, row)
                end(storage, row, EXPIRED, np.nan)
            elif waits:
                storage.due_s[satellite] = min(storage.due_s[satellite], task.deadline_s)
            row = following


@rare_kernel
def _tell(
    storage: Storage, heard: Bools, changed: Out[WaitingTasks], gone: Out[Gone]
) -> tuple[int, int]:
    waiting = others = 0
    for row in storage.news[: storage.counts[_NEWS]]:
        task, slot = storage.tasks[row], storage.queues.slots[row]
        if heard[slot.satellite] and slot.live and not task.running:
            copy_waiting(task, changed[waiting])
            waiting += 1
        elif heard[slot.satellite]:
            gone[others].id, gone[others].satellite = task.id, task.satellite
            others += 1
    return waiting, others


@unchecked_kernel
def _list(storage: Storage, satellites: Int32s, heads: Out[Int32s], to: Out[WaitingTasks]) -> int:
    slots, lines, count, last = storage.queues.slots, 0, 0, NONE
    for satellite in satellites:
        heads[lines] = storage.queues.first[satellite - storage.first]
        lines, last = lines + ((satellite != last) & (heads[lines] != NONE)), satellite
    for k in range(lines):
        prefetch(slots, heads[min(k + 2 * AHEAD, lines - 1)])
        row = heads[min(k + AHEAD, lines - 1)]
        prefetch(storage.tasks, row)
        prefetch(storage.tasks, max(slots[row].after, row))
        row = heads[k]
        while row != NONE:
            copy_waiting(storage.tasks[row], to[count])
            count, row = count + (not storage.tasks[row].running), slots[row].after
    return count


@rare_kernel
def _acknowledge(storage: Out[Storage], told: Bools) -> None:
    count, storage.counts[_NEWS] = storage.counts[_NEWS], 0
    for row in storage.news[:count]:
        storage.tasks[row].unacknowledged = False
        if not told[storage.queues.slots[row].satellite]:
            note_change(storage, row)
        elif not storage.queues.slots[row].live:
            queues.release(storage.queues, row)


def pending_records(tasks: HeldTasks) -> TaskRecords:
    records = TaskRecords.blank(len(tasks))
    _write_pending(tasks, records)
    return records


@kernel
def _write_pending(tasks: HeldTasks, records: Out[TaskRecords]) -> None:
    for k in range(len(tasks)):
        write_record(tasks[k], PENDING, np.nan, records[k])
