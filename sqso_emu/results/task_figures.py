"""Each satellite's tasks in sum, and the quantiles of latency, in bounded memory."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sqso_emu.basics.packed import Ordered
from sqso_emu.model.world import World
from sqso_emu.parts.tasks import GROUND, IDS_PER_SLOT, ONBOARD, TaskRecords, origin_of
from sqso_emu.results.class_figures import ClassFigures
from sqso_emu.results.folder import table_parts
from sqso_emu.results.writers import THREADS
from sqso_topologies.arrays import Floats, Ints, Ints2, Out
from sqso_topologies.compiled import kernel, kernel_view
from sqso_topologies.hints import unsigned

_BIN_SHIFT = 44  # Keeps a float's exponent and its first eight bits of fraction.


@kernel_view
class TaskFigures:
    """Of the tasks that arrived after the warm-up. It begins with those that are stored."""

    first_id: int
    end_s: float
    by_satellite: Ints2  # And by outcome.
    due: Ints
    on_time: Ints
    latency_us: Ints  # Whole numbers, so that the order of adding does not matter.
    fee_usd: Floats
    histogram: Ints

    def __init__(self, folder: Path, world: World, intervals: int) -> None:
        self._folder, self._outcomes, count = folder, world.outcomes, len(world.elements)
        self.first_id = world.scenario.measured_intervals.start * count * IDS_PER_SLOT
        self.end_s, self.any_deadline = intervals * world.scenario.interval_s, False
        self.by_satellite = np.zeros((count, len(world.outcomes)), np.int64)
        self.due, self.on_time, self.latency_us = np.zeros((3, count), np.int64)
        self.fee_usd, self.histogram = np.zeros(count), np.zeros(2 ** (63 - _BIN_SHIFT), np.int64)
        self.by_class = (
            ClassFigures(world, self.first_id, self.end_s)
            if world.scenario.workload.valued
            else None
        )
        for path in table_parts(folder, "tasks"):
            self.add(Ordered.as_given(self._records(path)))

    def add(self, tasks: Ordered[TaskRecords]) -> None:
        self.any_deadline |= _add(self, tasks.table, tasks.order)
        if self.by_class:
            self.by_class.add(tasks)

    def _records(self, path: Path) -> TaskRecords:
        nulls = {"arrival_s": 0.0, "finish_s": np.nan, "deadline_s": np.inf, "fee_usd": 0.0}
        part = pq.ParquetFile(path).read(
            ["task", "outcome", *nulls, *["class"] * bool(self.by_class)]
        )
        tasks = TaskRecords.blank(len(part))
        if self.by_class:
            tasks.kind[:] = pc.index_in(part["class"], pa.array(self.by_class.names)).to_numpy()
        tasks.id[:] = part["task"].to_numpy()
        tasks.satellite[:] = origin_of(tasks.id, len(self.due))
        tasks.outcome[:] = pc.index_in(part["outcome"], pa.array(self._outcomes)).to_numpy()
        for name, value in nulls.items():
            tasks.rows[name] = part[name].fill_null(value).to_numpy()
        return tasks

    def latency_quantile_s(self, share: float) -> float | None:
        """Exact, as numpy's default: the histogram says which few stored values are needed."""
        below = np.cumsum(self.histogram)
        if not below[-1]:
            return None
        place = share * (below[-1] - 1)
        ranks = np.array([math.floor(place), math.ceil(place)])
        low, high = np.searchsorted(below, ranks, "right")

        def near(path: Path) -> Floats:
            columns = ["arrival_s", "finish_s", *["task"] * bool(self.first_id)]
            screened = "discarded" in self._outcomes
            part = pq.ParquetFile(path).read(columns + ["outcome"] * screened, use_threads=False)
            if screened:
                part = part.filter(pc.not_equal(part["outcome"], "discarded"))
            latency_s = np.abs(_values(part["finish_s"]) - _values(part["arrival_s"]))
            bins = latency_s.view(np.int64) >> _BIN_SHIFT
            wanted = (bins >= low) & (bins <= high)
            if self.first_id:
                wanted &= _values(part["task"]) >= self.first_id
            return latency_s[wanted]

        with ThreadPoolExecutor(THREADS) as pool:
            parts = table_parts(self._folder, "tasks")
            values = np.sort(np.concatenate(list(pool.map(near, parts))))
        pair = values[ranks - (below[low] - self.histogram[low])]
        return float(pair[0] + (pair[1] - pair[0]) * (place - ranks[0]))


def _values(column: pa.ChunkedArray) -> Floats:
    """Nulls become NaN. `to_numpy` would import pandas, which takes longer than the work."""
    array = column.combine_chunks()
    valid, data = array.buffers()
    values = np.frombuffer(data or b"", np.int64 if array.type == pa.int64() else float, len(array))
    if not array.null_count:
        return values
    given = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little")
    return np.where(given, values, np.nan)


@kernel
def _add(to: Out[TaskFigures], tasks: TaskRecords, order: Ints) -> bool:
    any_deadline = False
    for k in order:
        task, own = tasks[k], unsigned(tasks[k].satellite)
        if task.id < to.first_id:
            continue
        any_deadline |= task.deadline_s < np.inf
        to.by_satellite[own, task.outcome] += 1
        to.fee_usd[own] += task.fee_usd
        if task.deadline_s <= to.end_s:
            to.due[own] += 1
            to.on_time[own] += task.finish_s <= task.deadline_s
        if ONBOARD <= task.outcome <= GROUND:
            latency_s = np.float64(abs(task.finish_s - task.arrival_s))
            to.latency_us[own] += int(np.rint(latency_s * 1e6))
            to.histogram[latency_s.view(np.int64) >> _BIN_SHIFT] += 1
    return any_deadline
