"""The sums behind Algorithm 1."""

from typing import Any, Self

import numpy as np

from sqso_emu.model.geography import Delays, delay_s, table_place
from sqso_emu.parts.tasks import WaitingTasks, is_computable
from sqso_emu.policies.backlog import Lines
from sqso_emu.policies.downlinks import Downlinks, accepts, fee_due_usd
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import AHEAD, prefetch, unsigned


@frozen
class Candidates:
    """A row for each satellite with a task that some link would take. Each such task counts with
    its station of least delay (Eq. 21), and a negative fee as 0."""

    lines: Lines  # Their queues.
    satellite: Ints
    least_bits: Ints
    least_cycles: Floats  # That a fee is still due for.
    tasks: Floats
    fee_usd: Floats
    top_fee_usd: Floats
    bits: Floats
    top_bits: Floats
    delay_s: Floats
    cycles: Floats  # That its CPU could take.

    @classmethod
    def of(cls, status: Status, satellites: Bools) -> Self:
        lines, most = status.lines_of(satellites), np.count_nonzero(satellites)
        whole, real = np.empty((2, most), np.int64), np.empty((8, most))
        given = status.store.rows, status.downlinks, status.geography.delays
        count = _add_up(*given, cls(lines, *whole, *real))
        return cls(lines, *whole[:, :count], *real[:, :count])


@kernel
def _add_up(waiting: WaitingTasks, down: Downlinks, delays: Delays, to: Out[Candidates]) -> int:
    own, lines, place = 0, to.lines, 0
    while place < len(lines.rows):
        k = unsigned(waiting[lines.rows[place]].satellite)
        tasks = fees_usd = top_usd = bits = delays_s = cycles = 0.0
        least_bits, top_bits, least_cycles = 2**62, 0, np.inf
        for row in lines.rows[place : lines.first[k + 1]]:
            place += 1
            _expect(waiting[lines.rows[min(place + AHEAD, len(lines.rows) - 1)]], down, delays)
            task, nearest, least_s = waiting[row], -1, np.inf
            for link in range(unsigned(down.first[k]), unsigned(down.first[k + 1])):
                if down.capacity_bits[link] > 0 and accepts(down, link, task.bound):
                    way_s = delay_s(delays, task.destination, down.station[link])
                    nearest += (way_s < least_s) * (link - nearest)  # A branch is hard to guess.
                    least_s = min(least_s, way_s)
            if nearest < 0:
                continue
            fee_usd = max(fee_due_usd(down, nearest, task.cycles, task.bound), 0.0)
            tasks, fees_usd, top_usd = tasks + 1, fees_usd + fee_usd, max(top_usd, fee_usd)
            bits, top_bits = bits + task.bits, max(top_bits, task.bits)
            delays_s, cycles = delays_s + least_s, cycles + task.cycles * is_computable(task)
            least_bits = min(least_bits, task.bits)
            least_cycles = min(least_cycles, task.cycles * (task.bound < 0))
        if tasks:
            to.satellite[own], to.tasks[own], to.delay_s[own] = k, tasks, delays_s
            to.fee_usd[own], to.top_fee_usd[own] = fees_usd, top_usd
            to.bits[own], to.top_bits[own], to.least_bits[own] = bits, top_bits, least_bits
            to.cycles[own], to.least_cycles[own] = cycles, least_cycles
            own += 1
    return own


def _expect(task: Any, down: Downlinks, delays: Delays) -> None:
    own = unsigned(task.satellite)
    first, stop = unsigned(down.first[own]), unsigned(down.first[own + 1])
    if first < stop:
        for link in first, (first + stop) // 2, stop - 1:
            prefetch(delays.table_s, table_place(delays, task.destination, down.station[link]))
