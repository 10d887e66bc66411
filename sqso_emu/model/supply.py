"""Where a data centre's power comes from: its own plant, then curtailed power, then the grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sqso_emu.basics import draws
from sqso_emu.model.prices import BLOCK, J_PER_KWH, ByStation, Source
from sqso_topologies.arrays import Floats, Floats2
from sqso_topologies.earth import direction
from sqso_topologies.sites import Sites
from sqso_topologies.sunlight import sun_direction

_WIND_MEAN_M_S, _CUT_IN_M_S, _RATED_M_S, _CUT_OUT_M_S = 8.5, 3.0, 12.0, 25.0
_WIND_CHANGES_S = 6 * 3600


@dataclass(frozen=True)
class SyntheticPlant:
    """Flat panels under a clear sky, and a turbine in a seeded wind with Rayleigh speeds."""

    solar_w: float
    wind_w: float
    lat_deg: float
    lon_deg: float
    seed: int
    name: str

    def means(self, edges_s: Floats) -> Floats:
        middle_s = (edges_s[:-1] + edges_s[1:]) / 2
        return self.solar_w * self._sun(middle_s) + self.wind_w * self._wind(middle_s)

    def _sun(self, time_s: Floats) -> Floats:
        up = direction(np.array(self.lat_deg), np.array(self.lon_deg))
        return np.maximum(0, (up[:, None] * sun_direction(time_s)).sum(axis=0))

    def _wind(self, time_s: Floats) -> Floats:
        knot, part = np.divmod(time_s / _WIND_CHANGES_S, 1)

        def component(axis: str) -> Floats:
            purpose = f"wind {axis} {self.name}"
            now, then = (draws.normal(self.seed, purpose, knot.astype(int) + k) for k in (0, 1))
            # These weights keep the variance the same between the knots.
            return now * np.cos(part * np.pi / 2) + then * np.sin(part * np.pi / 2)

        speed = (
            np.hypot(component("east"), component("north")) * _WIND_MEAN_M_S / (np.pi / 2) ** 0.5
        )
        rising = (speed**3 - _CUT_IN_M_S**3) / (_RATED_M_S**3 - _CUT_IN_M_S**3)
        return np.clip(rising, 0, 1) * (speed < _CUT_OUT_M_S)


@dataclass(frozen=True)
class Scaled:
    source: Source
    factor: float

    def means(self, edges_s: Floats) -> Floats:
        return np.maximum(self.source.means(edges_s), 0) * self.factor


@dataclass(frozen=True)
class Draw:
    """Watts by source, for each station."""

    renewable_w: Floats
    curtailed_w: Floats
    grid_w: Floats


# The rows of a `Power`. Curtailed power is what is offered. The two draws have three rows each.
_PRICE, _CARBON, _PLANT, _OFFERED, _IDLE, _BUSY, _BUSY_PRICE, _BUSY_CARBON = (
    0,
    1,
    2,
    3,
    4,
    7,
    10,
    11,
)


@dataclass(frozen=True)
class Power:
    """One interval. Nothing is stored, so a busy second has the same mix whenever it falls."""

    rows: Floats2  # Each by station.

    @property
    def usd_per_kwh(self) -> Floats:
        """This and the next are for what computing adds to the idle draw."""
        return self.rows[_BUSY_PRICE]

    @property
    def kg_per_kwh(self) -> Floats:
        return self.rows[_BUSY_CARBON]


@dataclass(frozen=True)
class Supply:
    sites: Sites
    prices: ByStation
    carbon: ByStation
    plant: ByStation
    curtailment: ByStation
    _last: dict[int, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def part(self, group: slice) -> "Supply":
        series = (self.prices, self.carbon, self.plant, self.curtailment)
        return Supply(self.sites.take(group), *(each.part(group) for each in series))

    def at(self, interval: int) -> Power:
        block, row = divmod(interval, BLOCK)
        if block not in self._last:
            self._last.clear()
            self._last[block] = self._block(block)
        return Power(self._last[block][row])

    def _block(self, block: int) -> Floats:
        """By interval, row of `Power` and station."""
        series = self.prices, self.carbon, self.plant, self.curtailment
        price, carbon, plant_w, offered_w = (each.block(block) for each in series)
        settings = self.sites.settings
        low_price = price <= settings["curtailed_below_usd_per_kwh"]
        offered_w = offered_w + settings["curtailed_w"] * low_price
        idle, busy = idle_and_busy(settings, plant_w, offered_w)
        busy_w = settings["cpu_w"] * settings["pue"]
        grid, curtailed = busy.grid_w / busy_w, busy.curtailed_w / busy_w
        usd_per_kwh = grid * price + curtailed * np.minimum(price, 0)
        draws_w = *vars(idle).values(), *vars(busy).values()
        return np.stack(
            [price, carbon, plant_w, offered_w, *draws_w, usd_per_kwh, grid * carbon], 1
        )


def idle_and_busy(
    settings: Mapping[str, Floats], plant_w: Floats, offered_w: Floats
) -> tuple[Draw, Draw]:
    """What each data centre draws at all times, and what computing adds from the power left."""
    idle = _draw(settings["idle_w"] * settings["pue"], plant_w, offered_w)
    left_w = plant_w - idle.renewable_w, offered_w - idle.curtailed_w
    return idle, _draw(settings["cpu_w"] * settings["pue"], *left_w)


def _draw(load_w: Floats, plant_w: Floats, offered_w: Floats) -> Draw:
    renewable_w = np.minimum(load_w, plant_w)
    curtailed_w = np.minimum(load_w - renewable_w, offered_w)
    return Draw(renewable_w, curtailed_w, load_w - renewable_w - curtailed_w)


ENERGY_ACCOUNT = (
    *("grid_usd_per_kwh", "grid_kg_per_kwh", "grid_kwh", "renewable_kwh", "curtailed_kwh"),
    *("renewable_available_kwh", "curtailed_available_kwh"),
    *("unused_compute_kwh", "unused_link_kwh", "unused_workload_kwh", "co2_kg", "idle_usd"),
)


def account(power: Floats, interval_s: float, busy_s: float, linked_s: float, to: Floats) -> None:
    """One station's energy by source, and why green power that was there went unused.

    `linked_s` is how long the links could have kept the data centre busy.
    """
    price, carbon, plant_w, offered_w = (
        power[_PRICE],
        power[_CARBON],
        power[_PLANT],
        power[_OFFERED],
    )
    idle_renewable_w, idle_curtailed_w, idle_grid_w = power[_IDLE:_BUSY]
    renewable_w, curtailed_w, grid_w = power[_BUSY:_BUSY_PRICE]
    green_w, hours = renewable_w + curtailed_w, interval_s / 3600
    beyond_w = plant_w + offered_w - idle_renewable_w - idle_curtailed_w - green_w
    possible_s = min(max(linked_s, busy_s), max(busy_s, interval_s))
    to[0], to[1] = price, carbon
    to[2] = (idle_grid_w * interval_s + grid_w * busy_s) / J_PER_KWH
    to[3] = (idle_renewable_w * interval_s + renewable_w * busy_s) / J_PER_KWH
    to[4] = (idle_curtailed_w * interval_s + curtailed_w * busy_s) / J_PER_KWH
    to[5], to[6] = plant_w * hours / 1000, offered_w * hours / 1000
    to[7] = max(beyond_w, 0.0) * hours / 1000
    to[8] = green_w * max(interval_s - possible_s, 0.0) / J_PER_KWH
    to[9] = green_w * (possible_s - busy_s) / J_PER_KWH
    to[10] = to[2] * carbon
    to[11] = (idle_grid_w * price + idle_curtailed_w * min(price, 0.0)) / 1000 * hours
