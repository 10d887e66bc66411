"""AO² in pipelines that need nothing from each other until their leftovers are pooled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sqso_emu.policies.baselines.candidates import Candidates
from sqso_emu.policies.baselines.first_fit import first_fit
from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.options import Options
from sqso_emu.policies.status import Status
from sqso_emu.policies.sums import Sums
from sqso_topologies.arrays import Bools, Floats

Ranking = Callable[[Status, Bools], tuple[Candidates, Floats]]


@dataclass(frozen=True)
class Proposal:
    chosen: Options
    candidates: Candidates
    score: Floats


def in_pipelines(status: Status, room: SpareCapacity, count: int, ranking: Ranking) -> Options:
    return pool(status, room, [propose(status, number, count, ranking) for number in range(count)])


def propose(status: Status, number: int, count: int, ranking: Ranking) -> Proposal:
    """One pipeline: every `count`th satellite, and its share of the budget and of each station."""
    own = np.arange(len(status.satellites)) % count == number
    candidates, score = ranking(status, status.linked & own)
    share = status.room()
    share.budget_usd /= count
    share.station_bits //= count
    share.station_antennas //= count
    chosen = first_fit(status, share, candidates, score)
    whole = chosen.bits == status.store.rows.bits[chosen.row]  # A part may grow in the pool.
    return Proposal(chosen.take(whole), candidates, score)


def pool(status: Status, room: SpareCapacity, proposals: Sequence[Proposal]) -> Options:
    """Book the choices against the true limits, then offer what is left to the rest, by rank."""
    chosen = room.fill(Options.concat([proposal.chosen for proposal in proposals]))
    columns = zip(*(list(vars(one.candidates).values())[:-1] for one in proposals), strict=True)
    sums = Sums(*map(np.concatenate, columns))
    candidates = Candidates(**vars(sums), lines=status.lines_of(status.linked))
    score = np.concatenate([proposal.score for proposal in proposals])
    return Options.concat([chosen, first_fit(status, room, candidates, score)])
