"""A group of ground stations. Each has a data centre: one pooled, first-come server."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from sqso_emu.basics.codec import stored
from sqso_emu.basics.columns import total_by
from sqso_emu.model.centres import DataCentres, finished
from sqso_emu.model.world import World
from sqso_emu.nodes.contacts import Bookings, ContactBook
from sqso_emu.nodes.layout import Layout, within
from sqso_emu.nodes.messages import Centres, StationConfig, StationReport, StationStatus
from sqso_emu.nodes.protocol import DRIVER, ORCHESTRATOR, Message, RunError
from sqso_emu.nodes.station_rows import ANTENNA, CONTACT, StationRows
from sqso_emu.parts.links import Orders, Transfers
from sqso_emu.parts.tasks import PENDING, TaskRecords
from sqso_topologies.arrays import Floats
from sqso_topologies.compiled import load_kernels
from sqso_topologies.frozen import frozen


@stored("stations")
@frozen
class StationState:
    """All that stations carry from one interval to the next, in any grouping."""

    free_at_s: Floats
    queued: TaskRecords  # Each with the outcome and the finish that it will have.
    bookings: Bookings  # Those that may still hold an antenna.

    @classmethod
    def initial(cls, world: World) -> Self:
        return cls(np.zeros(len(world.sites)), TaskRecords.blank(), Bookings.none())

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        queued = TaskRecords.concat([part.queued for part in parts])
        free_at_s = np.concatenate([part.free_at_s for part in parts])
        return cls(
            free_at_s,
            queued.take(np.argsort(queued.id)),
            Bookings.join([part.bookings for part in parts]),
        )

    def part(self, group: slice) -> Self:
        own = within(self.queued.station, group)
        return type(self)(
            self.free_at_s[group],
            self.queued.take(own),
            self.bookings.take(within(self.bookings.station, group)),
        )

    def pending(self) -> TaskRecords:
        return self.queued.replace(outcome=PENDING, finish_s=np.nan)


class StationGroup:
    def __init__(
        self, name: str, world: World, layout: Layout, interval: int, state: StationState
    ) -> None:
        self._name, self._world, self._interval, self._state = name, world, interval, state
        self._group = layout.stations[name]
        self._supply = world.supply.part(self._group)
        self._count = len(state.free_at_s)
        self._config: StationConfig | None = None
        self._transfers: dict[str, Transfers] = {}
        # Real work may turn out to take other cycles than those that were billed.
        self.cycles_run: Callable[[Orders], Floats] = lambda orders: orders.cycles
        self._centres = DataCentres(world, self._group)
        self._rows, self._most_bits = (
            StationRows(world, self._group),
            world.station_bits[self._group],
        )
        self._queue_s = self._queue_at(interval)
        load_kernels("sqso_emu.model.centres", "sqso_emu.nodes.station_rows")

    def start(self) -> Iterator[Message]:
        yield self._status()

    def work_ahead(self) -> bool:
        return False

    def _queue_at(self, interval: int) -> Floats:
        return np.maximum(0, self._state.free_at_s - interval * self._world.scenario.interval_s)

    def _status(self) -> Message:
        self._power = power = self._supply.at(self._interval)
        centres = Centres(power.usd_per_kwh, power.kg_per_kwh, self._queue_s)
        status = StationStatus(centres, self._state.bookings)
        return Message(self._name, ORCHESTRATOR, self._interval, status)

    def receive(self, message: Message) -> Iterator[Message]:
        if isinstance(message.body, StationConfig):
            self._config = message.body
        else:
            self._transfers[message.sender] = message.body
        config = self._config
        if config is None or len(self._transfers) < len(config.senders):
            return
        bookings = self._book(config)
        rows, done = self._work(
            config, bookings, [self._transfers[sender] for sender in config.senders]
        )
        report = StationReport(rows, bookings, done, self._state if config.checkpoint else None)
        self._config, self._transfers = None, {}
        self._interval += 1
        if not config.last:
            yield self._status()
        yield Message(self._name, DRIVER, self._interval - 1, report)

    def _book(self, config: StationConfig) -> Bookings:
        world, recent = self._world, self._state.bookings
        if not world.has_contacts:
            return recent
        book = ContactBook(
            world, recent, self._interval * world.scenario.interval_s, config.contacts
        )
        bookings, recent = book.book(config.budgeted)
        self._state = replace(self._state, bookings=recent)
        return bookings

    def _work(
        self, config: StationConfig, bookings: Bookings, transfers: list[Transfers]
    ) -> tuple[Floats, TaskRecords]:
        orders = Orders.concat([part.orders for part in transfers])
        tasks = TaskRecords.concat([part.tasks for part in transfers])
        received_bits, turns = self._centres.received(orders)
        if np.count_nonzero(received_bits > self._most_bits):
            raise RunError(f"{self._name} was sent more than it can take: a fault in sqso-emu")
        orders, free_at_s = orders.take(turns), self._state.free_at_s.copy()
        served, whole = self._centres.serve(
            orders, tasks.take(turns), self.cycles_run(orders), self._power.usd_per_kwh, free_at_s
        )
        end_s = (self._interval + 1) * self._world.scenario.interval_s
        done, queued = finished(self._state.queued, whole, end_s)
        self._state = StationState(free_at_s, queued, self._state.bookings)
        before_s, self._queue_s = self._queue_s, self._queue_at(self._interval + 1)
        bits = received_bits, config.reachable_bits
        rows = self._rows.of(self._power, *bits, served, before_s, self._queue_s)
        if len(bookings):
            booked = bookings.station - self._group.start
            rows[ANTENNA] = total_by(booked, bookings.antenna_s, self._count)
            rows[CONTACT] = total_by(booked, bookings.charge_usd, self._count)
        return rows, done
