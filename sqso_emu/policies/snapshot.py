"""One interval's status as JSON, for `sqso-emu decide`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, create_model

from sqso_emu.basics.columns import UNLIMITED_BITS
from sqso_emu.basics.values import Amount, Limit, Number, Positive, Section
from sqso_emu.model.fleet import wear_curves
from sqso_emu.model.geography import Geography
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.links import Links
from sqso_emu.parts.satellite import Physics, told_columns
from sqso_emu.parts.stages import Classes
from sqso_emu.parts.tasks import Tasks, WaitingTasks
from sqso_emu.policies.backlog import Backlog
from sqso_emu.policies.forecast import Ephemeris, Forecast
from sqso_emu.policies.projection import radio_outlook_bits
from sqso_emu.policies.situation import Contacts, Satellites, Stations, rules
from sqso_emu.policies.status import Status
from sqso_emu.scenario import Scenario
from sqso_emu.scenario.problems import describe_problems, suggest
from sqso_emu.scenario.space import UNTYPED
from sqso_emu.scenario.workload import MOST_STAGES
from sqso_topologies.errors import InputError
from sqso_topologies.sites import Sites

FORMAT_VERSION = 1
_Id = Annotated[int, Field(ge=0, lt=2**63)] | str
_Bits = Annotated[int, Field(ge=0, le=UNLIMITED_BITS)]
_Latitude = Annotated[Number, Field(ge=-90, le=90)]


class _NamedColumns(Section):
    id: _Id
    name: str | None = None
    type: str = UNTYPED
    battery_j: Amount
    capacity_j: Positive
    harvest_j: Amount
    bus_j: Amount
    cpu_w: Positive
    capability_hz: Positive
    downlink_bits: _Bits | None = None
    radio_bits: _Bits | None = None
    reserve_j: Amount | None = None
    sunlit_s: Amount | None = None
    running_cycles: Amount = 0
    antennas: _Bits | None = None
    alive: bool = True
    heard: bool = True
    j_per_bit: Amount | None = None
    storage_bits: _Bits | None = None
    free_bits: _Bits | None = None
    plane: Annotated[int, Field(ge=0, lt=2**31)] = 0


_OTHER_STATE: dict[str, Any] = {
    name: (bool | Number | None, None)
    for name in told_columns()
    if name not in _NamedColumns.model_fields
}
_Satellite: Any = create_model("_Satellite", __base__=_NamedColumns, **_OTHER_STATE)


class _Station(Section):
    id: _Id
    lat_deg: _Latitude
    lon_deg: Number
    usd_per_kwh: Number
    cpu_w: Positive
    capability_hz: Positive
    downlink_bits: _Bits | None = None
    queue_s: Amount = 0
    kg_per_kwh: Number = 0
    centre: _Id | None = None
    antennas: _Bits | None = None
    usd_per_bit: Amount = 0
    usd_per_antenna_minute: Amount = 0
    min_contact_usd: Amount = 0


class _Link(Section):
    satellite: _Id
    station: _Id
    capacity_bits: _Bits
    in_view_s: Amount | None = None
    enter_s: Amount = 0
    leave_s: Amount | None = None
    range_km: Amount = 0
    open: bool = False
    charge_usd: Amount = 0
    satellite_antennas: Annotated[int, Field(ge=0, le=1)] = 1
    station_antennas: Annotated[int, Field(ge=0, le=1)] = 1


class _Task(Section):
    id: Annotated[int, Field(ge=0, lt=2**63)]
    satellite: _Id
    bits: Annotated[_Bits, Field(gt=0)]
    cycles: Annotated[float, Field(ge=0, allow_inf_nan=False)]
    dest_lat_deg: _Latitude
    dest_lon_deg: Number
    priority: Annotated[int, Field(ge=-(2**31), lt=2**31)] = 0
    arrival_s: Number = 0
    deadline_s: Number | None = None
    stage: Annotated[int, Field(ge=0, le=3)] = 0
    bound: _Id | None = None
    origin: _Id | None = None
    kind: Annotated[int, Field(ge=0, lt=2**15)] = 0
    step: Annotated[int, Field(ge=0, le=MOST_STAGES)] = 0


class Snapshot(Section):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    scenario: str | None = None  # Gives the orbits, for relays and forecasts.
    interval: Annotated[int, Field(ge=0, lt=2**31)] = 0
    keep_ids: bool = False  # They are a run's own: they order its queues, and seed its draws.
    budget_usd: Limit = math.inf
    day_budget_usd: Limit = math.inf
    satellites: list[_Satellite]
    stations: list[_Station]
    links: list[_Link]
    tasks: list[_Task]


def parse_snapshot(content: Any, path: Path) -> Snapshot:
    try:
        return Snapshot.model_validate(content)
    except ValidationError as error:
        raise InputError(describe_problems(Snapshot, error, str(path), [])) from None


def snapshot_of(status: Status) -> dict[str, Any]:
    """The JSON form of a status."""

    def listed(model: type[Section], columns: Mapping[str, Any]) -> list[dict[str, Any]]:
        names = [name for name in model.model_fields if name in columns]
        rows = zip(*(columns[name].tolist() for name in names), strict=True)
        absent = (None, math.inf, UNLIMITED_BITS)
        return [{k: v for k, v in zip(names, row, strict=True) if v not in absent} for row in rows]

    ids, names = status.satellites.id, status.stations.name
    links, tasks, places = status.links, status.tasks, status.geography
    link_columns = {"satellite": ids[links.satellite], "station": names[links.station]}
    task_columns = {
        "satellite": ids[tasks.satellite],
        "origin": ids[tasks.origin],
        "dest_lat_deg": places.dest_lat_deg[tasks.destination],
        "dest_lon_deg": places.dest_lon_deg[tasks.destination],
        "bound": np.append(names.astype(object), [None])[tasks.bound],
    }
    return {
        "format_version": FORMAT_VERSION,
        "interval": status.interval,
        "keep_ids": True,
        "budget_usd": status.budget_usd if math.isfinite(status.budget_usd) else None,
        "day_budget_usd": status.day_budget_usd if math.isfinite(status.day_budget_usd) else None,
        "satellites": listed(_Satellite, vars(status.satellites)),
        "stations": listed(
            _Station, vars(status.stations) | {"id": names, "centre": names[status.stations.centre]}
        ),
        "links": listed(_Link, vars(links) | vars(status.contacts) | link_columns),
        "tasks": listed(_Task, vars(tasks) | task_columns),
    }


@dataclass(frozen=True)
class _Rows:
    """One list of a snapshot, read a column at a time."""

    name: str
    rows: list[Any]

    def column(self, key: str, dtype: Any = np.float64, default: Any = None) -> np.ndarray:
        values = [getattr(row, key) for row in self.rows]
        defaults = np.broadcast_to(default, len(values)).tolist()
        return np.array(
            [d if v is None else v for v, d in zip(values, defaults, strict=True)], dtype
        )

    def index(self) -> dict[Any, int]:
        rows: dict[Any, int] = {}
        for number, row in enumerate(self.rows):
            if rows.setdefault(row.id, number) != number:
                raise InputError(f"{self.name}.{number}.id: {row.id!r} is there twice")
        return rows

    def rows_in(self, key: str, other: "_Rows") -> np.ndarray:
        index = other.index() | {None: -1}
        for number, row in enumerate(self.rows):
            if (value := getattr(row, key)) not in index:
                raise InputError(f"{self.name}.{number}.{key}: {value!r} is not in {other.name}")
        return np.array([index[getattr(row, key)] for row in self.rows], np.int32)


def status_of(snapshot: Snapshot, scenario: Scenario) -> tuple[Status, dict[int, int]]:
    """The status, and for each of its task ids the snapshot's. The scenario fills the gaps.

    Ids change only where the snapshot's do not rise with arrival on each satellite, and it
    does not say to keep them.
    """
    satellites, stations = (_Rows(n, getattr(snapshot, n)) for n in ("satellites", "stations"))
    tasks = _Rows("tasks", snapshot.tasks)
    tasks.index()
    owner, given = tasks.rows_in("satellite", satellites), tasks.column("id", np.int64)
    ids = given.copy()
    if not snapshot.keep_ids:
        by_arrival = np.lexsort((given, tasks.column("arrival_s"), owner))
        ids[by_arrival] = given[np.lexsort((given, owner))]
    waiting = Tasks(
        id=ids,
        satellite=owner,
        destination=np.arange(len(ids)),
        priority=tasks.column("priority", np.int32),
        arrival_s=tasks.column("arrival_s"),
        deadline_s=tasks.column("deadline_s", default=math.inf),
        bits=tasks.column("bits", np.int64),
        cycles=tasks.column("cycles"),
        stage=tasks.column("stage", np.int8),
        bound=tasks.rows_in("bound", stations),
        origin=np.where((origin := tasks.rows_in("origin", satellites)) < 0, owner, origin),
        kind=tasks.column("kind", np.int16),
        step=tasks.column("step", np.int8),
    )
    chains = Classes(scenario.workload.resolved, scenario.seed)
    if (unknown := np.flatnonzero(waiting.kind >= len(chains.names))).size:
        raise InputError(f"tasks.{unknown[0]}.kind: the scenario has no such class")
    ground = _stations(stations)
    sites = Sites(tuple(ground.name), ground.lat_deg, ground.lon_deg, np.zeros(len(ground)))

    def forecast() -> Forecast:
        if snapshot.scenario is None:
            raise InputError(
                "this policy needs relays, neighbours or forecasts, "
                "so the snapshot must name its `scenario`"
            )
        from sqso_emu.model.inputs import build_world

        world = build_world(scenario)
        if (len(world.elements), len(world.sites)) != (len(satellites.rows), len(ground)):
            raise InputError("the snapshot's satellites and stations are not its scenario's")
        return Forecast(Ephemeris(world), snapshot.interval)

    hardware = _hardware(satellites, scenario, snapshot.scenario is not None)
    physics = Physics.of(hardware, scenario.interval_s)
    cells = replace(physics.cells, capacity_j=satellites.column("capacity_j"))
    physics = replace(physics, cells=cells)
    fleet = _satellites(satellites, physics, scenario.interval_s)
    links, contacts = _links(_Rows("links", snapshot.links), satellites, stations, scenario)
    scarce = (np.concatenate([fleet.antennas, ground.antennas]) < UNLIMITED_BITS).any()
    status = Status(
        interval=snapshot.interval,
        budget_usd=scenario.policy.budget_usd,
        day_budget_usd=snapshot.day_budget_usd,
        **rules(scenario),
        satellites=fleet.read_only(),
        stations=ground.read_only(),
        links=links.read_only(),
        contacts=contacts.read_only(),
        has_contacts=bool(scarce or contacts.charge_usd.any()),
        store=Backlog(WaitingTasks.of(vars(waiting)), len(satellites.rows)),
        physics=physics,
        chains=chains,
        geography=Geography(
            sites, ground.centre, tasks.column("dest_lat_deg"), tasks.column("dest_lon_deg")
        ),
        wear_curve=wear_curves(scenario, hardware.type),
        make_forecast=forecast,
    )
    return status, dict(zip(ids.tolist(), given.tolist(), strict=True))


def _hardware(rows: _Rows, scenario: Scenario, own_scenario: bool) -> Hardware:
    """Without a scenario of the snapshot's own, a type is only a label."""
    types = scenario.satellite.hardware()
    numbers = {name: number for number, name in enumerate(types)}
    for place, row in enumerate(rows.rows):
        if own_scenario and row.type not in types:
            hint = suggest(row.type, types)
            raise InputError(f"satellites.{place}.type: the scenario has no {row.type!r:.60}{hint}")
    return Hardware([*types.values()], np.array([numbers.get(r.type, 0) for r in rows.rows], int))


def _satellites(rows: _Rows, physics: Physics, interval_s: float) -> Satellites:
    hardware = physics.hardware
    plain = ("battery_j", "capacity_j", "harvest_j", "bus_j", "cpu_w", "capability_hz")
    columns = {key: rows.column(key) for key in plain}
    if len(over := np.flatnonzero(columns["battery_j"] > columns["capacity_j"])):
        raise InputError(f"satellites.{over[0]}.battery_j: is more than its capacity_j")
    defaults = {name: declared.start(hardware) for name, declared in told_columns().items()} | {
        "reserve_j": columns["capacity_j"] * hardware.reserve,
        "sunlit_s": (columns["harvest_j"] > 0) * float(interval_s),
        "j_per_bit": hardware.j_per_bit,
    }
    columns |= {key: rows.column(key, values.dtype, values) for key, values in defaults.items()}
    for key in ("downlink_bits", "antennas", "storage_bits", "free_bits"):
        columns[key] = rows.column(key, np.int64, UNLIMITED_BITS)
    power = ("battery_j", "harvest_j", "bus_j", "turn_j", "j_per_bit")
    radio_bits = radio_outlook_bits(*(columns[key] for key in power))
    return Satellites(
        **columns,
        id=rows.column("id", None),
        name=rows.column("name", object, rows.column("id", str)),
        type=rows.column("type", object),
        plane=rows.column("plane", np.int64),
        alive=rows.column("alive", bool),
        heard=rows.column("heard", bool),
        radio_bits=rows.column("radio_bits", np.int64, radio_bits),
    )


def _stations(rows: _Rows) -> Stations:
    plain = ("lat_deg", "lon_deg", "usd_per_kwh", "cpu_w", "capability_hz", "queue_s")
    charges = ("kg_per_kwh", "usd_per_bit", "usd_per_antenna_minute", "min_contact_usd")
    centre = rows.rows_in("centre", rows)
    return Stations(
        **{key: rows.column(key) for key in plain + charges},
        centre=np.where(centre < 0, np.arange(len(centre)), centre),
        antennas=rows.column("antennas", np.int64, UNLIMITED_BITS),
        name=rows.column("id", str),
        downlink_bits=rows.column("downlink_bits", np.int64, UNLIMITED_BITS),
    )


def _links(
    rows: _Rows, satellites: _Rows, stations: _Rows, scenario: Scenario
) -> tuple[Links, Contacts]:
    links = Links(
        satellite=rows.rows_in("satellite", satellites),
        station=rows.rows_in("station", stations),
        capacity_bits=rows.column("capacity_bits", np.int64),
        in_view_s=rows.column("in_view_s", default=scenario.interval_s),
        enter_s=rows.column("enter_s"),
        leave_s=rows.column("leave_s", default=scenario.interval_s),
        range_km=rows.column("range_km"),
    )
    order = np.lexsort((links.station, links.satellite))
    links = links.take(order)
    twice = (np.diff(links.satellite) == 0) & (np.diff(links.station) == 0)
    if twice.any():
        raise InputError(f"links.{order[1:][twice][0]}: this link is there twice")
    antennas = (rows.column(f"{end}_antennas", np.int64) for end in ("satellite", "station"))
    contacts = Contacts(rows.column("open", bool), rows.column("charge_usd"), *antennas)
    return links, contacts.take(order)
