"""The summary and the totals by satellite, worked out from the stored tables a part at a time."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sqso_emu.model.world import BITS_PER_GB, World
from sqso_emu.nodes.building import RunState
from sqso_emu.parts.tasks import GROUND
from sqso_emu.policies.decision import RECORDED
from sqso_emu.results.account import account
from sqso_emu.results.areas import area_figures
from sqso_emu.results.class_figures import completed, ratio
from sqso_emu.results.fleet import SPENT, Fleet
from sqso_emu.results.folder import table_parts
from sqso_emu.results.recorder import Recorder, write_table
from sqso_emu.results.screening import screening_figures
from sqso_topologies.arrays import Floats

_COUNTS = ("orders_refused", "orders_ignored", "orders_missed", "transfers_lost")
_ACTIONS = (
    "tasks_moved",
    "moves_lost",
    "transfers_blocked",
    "orders_discarded",
)  # Not in format 1.
_LIVE = ("payload_bytes", "work_runs")
CHARGES = ("idle_usd", "contact_usd", "data_usd", "rent_usd")
_ENERGIES = ("grid", "renewable", "curtailed", "renewable_available", "curtailed_available")


def summarise(folder: Path, world: World, state: RunState, recorder: Recorder) -> dict[str, Any]:
    """Writes fleet.parquet too. The warm-up's intervals and tasks are left out of both."""
    scenario, settings = world.scenario, world.sites.settings
    first = scenario.measured_intervals.start
    intervals = _whole(folder, "intervals")
    repeatable = not any(intervals["unrepeatable"].to_pylist())  # The warm-up counts here.
    assumed = f"{RECORDED}assumed_keep_share" in intervals.column_names  # And here.
    intervals = intervals.slice(first)

    def total(name: str) -> Any:
        values = intervals[name].to_pylist()
        return math.fsum(values) if pa.types.is_floating(intervals[name].type) else sum(values)

    tasks = recorder.tasks
    fleet, counts = Fleet(world, state, recorder.tally, tasks), tasks.by_satellite
    fleet.write(folder)
    bookings = _write_contacts(folder, first) if world.has_contacts else None
    generated, done = counts.sum(axis=1), completed(counts, world.outcomes)
    busy, everyone = generated > 0, np.ones(len(counts), bool)
    summary = {
        "stations": len(world.sites),
        "intervals": state.interval,
        **fleet.figures(everyone),
        **{name: total(name) for name in (*SPENT, "fee_usd")},
        **_ground_figures(total),
        "unbudgeted_usd": total("unbudgeted_usd"),
        "synthetic_prices": scenario.ground.synthetic_prices,
        "synthetic_plant": bool((settings["solar_w"] + settings["wind_w"]).any()),
        "curtailment_proxy": bool(settings["curtailed_w"].any()),
        "completed_bits": total("completed_bits"),
        "task_energy_j_per_bit": ratio(total("task_energy_j"), total("completed_bits")),
        "total_energy_j_per_bit": ratio(total("total_energy_j"), total("completed_bits")),
        "unserved_j": total("unserved_j"),
        "battery_life_years": fleet.life_years(
            everyone, total("satellites_alive") * scenario.interval_s
        ),
        "latency_p95_s": tasks.latency_quantile_s(0.95),
        "arrive_at_decisions": scenario.workload.arrive_at_decisions,
        "delay_mean_s": ratio(total("delay_sum_s"), total("tasks_sent")),
        "jain_completion": _jain(done[busy] / generated[busy]),
        "jain_offload": _jain(counts[busy, GROUND] / generated[busy]),
        **{
            f"{name}_share": ratio(sum(map(bool, intervals[name].to_pylist())), len(intervals))
            for name in intervals.column_names
            if name.startswith("bound_")
        },
        **{name: total(name) for name in _COUNTS},
        **{name: total(name) for name in _LIVE if name in intervals.column_names},
        "decision_mean_s": ratio(total("decision_s"), len(intervals)),
        **_policy_figures(intervals, total),
        **{name: total(name) for name in _ACTIONS if name in intervals.column_names},
        "repeatable": repeatable,
        **({"assumed_better_preprocessing": True} if assumed else {}),
        **(tasks.by_class.totals() if tasks.by_class else {}),
        **(
            {"by_class": tasks.by_class.figures()}
            if tasks.by_class and scenario.workload.classes
            else {}
        ),
        **({"by_type": fleet.by_type(bookings)} if scenario.satellite.types else {}),
        **area_figures(folder, world, tasks.first_id, tasks.end_s),
        **screening_figures(folder, world, tasks.first_id, total),
    }
    return summary | account(folder, world, summary)


def _whole(folder: Path, table: str) -> pa.Table:
    """As `pq.read_table`, with the first part's columns. That, like numpy given a column, would
    import pandas, which takes longer than all the rest."""
    parts = [pq.ParquetFile(part).read() for part in table_parts(folder, table)]
    return pa.concat_tables(parts, promote_options="permissive").select(parts[0].column_names)


def _policy_figures(intervals: pa.Table, total: Callable[[str], float]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    if "lp_bound" in intervals.column_names:
        figures["lp_share"] = ratio(total("lp_value"), total("lp_bound"))
        figures["lp_uncounted"] = total("lp_uncounted")
    for name in intervals.column_names:
        if name.startswith(RECORDED) and (values := intervals[name].drop_null().to_pylist()):
            figures[f"{name}_mean"] = math.fsum(value / len(values) for value in values)
            figures[f"{name}_max"] = max(values)
    return figures


def _ground_figures(total: Callable[[str], float]) -> dict[str, Any]:
    total_usd = total("fee_usd") + sum(map(total, CHARGES))
    unused_kwh = {cause: total(f"unused_{cause}_kwh") for cause in ("workload", "link", "compute")}
    ceiling = max(unused_kwh, key=unused_kwh.__getitem__)
    return {
        **{name: total(name) for name in CHARGES},
        "total_usd": total_usd,
        "delivered_gb": total("completed_bits") / BITS_PER_GB,
        "usd_per_gb": ratio(total_usd, total("completed_bits") / BITS_PER_GB),
        "antenna_minutes": total("antenna_s") / 60,
        **{f"{name}_kwh": total(f"{name}_kwh") for name in _ENERGIES},
        **{f"unused_{cause}_kwh": kwh for cause, kwh in unused_kwh.items()},
        "green_ceiling": ceiling if unused_kwh[ceiling] > 0 else None,
        "co2_kg": total("co2_kg"),
    }


def _write_contacts(folder: Path, first: int) -> pa.Table:
    """Returns the bookings from the interval `first` on."""
    sums = ("antenna_s", "sent_bits", "charge_usd")
    keys = ["began_s", "satellite", "station"]
    bookings = pq.read_table(
        folder / "bookings.parquet", columns=["interval", *keys, "end_s", *sums]
    )
    wanted = [("end_s", "max"), *((name, "sum") for name in sums)]
    contacts = bookings.group_by(keys, use_threads=False).aggregate(wanted)
    contacts = contacts.sort_by([(key, "ascending") for key in keys])
    contacts = contacts.select([*keys, *(f"{name}_{how}" for name, how in wanted)])
    names = ["start_s", *keys[1:], "end_s", *sums]
    write_table(contacts.rename_columns(names), folder / "contacts.parquet")
    return bookings.filter(pc.greater_equal(bookings["interval"], first))


def _jain(shares: Floats) -> float | None:
    return ratio(shares.sum() ** 2, len(shares) * (shares**2).sum())
