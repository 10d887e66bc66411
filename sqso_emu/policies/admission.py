"""The one gate between a decision and its broadcast."""

from collections import Counter
from dataclasses import replace
from typing import Annotated

import numpy as np

from sqso_emu.basics.codec import record
from sqso_emu.basics.columns import Columns
from sqso_emu.parts.links import NEIGHBOUR
from sqso_emu.parts.queues import NONE, expect, find
from sqso_emu.policies.backlog import Backlog
from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.decision import Decision, Request
from sqso_emu.policies.downlinks import Downlinks, accepts, fee_due_usd
from sqso_emu.policies.limits import LIMITS, RELAY, TAKEN, Left, Terms, lacking
from sqso_emu.policies.options import Options, padded
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Int8s, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import AHEAD

REASONS = {
    "link": "the link had too little capacity left",
    "satellite": "the satellite's downlink total was used up",
    "station": "the station's total was used up",
    "relay": "a hop between satellites was full or does not exist, or the last had no room for it",
    "energy": "a sender had too little energy for its radio",
    "antenna": "no antenna was free and set up",
    "budget": "the budget was used up",
    "repeat": "the task had been sent earlier in the decision",
    "unknown task": "no such task is waiting",
    "no link": "the station is not in view",
    "bad route": "the route is empty, repeats a satellite, or names one that does not exist",
    "begun elsewhere": "part of the task had gone to a data centre, and the rest must follow",
}
_NAMES = np.array(list(REASONS))
_UNKNOWN_TASK, _NO_LINK, _BAD_ROUTE, _ELSEWHERE = range(len(REASONS) - 4, len(REASONS))


@record
@frozen
class Refusals(Columns):
    """The transfers that were asked for and not admitted."""

    task: Ints  # -1 for a booking.
    station: Ints
    code: Ints

    @property
    def reason(self) -> np.ndarray:
        """A key of REASONS for each."""
        names: np.ndarray = _NAMES[self.code]
        return names

    def counts(self) -> dict[str, int]:
        return dict(Counter(self.reason.tolist()))


_NO_IDS = np.zeros(0, np.int64)
_NO_REFUSALS = Refusals(_NO_IDS, _NO_IDS, np.zeros(0, np.int8)).read_only()


@frozen
class Admission:
    options: Options
    held: Ints  # Their tasks' rows in the status's store.
    budgeted: Bools
    refusals: Refusals
    room: SpareCapacity


def admit(status: Status, decision: Decision) -> Admission:
    """Check each transfer, in the decision's order, against what the earlier ones have left."""
    asked, budgeted = _joined(decision.asked.requests)
    count, satellites = len(asked.task), len(status.satellites)
    options, verdict = Options.blank(count), np.empty(count, np.int8)
    held, destination = np.empty((2, count), np.int64)
    visited = np.zeros(satellites if asked.via.size else 0, np.int64)
    given = asked.task, asked.station, asked.via, asked.bits, status.split_transfers
    found = _resolve(
        status.store, status.downlinks, *given, visited, verdict, options, held, destination
    )
    if found < count:
        options, held = options.take(slice(found)), held[:found]
        budgeted = budgeted[options.row]
    status.geography.delay_s(destination[:found], np.maximum(options.station, 0), options.delay_s)
    if asked.via.size:
        options = replace(options, via=asked.via[options.row].astype(np.int32))

    room, budgeted = status.room(), budgeted | status.enforce_budget
    refusals = [_book(status, room, *booking) for booking in decision.asked.bookings]
    verdict[options.row], bits = room.take(options, held, budgeted)
    if len(bits) < found:
        taken = verdict[options.row] == TAKEN
        options, held, budgeted = options.take(taken), held[taken], budgeted[taken]
    options.bits[:] = bits
    if len(bits) < count or refusals:
        refusals.append(Refusals(asked.task, asked.station, verdict).take(verdict != TAKEN))
    return Admission(options, held, budgeted, Refusals.concat(refusals or [_NO_REFUSALS]), room)


def _joined(requests: list[Request]) -> tuple[Request, Bools]:
    if len(requests) == 1:
        return requests[0], np.full(len(requests[0].task), requests[0].budgeted)
    requests = requests or Decision().downlink([], []).asked.requests
    width = max(request.via.shape[1] for request in requests)
    columns = ((r.task, r.station, padded(r.via, width), r.bits) for r in requests)
    task, station, via, bits = map(np.concatenate, zip(*columns, strict=True))
    budgeted = np.repeat([r.budgeted for r in requests], [len(r.task) for r in requests])
    return Request(task, station, via, bits, True), budgeted


@kernel
def _resolve(
    backlog: Backlog,
    down: Downlinks,
    task: Ints,
    station: Ints,
    via: Annotated[Ints, 2],
    most_bits: Ints,
    split: bool,
    visited: Out[Ints],
    verdict: Out[Int8s],
    to: Out[Options],
    held: Out[Ints],
    destination: Out[Ints],
) -> int:
    """List, as options, the requests that make sense. The others get their verdict."""
    count = 0
    for k in range(len(task)):
        expect(backlog.queues, task[min(k + AHEAD, len(task) - 1)])
        verdict[k] = _UNKNOWN_TASK
        row = find(backlog.queues, task[k])
        if row == NONE:
            continue
        waiting, verdict[k] = backlog.rows[row], _BAD_ROUTE
        last = _route_end(waiting.satellite, via[k], visited, k + 1)
        if last == NONE:
            continue
        to.row[count], to.task[count], to.satellite[count] = k, task[k], waiting.satellite
        held[count], destination[count] = row, waiting.destination
        if station[k] == NEIGHBOUR and last != waiting.satellite:
            to.link[count], to.station[count], verdict[k] = NONE, NEIGHBOUR, _ELSEWHERE
            to.bits[count], to.fee_usd[count] = waiting.bits, 0.0
            count += waiting.bound < 0
            continue
        link, verdict[k] = down.first[last], _BAD_ROUTE if station[k] == NEIGHBOUR else _NO_LINK
        while link < down.first[last + 1] and down.station[link] != station[k]:
            link += 1
        if link == down.first[last + 1]:
            continue
        verdict[k] = _ELSEWHERE
        if accepts(down, link, waiting.bound):
            to.link[count], to.station[count] = link, station[k]
            # A first part settles the fee and stops expiry, so only the limits may cut it short.
            begun = split and waiting.bound >= 0
            to.bits[count] = min(max(most_bits[k], 1), waiting.bits) if begun else waiting.bits
            to.fee_usd[count] = fee_due_usd(down, link, waiting.cycles, waiting.bound)
            count += 1
    return count


def _route_end(source: int, via: Ints, visited: Ints, mark: int) -> int:
    """The satellite that sends it down, or NONE if the route is not a simple path."""
    last, ended = source, False
    for satellite in via:
        if satellite == -1:
            ended = True
        elif (
            ended
            or not 0 <= satellite < len(visited)
            or satellite == source
            or visited[satellite] == mark
        ):
            return NONE
        else:
            last, visited[satellite] = satellite, mark
    return last


def _book(status: Status, room: SpareCapacity, links: Ints, budgeted: bool) -> Refusals:
    verdict, station = np.full(len(links), _NO_LINK, np.int8), np.full(len(links), -1)
    known = (links >= 0) & (links < len(status.links))
    verdict[known] = room.take_antennas(links[known], budgeted)
    station[known] = status.links.station[links[known]]
    return Refusals(np.full(len(links), -1), station, verdict).take(verdict != TAKEN)


def binding_limits(status: Status, admission: Admission) -> dict[str, int]:
    """For each limit, on how many links it stops a first unsent task that has no way down."""
    room, sent, counts = admission.room, admission.options, np.zeros(len(LIMITS), np.int64)
    sent_bits = np.zeros(len(status.store.rows), np.int64)
    sent_bits[admission.held] = sent.bits
    given = status.store, status.downlinks, status.terms, room, room.budget_usd
    senders = np.logical_and(status.downlinks.usable, status.store.queues.length).nonzero()[0]
    if _count_stops(*given, senders, sent_bits, counts) and not len(sent):
        counts[:] = 0  # The policy did not want to send.
    if sent.via.size:
        counts[RELAY] = (room.hop_bits[:-1] < sent.bits.mean()).sum()
    return dict(zip(LIMITS, counts.tolist(), strict=True))


@kernel
def _count_stops(
    backlog: Backlog,
    down: Downlinks,
    terms: Terms,
    left: Left,
    usd: float,
    senders: Ints,
    sent_bits: Ints,
    counts: Out[Ints],
) -> bool:
    """Returns whether any satellite could still have sent its first task."""
    could_send = False
    for satellite in senders:
        row = backlog.queues.first[satellite]
        while row != NONE and sent_bits[row] == backlog.rows[row].bits:
            row = backlog.queues.slots[row].after
        if row == NONE:
            continue
        task, stopped = backlog.rows[row], True
        for counting in (False, True):
            for link in range(down.first[satellite], down.first[satellite + 1]):
                if stopped and down.capacity_bits[link] > 0 and accepts(down, link, task.bound):
                    fee_usd = fee_due_usd(down, link, task.cycles, task.bound)
                    short = lacking(terms, left, link, task.bits, fee_usd, usd)
                    stopped = short != 0
                    for limit in range(len(counts) * counting):
                        counts[limit] += short >> limit & 1
        could_send |= not stopped
    return could_send
