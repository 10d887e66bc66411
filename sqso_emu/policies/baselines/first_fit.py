"""The loop of Algorithm 1."""

from typing import Any

import numpy as np

from sqso_emu.basics.columns import UNLIMITED_BITS
from sqso_emu.model.geography import Delays, delay_s
from sqso_emu.parts.tasks import WaitingTasks
from sqso_emu.policies import limits
from sqso_emu.policies.baselines.candidates import Candidates
from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.downlinks import Downlinks, accepts, fee_due_usd
from sqso_emu.policies.limits import Left, Terms
from sqso_emu.policies.options import Options
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.hints import unsigned

_SHORT = 4


def first_fit(
    status: Status, room: SpareCapacity, candidates: Candidates, score: Floats
) -> Options:
    """By score, and then in queue order, send each task that fits a link: by least fee, then delay.

    The options' rows are those of the status's store.
    """
    sent, rank = Options.blank(len(candidates.lines.rows)), np.argsort(-score)
    given = status.store.rows, status.downlinks, status.geography.delays, status.terms
    _order_ties(score, rank)
    count, room.budget_usd, spent_usd = _fit(
        *given, candidates, rank, room, room.taken, room.budget_usd, sent
    )
    room.spent_usd += spent_usd
    return sent.take(slice(count))


@kernel
def _fit(
    waiting: WaitingTasks,
    down: Downlinks,
    delays: Delays,
    terms: Terms,
    candidates: Candidates,
    rank: Ints,
    left: Out[Left],
    taken: Out[Bools],
    usd: float,
    to: Out[Options],
) -> tuple[int, float, float]:
    """Returns how many are sent, the budget left, and what was spent."""
    count, spent_usd, lines = 0, 0.0, candidates.lines
    for own in rank:
        k, most_bits = unsigned(candidates.satellite[own]), -1
        if not _sees_room(down, left, k, 1 if terms.split else candidates.least_bits[own]):
            continue
        queue = lines.rows[lines.first[k] : lines.first[k + 1]]
        for row in queue:
            if most_bits < 0:  # It only spares a look at tasks that cannot fit.
                most_bits = UNLIMITED_BITS
                if len(queue) > _SHORT:
                    most_bits = _largest_bits(down, terms, left, candidates, own, usd)
            if most_bits < 0:
                break
            task, best, best_usd = waiting[row], -1, np.inf
            if (task.bits > most_bits and not terms.split) or taken[row]:
                continue
            for link in range(unsigned(down.first[k]), unsigned(down.first[k + 1])):
                fee_usd = fee_due_usd(down, link, task.cycles, task.bound)
                if (
                    fee_usd <= best_usd
                    and down.capacity_bits[link] > 0
                    and accepts(down, link, task.bound)
                    and not limits.lacking(terms, left, link, task.bits, fee_usd, usd)
                    and (fee_usd < best_usd or _is_nearer(down, delays, task, link, best))
                ):
                    best, best_usd = link, fee_usd
            if best < 0:
                continue
            bits, (cost_usd, usd_per_bit) = task.bits, limits.cost_of(terms, left, best, best_usd)
            if terms.split:
                bits = min(bits, limits.room_bits(terms, left, best))
                bits = limits.affordable_bits(bits, cost_usd, usd_per_bit, usd)
            limits.use(terms, left, best, bits, True)
            cost_usd += bits * usd_per_bit
            usd, spent_usd, taken[row], most_bits = usd - cost_usd, spent_usd + cost_usd, True, -1
            to.row[count], to.task[count], to.satellite[count] = row, task.id, k
            to.link[count], to.station[count], to.bits[count] = best, down.station[best], bits
            to.fee_usd[count], count = best_usd, count + 1
    for k in range(count):
        to.delay_s[k] = delay_s(delays, waiting[to.row[k]].destination, to.station[k])
    return count, usd, spent_usd


def _sees_room(down: Downlinks, left: Left, satellite: int, bits: int) -> bool:
    """In a large fleet most find every station full, and this reads the least memory to say so."""
    most_bits = 0
    for link in range(unsigned(down.first[satellite]), unsigned(down.first[satellite + 1])):
        most_bits = max(most_bits, left.station_bits[unsigned(down.station[link])])
    return most_bits >= bits


def _is_nearer(down: Downlinks, delays: Delays, task: Any, link: int, other: int) -> bool:
    way_s = delay_s(delays, task.destination, down.station[link])
    return bool(way_s < delay_s(delays, task.destination, down.station[other]))


def _largest_bits(
    down: Downlinks, terms: Terms, left: Left, candidates: Candidates, own: int, usd: float
) -> int:
    """The most room on any link that could take a candidate's least task, or -1."""
    k, most_bits = candidates.satellite[own], -1
    for link in range(down.first[k], down.first[k + 1]):
        fee_usd = fee_due_usd(down, link, candidates.least_cycles[own], -1)
        if not limits.lacking(terms, left, link, candidates.least_bits[own], fee_usd, usd):
            most_bits = max(most_bits, limits.room_bits(terms, left, link))
    return most_bits


@kernel
def _order_ties(score: Floats, rank: Out[Ints]) -> None:
    """numpy's quick sort leaves them in any order, and its stable one is slower than both."""
    begin = 0
    while begin < len(rank):
        end = begin + 1
        while end < len(rank) and score[rank[end]] == score[rank[begin]]:
            end += 1
        _sort(rank[begin:end])
        begin = end


def _sort(values: Ints) -> None:
    """Shell's sort, which needs no room."""
    gap = len(values)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for place in range(gap, len(values)):
            while place >= gap and values[place - gap] > values[place]:
                values[place - gap], values[place] = values[place], values[place - gap]
                place -= gap
