"""The arrivals of all classes of task, as one stream."""

from dataclasses import replace

import numpy as np

from sqso_emu.basics.columns import order_by, place_in_run
from sqso_emu.model.areas import Areas, Scenes
from sqso_emu.model.clouds import CloudCover
from sqso_emu.model.station_inputs import read_note
from sqso_emu.model.workload import Arrivals, Generator, Trace
from sqso_emu.parts.clouds import LEVELS
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.stages import Classes
from sqso_emu.parts.tasks import IDS_PER_SLOT, NewTasks
from sqso_emu.scenario import Scenario
from sqso_emu.scenario.problems import suggest
from sqso_topologies.elements import Elements
from sqso_topologies.errors import InputError
from sqso_topologies.sky import View

Source = Generator | Scenes | Trace


def arrivals_of(
    scenario: Scenario,
    elements: Elements,
    hardware: Hardware,
    areas: Areas,
    start_s: float,
    notes: list[str],
) -> Arrivals:
    workload, types = scenario.workload, list(scenario.satellite.hardware())
    sources: list[Source] = []
    for name, keys in workload.resolved.items():
        place = f"workload.classes.{name}" if workload.classes else "workload"
        with scenario.blaming(f"{place}.types"):
            for unknown in sorted(set(keys.types or ()) - set(types)):
                raise InputError(f"there is no type {unknown!r:.60}{suggest(unknown, types)}")
            own = np.isin(hardware.type, [types.index(one) for one in keys.types or types])
            if not own.any():
                raise InputError("no satellite is of those types")
        with scenario.blaming(f"{place}.{'file' if keys.file else 'tasks_per_minute'}"):
            if keys.file:
                sources.append(trace := Trace(scenario, name, elements, start_s, own))
                what = f"tasks of the class {name}" if workload.classes else "tasks"
                notes.append(read_note(keys.file, trace.count, what, trace.left_out))
            else:
                label = f" {name}" * bool(workload.classes)
                source = Generator(scenario, keys, label, elements, own)
                sources.append(
                    Scenes(scenario, keys, source, areas, elements.take(own.nonzero()[0]), start_s)
                    if keys.areas
                    else source
                )
    tabled = any(keys.cloud and keys.cloud.file for keys in workload.resolved.values())
    cover = CloudCover(scenario, start_s, notes) if tabled else None
    with scenario.blaming("workload"):
        if workload.staged and scenario.live.works:
            raise InputError("stages cannot go with real work, whose program is one stage")
        if len(sources) > 1 and sum(source.peak for source in sources) > IDS_PER_SLOT / 2:
            raise InputError("the classes together bring too many tasks to one satellite at once")
        if cover and sum(source.peak for source in sources) > (most := IDS_PER_SLOT // LEVELS // 2):
            raise InputError(
                f"with a table of cloud, a satellite may get at most {most:,} tasks an interval; "
                "lower the rate, or shorten `interval`"
            )
    plain = not (workload.classes or workload.staged or areas.names)
    return sources[0] if plain else Mixed(scenario, sources, cover)


class Mixed:
    """Within an interval, a satellite's tasks are numbered by arrival and then by class."""

    def __init__(self, scenario: Scenario, sources: list[Source], cover: CloudCover | None) -> None:
        self._cover = cover
        self._sources, keys = sources, list(scenario.workload.resolved.values())
        self._classes = Classes(scenario.workload.resolved, scenario.seed)
        self._chained = np.array(
            [
                bool(k.stages) and not getattr(s, "own_cycles", False)
                for k, s in zip(keys, sources, strict=True)
            ]
        )
        places = {id(s.dest_lat_deg): s for s in sources}  # Generators share the cities.
        firsts = np.cumsum([0, *(len(s.dest_lat_deg) for s in places.values())])
        self._first_place = [firsts[list(places).index(id(s.dest_lat_deg))] for s in sources]
        self.dest_lat_deg = np.concatenate([s.dest_lat_deg for s in places.values()])
        self.dest_lon_deg = np.concatenate([s.dest_lon_deg for s in places.values()])

        rates, bits, cycles = np.array(
            [(s.tasks_per_s, s.task_bits, s.task_cycles) for s in sources]
        ).T
        if self._chained.any():
            kinds = np.arange(len(sources)).repeat(100)
            per_bit = self._classes.cycles_per_bit(np.arange(len(kinds)), kinds)
            cycles = np.where(self._chained, bits * per_bit.reshape(-1, 100).mean(axis=1), cycles)
        weights = rates if rates.any() else None
        self.tasks_per_s, self.largest_bits = (
            float(rates.sum()),
            max(s.largest_bits for s in sources),
        )
        self.task_bits, self.task_cycles = (
            float(np.average(x, weights=weights)) for x in (bits, cycles)
        )

    def at(self, interval: int, satellites: slice, view: View) -> NewTasks:
        parts = [source.at(interval, satellites, view) for source in self._sources]
        kind = np.repeat(np.arange(len(parts), dtype=np.int16), [len(part) for part in parts])
        tasks = replace(NewTasks.concat(parts), kind=kind)
        tasks = tasks.take(order_by(tasks.satellite, tasks.arrival_s))
        place = place_in_run(tasks.satellite)
        if self._cover:
            place = place * LEVELS + self._cover.levels(tasks)
        ids = tasks.id // IDS_PER_SLOT * IDS_PER_SLOT + place
        cycles = tasks.cycles
        if self._chained.any():
            chain_cycles = tasks.bits * self._classes.cycles_per_bit(ids, tasks.kind)
            cycles = np.where(self._chained[tasks.kind], chain_cycles, cycles)
        destination = tasks.destination + np.take(self._first_place, tasks.kind).astype(np.int32)
        return replace(tasks, id=ids, cycles=cycles, destination=destination)
