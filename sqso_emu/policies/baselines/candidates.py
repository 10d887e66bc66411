"""The satellites that Algorithm 1 ranks."""

from typing import Self

from sqso_emu.policies.backlog import Lines
from sqso_emu.policies.status import Status
from sqso_emu.policies.sums import Sums
from sqso_topologies.arrays import Bools
from sqso_topologies.frozen import frozen


@frozen
class Candidates(Sums):
    lines: Lines  # Their queues.

    @classmethod
    def of(cls, status: Status, satellites: Bools) -> Self:
        lines, sums = status.lines_of(satellites), status.sums
        if sums is None:
            sums = Sums.added_up(
                status.store.rows, lines.rows, status.downlinks, status.geography.delays
            )
        elif satellites is not status.linked:
            sums = sums.where(satellites[sums.satellite])
        return cls(**vars(sums), lines=lines)
