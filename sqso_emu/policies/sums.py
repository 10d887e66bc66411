"""The sums behind Algorithm 1. Each needs only one satellite's queue and links, and the prices.

So groups of satellites can work out their own, which shortens the orchestrator's part.
"""

from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from sqso_emu.basics.codec import record
from sqso_emu.basics.columns import Columns
from sqso_emu.model.geography import Delays, delay_s, table_place
from sqso_emu.model.world import World
from sqso_emu.parts.links import Links
from sqso_emu.parts.tasks import WaitingTasks, is_computable
from sqso_emu.policies.downlinks import Downlinks, accepts, fee_due_usd
from sqso_topologies.arrays import Floats, Int32s, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import AHEAD, prefetch, unsigned


@record
@frozen
class Sums(Columns):
    """A row for each satellite with a task that some link would take. Each such task counts with
    its station of least delay (Eq. 21), and a negative fee as 0."""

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
    def added_up(
        cls, waiting: WaitingTasks, rows: Ints, down: Downlinks, delays: Delays, first: int = 0
    ) -> Self:
        """`rows` are queues laid end to end. `down` begins with the satellite `first`."""
        most = min(len(rows), len(down.usable))
        whole, real = np.empty((2, most), np.int64), np.empty((8, most))
        count = _add_up(waiting, rows, down, delays, first, cls(*whole, *real))
        return cls(*whole[:, :count], *real[:, :count])


def sums_of_group(
    world: World, interval: int, group: slice, links: Links, listed: WaitingTasks
) -> Sums:
    """From a group's own links and queues. Prices are public."""
    stations = SimpleNamespace(
        centre=world.centre,
        cpu_w=world.station_cpu_w[world.centre],
        capability_hz=world.station_capability_hz[world.centre],
        usd_per_kwh=world.supply.at(interval).usd_per_kwh[world.centre],
    )
    own = Links(**vars(links) | {"satellite": links.satellite - group.start})
    down, rows = Downlinks(group.stop - group.start, own, stations), np.arange(len(listed))
    return Sums.added_up(listed, rows, down, world.geography.delays, group.start)


@kernel
def _add_up(
    waiting: WaitingTasks, rows: Int32s, down: Downlinks, delays: Delays, first: int, to: Out[Sums]
) -> int:
    own = place = 0
    while place < len(rows):
        satellite = waiting[rows[place]].satellite
        k = unsigned(satellite - first)
        tasks = fees_usd = top_usd = bits = delays_s = cycles = 0.0
        least_bits, top_bits, least_cycles = 2**62, 0, np.inf
        while place < len(rows) and waiting[rows[place]].satellite == satellite:
            task, nearest, least_s, place = waiting[rows[place]], -1, np.inf, place + 1
            _expect(waiting[rows[min(place + AHEAD, len(rows) - 1)]], down, delays, first)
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
            to.satellite[own], to.tasks[own], to.delay_s[own] = satellite, tasks, delays_s
            to.fee_usd[own], to.top_fee_usd[own] = fees_usd, top_usd
            to.bits[own], to.top_bits[own], to.least_bits[own] = bits, top_bits, least_bits
            to.cycles[own], to.least_cycles[own] = cycles, least_cycles
            own += 1
    return own


def _expect(task: Any, down: Downlinks, delays: Delays, first: int) -> None:
    own = unsigned(task.satellite - first)
    begin, stop = unsigned(down.first[own]), unsigned(down.first[own + 1])
    if begin < stop:
        for link in begin, (begin + stop) // 2, stop - 1:
            prefetch(delays.table_s, table_place(delays, task.destination, down.station[link]))
