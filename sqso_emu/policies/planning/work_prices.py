"""What a second of on-board work costs `lookahead`: in wear, and on the ground now or later.

Prices are in dollars for the work that a satellite's own CPU does in a second.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.limits import BUDGET, LINK, SATELLITE, STATION
from sqso_emu.policies.options import Options
from sqso_emu.policies.planning.assignment import ground_kwh, link_bits
from sqso_emu.policies.planning.outlook import ComingLinks, Outlook, Table, single
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Float32s, Floats, Int32s, Ints, Out
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.threads import share_out

_RISK = 1.08  # Waiting is a risk, so a later price counts as this much higher.
_SIMILAR = 1.1  # Links of one span whose prices are within this factor add up.
_MOVING = 2.0  # Later moves are counted on at this many times their mean price.
_WORTH_A_THREAD = 30_000  # Passes.
_MEMORY_S = 1200
_LEAST = 1e-18  # Even wear that has no price comes after sunlight.


@dataclass(frozen=True)
class Wear:
    """By satellite. Wear grows with depth, so what counts is the depth at the end of a shadow."""

    sun: Floats  # Of harvest that the battery could have stored.
    least: Floats  # Of the first work on the battery,
    most: Floats  # and of the last.


@dataclass(frozen=True)
class Supply:
    """Each satellite's cheapest passes, by spans of rows that are longer further ahead."""

    ends: Int32s  # The last row of each span.
    price: Table
    work_s: Table
    moving: Float32s  # By satellite: the price at which neighbours will take its new tasks.


@dataclass
class Congestion:
    """Shadow prices: what the best offer that a limit turned away has lately been worth."""

    station: Floats  # Dollars for a bit, above its price.
    budget: float = 1.0  # For a dollar.
    moved_usd: float = 0.0  # Fading sums of what moves were reckoned to cost, and of their work.
    moved_cycles: float = 0.0

    def learn(
        self, status: Status, room: SpareCapacity, unsent: Options, worth_usd: Floats, usd: Floats
    ) -> None:
        lacks = room.lacks(unsent.link, unsent.bits, unsent.fee_usd, True)
        able = ~(lacks[LINK] | lacks[SATELLITE])
        poor = able & lacks[BUDGET] & ~lacks[STATION] & (usd > 0)
        budget = float((worth_usd[poor] / usd[poor]).max(initial=1))
        station, full = np.zeros(len(self.station)), able & lacks[STATION]
        gain = (worth_usd - budget * usd)[full] / unsent.bits[full]
        np.maximum.at(station, unsent.station[full], gain)
        rate = 1 - math.exp(-status.interval_s / _MEMORY_S)
        self.station = self.station + rate * (station - self.station)
        self.budget += rate * (budget - self.budget)

    def learn_moves(self, status: Status, usd: float, cycles: float) -> None:
        fading = math.exp(-status.interval_s / _MEMORY_S)
        self.moved_usd = fading * self.moved_usd + usd
        self.moved_cycles = fading * self.moved_cycles + cycles


@dataclass(frozen=True)
class WorkPrices:
    outlook: Outlook
    cycles_per_bit: float
    usd_per_kg: float
    usd_per_wear_cycle: float

    @cached_property
    def bits_per_s(self) -> Floats:
        """The size of a second's work, for each satellite."""
        return self.outlook.status.satellites.capability_hz / self.cycles_per_bit

    @cached_property
    def wear(self) -> Wear:
        status, s, cpu = self.outlook.status, self.outlook.status.satellites, self.outlook.cpu
        depths = 1 - np.stack([s.capacity_j, cpu.resting_j, cpu.working_j]) / s.capacity_j
        depths, step = np.clip(depths, 0, 0.99), 0.01
        slopes = (status.wear_curve(depths + step) - status.wear_curve(depths)) / step
        full, least, most = self.usd_per_wear_cycle * slopes * (s.cpu_w / s.capacity_j)
        least = np.maximum(least, _LEAST)
        return Wear(np.maximum(least - full, 0), least, np.maximum(most, least))

    @cached_property
    def _radio(self) -> Floats:
        """By satellite, for a bit sent on its battery."""
        s = self.outlook.status.satellites
        return self.wear.least / s.cpu_w * s.j_per_bit

    @cached_property
    def radio(self) -> Floats:
        """By satellite, for a bit sent in this interval."""
        s = self.outlook.status.satellites
        lit = np.where(self.outlook.status.spill_j > 0, 0, self.wear.sun / self.wear.least)
        lit = np.where(self.outlook.surplus_j > s.cpu_w * self.outlook.status.interval_s, 0, lit)
        return self._radio * np.where(s.harvest_j > s.bus_j, lit, 1)

    def _at_stations(self, usd_per_kwh: Floats, kg_per_kwh: Floats | float) -> Floats:
        """For a bit of work."""
        status = self.outlook.status
        kwh = ground_kwh(status, self.cycles_per_bit, slice(None))
        return kwh * (usd_per_kwh + self.usd_per_kg * kg_per_kwh) + status.stations.usd_per_bit

    def links(self, room: SpareCapacity) -> Floats:
        """For a bit on each link. A contact's charge is spread over all that it could carry."""
        status = self.outlook.status
        links, stations = status.links, status.stations
        price = self._at_stations(stations.usd_per_kwh, stations.kg_per_kwh)[links.station]
        price += status.contacts.charge_usd * ~room.in_contact / np.maximum(link_bits(status), 1)
        return price + self.radio[links.satellite]

    def usd(self, options: Options, cycles: Floats) -> Floats:
        """What each of these transfers costs on its way down, less its contact's charge."""
        status, at = self.outlook.status, options.station
        per_bit = status.stations.usd_per_bit[at] + self.radio[status.links.satellite[options.link]]
        kg = ground_kwh(status, cycles, at) * status.stations.kg_per_kwh[at]
        return options.fee_usd + self.usd_per_kg * kg + options.bits * per_bit

    def coming(self, congestion: Congestion, task_bits: float, budget_usd: float) -> Supply:
        """At forecast prices, with what it has lately taken to outbid the rest of the fleet."""
        outlook, status, forecast = self.outlook, self.outlook.status, self.outlook.status.forecast
        ends = _span_ends(outlook.horizon)
        usd_per_kwh = np.stack([forecast.usd_per_kwh(row) for row in ends.tolist()])
        carbon = np.stack([*map(forecast.kg_per_kwh, ends.tolist())]) if self.usd_per_kg else 0.0
        price = self._at_stations(usd_per_kwh, carbon)
        price += np.maximum(price, 0) * (congestion.budget * _RISK - 1) + congestion.station
        fee = usd_per_kwh * ground_kwh(status, self.cycles_per_bit, slice(None))
        fee += status.stations.usd_per_bit * status.budget_covers_charges
        most_bits = np.minimum(budget_usd / np.maximum(fee, 1e-30), 1e30)
        most_bits[fee <= 0] = 1e30
        moving = np.full(len(status.satellites), np.inf, np.float32)
        if congestion.moved_cycles:
            usd_per_cycle = _MOVING * congestion.moved_usd / congestion.moved_cycles
            joined = np.append(status.hops.a, status.hops.b)
            moving[joined] = usd_per_cycle * status.satellites.capability_hz[joined]
        tables = np.empty((2, len(ends), len(moving)), np.float32)
        supply = Supply(ends, tables[0], tables[1], moving)
        least_bits = 1.0 if status.split_transfers else task_bits
        satellites = (
            single(self.bits_per_s),
            single(status.satellites.downlink_bits),
            single(self._radio),
        )
        passes = outlook.passes, outlook.first_pass
        given = *passes, single(price), single(most_bits), least_bits, *satellites
        least_spans = -(-_WORTH_A_THREAD * len(ends) // max(len(outlook.passes), 1))
        share_out(partial(_cheapest, *given, supply), len(ends), least_spans)
        return supply


@cache
def _span_ends(horizon: int) -> Ints:
    ends = [0]
    while (row := ends[-1]) < horizon:
        ends.append(min(row + min(1 + row // 8, max(6, row // 20)), horizon))
    return np.array(ends, np.int32)


@unchecked_kernel
def _cheapest(
    passes: ComingLinks,
    first: Ints,
    by_station: Table,
    most_bits: Table,
    least_bits: float,
    bits_per_s: Float32s,
    downlink_bits: Float32s,
    radio: Float32s,
    to: Out[Supply],
    first_span: int,
    stop: int,
) -> None:
    start, similar = to.ends[first_span - 1] + 1 if first_span else 0, np.float32(_SIMILAR)
    for span in range(first_span, stop):
        price, bits, end = to.price[span], to.work_s[span], to.ends[span] + 1
        for k in range(len(price)):
            price[k], bits[k] = np.inf, 0
        # An index without a sign spares a test at each use.
        for at in range(np.uint64(first[start]), np.uint64(first[end])):
            who, station = np.uint32(passes.satellite[at]), np.uint32(passes.station[at])
            own = by_station[span, station] + radio[who] * passes.dark[at]
            own += passes.charge_usd[at] / passes.bits[at]
            own = own if passes.bits[at] >= least_bits else np.float32(np.inf)
            kept, added = price[who] <= own * similar, own <= price[who] * similar
            own_bits = min(passes.fair_bits[at], most_bits[span, station])
            bits[who], price[who] = bits[who] * kept + own_bits * added, min(price[who], own)
        for k in range(len(price)):
            price[k] *= bits_per_s[k]
            bits[k] = min(bits[k], downlink_bits[k] * (end - start)) / bits_per_s[k]
        start = end


def clearly_below(price: Floats) -> Floats:
    """Waiting is a risk, so a later price must be below this to count as lower."""
    return price - 0.05 * np.abs(price)
