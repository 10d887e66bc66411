"""A group of satellites. Each interval it reports its status, and then lets its parts act."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sqso_emu.basics.codec import stored
from sqso_emu.basics.columns import concat_named, find_pairs, order_of
from sqso_emu.model.world import World
from sqso_emu.nodes.layout import Layout, within
from sqso_emu.nodes.messages import (
    CHANGES,
    QUEUES,
    Moves,
    SatelliteConfig,
    SatelliteReport,
    SatelliteStatus,
)
from sqso_emu.nodes.parcels import Exchange, Parcels
from sqso_emu.nodes.protocol import DRIVER, ORCHESTRATOR, Message
from sqso_emu.parts import satellite
from sqso_emu.parts.battery import Battery
from sqso_emu.parts.heat import Heat
from sqso_emu.parts.links import Links, Transfers
from sqso_emu.parts.panel import Panel
from sqso_emu.parts.part import Interval, Named, Part
from sqso_emu.parts.processor import Processor
from sqso_emu.parts.radio import Radio
from sqso_emu.parts.satellite import Physics
from sqso_emu.parts.storage import Storage, pending_records
from sqso_emu.parts.tasks import Gone, HeldTasks, TaskRecords, WaitingTasks
from sqso_emu.policies.sums import Sums, sums_of_group
from sqso_topologies.arrays import Bools
from sqso_topologies.compiled import load_kernels

_MOST_AHEAD = 100_000  # Of satellites: a larger group works one interval ahead, and not two.


@stored("satellites")
@dataclass(frozen=True)
class SatelliteState:
    """All that satellites carry from one interval to the next, in any grouping."""

    columns: Named  # The parts' state. What is missing has its initial value.
    tasks: HeldTasks
    live: Bools  # False for a task that has left, of which the orchestrator has yet to hear.

    @classmethod
    def initial(cls) -> Self:
        return cls({}, HeldTasks.blank(), np.zeros(0, bool))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """By task. Each part's rows go straight to their places, since there may be very many."""
        order = order_of(np.concatenate([part.tasks.id for part in parts]))
        places, tasks, first = np.empty_like(order), HeldTasks.empty(len(order)), 0
        places[order] = np.arange(len(order))
        for part in parts:
            tasks.put(places[first : first + len(part.tasks)], part.tasks)
            first += len(part.tasks)
        live = np.concatenate([part.live for part in parts])
        return cls(concat_named([part.columns for part in parts]), tasks, live[order])

    def part(self, group: slice) -> Self:
        own = within(self.tasks.satellite, group)
        columns = {name: values[group] for name, values in self.columns.items()}
        return type(self)(columns, self.tasks.take(own), self.live[own])

    def pending(self) -> TaskRecords:
        records = pending_records(self.tasks.take(self.live))
        unfinished_cycles = self.columns["running_cycles"][self.tasks.satellite[self.live]]
        records.onboard_cycles[:] -= unfinished_cycles * self.tasks.running[self.live]
        return records


class SatelliteGroup:
    def __init__(
        self, name: str, world: World, layout: Layout, interval: int, state: SatelliteState
    ) -> None:
        self._name, self._world, self._layout, self._interval = name, world, layout, interval
        self._group = group = layout.satellites[name]
        self._sky = world.sky(group)
        self._ahead: dict[int, Interval] = {}
        self._paths: dict[int, tuple[Links, Named]] = {}  # For the trace, by interval.
        self._exchange: Exchange | None = None
        self._landed: list[Parcels] = []
        self._early: list[Any] = []  # Parcels that came before the configuration.
        scenario, hardware = world.scenario, world.hardware.take(group)
        own, physics = (hardware, state.columns), Physics.of(hardware, scenario.interval_s)
        self._telling = QUEUES if world.always_heard else CHANGES
        self._all = np.arange(group.start, group.stop, dtype=np.int32)
        held = state.tasks, state.live, self._telling == CHANGES
        self.storage = storage = Storage(hardware, state.columns, group.start, *held)
        given: dict[type[Part], tuple[Any, ...]] = {
            Panel: (group.start,),
            Heat: (physics.thermal,),
            Processor: (storage, world.classes),
            Radio: (storage, scenario.control, scenario.interval_s, world.faults.transfer_lost),
            Battery: (world.wear_curves.take(group), physics.cells),
        }
        parts: dict[type[Part], Any] = {
            kind: storage if kind is Storage else kind(*own, *given.get(kind, ()))
            for kind in satellite.PARTS
            if kind.fitted(hardware)
        }
        self.parts: list[Part] = list(parts.values())
        self.processor: Processor = parts[Processor]
        self._radio: Radio = parts[Radio]
        self._panel: Panel = parts[Panel]
        self._declared = {
            use: [(parts[kind], name) for kind, name in satellite.used_columns(hardware, use)]
            for use in ("initial", "told", "reported")
        }
        self._unpointed, self._first_measured = (
            hardware.uses("unpointed"),
            scenario.measured_intervals.start,
        )
        load_kernels(
            "sqso_topologies", "sqso_emu.basics", "sqso_emu.parts", "sqso_emu.model.workload"
        )

    def _columns(self, use: str) -> Named:
        """The values of the columns that are declared with `initial`, `told` or `reported`."""
        return {name: getattr(part, name) for part, name in self._declared[use]}

    def start(self) -> Iterator[Message]:
        yield self._status()

    def work_ahead(self) -> bool:
        end = min(self._interval + 2 + (len(self._all) <= _MOST_AHEAD), self._world.intervals)
        for interval in range(self._interval + 1, end):
            if interval not in self._ahead:
                self._ahead[interval] = self._foresee(interval)
                self._sky.look_ahead(interval)
                return True
        return False

    def _foresee(self, interval: int) -> Interval:
        """All that does not depend on any decision."""
        world, group, view = self._world, self._group, self._sky.view(interval)
        faults, interval_s = world.faults, world.scenario.interval_s
        links = world.links(view, interval, group.start)
        if world.scenario.output.trace and world.budgets and world.budgets.weathered:
            weather_db = world.budgets.weather_db(view, interval, links.satellite)
            path = {"elevation_deg": view.elevation_deg, "weather_db": weather_db}
            self._paths[interval] = links, path
        return Interval(
            number=interval,
            length_s=interval_s,
            working=view.valid & (faults.fails_s[group] > interval * interval_s),
            heard=~faults.status_missed(interval, world.elements.catalog_id[group]),
            measured=interval >= self._first_measured,
            sunlit_s=view.sunlit_s,
            zenith_s=view.zenith_s if self._unpointed else None,
            links=faults.links_up(interval, links),
            arrivals=world.arrivals.at(interval, group, view),
        )

    def _status(self) -> Message:
        self._now = now = self._ahead.pop(self._interval, None) or self._foresee(self._interval)
        for part in self.parts:
            part.begin(now)
        told = self._columns("told") | {"free_bits": self.storage.free_bits.copy()}
        if np.count_nonzero(now.heard) < len(now.heard):
            told = {name: values * now.heard for name, values in told.items()}
        told |= {"heard": now.heard, "alive": now.alive, "sunlit_s": self._panel.sunlit_s}
        if self._panel.zenith_s is not None:
            told["zenith_s"] = self._panel.zenith_s
        status = SatelliteStatus(told, now.links, *self._queues(now))
        return Message(self._name, ORCHESTRATOR, now.number, status)

    def _queues(self, now: Interval) -> tuple[WaitingTasks, Gone | None, Sums | None]:
        if self._telling == CHANGES:
            return *self.storage.tell(now.heard), None
        if self._telling == QUEUES:
            return self.storage.listed(self._all), None, None
        tasks, sums = self.storage.listed(now.links.satellite), None
        if len(self._layout.satellites) > 1:  # A single group would only make the same wait.
            sums = sums_of_group(self._world, now.number, self._group, now.links, tasks)
        return tasks, None, sums

    def receive(self, message: Message) -> Iterator[Message]:
        now = self._now
        if isinstance(config := message.body, SatelliteConfig):
            self._config = now.commands = config
            self.storage.acknowledge(config.duties.received)
            if config.telling == CHANGES != self._telling:
                self.storage.follow()
            self._telling = config.telling
            if config.routes is None:
                yield from self._act(config, None, None)
                return
            self._exchange = Exchange(
                self._name, self._world, self._layout, self.storage, now, config.routes
            )
            yield from self._post(self._exchange.start(self._radio.limits(now)))
        else:
            self._early.append(message.body)
        if exchange := self._exchange:
            while self._early:
                yield from self._post(exchange.receive(self._early.pop()))
            if exchange.done:
                (now.carried, moves), self._exchange = exchange.finish(), None
                self._landed = exchange.landed
                yield from self._act(self._config, moves, exchange)

    def take_landed(self) -> list[Parcels]:
        """In a live run, the relayed transfers that this group sends down in this interval."""
        landed, self._landed = self._landed, []
        return landed

    def _post(self, letters: Iterator[tuple[str, object]]) -> Iterator[Message]:
        return (Message(self._name, to, self._now.number, body) for to, body in letters)

    def _act(
        self, config: SatelliteConfig, moves: Moves | None, exchange: Exchange | None
    ) -> Iterator[Message]:
        now, radio = self._now, self._radio
        for part in self.parts:
            part.send(now)
        orders, tasks = now.delivered.orders, now.delivered.tasks
        for receiver in config.receivers:
            group, transfers = self._layout.stations[receiver], now.delivered
            if len(self._layout.stations) > 1:
                own = within(orders.station, group) | within(orders.centre, group)
                transfers = Transfers(orders.where(own), tasks.where(own))
            yield Message(self._name, receiver, now.number, transfers)
        for part in self.parts:
            part.work(now)
        for part in self.parts:
            part.settle(now)

        used = {"sent_bits": radio.sent_bits, "control_bits": radio.control_bits}
        if now.number in self._paths:
            seen, path = self._paths.pop(now.number)
            up = find_pairs(
                (seen.satellite, seen.station), (now.links.satellite, now.links.station)
            )
            used |= {name: values[up] for name, values in path.items()}
        report = SatelliteReport(
            rows=self._columns("reported"),
            links=vars(now.links) | used if self._world.scenario.output.trace else None,
            sent=now.sent,
            lost=now.lost,
            moves=moves,
            relays=None,
            stages=self.processor.finished or None,
            tasks=self.storage.take_ended(),
            counts=now.counts,
            state=self._state() if config.checkpoint else None,
        )
        self._interval += 1
        if not config.last:
            yield self._status()
        if exchange:  # Only now, since the orchestrator does not wait for it.
            report = replace(report, relays=exchange.relay_rows())
        yield Message(self._name, DRIVER, now.number, report)

    def _state(self) -> SatelliteState:
        columns = {name: values.copy() for name, values in self._columns("initial").items()}
        return SatelliteState(columns, *self.storage.held())
