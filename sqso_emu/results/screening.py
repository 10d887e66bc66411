"""What the stages that screen scenes removed on board, and what that is worth."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sqso_emu.basics.columns import find
from sqso_emu.model.world import World
from sqso_emu.results.class_figures import ratio
from sqso_emu.results.folder import table_parts
from sqso_topologies.arrays import Ints

_COUNTS = ("scenes", "scenes_discarded", "input_bits", "discarded_bits", "trimmed_bits")
_STAGES = ["task", "satellite", "step", "cycles", "input_bits", "output_bits", "discarded"]


class _Kinds:
    """Looks up tasks' classes in those parts of tasks.parquet whose ids may hold them."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._names = pa.array(names)
        paths = table_parts(folder, "tasks") if len(names) > 1 else []
        ends = (pc.min_max(pq.ParquetFile(path).read(["task"])["task"]).as_py() for path in paths)
        self._parts = [(p, e) for p, e in zip(paths, ends, strict=True) if e["min"] is not None]

    def of(self, task: Ints) -> Ints:
        wanted, place = np.unique(task, return_inverse=True)
        kinds = np.zeros(len(wanted), np.int64)
        for path, ends in self._parts:
            if np.searchsorted(wanted, ends["min"]) < np.searchsorted(wanted, ends["max"], "right"):
                part = pq.ParquetFile(path).read(["task", "class"])
                at = find(wanted, part["task"].to_numpy())
                kinds[at[at >= 0]] = pc.index_in(part["class"], self._names).to_numpy()[at >= 0]
        return kinds[place]


def screening_figures(
    folder: Path, world: World, first_id: int, total: Callable[[str], float]
) -> dict[str, Any]:
    """`total` adds up a column of intervals.parquet."""
    screens = np.zeros((len(world.classes.names), world.classes.lengths.max() + 1), bool)
    for number, keys in enumerate(world.scenario.workload.resolved.values()):
        screens[number, 1 : len(keys.stages) + 1] = [stage.screens for stage in keys.stages]
    if not screens.any():
        return {}
    hardware, catalog_id = world.hardware, world.elements.catalog_id
    kinds = _Kinds(folder, world.classes.names)
    counts = dict.fromkeys(_COUNTS, 0)
    cycles, removed_bits = np.zeros((2, len(hardware)))
    for path in table_parts(folder, "stages"):
        part = pq.ParquetFile(path).read(_STAGES)
        task, satellite, step, spent, given, left, gone = (part[n].to_numpy() for n in _STAGES)
        kind, row = kinds.of(task), np.searchsorted(catalog_id, satellite)
        own = screens[kind, step] & (task >= first_id)
        first = own & (step == screens.argmax(axis=1)[kind])
        columns = first, own & gone, given[first], given[own & gone], (given - left)[own & ~gone]
        for name, column in zip(_COUNTS, columns, strict=True):
            counts[name] += int(column.sum())
        np.add.at(cycles, row[own], spent[own])
        np.add.at(removed_bits, row[own], (given - left * ~gone)[own])
    antenna_s = total("antenna_s") * (counts["discarded_bits"] + counts["trimmed_bits"])
    minutes = ratio(antenna_s / 60, total("received_bits")) if total("antenna_s") else None
    top_mbps = np.minimum(hardware.downlink_mbps, world.sites.settings["link_mbps"].max(initial=0))
    link_s = removed_bits / np.where(top_mbps > 0, top_mbps * 1e6, np.inf)
    worth = {
        "spared_link_minutes": float(link_s.sum() / 60),
        "compute_j": float((cycles * hardware.j_per_cycle).sum()),
        "spared_radio_j": float((removed_bits * hardware.radio_w_per_mbps).sum() / 1e6),
        "spared_antenna_minutes": minutes,
    }
    return {"screening": counts | worth}
