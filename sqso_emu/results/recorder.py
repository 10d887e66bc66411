"""Streams results into a run folder's tables, in parts, so that memory does not grow."""

import hashlib
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sqso_emu.basics.codec import stored
from sqso_emu.basics.packed import Ordered
from sqso_emu.model.world import World
from sqso_emu.parts.links import Orders
from sqso_emu.parts.tasks import TaskRecords
from sqso_emu.policies.decision import RECORDED
from sqso_emu.results.column_store import ColumnStore
from sqso_emu.results.folder import atomic, table_parts
from sqso_emu.results.interval import IntervalResult, Rows
from sqso_emu.results.tables import (
    DIGESTED,
    TASKS,
    TRANSFERS,
    Tables,
    arrow_array,
    arrow_keys,
    arrow_texts,
)
from sqso_emu.results.task_figures import TaskFigures
from sqso_emu.results.writers import Writers

_PART_ROWS = 250_000
_PART_INTERVALS = 5_000
_SUMMED = ("compute_j", "radio_j", "bus_j", "wear_cycles", "idle_wear_cycles", "alive")
# Few distinct values, or long runs of one.
_DICTIONARY = ["station", "centre", "outcome", "stage", "reason", "class", "result"]
_DICTIONARY += ["area", "dest_lat_deg", "dest_lon_deg"]
# Rows come by satellite, so these change by little from one to the next.
_RISING = {"satellite", "last_satellite", "computed_on"}
# Compressing these takes most of the time and saves little.
_PLAIN = {
    "task",
    "bits",
    "cycles",
    "onboard_cycles",
    "finish_s",
    "fee_usd",
    "delay_s",
    "received_s",
}
_PLAIN |= {*_RISING, "dest_lat_deg", "dest_lon_deg", "origin_lat_deg", "origin_lon_deg"}


@stored("tally")
@dataclass
class Tally:
    """What the recorder carries from one interval to the next."""

    digest: bytes
    pending: int
    sums: dict[str, np.ndarray]  # By satellite, after the warm-up.

    @classmethod
    def initial(cls, world: World) -> Self:
        return cls(b"", 0, {name: np.zeros(len(world.elements)) for name in _SUMMED})

    def copy(self) -> Self:
        return type(self)(self.digest, self.pending, {k: v.copy() for k, v in self.sums.items()})


def part_files(folder: Path) -> list[tuple[int, Path]]:
    """Every table's parts, each with its first interval."""
    paths = sorted(folder.glob(f"*.parquet/part-{'[0-9]' * 9}.parquet"))
    return [(int(path.stem.removeprefix("part-")), path) for path in paths]


def write_table(table: pa.Table, path: Path) -> None:
    names = table.column_names
    with atomic(path) as temporary:
        pq.write_table(
            table,
            temporary,
            compression={name: "none" if name in _PLAIN else "snappy" for name in names},
            column_encoding={name: "DELTA_BINARY_PACKED" for name in names if name in _RISING},
            use_dictionary=_DICTIONARY,
            write_statistics=["interval"],
            write_batch_size=16_384,
            memory_pool=pa.system_memory_pool(),  # Arrow's own faults its pages in each time.
            store_schema=False,  # So that names read back as plain text.
        )


class Recorder:
    """Goes on from `interval`, and removes whatever was stored from there on.

    `end` is the interval at which the run is to end.
    """

    def __init__(self, folder: Path, world: World, interval: int, tally: Tally, end: int) -> None:
        self._folder, self._world, self._tables = folder, world, Tables(world)
        self.tally = tally.copy()
        self._buffers: dict[str, list[tuple[int, Rows]]] = defaultdict(list)
        self._buffered_rows: dict[str, int] = defaultdict(int)
        expected = world.arrivals.tasks_per_s * world.scenario.interval_s * (end - interval)
        rows = min(_PART_ROWS, int(expected))
        self._stores = {
            "tasks": ColumnStore(TaskRecords, TASKS, rows),
            "transfers": ColumnStore(Orders, TRANSFERS, rows),
        }
        self._first_measured = world.scenario.measured_intervals.start
        self._totals: list[dict[str, float | str]] = []
        self._writers = Writers()
        for first, path in part_files(folder):
            if first >= interval:
                path.unlink()
        self.tasks = TaskFigures(folder, world, end)

    def add(self, result: IntervalResult) -> None:
        tally, totals, scenario = self.tally, result.totals, self._world.scenario
        digest = hashlib.sha256(tally.digest)
        self._add_tasks(digest, result.interval, result.ended)
        transfers = self._stores["transfers"].add(result.transfers)
        for name, rows in self._tables.rows(result, transfers):
            _digest_rows(digest, name, rows)
            self._buffer(name, result.interval, rows)
        digest.update(result.satellites["battery_j"].data)
        digest.update(np.array([totals["total_energy_j"], totals["total_wear_cycles"]]).data)
        tally.digest = digest.digest()
        tally.pending += int(totals["tasks_generated"]) - len(result.ended.order)
        if result.interval >= self._first_measured:
            for name, total in tally.sums.items():
                total += result.satellites[name]
        self._totals.append(
            {"interval": result.interval, "time_s": float(result.interval * scenario.interval_s)}
            | totals
            | {"tasks_pending": tally.pending, "decision_s": result.decision_s}
            | {"digest": tally.digest[:8].hex()}
        )
        if len(self._totals) >= _PART_INTERVALS:
            self.flush()

    def _add_tasks(self, digest: Any, interval: int, tasks: Ordered[TaskRecords]) -> None:
        self.tasks.add(tasks)
        rows = self._stores["tasks"].add(tasks)
        _digest_rows(digest, "tasks", self._tables.digested_task_rows(rows))
        self._buffer("tasks", interval, rows)

    def _buffer(self, name: str, interval: int, rows: Rows) -> None:
        self._buffers[name].append((interval, rows))
        self._buffered_rows[name] += len(next(iter(rows.values())))
        if self._buffered_rows[name] >= _PART_ROWS:
            self._flush(name)

    def _flush(self, name: str) -> None:
        parts, count = self._buffers.pop(name), self._buffered_rows.pop(name)
        first = parts[0][0]
        joined = self._stores[name].take_all() if name in self._stores else {}
        if count or first == 0:
            rows = [part for _, part in parts]
            self._writers.submit(partial(self._write_rows, name, first, rows, joined))

    def _write_rows(self, name: str, first: int, parts: list[Rows], joined: Rows) -> None:
        """`joined` has some of the columns of all the parts."""
        rows = {
            key: joined[key] if key in joined else _joined([part[key] for part in parts])
            for key in parts[0]
        }
        rows = self._tables.task_rows(rows) if name == "tasks" else rows
        self._write(name, first, self._tables.arrow(name, rows))

    def _write(self, name: str, first: int, table: pa.Table) -> None:
        folder = self._folder / f"{name}.parquet"
        folder.mkdir(exist_ok=True)
        write_table(table, folder / f"part-{first:09}.parquet")

    def flush(self) -> None:
        for name in list(self._buffers):
            self._flush(name)
        if self._totals:
            totals, self._totals = self._totals, []
            self._write_intervals(totals)
        self._writers.wait()

    def close(self) -> None:
        """Drop what is not yet written, and let no write outlast this call."""
        self._writers.close()

    def _write_intervals(self, totals: list[dict[str, float | str]]) -> None:
        """A policy may record a figure in some intervals only, yet every part needs its column."""
        earlier = table_parts(self._folder, "intervals")
        # The oldest is widened first, so it knows every name, and the newest shows if all do.
        known = [pq.read_schema(path).names for path in earlier[:1] + earlier[-1:]]
        names = {name for row in [*known, *totals] for name in row if name.startswith(RECORDED)}
        if any(not names <= set(columns) for columns in known):
            for path in earlier:
                rows = pq.ParquetFile(path).read().to_pylist()
                write_table(_interval_table(rows, names), path)
        self._write("intervals", int(totals[0]["interval"]), _interval_table(totals, names))

    def finish(self, interval: int, pending: TaskRecords) -> str:
        """Store the tasks that had not ended by `interval`, and return the run's digest."""
        self._writers, digest = Writers(), hashlib.sha256(self.tally.digest)
        with closing(self):
            self._add_tasks(digest, interval, Ordered(pending, np.argsort(pending.id)))
            self.flush()
        return digest.hexdigest()


def _joined(columns: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(columns, -1) if len(columns) > 1 else columns[0]


def _digest_rows(digest: Any, table: str, rows: Rows) -> None:
    for column in islice(rows.values(), DIGESTED.get(table, 0)):
        digest.update(np.ascontiguousarray(column))


def _interval_table(rows: list[dict[str, float | str]], recorded: set[str]) -> pa.Table:
    columns = {}
    for name in [name for name in rows[0] if name not in recorded] + sorted(recorded):
        values: list[Any] = [row.get(name) for row in rows]
        if None in values:
            columns[name] = pa.array(values, pa.float64() if name in recorded else None)
        else:
            kind = object if isinstance(values[0], str) else float if name in recorded else None
            columns[name] = arrow_array(np.array(values, kind))
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def write_sites(folder: Path, world: World) -> None:
    sites = world.sites
    numbers = {"lat_deg": sites.lat_deg, "lon_deg": sites.lon_deg, **sites.settings}
    columns = {name: arrow_keys(values) for name, values in numbers.items()}
    columns["centre"] = arrow_texts([sites.name[row] for row in world.centre])
    write_table(pa.table({"station": arrow_texts(sites.name), **columns}), folder / "sites.parquet")
