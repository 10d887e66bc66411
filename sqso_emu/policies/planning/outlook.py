"""The forecast as tables: a row for each coming interval, and a column for each satellite."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from sqso_emu.basics.columns import Columns
from sqso_emu.parts import battery
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Float32s, Floats, Floats2, Int32s, Ints, Out
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.hints import unsigned, wide
from sqso_topologies.threads import share_out

Table = Annotated[Float32s, 2]

WORTH_A_THREAD = 500  # Satellites.
_BLOCK = 1024  # The state of so many stays in the processor's cache.
_MARGIN_S = 60  # For the ground's queue and compute, and the fibre.
_RIVALS = 0.5  # The share of a station's other links that a plan expects to be in use.


@dataclass(frozen=True, eq=False)
class ComingLinks(Columns):
    """A row for each link in each interval after the present one."""

    interval: Int32s
    satellite: Int32s
    station: Int32s
    bits: Float32s  # If no other satellite wanted the station.
    fair_bits: Float32s  # If some do.
    charge_usd: Float32s  # For a contact of this interval alone.
    dark: Bools


class Window:
    """Remembers each interval's forecast. All of it can be asked for again, bit for bit."""

    def __init__(self) -> None:
        self._now, self._harvest_j = -1, dict[int, Floats]()
        # Rows of `net_j` from an interval on, with room after them, and their bus load.
        self._net_from, self._net_j = 0, np.zeros((0, 0), np.float32)
        self._bus_j: Floats = np.zeros(0)
        # Rows `_first` to `_stop` are in use. The rest is room, so that few intervals copy it.
        self._first = self._stop = 0
        self._passes: ComingLinks | None = None

    def outlook(self, status: Status) -> "Outlook":
        now, satellites = status.interval, status.satellites
        if now != self._now + 1 or self._passes is None:
            self._passes, self._harvest_j = _foresee(status, now)[1].take(slice(0)), {}
            self._first = self._stop = 0
            self._net_j = self._net_j[:0]
        self._now, seen = now, self._passes.interval[self._first : self._stop]
        self._first += int(seen.searchsorted(np.int32(now), "right"))
        self._harvest_j.pop(now, None)
        new = []
        for interval in range(now + len(self._harvest_j) + 1, now + status.forecast.horizon + 1):
            self._harvest_j[interval], passes = _foresee(status, interval)
            new.append(passes)
        if new:
            self._append(self._passes, ComingLinks.concat(new))
        net_j = self._net(now, single(satellites.harvest_j), single(satellites.bus_j))
        return Outlook(status, net_j, self._passes.take(slice(self._first, self._stop)))

    def _net(self, now: int, harvest_j: Floats, bus_j: Floats) -> Floats:
        """Most often only the first and last rows are new."""
        rows, first = [harvest_j, *self._harvest_j.values()], now - self._net_from
        new = [0, len(rows) - 1]
        if first + len(rows) > len(self._net_j) or not np.array_equal(bus_j, self._bus_j):
            self._net_j = np.empty((len(rows) * 5 // 4, len(bus_j)), np.float32)
            self._net_from, self._bus_j, first, new = now, bus_j, 0, list(range(len(rows)))
        for row in new:
            np.subtract(rows[row], bus_j, self._net_j[first + row])
        return self._net_j[first : first + len(rows)]

    def _append(self, passes: ComingLinks, new: ComingLinks) -> None:
        if self._stop + len(new) > len(passes):
            old = passes.take(slice(self._first, self._stop))
            self._passes = passes = ComingLinks.concat([old, new, new, old])
            self._first, self._stop = 0, len(old)
        for name, column in vars(passes).items():
            column[self._stop : self._stop + len(new)] = getattr(new, name)
        self._stop += len(new)


def _foresee(status: Status, interval: int) -> tuple[Floats, ComingLinks]:
    forecast, ahead, stations = status.forecast, interval - status.interval, status.stations
    links = forecast.links(ahead)
    links = links.where(links.capacity_bits > 0)
    station_bits = np.maximum(stations.downlink_bits, 1.0)[links.station]
    bits = np.minimum(links.capacity_bits, status.satellites.downlink_bits[links.satellite])
    bits = np.minimum(bits, station_bits)
    minutes_usd = links.in_view_s / 60 * stations.usd_per_antenna_minute[links.station]
    return single(forecast.harvest_j(ahead)), ComingLinks(
        interval=np.full(len(links), interval, np.int32),
        satellite=links.satellite.astype(np.int32),
        station=links.station.astype(np.int32),
        bits=single(bits),
        fair_bits=single(bits * fair_share(status, links.station, bits)),
        charge_usd=single(np.maximum(minutes_usd, stations.min_contact_usd[links.station])),
        dark=forecast.sunlit_s(ahead)[links.satellite] < status.interval_s / 2,
    )


def fair_share(status: Status, station: Ints, bits: Floats) -> Floats:
    """The share of each link that its station has room for, if some of the others want it too."""
    offered_bits = _RIVALS * np.bincount(station, bits)[station] + (1 - _RIVALS) * bits
    share: Floats = np.minimum(
        status.stations.downlink_bits[station] / np.maximum(offered_bits, 1), 1
    )
    return share


@dataclass(frozen=True)
class CpuTime:
    """What each CPU could do up to each interval's end, as its start and its heat allow."""

    free_s: Table  # On surplus sunlight.
    sun_s: Table  # On all the harvest that the bus leaves.
    most_s: Table  # If the battery is used too, down to its reserve.
    resting_j: Float32s  # By satellite: the lowest charge on the first of these courses,
    working_j: Float32s  # and on the last.


@dataclass(frozen=True)
class Outlook:
    status: Status
    net_j: Floats  # Harvest less the bus. Row 0 is the present interval.
    passes: ComingLinks  # By interval.

    @property
    def horizon(self) -> int:
        return len(self.net_j) - 1

    def due_rows(self, due_s: Floats) -> Ints:
        """The last interval that ends safely before each time. One past the horizon, if later."""
        rows = np.floor((due_s - _MARGIN_S - self.status.time_s) / self.status.interval_s) - 1
        return np.clip(rows, 0, self.horizon + 1).astype(np.int64)

    @cached_property
    def first_pass(self) -> Ints:
        """Row r has the passes from `first_pass[r]` to `first_pass[r + 1]`."""
        intervals = self.status.interval + np.arange(self.horizon + 2, dtype=np.int32)
        return self.passes.interval.searchsorted(intervals)

    @cached_property
    def ahead(self) -> Ints:
        """The row of each pass."""
        return self.passes.interval - self.status.interval

    @cached_property
    def last_link(self) -> Ints:
        """The last row so far, after the first, in which each satellite has a link; or 0."""
        rows = np.zeros(self.net_j.shape, np.int32)
        rows[self.ahead, self.passes.satellite] = self.ahead
        return np.maximum.accumulate(rows)

    @cached_property
    def _refilling_j(self) -> Floats:
        """The lowest level at each interval's end from which a battery is full by the next shadow.

        Only discharge wears a battery, so what sunlight brings above this level is free to use.
        """
        satellites, floor_j = self.status.satellites, np.empty_like(self.net_j)
        cells, dusk = self.status.physics.cells, self.net_j.min(axis=0) <= 0
        # A day that the horizon cuts short has the rest of itself in which to charge.
        level_j = np.where((self.net_j[-1] > 0) & dusk, satellites.reserve_j, cells.capacity_j)
        _refill(self.net_j, cells, satellites.reserve_j, level_j, floor_j)
        return floor_j

    @cached_property
    def surplus_j(self) -> Floats:
        """What each CPU can spend in this interval without wear, now or in the next shadow."""
        satellites = self.status.satellites
        floor_j = np.maximum(self._refilling_j[0], satellites.battery_j)
        return np.maximum(satellites.available_j - floor_j, self.status.spill_j)

    @cached_property
    def cpu(self) -> CpuTime:
        status, s = self.status, self.status.satellites
        hardware = status.physics.hardware
        lit_s = most_s = np.where(hardware.cpu_limit, status.interval_s, np.inf)[None]
        if hardware.uses("varies_pace"):
            lit_s = status.cpu_ahead_s(np.where(self.net_j > 0, most_s, 0))
            most_s = status.cpu_ahead_s(np.broadcast_to(most_s, self.net_j.shape))

        def project(floor_j: Floats, time_s: Floats, on_battery: bool) -> tuple[Floats, _Course]:
            total_s, course = np.empty_like(self.net_j), _Course.of(s.battery_j)
            given = self.net_j, floor_j, on_battery, status.physics.cells
            work = partial(_project, *given, s.cpu_w + hardware.standby_w, time_s, course, total_s)
            share_out(work, len(s), WORTH_A_THREAD)
            return total_s, course

        free_s, free = project(self._refilling_j, lit_s, False)
        reserve_j = s.reserve_j[None]
        sun_s = project(reserve_j, lit_s, False)[0] if free.withheld_j.max() > 1 else free_s
        all_s, busy = project(reserve_j, most_s, True)
        return CpuTime(free_s, sun_s, all_s, free.lowest_j, busy.lowest_j)


@dataclass(frozen=True)
class _Course:
    """Of each battery, so far."""

    level_j: Float32s
    lowest_j: Float32s
    spent_j: Float32s
    withheld_j: Float32s  # The most harvest that it kept from a CPU in one interval.

    @classmethod
    def of(cls, level_j: Floats) -> "_Course":
        return cls(single(level_j), single(level_j), *np.zeros((2, len(level_j)), np.float32))


@unchecked_kernel
def _refill(
    net_j: Table, cells: battery.Cells, reserve_j: Floats, level_j: Out[Floats], floor_j: Out[Table]
) -> None:
    wide()
    tapered = False
    for unfilled in cells.unfilled:
        tapered |= unfilled > 0
    for row in range(len(net_j) - 1, -1, -1):
        if tapered:  # A constant lets the compiler drop the taper's division.
            _step_back(net_j[row], cells, True, reserve_j, level_j, floor_j[row])
        else:
            _step_back(net_j[row], cells, False, reserve_j, level_j, floor_j[row])


def _step_back(
    net_j: Floats,
    cells: battery.Cells,
    tapered: bool,
    reserve_j: Floats,
    level_j: Floats,
    end_j: Floats,
) -> None:
    for k in range(len(level_j)):
        end_j[k], own = level_j[k], battery.cell(cells, k)
        own = own[0], own[1] if tapered else 0.0, own[2], own[3]
        needed_j = np.maximum(battery.needed_j(level_j[k], net_j[k], own), reserve_j[k])
        level_j[k] = needed_j if net_j[k] > 0 else own[0]


@unchecked_kernel
def _project(
    net_j: Table,
    floor_j: Table,  # In this and in `time_s`, one row may stand for all.
    on_battery: bool,
    cells: battery.Cells,
    cpu_w: Floats,
    time_s: Floats2,
    course: Out[_Course],
    total_s: Out[Table],
    begin: int,
    stop: int,
) -> None:
    wide()
    level_j, spent_j = course.level_j, course.spent_j
    for first in range(begin, stop, _BLOCK):
        low, high = unsigned(first), unsigned(min(first + _BLOCK, stop))
        for row in range(len(net_j)):
            own_j, least_j, cpu_s = net_j[row], floor_j[min(row, len(floor_j) - 1)], total_s[row]
            most_s = time_s[min(row, len(time_s) - 1)]
            for k in range(low, high):
                own = battery.cell(cells, k)
                spare_j = battery.available_j(level_j[k], own_j[k], 0.0) - least_j[k]
                if not on_battery:
                    spilled_j = battery.step(level_j[k], own_j[k], 0.0, 0.0, 0.0, own)[1]
                    spare_j = max(spare_j, spilled_j)
                wanted_j = min(cpu_w[k] * most_s[k], own_j[k] + (np.inf if on_battery else 0.0))
                used_j = max(min(spare_j, wanted_j), 0.0)
                level_j[k] = battery.step(level_j[k], own_j[k], 0.0, 0.0, used_j, own)[0]
                spent_j[k] += used_j
                cpu_s[k] = wanted_j - used_j
            for k in range(low, high):  # A loop over fewer arrays is one that can be vectorised.
                course.lowest_j[k] = min(course.lowest_j[k], level_j[k])
                course.withheld_j[k] = max(course.withheld_j[k], cpu_s[k])
                cpu_s[k] = spent_j[k] / cpu_w[k]


def single(values: Floats | Ints) -> Floats:
    """A plan needs few digits, and its time goes in moving memory."""
    return values.astype(np.float32)
