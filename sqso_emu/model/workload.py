"""Where tasks come from: a seeded generator, or a trace. Neither depends on the policy."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sqso_emu.basics import draws
from sqso_emu.basics.columns import find, order_by, place_in_run
from sqso_emu.model.fleet import satellite_rows
from sqso_emu.parts.tasks import IDS_PER_SLOT, RAW, NewTasks, Tasks, task_ids
from sqso_emu.scenario import Scenario
from sqso_emu.scenario.problems import suggest
from sqso_emu.scenario.workload import TaskClass
from sqso_topologies.arrays import Bools, Floats, Floats2, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view, unchecked_kernel
from sqso_topologies.elements import Elements
from sqso_topologies.errors import InputError
from sqso_topologies.ground_track import beneath, lat_lon_deg, position_km
from sqso_topologies.land import is_land
from sqso_topologies.places import cities
from sqso_topologies.population import PopulationWeight
from sqso_topologies.propagation import Track
from sqso_topologies.sky import View

_MOST_TASKS_AN_INTERVAL = 5_000_000
_DAYLIT_LAND_SHARE = 1 / 6  # Roughly: a third of an orbit is over land, and half of that is lit.


class Arrivals(Protocol):
    dest_lat_deg: Floats
    dest_lon_deg: Floats
    # Means, for judging a scenario before it runs.
    tasks_per_s: float
    task_bits: float
    task_cycles: float
    largest_bits: float

    def at(self, interval: int, satellites: slice, view: View) -> NewTasks:
        """The tasks that join these satellites' queues as the interval starts, in order of id."""


@kernel_view
class Generator:
    streams: Ints  # Of the draws for arrivals, sizes, priorities and places.
    people: draws.Weights
    priorities: draws.Weights
    low_mbit: float
    high_mbit: float
    cycles_per_bit: float
    deadline_s: float

    def __init__(
        self, scenario: Scenario, workload: TaskClass, label: str, elements: Elements, own: Bools
    ) -> None:
        """`label` sets a class's draws apart, and `own` are the satellites at which it arises."""
        self._workload, self._label = workload, label
        self._seed, self._interval_s = scenario.seed, scenario.interval_s
        self._stop = scenario.measured_intervals.stop
        self._anytime = workload.arrivals == "continuous"
        self._catalog_id = elements.catalog_id
        rates = self._drawn(workload.tasks_per_minute, "rate", elements.catalog_id) * own
        self._mean = rates * scenario.interval_s / 60
        most = min(IDS_PER_SLOT / 200, _MOST_TASKS_AN_INTERVAL / max(1, own.sum()))
        self.peak = peak = self._mean.max() / (
            workload.burst_share if workload.pattern == "bursty" else 1
        )
        if self._mean.max() > most or peak > IDS_PER_SLOT / 2:
            raise InputError(
                f"{peak:,.0f} tasks an interval at one satellite are too many (at most "
                f"{most:,.0f}); lower the rate, or shorten `interval`"
            )
        if workload.pattern == "population":
            self._population = PopulationWeight(elements)
        places = cities()
        self.dest_lat_deg, self.dest_lon_deg = places.lat_deg, places.lon_deg
        self.people = draws.Weights(places.settings["population"])
        self.priorities = draws.Weights(workload.priorities)
        purposes = ("arrivals", "size", "priority", "place")
        self.streams = np.array(
            [draws.stream(scenario.seed, purpose + label) for purpose in purposes]
        )
        self.low_mbit, self.high_mbit = workload.task_mbit
        self.cycles_per_bit, self.deadline_s = workload.cycles_per_bit[0], workload.deadline_s[0]
        self.tasks_per_s = float(rates.sum()) / 60
        if workload.pattern == "daylit-land":
            self.tasks_per_s *= _DAYLIT_LAND_SHARE
        self.task_bits = sum(workload.task_mbit) / 2 * 1e6
        self.task_cycles = self.task_bits * sum(workload.cycles_per_bit) / 2
        self.largest_bits = workload.task_mbit[1] * 1e6

    def at(self, interval: int, satellites: slice, view: View) -> NewTasks:
        tasks = self.draw(interval, satellites, view)
        return _located(tasks, interval, self._interval_s, satellites, view, self._anytime)

    def arrives_in(self, interval: int) -> bool:
        return self._anytime <= interval < self._stop

    def draw(
        self, interval: int, satellites: slice, view: View, only: Bools | None = None
    ) -> Tasks:
        """`only` leaves out the other satellites' tasks, and changes no draw."""
        if not self.arrives_in(interval):
            return Tasks.none()
        who, time_s = self._catalog_id[satellites], interval * self._interval_s
        luck = np.empty(len(who))
        _draw_luck(self.streams[0], interval, who, luck)
        mean = self._mean[satellites]
        if (weight := self._weight(time_s, who, view)) is not None:
            mean = mean * weight
        counts = draws.poisson(luck, mean if only is None else mean * only)
        tasks = Tasks.blank(np.add.reduce(counts))
        slot = interval * len(self._catalog_id)
        _draw_tasks(self, interval, time_s, slot, satellites.start, who, counts, tasks)
        return tasks if self._plain else self._varied(tasks, time_s, who.repeat(counts))

    @cached_property
    def _plain(self) -> bool:
        w = self._workload
        fixed = all(low == high for low, high in (w.cycles_per_bit, w.deadline_s))
        return fixed and not w.priority and w.arrivals != "continuous"

    def _drawn(self, ends: tuple[float, float], what: str, *counters: Ints | int) -> Any:
        low, high = ends
        if low == high:
            return float(low)
        return low + (high - low) * draws.uniform(self._seed, what + self._label, *counters)

    def _varied(self, tasks: Tasks, time_s: float, who: Ints) -> Tasks:
        w, arrival_s = self._workload, tasks.arrival_s
        place = tasks.id - tasks.id // IDS_PER_SLOT * IDS_PER_SLOT  # numpy's % is far slower.
        counters = round(time_s / self._interval_s), who * IDS_PER_SLOT + place
        if w.arrivals == "continuous":
            arrival_s = time_s - self._drawn((0, self._interval_s), "moment", *counters)
            arrival_s = arrival_s[order_by(tasks.satellite, arrival_s)]
        return replace(
            tasks,
            priority=tasks.priority + np.int32(w.priority),
            arrival_s=arrival_s,
            deadline_s=arrival_s + self._drawn(w.deadline_s, "deadline", *counters),
            cycles=tasks.bits * self._drawn(w.cycles_per_bit, "cycles", *counters),
        )

    def _weight(self, time_s: float, who: Ints, view: View) -> Floats | Bools | None:
        workload = self._workload
        if workload.pattern == "population":
            return self._population.at(view.position_km)
        if workload.pattern == "daylit-land":
            return is_land(view.position_km) & view.over_daylight
        if workload.pattern == "bursty":
            share = workload.burst_share
            return (
                draws.in_spell(
                    self._seed, "burst" + self._label, who, time_s, workload.burst_s, share
                )
                / share
            )
        return None


def _located(
    tasks: Tasks, interval: int, interval_s: float, satellites: slice, view: View, earlier: bool
) -> NewTasks:
    """At the points beneath their satellites. If `earlier`, they arose in the interval before."""
    new, back = NewTasks.of(tasks), earlier and interval > 0
    if len(new):
        track = view.before()[0] if back else view.track
        start_s, ups = (interval - back) * interval_s, np.empty((3, len(new)))
        _locate(track, start_s, interval_s, satellites.start, ups, new)
    return new


@unchecked_kernel
def _locate(
    track: Track,
    start_s: float,
    interval_s: float,
    first: int,
    ups: Out[Floats2],
    tasks: Out[NewTasks],
) -> None:
    per_s = 1 / interval_s
    for k in range(len(tasks.id)):
        share = (tasks.arrival_s[k] - start_s) * per_s
        ups[0, k], ups[1, k], ups[2, k] = position_km(track, tasks.satellite[k] - first, share)
    for k in range(len(tasks.id)):  # Apart, so that the processor takes several at once.
        x, y, z, _ = beneath(ups[0, k], ups[1, k], ups[2, k])
        tasks.origin_lat_deg[k], tasks.origin_lon_deg[k] = lat_lon_deg(x, y, z)


@kernel
def _draw_luck(stream: int, interval: int, who: Ints, luck: Out[Floats]) -> None:
    now = draws.advance(stream, interval)
    for k in range(len(who)):
        luck[k] = draws.unit(draws.advance(now, who[k]))


@unchecked_kernel
def _draw_tasks(
    kind: Generator,
    interval: int,
    time_s: float,
    first_slot: int,
    first: int,
    who: Ints,
    counts: Ints,
    tasks: Out[Tasks],
) -> None:
    """A loop over each satellite's few tasks would have a branch that is hard to guess."""
    sizes = draws.advance(kind.streams[1], interval)
    priorities = draws.advance(kind.streams[2], interval)
    places, total, begin = draws.advance(kind.streams[3], interval), len(tasks.id), 0
    tasks.satellite[:] = -1
    for row in range(len(who)):
        if begin < total:
            tasks.satellite[begin], begin = row, begin + counts[row]
    row = place = 0
    for k in range(total):
        row, place = max(row, tasks.satellite[k]), (place + 1) * (tasks.satellite[k] < 0)
        counter = who[row] * IDS_PER_SLOT + place
        share = draws.unit(draws.advance(sizes, counter))
        mbit = kind.low_mbit + (kind.high_mbit - kind.low_mbit) * share
        tasks.id[k] = (first_slot + first + row) * IDS_PER_SLOT + place
        tasks.satellite[k] = tasks.origin[k] = first + row
        tasks.destination[k] = draws.pick(kind.people, draws.unit(draws.advance(places, counter)))
        draw = draws.unit(draws.advance(priorities, counter))
        tasks.priority[k] = draws.pick(kind.priorities, draw)
        tasks.bits[k] = max(1, int(np.rint(mbit * 1e6)))
        tasks.cycles[k] = tasks.bits[k] * kind.cycles_per_bit
    tasks.stage[:], tasks.bound[:], tasks.kind[:], tasks.step[:] = RAW, -1, 0, 0
    tasks.arrival_s[:], tasks.deadline_s[:] = time_s, time_s + kind.deadline_s


class Trace:
    """A task joins its queue at the first interval start not before its arrival."""

    def __init__(
        self, scenario: Scenario, name: str, elements: Elements, start_s: float, own: Bools
    ) -> None:
        """The class `name` takes the file's tasks that name it, and the first class the unnamed."""
        from sqso_emu.readers.traces import read_tasks

        classes = scenario.workload.resolved
        workload, path = classes[name], Path(str(classes[name].file))
        file = read_tasks(path)
        sharing = [other for other, keys in classes.items() if keys.file == workload.file]
        mine = np.full(len(file.bits), name == sharing[0])
        if file.kind is not None and scenario.workload.classes:
            for unknown in set(file.kind) - {"", *sharing}:
                raise InputError(
                    f"{path}: there is no class {unknown!r:.60}{suggest(unknown, sharing)}"
                )
            mine = (file.kind == name) | ((file.kind == "") & mine)
        self.own_cycles, self.peak = file.cycles is not None, 0
        catalog_id = elements.catalog_id
        satellite = find(catalog_id, file.satellite)
        if file.names:
            try:
                named = satellite_rows(elements, file.names)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            satellite = np.where(
                file.satellite < 0, named[np.maximum(~file.satellite, 0)], satellite
            )
        if (satellite < 0).any():
            unknown = file.satellite[satellite < 0][0]
            raise InputError(f"{path}: satellite {unknown} is not in the constellation")
        if (foreign := mine & ~own[satellite]).any():
            unknown = elements.name[satellite[foreign][0]]
            raise InputError(f"{path}: {unknown} is not of the types of the class {name!r}")
        zero_s = start_s if file.absolute else 0.0
        arrival_s = file.arrival_s - zero_s
        interval = np.ceil(np.round(arrival_s / scenario.interval_s, 9)).astype(np.int64)
        in_run = (arrival_s >= 0) & (interval < scenario.measured_intervals.stop)
        self.left_out = file.left_out | {"outside the run": int((mine & ~in_run).sum())}
        if not in_run.any():
            raise InputError(f"{path}: no task arrives during the run")
        in_run &= mine
        self.count = int(in_run.sum())

        tie = np.arange(len(satellite)) if file.task is None else file.task
        rows = np.lexsort((tie, arrival_s, satellite, interval))
        rows = rows[in_run[rows]]
        interval, satellite, arrival_s = interval[rows], satellite[rows], arrival_s[rows]
        place = place_in_run(interval * len(catalog_id) + satellite)
        self.peak = place.max(initial=0)
        if self.peak >= IDS_PER_SLOT:
            raise InputError(f"{path}: over {IDS_PER_SLOT:,} tasks at one satellite at once")
        ids, bits = task_ids(interval, satellite, place, len(catalog_id)), file.bits[rows]

        if file.dest_lat_deg is None or file.dest_lon_deg is None:
            places = cities()
            self.dest_lat_deg, self.dest_lon_deg = places.lat_deg, places.lon_deg
            people = draws.Weights(places.settings["population"])
            destination = people.pick(draws.uniform(scenario.seed, "place", ids))
        else:
            points = file.dest_lat_deg[rows] + 1j * file.dest_lon_deg[rows]
            points, destination = np.unique(points, return_inverse=True)
            self.dest_lat_deg, self.dest_lon_deg = points.real.copy(), points.imag.copy()

        def drawn(ends: tuple[float, float], what: str) -> Any:
            low, high = ends
            share = draws.uniform(scenario.seed, f"{what} {name}", ids)
            return float(low) if low == high else low + (high - low) * share

        deadline_s = arrival_s + drawn(workload.deadline_s, "deadline")
        self._tasks = Tasks.new(
            id=ids,
            satellite=satellite,
            destination=destination,
            priority=np.full_like(ids, workload.priority)
            if file.priority is None
            else file.priority[rows],
            arrival_s=arrival_s,
            deadline_s=deadline_s if file.deadline_s is None else file.deadline_s[rows] - zero_s,
            bits=bits,
            cycles=(
                bits * drawn(workload.cycles_per_bit, "cycles")
                if file.cycles is None
                else file.cycles[rows]
            ),
        )
        self._satellites, self._interval_s = len(catalog_id), scenario.interval_s
        self.tasks_per_s = len(ids) / (scenario.measured_intervals.stop * scenario.interval_s)
        self.task_bits, self.largest_bits = (
            float(bits.sum()) / max(1, len(ids)),
            float(bits.max(initial=0)),
        )
        self.task_cycles = math.fsum(self._tasks.cycles) / max(1, len(ids))

    def at(self, interval: int, satellites: slice, view: View) -> NewTasks:
        ends = np.array([satellites.start, satellites.stop])
        first_ids = task_ids(interval, ends, np.zeros(2, np.int64), self._satellites)
        tasks = self._tasks.take(slice(*np.searchsorted(self._tasks.id, first_ids)))
        return _located(tasks, interval, self._interval_s, satellites, view, True)
