"""What green power did for tasks, and the whole account with hardware. Worked out after the run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from sqso_emu.basics.columns import total_by
from sqso_emu.model.prices import J_PER_KWH
from sqso_emu.model.supply import idle_and_busy
from sqso_emu.model.world import World
from sqso_emu.parts.ageing import YEAR_S
from sqso_emu.results.class_figures import ratio
from sqso_emu.results.folder import table_parts
from sqso_topologies.arrays import Floats

_GREEN = ("renewable", "curtailed")
_ALWAYS = (
    *(f"{source}_{use}_kwh" for source in _GREEN for use in ("work", "idle")),
    *("avoided_co2_kg", "avoided_usd"),
)
_READ = [
    *("interval", "busy_s", "grid_usd_per_kwh", "grid_kg_per_kwh"),
    *(f"{source}_available_kwh" for source in _GREEN),
]


def account(folder: Path, world: World, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The figures to add to a summary that has all the others."""
    return _green(folder, world, summary) | _whole(folder, world, summary)


def _green(folder: Path, world: World, summary: Mapping[str, Any]) -> dict[str, Any]:
    if not any(summary[f"{source}_available_kwh"] for source in _GREEN):
        return dict.fromkeys(_ALWAYS, 0.0)
    by_interval: dict[str, list[float]] = defaultdict(list)
    for rows in _station_rows(folder, world):
        for key, values in _green_by_station(world, rows).items():
            # By interval first, so that it does not matter where the table's parts were cut.
            by_interval[key] += values.sum(axis=1).tolist()
    sums = {key: math.fsum(values) for key, values in by_interval.items()}
    work_kwh = sums["renewable_work_kwh"] + sums["curtailed_work_kwh"]
    return sums | {
        "fill_satellites": ratio(summary["satellites"] * sums["green_spare_kwh"], work_kwh)
    }


def _station_rows(folder: Path, world: World) -> Iterator[dict[str, Floats]]:
    """After the warm-up, by interval and station."""
    for path in table_parts(folder, "stations"):
        part = pq.ParquetFile(path).read(_READ, use_threads=False)
        rows = {name: part[name].to_numpy().reshape(-1, len(world.sites)) for name in _READ}
        measured = rows["interval"][:, 0] >= world.scenario.measured_intervals.start
        yield {name: values[measured] for name, values in rows.items()}


def _green_by_station(world: World, rows: dict[str, Floats]) -> dict[str, Floats]:
    """Idling would go on with no task, so it takes green power first, and work is marginal."""
    kwh_per_w, price = world.scenario.interval_s / J_PER_KWH, rows["grid_usd_per_kwh"]
    plant_w, offered_w = (rows[f"{source}_available_kwh"] / kwh_per_w for source in _GREEN)
    idle, busy = idle_and_busy(world.sites.settings, plant_w, offered_w)
    own_kwh, curtailed_kwh = (
        watts * rows["busy_s"] / J_PER_KWH for watts in (busy.renewable_w, busy.curtailed_w)
    )
    spare_w = (plant_w - idle.renewable_w) + (offered_w - idle.curtailed_w)
    return {
        "renewable_work_kwh": own_kwh,
        "renewable_idle_kwh": idle.renewable_w * kwh_per_w,
        "curtailed_work_kwh": curtailed_kwh,
        "curtailed_idle_kwh": idle.curtailed_w * kwh_per_w,
        "avoided_co2_kg": (own_kwh + curtailed_kwh) * rows["grid_kg_per_kwh"],
        "avoided_usd": own_kwh * price + curtailed_kwh * np.maximum(price, 0),
        "green_spare_kwh": spare_w * kwh_per_w,
        "green_server_limit_kwh": (busy.renewable_w + busy.curtailed_w) * kwh_per_w,
        "green_link_limit_kwh": np.minimum(spare_w, _fed_w(world)) * kwh_per_w,
    }


def _fed_w(world: World) -> Floats:
    """The power of the work that each centre's links could bring, with any number of satellites."""
    site, tasks = world.sites.settings, world.arrivals
    link_mbps = np.minimum(site["link_mbps"], world.hardware.downlink_mbps.max())
    mbps = np.where(link_mbps > 0, site["antennas"], 0) * link_mbps
    mbps = np.minimum(mbps, np.minimum(site["station_mbps"], site["fibre_mbps"]))
    fed_mbps = total_by(site["centre"].astype(np.int64), mbps, len(mbps))
    if not tasks.task_cycles:
        return np.zeros(len(mbps))
    hz = fed_mbps * 1e6 * tasks.task_cycles / tasks.task_bits
    watts: Floats = hz / world.station_capability_hz * site["cpu_w"] * site["pue"]
    return watts


def _whole(folder: Path, world: World, summary: Mapping[str, Any]) -> dict[str, Any]:
    """A run bears the share of each thing's life that it used up."""
    hardware, scenario, site = world.hardware, world.scenario, world.sites.settings
    mass_kg = np.array([keys.mass_kg or 0.0 for keys in hardware.types])[hardware.type]
    if not mass_kg.any():
        return {}
    fleet = pq.ParquetFile(folder / "fleet.parquet").read(use_threads=False)
    years = fleet["alive_s"].to_numpy() / YEAR_S
    by_battery = fleet["total_wear_cycles"].to_numpy() / hardware.cycle_life
    if hardware.uses("ageing"):
        aged = sum(fleet[f"life_used_by_{cause}"].to_numpy() for cause in ("cycles", "calendar"))
        by_battery = np.maximum(by_battery, aged)
    by_design = years / hardware.design_life_years
    used_kg = mass_kg * np.maximum(by_battery, by_design)
    worn = mass_kg * by_battery > 0
    figures = {
        "weighed_satellites": int(np.count_nonzero(mass_kg)),
        "battery_limited_satellites": int(np.count_nonzero(mass_kg * (by_battery > by_design))),
        "mass_used_kg": math.fsum(used_kg),
        "satellite_life_years": ratio(math.fsum(mass_kg * years), math.fsum(used_kg)),
        "shortest_battery_years": min((years[worn] / by_battery[worn]).tolist(), default=None),
    }
    measured = max(0, summary["intervals"] - scenario.measured_intervals.start)
    rated_w = (site["cpu_w"] + site["idle_w"]) * (site["centre"] == np.arange(len(world.sites)))
    used_w = rated_w * measured * scenario.interval_s / YEAR_S / site["server_life_years"]
    for unit, running in ("co2_kg", summary["co2_kg"]), ("usd", summary["total_usd"]):
        build = math.fsum(used_kg * getattr(hardware, f"build_{unit}_per_kg"))
        servers = math.fsum(used_w * site[f"server_{unit}_per_w"])
        figures |= {f"build_{unit}": build, f"server_{unit}": servers}
        ends = getattr(scenario.launch, f"{unit}_per_kg")
        for end, per_kg in zip(("low", "high"), ends, strict=True):
            launch = figures[f"launch_{end}_{unit}"] = math.fsum(used_kg) * per_kg
            figures[f"whole_{end}_{unit}"] = running + build + servers + launch
    return figures
