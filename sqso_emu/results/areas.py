"""The summary's figures by area, and their lines in the printed result."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sqso_emu.model.world import World
from sqso_emu.parts.tasks import GROUND, ONBOARD
from sqso_emu.results.class_figures import completed, ratio
from sqso_emu.results.folder import table_parts
from sqso_emu.results.recorder import write_table
from sqso_topologies.arrays import Floats, Ints

VISIT_GAP_S = 1_200  # One satellite's scenes of an area are one visit unless this far apart.
_NULLS = {"satellite": 0, "arrival_s": 0.0, "finish_s": np.nan, "deadline_s": np.inf}


def area_figures(folder: Path, world: World, first_id: int, end_s: float) -> dict[str, Any]:
    """Writes areas.parquet too."""
    if not world.area_names:
        return {}
    outlines = {"area": world.area_names, "geometry": world.area_outlines}
    write_table(pa.table({k: pa.array(v) for k, v in outlines.items()}), folder / "areas.parquet")
    # Scenes are taken in the interval before the one in which they join a queue.
    measured, interval_s = world.scenario.measured_intervals, world.scenario.interval_s
    last_s = min(measured.stop * interval_s, end_s) - interval_s
    period_s = min(max(measured.start - 1, 0) * interval_s, last_s), last_s
    parts = list(_scenes(folder, world, first_id))
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((rows["task"], rows["satellite"], rows["area"]))
    ends = np.searchsorted(rows["area"][order], np.arange(1, len(world.area_names)))
    return {
        "by_area": {
            name: _of(
                {k: values[own] for k, values in rows.items()}, world.outcomes, period_s, end_s
            )
            for name, own in zip(world.area_names, np.split(order, ends), strict=True)
        }
    }


def _scenes(folder: Path, world: World, first_id: int) -> Iterator[dict[str, Any]]:
    names = {"area": pa.array(world.area_names), "outcome": pa.array(world.outcomes)}
    for path in table_parts(folder, "tasks"):
        part = pq.ParquetFile(path).read(["task", *names, *_NULLS])
        part = part.filter(
            pc.and_(part["area"].is_valid(), pc.greater_equal(part["task"], first_id))
        )
        columns = {name: pc.index_in(part[name], known) for name, known in names.items()}
        columns |= {name: part[name].fill_null(value) for name, value in _NULLS.items()}
        yield {
            name: values.to_numpy() for name, values in (columns | {"task": part["task"]}).items()
        }


def _of(
    rows: Mapping[str, Any], outcomes: tuple[str, ...], period_s: tuple[float, float], end_s: float
) -> dict[str, Any]:
    outcome, deadline_s, finish_s = rows["outcome"], rows["deadline_s"], rows["finish_s"]
    counts, due = np.bincount(outcome, minlength=len(outcomes)), deadline_s <= end_s
    latency_s = (finish_s - rows["arrival_s"])[(outcome == ONBOARD) | (outcome == GROUND)]
    completion = ratio(completed(counts, outcomes), len(outcome))
    on_time = ratio((due & (finish_s <= deadline_s)).sum(), due.sum())
    gaps_s = np.diff(visits_s := _visits_s(rows["satellite"], rows["arrival_s"]))
    return {
        "tasks_generated": len(outcome),
        **{f"tasks_{name}": count for name, count in zip(outcomes, counts.tolist(), strict=True)},
        "completion_share": completion,
        "on_time_share": on_time if (deadline_s < np.inf).any() else completion,
        "latency_mean_s": ratio(latency_s.sum(), len(latency_s)),
        "latency_p95_s": float(np.quantile(latency_s, 0.95)) if len(latency_s) else None,
        "visits": len(visits_s),
        "revisit_mean_s": ratio(gaps_s.sum(), len(gaps_s)),
        "revisit_max_s": float(gaps_s.max()) if len(gaps_s) else None,
        "unseen_max_s": float(np.diff(np.sort(np.append(rows["arrival_s"], period_s))).max()),
    }


def _visits_s(satellite: Ints, taken_s: Floats) -> Floats:
    """When each visit began, from scenes in order of satellite and time."""
    first = np.diff(satellite, prepend=-1) != 0
    return np.sort(taken_s[first | (np.diff(taken_s, prepend=0) > VISIT_GAP_S)])
