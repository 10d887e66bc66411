"""Tasks on their way through other satellites, within one interval.

Every satellite on a path is told what it is to carry. It checks each of those against its own
link, energy and storage, in the decision's order, so no result depends on when a parcel comes.
A parcel goes on to the end of its path even once it has been stopped, so that all know when they
are done. The last satellite then tells the sender, which keeps any task that did not get through.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sqso_emu.basics.codec import record
from sqso_emu.basics.columns import total_by
from sqso_emu.basics.packed import Packed
from sqso_emu.model.world import World
from sqso_emu.nodes.layout import Layout
from sqso_emu.nodes.messages import Moves, RelayRows, Routes, Transits
from sqso_emu.parts.links import NEIGHBOUR, Carried, Links, Orders, Transfers
from sqso_emu.parts.part import Interval
from sqso_emu.parts.queues import NONE
from sqso_emu.parts.radio import RadioLimits, mark_sent, most_bits, ordered_row
from sqso_emu.parts.storage import Storage, note_change, remove
from sqso_emu.parts.tasks import RESULT, HeldTasks, TaskRecords
from sqso_topologies.arrays import Bools, Int8s, Int32s, Ints, Ints2, Out
from sqso_topologies.compiled import rare_kernel

RESULTS = ("arrived", "lost", "blocked")
_GOOD, _LOST, _BLOCKED, _IGNORED = range(4)


@record
class Progress(Packed):
    """Where parcels are. Sent back to a sender, it says what became of them."""

    number: Int32s
    place: Int32s
    source: Int32s
    state: Int8s
    hops: Int32s  # This and the next say how far its bits got.
    reached: Int32s


@record
@dataclass(frozen=True)
class Parcels:
    progress: Progress
    orders: Orders
    tasks: HeldTasks

    def take(self, rows: Bools) -> "Parcels":
        return Parcels(self.progress.where(rows), self.orders.where(rows), self.tasks.where(rows))

    @property
    def under_way(self) -> Bools:
        return np.equal(self.progress.state, _GOOD)


class Exchange:
    """One group's part in one interval. It yields messages as (receiver, body)."""

    def __init__(
        self,
        name: str,
        world: World,
        layout: Layout,
        storage: Storage,
        now: Interval,
        routes: Routes,
    ) -> None:
        self._name, self._world, self._layout = name, world, layout
        self._storage, self._now, self._routes = storage, now, routes
        transits = routes.transits
        self._link, self._carried = np.empty(len(transits), np.int64), np.zeros(len(transits), bool)
        self._able, self._unseen = np.empty(len(transits), bool), len(transits)
        self._rows = np.empty(len(routes.orders), np.int64)
        self._ended: list[Parcels] = []
        self.landed: list[Parcels] = []  # Those that this group sent down, even if they were lost.
        self._receipts: list[Progress] = []

    @property
    def done(self) -> bool:
        return not self._unseen and sum(map(len, self._receipts)) == len(self._rows)

    def start(self, limits: RadioLimits) -> Iterator[tuple[str, object]]:
        routes, now, storage = self._routes, self._now, self._storage
        by_satellite = np.zeros((4, len(now.alive)), np.int64)
        by_link = (
            np.zeros(len(now.links), np.int64),
            np.zeros(routes.transits.hop.max(initial=0) + 1, np.int64),
        )
        isl = self._world.scenario.isl
        hop_bits = int(self._world.bits_an_interval(isl.mbps))
        given = storage, routes.transits, now.alive, now.links, limits, hop_bits, isl.needs_storage
        _check(*given, by_satellite, *by_link, self._link, self._able)
        count = len(routes.orders)
        parcels = Parcels(Progress.blank(count), routes.orders, HeldTasks.blank(count))
        _pack(storage, routes.orders, routes.numbers, self._rows, parcels.progress, parcels.tasks)
        yield from self.receive(parcels)

    def receive(self, body: Parcels | Progress) -> Iterator[tuple[str, object]]:
        if isinstance(body, Progress):
            self._receipts.append(body)
            return
        progress, onward = body.progress.copy(), np.empty(len(body.orders), np.int64)
        self._unseen -= _carry(self._routes.transits, self._able, progress, self._carried, onward)
        parcels = Parcels(progress, body.orders, body.tasks)
        for name, own in self._by_node(onward):
            yield name, parcels.take(own)
        ended = parcels.take(onward == NONE)
        lost = self._world.faults.transfer_lost(self._now.number, ended.orders.task)
        ended.progress.state[lost & (ended.progress.state == _GOOD)] = _LOST
        self._ended.append(ended.take(ended.progress.state == _GOOD))
        if self._world.scenario.live.satellites:
            self.landed.append(
                ended.take((ended.progress.state <= _LOST) & (ended.orders.station >= 0))
            )
        for name, own in self._by_node(ended.progress.source):
            if name == self._name:
                self._receipts.append(ended.progress.where(own))
            else:
                yield name, ended.progress.where(own)

    def _by_node(self, satellite: Ints) -> Iterator[tuple[str, Bools]]:
        names = list(self._layout.satellites)
        group = np.where(satellite < 0, NONE, self._layout.group_of[satellite])
        for number in np.flatnonzero(np.bincount(group + 1)[1:]):
            yield names[number], group == number

    def finish(self) -> tuple[Carried, Moves]:
        now, storage, orders = self._now, self._storage, self._routes.orders
        receipts = Progress.concat(self._receipts)
        receipts = receipts.take(np.argsort(receipts.number))
        state, moving = receipts.state, orders.station == NEIGHBOUR
        _let_go(storage, self._rows[moving & (state == _GOOD)])
        went_down = ~moving & (state <= _LOST)
        listed = ~went_down & (state != _IGNORED)
        moves = Moves.of(
            orders.take(listed).columns(
                ("task", "satellite", "last_satellite", "station", "bits", "stage", "received_s")
            )
            | {
                "hops": receipts.hops[listed],
                "reached": receipts.reached[listed],
                "result": state[listed],
            }
        )
        by_satellite, by_link = (
            np.zeros(len(now.alive), np.int64),
            np.zeros(len(now.links), np.int64),
        )
        _add_carried(
            self._routes.transits, self._carried, self._link, storage.first, by_satellite, by_link
        )
        carried = Carried(
            by_satellite,
            by_link,
            orders.where(went_down),
            self._rows[went_down],
            state[went_down] == _LOST,
            int(np.count_nonzero(state == _IGNORED)),
            *self._arrivals(),
        )
        return carried, moves

    def _arrivals(self) -> tuple[Transfers, HeldTasks, np.ndarray]:
        orders = Orders.concat([parcels.orders for parcels in self._ended])
        tasks = HeldTasks.concat([parcels.tasks for parcels in self._ended])
        kept = orders.station == NEIGHBOUR
        down = Transfers(orders.where(~kept), TaskRecords.empty(int((~kept).sum())))
        _write_sent(down.orders, tasks.take(~kept), self._now.number, down.tasks)
        rows = np.flatnonzero(kept)[np.argsort(orders.task[kept])]
        guests, orders = tasks.take(rows), orders.take(rows)
        guests.satellite[:] = orders.last_satellite
        home = (guests.stage == RESULT) & (guests.origin == guests.satellite)
        home &= self._world.classes.homeward[guests.kind]
        return down, guests, np.where(home, orders.received_s, np.nan)

    def relay_rows(self) -> RelayRows:
        transits = self._routes.transits
        used = np.flatnonzero(self._carried & (transits.receiver >= 0))
        hop, count = transits.hop[used], transits.hop.max(initial=0) + 1
        user = np.full(count, NONE)
        user[hop] = used
        bits, user = total_by(hop, transits.bits[used], count)[user >= 0], user[user >= 0]
        ends = transits.satellite[user], transits.receiver[user], transits.length_km[user]
        return RelayRows(*ends, bits)


@rare_kernel
def _check(
    storage: Storage,
    transits: Transits,
    alive: Bools,
    links: Links,
    limits: RadioLimits,
    hop_capacity_bits: int,
    relays_store: bool,
    zeros: Out[Ints2],
    link_bits: Out[Ints],
    hop_bits: Out[Ints],
    link_of: Out[Ints],
    able: Out[Bools],
) -> None:
    """Whether each satellite can do its part, if it has done all those that it could before."""
    sent, down, kept, first_link = zeros[0], zeros[1], zeros[2], zeros[3]
    for link in range(len(link_bits) - 1, -1, -1):
        first_link[links.satellite[link] - storage.first] = link
    for k in range(len(transits)):
        transit, own, link_of[k] = transits[k], transits[k].satellite - storage.first, NONE
        bits, sends = transit.bits, transit.receiver >= 0 or transit.station >= 0
        stores = transit.place > 0 and (relays_store or transit.station == NEIGHBOUR)
        fits = alive[own] and (not stores or kept[own] + bits <= storage.free_bits[own])
        fits = fits and not (sends and sent[own] + bits > most_bits(limits, own))
        if transit.receiver >= 0:
            fits = fits and hop_bits[transit.hop] + bits <= hop_capacity_bits
            hop_bits[transit.hop] += bits * fits
        elif transit.station >= 0:
            link = first_link[own]
            while link < len(link_bits) and links.satellite[link] == transit.satellite:
                if links.station[link] == transit.station:
                    link_of[k] = link
                link += 1
            link = link_of[k]
            fits = fits and link != NONE and down[own] + bits <= limits.downlink_bits[own]
            if fits and link_bits[link] + bits <= links.capacity_bits[link]:
                link_bits[link] += bits
                down[own] += bits
            else:
                fits = False
        else:
            kept[own] += bits * fits
        sent[own] += bits * (fits and sends)
        able[k] = fits


@rare_kernel
def _pack(
    storage: Storage,
    orders: Orders,
    numbers: Ints,
    rows: Out[Ints],
    progress: Out[Progress],
    tasks: Out[HeldTasks],
) -> None:
    for k in range(len(orders)):
        rows[k] = ordered_row(storage, orders[k])
        progress[k].number, progress[k].source = numbers[k], orders[k].satellite
        if rows[k] == NONE:
            progress[k].state = _IGNORED
        else:
            tasks[k] = storage.tasks[rows[k]]


@rare_kernel
def _carry(
    transits: Transits, able: Bools, progress: Out[Progress], carried: Out[Bools], onward: Out[Ints]
) -> int:
    """Take each parcel as far as this group goes. Returns how many transits that makes."""
    count = 0
    for k in range(len(progress)):
        parcel, row, high = progress[k], 0, len(transits)
        while row < high:
            middle = (row + high) // 2
            if (transits[middle].number, transits[middle].place) < (parcel.number, parcel.place):
                row = middle + 1
            else:
                high = middle
        while (
            row < len(transits)
            and transits[row].number == parcel.number
            and transits[row].place == parcel.place
        ):
            if parcel.state == _GOOD:
                parcel.hops, parcel.reached = parcel.place, transits[row].satellite
                carried[row], parcel.state = able[row], _GOOD if able[row] else _BLOCKED
            onward[k], parcel.place = transits[row].receiver, parcel.place + 1
            row, count = row + 1, count + 1
    return count


@rare_kernel
def _write_sent(orders: Orders, tasks: Out[HeldTasks], interval: int, to: Out[TaskRecords]) -> None:
    for k in range(len(orders)):
        mark_sent(tasks[k], orders[k], interval, to[k])


@rare_kernel
def _let_go(storage: Out[Storage], rows: Ints) -> None:
    for row in rows:
        note_change(storage, row)
        remove(storage, row)


@rare_kernel
def _add_carried(
    transits: Transits,
    carried: Bools,
    link: Ints,
    first: int,
    by_satellite: Out[Ints],
    by_link: Out[Ints],
) -> None:
    for k in range(len(transits)):
        if carried[k] and transits[k].receiver >= 0:
            by_satellite[transits[k].satellite - first] += transits[k].bits
        if carried[k] and link[k] >= 0:
            by_link[link[k]] += transits[k].bits
