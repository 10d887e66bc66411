"""The columns of the stored tables. docs/results.md says what each means."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sqso_emu.basics.columns import find_pairs, total_by
from sqso_emu.model.world import World
from sqso_emu.nodes import station_rows
from sqso_emu.nodes.messages import Moves
from sqso_emu.nodes.parcels import RESULTS
from sqso_emu.parts.stages import StageRows
from sqso_emu.parts.tasks import STAGES
from sqso_emu.policies.admission import REASONS, Refusals
from sqso_emu.results.interval import IntervalResult, Rows
from sqso_topologies.arrays import Bools

_MOST_FRAMES = 96
_OWN = "the columns of station_rows.py"
_FRAMED = ("battery_j", "sunlit_s", "alive", "chip_c", "stored_bits")
# Messages may gain columns that are not stored, and tables columns that are not in the digest.
_AS_THEY_ARE = (
    *("satellite", "priority", "arrival_s", "deadline_s", "bits", "cycles", "onboard_cycles"),
    *("station", "sent_interval", "fee_usd", "outcome", "finish_s"),
)
TASKS: tuple[str, ...] = ("id", *_AS_THEY_ARE, "destination", "kind", "computed_on")
TASKS += ("origin_lat_deg", "origin_lon_deg", "area")
TRANSFERS = (
    *("task", "satellite", "last_satellite", "station", "centre", "hops", "bits", "unsent_bits"),
    *("first", "stage", "cycles", "fee_usd", "budgeted", "delay_s", "received_s"),
)
# How many of each table's first columns the digest covers. The stations' own count as one.
DIGESTED = {"tasks": 15, "transfers": 17, "stations": 3, "moves": 11, "stages": 9}


@dataclass(frozen=True)
class _Stored:
    """How a column differs in the file from what the nodes report."""

    names: Sequence[str] | None = None  # Stored as the name at that index.
    ids: bool = False  # Stored as the catalogue number.
    null: Callable[[Rows], Bools] | None = None


class Tables:
    def __init__(self, world: World) -> None:
        self._world = world
        self._frame_stride = -(-world.scenario.intervals // _MOST_FRAMES)
        self._satellites = np.arange(len(world.elements), dtype=np.int32)
        self._stations = np.arange(len(world.sites), dtype=np.int32)
        satellite = _Stored(ids=True)
        self._stored: dict[Any, _Stored] = {
            "satellite": satellite,
            "last_satellite": satellite,
            "receiver": satellite,
            "station": _Stored(world.sites.name, null=self._no_station),
            "centre": _Stored(world.sites.name),
            "outcome": _Stored(world.outcomes),
            "stage": _Stored(STAGES),
            "class": _Stored(world.classes.names),
            "area": _Stored(world.area_names, null=lambda rows: rows["area"] < 0),
            "result": _Stored(RESULTS),
            "reached": satellite,
            "computed_on": _Stored(ids=True, null=lambda rows: rows["computed_on"] < 0),
            "reason": _Stored(tuple(REASONS)),
            ("tasks", "deadline_s"): _Stored(null=lambda rows: np.isinf(rows["deadline_s"])),
            ("tasks", "finish_s"): _Stored(null=lambda rows: np.isnan(rows["finish_s"])),
            ("tasks", "sent_interval"): _Stored(null=self._no_station),
            ("tasks", "fee_usd"): _Stored(null=self._no_station),
            **{
                ("payloads", name): _Stored(null=lambda rows: np.isnan(rows["speed"]))
                for name in ("speed", "late_s")
            },
            "measured_mbps": _Stored(null=lambda rows: np.isnan(rows["measured_mbps"])),
        }

    def _no_station(self, rows: Rows) -> Bools:
        none: Bools = (rows["station"] < 0) | (rows["station"] >= len(self._stations))
        return none

    def rows(self, result: IntervalResult, transfers: Rows) -> Iterator[tuple[str, Rows]]:
        """An interval's rows of every table but `intervals` and `tasks`."""
        for name, rows in self._timed_rows(result, transfers):
            count = len(next(iter(rows.values())))
            yield name, {"interval": np.full(count, result.interval, np.int32)} | rows

    def _timed_rows(self, result: IntervalResult, transfers: Rows) -> Iterator[tuple[str, Rows]]:
        weather = self._world.budgets.weather.at(result.interval) if self._world.budgets else {}
        yield "stations", {"station": self._stations, _OWN: result.station_rows} | weather
        yield "transfers", transfers | {"lost": result.lost}
        if len(result.refusals) or not result.interval:
            yield "refusals", _refusal_rows(result.refusals)
        for name, rows, kind in (
            ("moves", result.moves, Moves),
            ("stages", result.stages, StageRows),
        ):
            if rows or not result.interval:
                yield name, (rows or kind.blank()).columns()
        yield from result.live.items()
        if self._world.has_contacts:
            yield "bookings", self._booking_rows(result)
        if result.interval % self._frame_stride == 0:
            given = result.satellites
            frame = {name: given[name].copy() for name in _FRAMED if name in given}
            yield "frames", {"satellite": self._satellites} | frame
        if result.links is not None:
            yield "satellites", {"satellite": self._satellites} | result.satellites
            yield "links", result.links
            yield "relays", vars(result.relays)
        elif result.hops and result.interval % self._frame_stride == 0:
            yield "hops", {"satellite": result.relays.satellite, "receiver": result.relays.receiver}

    def _booking_rows(self, result: IntervalResult) -> Rows:
        bookings, sent = result.bookings, result.sent
        row = find_pairs(
            (bookings.satellite, bookings.station), (sent.last_satellite, sent.station)
        )
        return vars(bookings) | {"sent_bits": total_by(row, sent.bits, len(bookings))}

    def digested_task_rows(self, tasks: Rows) -> Rows:
        """From the columns TASKS."""
        places, destination = self._world.arrivals, tasks["destination"]
        return {
            "task": tasks["id"],
            **{name: tasks[name] for name in _AS_THEY_ARE},
            "dest_lat_deg": places.dest_lat_deg.take(destination),
            "dest_lon_deg": places.dest_lon_deg.take(destination),
        }

    def task_rows(self, tasks: Rows) -> Rows:
        rows = self.digested_task_rows(tasks)
        rows |= {"class": tasks["kind"], "computed_on": tasks["computed_on"]}
        if self._world.scenario.workload.valued:
            rows["value"] = self._world.classes.value(tasks["id"], tasks["kind"])
        places = "origin_lat_deg", "origin_lon_deg", *["area"] * bool(self._world.area_names)
        return rows | {name: tasks[name] for name in places}

    def arrow(self, table: str, rows: Rows) -> pa.Table:
        columns, fields = [], []
        for name, values in _spelled_out(rows):
            stored = self._stored.get((table, name)) or self._stored.get(name) or _Stored()
            if stored.ids:
                values = self._world.elements.catalog_id.take(values)
            column = arrow_array(values, stored.null(rows) if stored.null else None)
            if stored.names:
                column = pa.DictionaryArray.from_arrays(
                    column, arrow_texts(stored.names), safe=False
                )
            columns.append(column)
            # Saying that a column has no nulls spares a fifth of the time to store it.
            fields.append(pa.field(name, column.type, bool(stored.null) or values.dtype == object))
        return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def _spelled_out(rows: Rows) -> Iterator[tuple[str, np.ndarray]]:
    for name, values in rows.items():
        yield from station_rows.named(values).items() if name == _OWN else [(name, values)]


def arrow_array(values: np.ndarray, null: Bools | None = None) -> pa.Array:
    """Without a copy, and without the import of pandas that `pa.array` attempts."""
    if values.dtype == object:
        return arrow_texts(values.tolist())
    kind = pa.from_numpy_dtype(values.dtype)
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    valid = None if null is None else pa.py_buffer(np.packbits(~null, bitorder="little"))
    return pa.Array.from_buffers(
        kind, len(values), [valid, pa.py_buffer(np.ascontiguousarray(data))]
    )


def arrow_texts(texts: Sequence[str | None]) -> pa.Array:
    if None in texts:
        return pa.array(texts, pa.string())
    encoded = [str(text).encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), *map(pa.py_buffer, (ends, b"".join(encoded))))


def arrow_keys(values: np.ndarray) -> pa.Array:
    """Values of a key, with null where it is not set."""
    unset = values != values
    return arrow_array(values, unset if unset.any() else None)


def _refusal_rows(refusals: Refusals) -> Rows:
    return {"task": refusals.task, "station": refusals.station, "reason": refusals.code}
