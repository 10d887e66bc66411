"""The policies that relay raw data between satellites, and never compute on board."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sqso_emu.parts.tasks import Tasks
from sqso_emu.policies.baselines.queues import one_queue
from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.decision import Decision
from sqso_emu.policies.limits import Left, Terms, room_bits
from sqso_emu.policies.options import Options
from sqso_emu.policies.policy import Policy
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import kernel

# Each round routes over what has room for this one of its tasks' sizes. With the least, routes are
# the shortest that any task could use; with the most, they go round every link that could stop one.
_Size = Callable[[Ints], Any]
_HOME_ROUNDS: Sequence[_Size] = (np.min, np.max, np.median)
# A round is one tree, not one for each station.
_NEAREST_ROUNDS: Sequence[_Size] = (np.min, *[np.max] * 13, np.median, np.min)
_OVERBOOKING = 2.0  # A round routes this many times the bits that there is room for.


class CCT(Policy):
    def decide(self, status: Status) -> Decision:
        sent = relay(status, status.room(), status.tasks, home=True)
        return Decision(compute=False).send(sent, budgeted=False)


class Nearest(Policy):
    def decide(self, status: Status) -> Decision:
        sent = relay(status, status.room(), status.tasks, home=False)
        return Decision(compute=False).send(sent, budgeted=False)


def relay(status: Status, room: SpareCapacity, tasks: Tasks, *, home: bool) -> Options:
    """Take room, outside the budget, for tasks to reach their home station or the nearest."""
    sent = [status.options(Tasks.none())]
    if not (len(tasks) and len(status.links)):
        return sent[0]
    # Split transfers that have begun go first. The room routes each to its data centre.
    if (begun := tasks.bound >= 0).any():
        sent += _rounds(status, room, tasks.take(begun), None, _HOME_ROUNDS)
        tasks = tasks.take(~begun)
    if home:
        sent += _rounds(status, room, tasks, status.home(tasks.destination), _HOME_ROUNDS)
    else:
        sent += _rounds(status, room, tasks, None, _NEAREST_ROUNDS)
    return Options.concat(sent)


def _rounds(
    status: Status,
    room: SpareCapacity,
    tasks: Tasks,
    stations: Ints | None,
    sizes: Sequence[_Size],
) -> list[Options]:
    """Route the head of the queue and take what fits; then again, round what has filled."""
    queue = one_queue(status, tasks)  # The next four are in its order, since each round reads them.
    bits = tasks.bits.take(queue)
    need_bits = np.ones_like(bits) if status.split_transfers else bits
    target = np.zeros(len(tasks), np.int64) if stations is None else stations.take(queue)
    waits = need_bits <= room.radio_bits.take(tasks.satellite.take(queue))
    listed, overbooking = np.empty(len(queue), np.int64), _OVERBOOKING
    sent = []
    for size in sizes:
        largest_bits, total_bits = _station_room(status, room)
        if stations is None:
            largest_bits = largest_bits.max(keepdims=True, initial=0)
            total_bits = total_bits.sum(keepdims=True)
        given = target, bits, need_bits, largest_bits, overbooking * total_bits
        head = listed[: _list_head(*given, waits, np.zeros(len(total_bits), np.int64), listed)]
        if not len(head):
            break
        options = room.relay_options(
            tasks.take(queue[head]),
            None if stations is None else target[head],
            bits=int(size(need_bits[head])),
        )
        sent.append(room.fill(options, budgeted=False))
        waits[head[sent[-1].row]] = False
        # Tasks with no route must not keep those behind them from being tried.
        overbooking = _OVERBOOKING / max(len(options) / len(head), 1e-3)
    return sent


@kernel
def _list_head(
    target: Ints,
    bits: Ints,
    need_bits: Ints,
    largest_bits: Ints,  # This and the next are by target.
    most_bits: Floats,
    waits: Bools,
    ahead_bits: Out[Ints],
    head: Out[Ints],
) -> int:
    """The first tasks that could fit, until each target has `most_bits`. Returns how many."""
    count = wanting = 0
    for goal in range(len(most_bits)):
        wanting += most_bits[goal] > 0
    for row, goal in enumerate(target):
        if (
            waits[row]
            and need_bits[row] <= largest_bits[goal]
            and ahead_bits[goal] < most_bits[goal]
        ):
            head[count], count = row, count + 1
            ahead_bits[goal] += bits[row]
            wanting -= ahead_bits[goal] >= most_bits[goal]
        if not wanting:
            break
    return count


def _station_room(status: Status, room: SpareCapacity) -> tuple[Ints, Floats]:
    """For each station, the largest transfer that it could still take, and the most in all."""
    count = len(status.stations)
    largest_bits, total_bits = np.zeros(count, np.int64), np.zeros(count)
    _add_links(status.terms, room, largest_bits, total_bits)
    return largest_bits, np.minimum(total_bits, room.station_bits)


@kernel
def _add_links(terms: Terms, left: Left, largest_bits: Out[Ints], total_bits: Out[Floats]) -> None:
    for link, station in enumerate(terms.station):
        bits = room_bits(terms, left, link)
        largest_bits[station] = max(largest_bits[station], bits)
        total_bits[station] += bits
