"""One interval's ground links by satellite, and the options that they give a task."""

from typing import Any

import numpy as np

from sqso_emu.model.prices import fee_usd
from sqso_emu.parts.links import Links
from sqso_emu.parts.tasks import Tasks
from sqso_emu.policies.options import Options
from sqso_topologies.arrays import Floats, Int32s, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view
from sqso_topologies.hints import unsigned


@kernel_view
class Downlinks:
    first: Int32s  # Satellite k's links run from `first[k]` to `first[k + 1]`.
    usable: Int32s  # How many of them have any capacity.
    station: Int32s  # This and the next are by link.
    capacity_bits: Ints
    centre: Int32s  # The rest are by station.
    cpu_w: Floats
    capability_hz: Floats
    usd_per_kwh: Floats

    def __init__(self, satellites: int, links: Links, stations: Any) -> None:
        self.first, self.usable = np.zeros(satellites + 1, np.int32), np.zeros(satellites, np.int32)
        self.station, self.capacity_bits = links.station, links.capacity_bits
        self.centre, self.usd_per_kwh = stations.centre, stations.usd_per_kwh
        self.cpu_w, self.capability_hz = stations.cpu_w, stations.capability_hz
        _count(links.satellite, links.capacity_bits, self.first, self.usable)


@kernel
def _count(satellite: Int32s, capacity_bits: Ints, first: Out[Int32s], usable: Out[Int32s]) -> None:
    count = 0
    for link in range(len(satellite)):  # Links come by satellite.
        own = unsigned(satellite[link])
        count = count * (first[own + 1] > 0) + (capacity_bits[link] > 0)
        first[own + 1], usable[own] = link + 1, count
    end = 0
    for k in range(len(first)):
        first[k] = end = max(end, first[k])


def accepts(down: Downlinks, link: int, bound: int) -> bool:
    """A transfer must go on to the data centre where it began."""
    return bool(bound < 0 or bound == down.centre[down.station[link]])


def fee_due_usd(down: Downlinks, link: int, cycles: float, bound: int) -> float:
    at, unpaid_cycles = unsigned(down.station[link]), cycles * (bound < 0)
    return fee_usd(down.cpu_w[at], unpaid_cycles, down.capability_hz[at], down.usd_per_kwh[at])


@kernel
def list_links(
    down: Downlinks, satellite: Int32s, bound: Int32s, row: Out[Ints], link: Out[Ints]
) -> int:
    count = 0
    for k in range(len(satellite)):
        for own in range(down.first[satellite[k]], down.first[satellite[k] + 1]):
            if down.capacity_bits[own] > 0 and accepts(down, own, bound[k]):
                row[count], link[count] = k, own
                count += 1
    return count


@kernel
def fill_options(
    down: Downlinks, tasks: Tasks, rows: Ints, links: Ints, to: Out[Options], destination: Out[Ints]
) -> None:
    for k in range(len(rows)):
        row, link = rows[k], links[k]
        to.row[k], to.task[k], to.satellite[k] = row, tasks.id[row], tasks.satellite[row]
        to.link[k], to.station[k], to.bits[k] = link, down.station[link], tasks.bits[row]
        to.fee_usd[k] = fee_due_usd(down, link, tasks.cycles[row], tasks.bound[row])
        destination[k] = tasks.destination[row]
