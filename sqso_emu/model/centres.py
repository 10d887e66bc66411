"""Data centres. Each is one pooled, first-come server."""

import numpy as np

from sqso_emu.model.prices import fee_usd
from sqso_emu.model.world import World
from sqso_emu.parts.links import Orders
from sqso_emu.parts.stages import Classes, discards
from sqso_emu.parts.tasks import DISCARDED, GROUND, ONBOARD, RESULT, TaskRecords
from sqso_topologies.arrays import Floats, Floats2, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view, rare_kernel


@kernel_view
class DataCentres:
    """Those of a group of stations."""

    first: int
    queue: bool
    cpu_w: Floats
    capability_hz: Floats
    last_mile_s: Floats  # By destination.

    def __init__(self, world: World, group: slice) -> None:
        self.first, self.queue = group.start, world.scenario.ground.queue
        self.cpu_w, self.capability_hz = (
            world.station_cpu_w[group],
            world.station_capability_hz[group],
        )
        self._classes = world.classes
        self._fibre_s, self._home = world.fibre_s, world.geography.home
        self.last_mile_s = world.geography.last_mile_s

    def received(self, orders: Orders) -> tuple[Ints, Ints]:
        """The bits at each station, and the rows for these centres: by centre, time and task."""
        bits, ends = np.zeros((2, len(self.cpu_w) + 1), np.int64)
        turns = np.empty(len(orders), np.int64)
        count = _sort(orders, np.argsort(orders.received_s), self.first, bits, ends, turns)
        return bits[:-1], turns[:count]

    def serve(
        self, orders: Orders, tasks: TaskRecords, cycles: Floats, price: Floats, free_at_s: Floats
    ) -> tuple[Floats, TaskRecords]:
        """Bill the tasks that begin to arrive, and queue those that have, moving `free_at_s` on.

        Returns each centre's fees and work, and the queued tasks, whose finish is known at once.
        """
        totals, times_s = np.zeros((2, len(self.cpu_w))), np.empty((4, len(orders)))
        fibre_s = self._fibre_s[orders.station, orders.centre]
        fibre_s += self._fibre_s[orders.centre, self._home[tasks.destination]]
        _serve(self, orders, cycles, fibre_s, price, free_at_s, totals, times_s, tasks)
        if self._classes.staged:
            _screen(self._classes, tasks)
        return totals, tasks.where(orders.unsent_bits == 0)


def finished(old: TaskRecords, new: TaskRecords, end_s: float) -> tuple[TaskRecords, TaskRecords]:
    """Those of the queued tasks that are done by then, and the others."""
    done, others = TaskRecords.empty(len(old) + len(new)), TaskRecords.empty(len(old) + len(new))
    count = _part(old, new, end_s, done, others)
    return done.head(count), others.head(len(done) - count)


@kernel
def _part(
    old: TaskRecords, new: TaskRecords, end_s: float, done: Out[TaskRecords], rest: Out[TaskRecords]
) -> int:
    count = 0
    for k in range(len(done)):
        task = old[k] if k < len(old) else new[k - len(old)]
        if task.finish_s <= end_s:
            done[count] = task
            count += 1
        else:
            rest[k - count] = task
    return count


@kernel
def _sort(
    orders: Orders, by_time: Ints, first: int, bits: Out[Ints], ends: Out[Ints], turns: Out[Ints]
) -> int:
    count = len(ends) - 1
    for k in range(len(orders)):
        if 0 <= orders[k].station - first < count:
            bits[orders[k].station - first] += orders[k].bits
        if 0 <= orders[k].centre - first < count:
            ends[orders[k].centre - first + 1] += 1
    for centre in range(count):
        ends[centre + 1] += ends[centre]
    for k in by_time:
        centre = orders[k].centre - first
        if 0 <= centre < count:
            turns[ends[centre]] = k
            ends[centre] += 1
    for place in range(1, ends[count]):
        while place and _ties_out_of_turn(orders[turns[place - 1]], orders[turns[place]]):
            turns[place - 1], turns[place] = turns[place], turns[place - 1]
            place -= 1
    return ends[count]


def _ties_out_of_turn(one: Orders, other: Orders) -> bool:
    tie = one.received_s == other.received_s and one.centre == other.centre
    return bool(tie and one.task > other.task)


@kernel
def _serve(
    centres: DataCentres,
    orders: Orders,
    cycles: Floats,
    fibre_s: Floats,
    usd_per_kwh: Floats,
    free_at_s: Out[Floats],
    totals: Out[Floats2],
    scratch: Out[Floats2],
    tasks: Out[TaskRecords],
) -> None:
    arrival_s, service_s, work_s, done_s = scratch[0], scratch[1], scratch[2], scratch[3]
    begin = 0
    while begin < len(orders):
        centre, stop, count = orders[begin].centre - centres.first, begin, 0
        cpu_w, hz = centres.cpu_w[centre], centres.capability_hz[centre]
        while stop < len(orders) and orders[stop].centre == orders[begin].centre:
            order = orders[stop]
            totals[0, centre] += fee_usd(cpu_w, order.cycles * order.first, hz, usd_per_kwh[centre])
            if not order.unsent_bits:
                totals[1, centre] += cycles[stop] / hz
                arrival_s[count], service_s[count] = order.received_s, cycles[stop] / hz
                count += centres.queue and order.stage != RESULT
            stop += 1
        served(arrival_s, service_s, free_at_s[centre], work_s, done_s[:count])
        count = 0
        for k in range(begin, stop):
            order, task = orders[k], tasks[k]
            at_s = order.received_s + cycles[k] / hz
            if not order.unsent_bits and centres.queue and order.stage != RESULT:
                at_s, count = done_s[count], count + 1
                free_at_s[centre] = max(free_at_s[centre], at_s)
            task.outcome = ONBOARD if order.stage == RESULT else GROUND
            task.finish_s = at_s + fibre_s[k] + centres.last_mile_s[task.destination]
        begin = stop


@rare_kernel
def _screen(classes: Classes, tasks: Out[TaskRecords]) -> None:
    """A stage discards the same tasks on the ground as it would on board."""
    for k in range(len(tasks)):
        for step in range(tasks[k].step, classes.lengths[tasks[k].kind]):
            if discards(classes, tasks[k].id, tasks[k].kind, step):
                tasks[k].outcome = DISCARDED


def served(
    arrival_s: Floats, service_s: Floats, free_at_s: float, work_s: Floats, done_s: Floats
) -> None:
    """Lindley's recursion, unrolled: all the work so far, plus all the server's idle time so far.

    Work is added in pairs, so that rounding does not pile up along a queue.
    """
    count, step, idle_s = len(done_s), 1, free_at_s
    for k in range(count):
        work_s[k] = service_s[k]
    while step < count:
        for k in range(count - 1, step - 1, -1):
            work_s[k] += work_s[k - step]
        step *= 2
    for k in range(count):
        idle_s = max(idle_s, arrival_s[k] - (work_s[k] - service_s[k]))
        done_s[k] = work_s[k] + idle_s
