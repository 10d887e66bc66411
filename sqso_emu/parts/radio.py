"""The radio: what its links, its own limit and its energy let a satellite send."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from sqso_emu.basics.columns import UNLIMITED_BITS, run_starts, whole_bits
from sqso_emu.basics.values import (
    Amount,
    Angle,
    CountLimit,
    Decibels,
    Duration,
    Limit,
    Loss,
    Positive,
    Section,
)
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.links import Carried, Links, Orders, Transfers
from sqso_emu.parts.part import Interval, Part, column
from sqso_emu.parts.queues import NONE, expect, find
from sqso_emu.parts.storage import Storage, note_change, remove
from sqso_emu.parts.tasks import PENDING, TaskRecords, write_record
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import AHEAD, prefetch, unsigned


class RadioKeys(Section):
    downlink_mbps: Limit = 50
    """Limit on the total over all of a satellite's ground links. Assumed."""
    antennas: CountLimit = math.inf
    """Contacts that a satellite can have at once."""
    setup_s: Duration = Field(0, alias="setup")
    """Time that its antenna needs between two contacts."""
    radio_w_per_mbps: Amount = 0.08
    """Radio power, paid by the sender of each hop. From the paper."""
    eirp_dbw: Decibels | None = None
    """In place of `link_budget.eirp_dbw`."""
    frequency_ghz: Positive | None = None
    """In place of the station's and `link_budget.frequency_ghz`."""
    polarisation_deg: Angle | None = None
    """In place of the station's and `link_budget.polarisation_deg`."""
    symbol_mbaud: Positive | None = None
    """In place of `link_budget.symbol_mbaud`."""
    attenuation_db: Loss | None = None
    """In place of `link_budget.attenuation_db`."""
    losses_db: Decibels | None = None
    """In place of `link_budget.losses_db`."""
    required_ebn0_db: Decibels | None = None
    """In place of `link_budget.required_ebn0_db`."""
    margin_db: Decibels | None = None
    """In place of `link_budget.margin_db`."""

    @property
    def j_per_bit(self) -> float:
        return self.radio_w_per_mbps / 1e6


class Control(Section):
    in_contact: bool = False
    """Status and configuration reach only the satellites in view as an interval starts."""
    overhead_kbit: Amount = 8
    """What they then take from the link in each interval. Assumed."""
    task_kbit: Amount = 0.5
    """What they take for each task that the status tells of. Assumed."""


def allowance_bits(available_j: float, j_per_bit: float) -> int:
    """The radio may empty the battery."""
    bits = max(0.0, available_j) / j_per_bit if j_per_bit > 0 else math.inf
    return int(min(bits, float(UNLIMITED_BITS)))


def downlink_bits(hardware: Hardware, interval_s: float) -> Ints:
    return whole_bits(hardware.downlink_mbps * 1e6 * interval_s)


class Radio(Part):
    radio_j: Floats = column(reported=True)

    def __init__(
        self,
        hardware: Hardware,
        state: Mapping[str, Any],
        storage: Storage,
        control: Control,
        interval_s: float,
        lost: Callable[[int, Ints], Bools],  # Which tasks' transfers are lost in an interval.
    ) -> None:
        super().__init__(hardware, state)
        self._storage, self._control, self._lost = storage, control, lost
        self._downlink_bits = downlink_bits(hardware, interval_s)
        self._no_bits = np.zeros(len(hardware), np.int64)

    def begin(self, now: Interval) -> None:
        if dead := np.count_nonzero(now.alive) < len(now.alive):
            now.links = now.links.take(now.alive[now.links.satellite - self._storage.first])
        self.control_bits = np.zeros(len(now.links), np.int64)  # By link, as `sent_bits` is.
        if self._control.in_contact:
            now.heard = now.heard & self._pay_for_control(now)
        if dead:
            now.heard = now.heard | ~now.alive

    def _pay_for_control(self, now: Interval) -> Bools:
        """Which satellites are in contact. The others' links are of no use: no order gets there."""
        links, control = now.links, self._control
        owner = links.satellite - self._storage.first
        needed_bits = whole_bits(
            (control.overhead_kbit + control.task_kbit * self._storage.news_counts()) * 1e3
        )
        able = np.flatnonzero((links.enter_s == 0) & (links.capacity_bits > needed_bits[owner]))
        chosen = able[run_starts(owner[able])]
        self.control_bits[chosen] = needed_bits[owner[chosen]]
        in_contact = np.zeros(len(self.hardware), bool)
        in_contact[owner[chosen]] = True
        capacity_bits = (links.capacity_bits - self.control_bits) * in_contact[owner]
        now.links = replace(links, capacity_bits=capacity_bits)
        return in_contact

    def send(self, now: Interval) -> None:
        commands, storage, count, carried = (
            now.commands,
            self._storage,
            len(self.hardware),
            now.carried,
        )
        relay_bits = carried.relay_bits if carried else self._no_bits
        self.sent_bits = (
            carried.relayed_bits.copy() if carried else np.zeros(len(now.links), np.int64)
        )
        rows, limits = np.empty(len(commands.orders), np.int64), self.limits(now)
        now.radio_j = self.radio_j = np.empty(count)
        given = commands.orders, now.links, limits, relay_bits.copy(), self.sent_bits.copy()
        ignored = _check(storage, *given, rows, self.sent_bits, self.radio_j)
        now.counts["orders_ignored"], now.sent = ignored, commands.orders
        if ignored:
            now.sent, rows = now.sent.take(rows >= 0), rows[rows >= 0]
        now.lost, arrived = self._lost(now.number, now.sent.task), now.sent
        now.sent_rows, now.link_bits = rows, self.sent_bits
        if np.count_nonzero(now.lost):
            arrived, rows = arrived.take(~now.lost), rows[~now.lost]
        now.delivered = Transfers(arrived, TaskRecords.empty(len(arrived)))
        _hand_over(storage, arrived, rows, now.number, now.delivered.tasks)
        if carried:
            self._add(now, carried)

    def _add(self, now: Interval, carried: Carried) -> None:
        arrived, rows = carried.sent.take(~carried.lost), carried.rows[~carried.lost]
        _hand_over(self._storage, arrived, rows, now.number, TaskRecords.empty(len(rows)))
        now.counts["orders_ignored"] += carried.ignored
        now.sent, now.lost = (
            Orders.concat([now.sent, carried.sent]),
            np.append(now.lost, carried.lost),
        )
        now.sent_rows = np.append(now.sent_rows, carried.rows)
        now.delivered = Transfers(
            Orders.concat([now.delivered.orders, carried.delivered.orders]),
            TaskRecords.concat([now.delivered.tasks, carried.delivered.tasks]),
        )

    def limits(self, now: Interval) -> "RadioLimits":
        return RadioLimits(
            self._downlink_bits, now.available_j, now.turn_j, self.hardware.j_per_bit
        )


@frozen
class RadioLimits:
    downlink_bits: Ints
    available_j: Floats
    turn_j: Floats
    j_per_bit: Floats


def most_bits(limits: RadioLimits, own: int) -> int:
    return allowance_bits(limits.available_j[own] - limits.turn_j[own], limits.j_per_bit[own])


def ordered_row(storage: Storage, order: Any) -> int:
    """Its task's, or NONE if that is no longer here as the orchestrator believed."""
    row = find(storage.queues, order.task)
    return row if _is_as_ordered(storage, row, order) else NONE


def _is_as_ordered(storage: Storage, row: int, order: Any) -> bool:
    if row == NONE:
        return False
    task = storage.tasks[row]
    same = task.cycles == order.cycles and task.stage == order.stage and not task.running
    return bool(
        same and task.satellite == order.satellite and task.bits == order.bits + order.unsent_bits
    )


def mark_sent(task: Any, order: Any, interval: int, record: Any) -> None:
    if order.first:
        task.sent_interval, task.fee_usd = interval, order.fee_usd
    task.bound, task.bits = order.centre, order.unsent_bits
    write_record(task, PENDING, np.nan, record)


@kernel
def _check(
    storage: Storage,
    orders: Orders,
    links: Links,
    limits: RadioLimits,
    sent: Out[Ints],
    asked_of_link: Out[Ints],
    rows: Out[Ints],
    link_bits: Out[Ints],
    radio_j: Out[Floats],
) -> int:
    """Find each order's task, or -1 if it cannot be sent. Returns how many cannot.

    The orchestrator may have decided on old news, so every limit here is checked again.
    Orders come by satellite. `sent` comes with what each satellite relays to others, and
    `link_bits` and `asked_of_link` with what each link carries for others.
    """
    for k in range(len(orders)):
        expect(storage.queues, orders[min(k + AHEAD, len(orders) - 1)].task)
        rows[k] = row = find(storage.queues, orders[k].task)
        prefetch(storage.tasks, row)
    ignored, satellite, first, asked, most = 0, NONE, 0, 0, 0
    for k in range(len(orders)):
        order = orders[k]
        if order.satellite != satellite:
            satellite, own, asked = order.satellite, order.satellite - storage.first, 0
            while links.satellite[unsigned(first)] != satellite:
                first += 1
            link = first
            while link < len(link_bits) and links.satellite[link] == satellite:
                asked, link = asked + link_bits[link], link + 1
            most = min(most_bits(limits, own) - sent[own], limits.downlink_bits[own])
        fits = _is_as_ordered(storage, rows[k], order)
        if fits:
            link = unsigned(first)
            while links.station[link] != order.station:
                link += 1
            asked += order.bits
            asked_of_link[link] += order.bits
            fits = asked <= most and asked_of_link[link] <= links.capacity_bits[link]
            link_bits[link] += order.bits * fits
        rows[k], ignored = rows[k] if fits else NONE, ignored + (not fits)
    for link in range(len(link_bits)):
        sent[unsigned(links.satellite[link] - storage.first)] += link_bits[link]
    for own in range(len(sent)):
        radio_j[own] = sent[own] * limits.j_per_bit[own]
    return ignored


@kernel
def _hand_over(
    storage: Out[Storage], orders: Orders, rows: Ints, interval: int, records: Out[TaskRecords]
) -> None:
    for k, row in enumerate(rows):
        order, task = orders[k], storage.tasks[row]
        mark_sent(task, order, interval, records[k])
        storage.free_bits[order.satellite - storage.first] += order.bits
        note_change(storage, row)
        if not task.bits:
            remove(storage, row)
