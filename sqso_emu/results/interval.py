"""Joins the nodes' reports of an interval, in an order that no layout or timing can change."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sqso_emu.basics.columns import concat_named, order_by, order_of
from sqso_emu.basics.packed import Ordered
from sqso_emu.nodes import station_rows
from sqso_emu.nodes.building import RunState
from sqso_emu.nodes.contacts import Bookings
from sqso_emu.nodes.layout import Layout
from sqso_emu.nodes.messages import (
    Moves,
    OrchestratorReport,
    RelayRows,
    SatelliteReport,
    StationReport,
)
from sqso_emu.nodes.protocol import ORCHESTRATOR, Message
from sqso_emu.nodes.satellites import SatelliteState
from sqso_emu.nodes.stations import StationState
from sqso_emu.parts.links import Orders
from sqso_emu.parts.stages import StageRows
from sqso_emu.parts.tasks import GROUND, PENDING, TaskRecords
from sqso_emu.policies.admission import Refusals
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import kernel

Rows = dict[str, np.ndarray]
_SUMMED: tuple[str, ...] = (
    "battery_j",
    "harvest_j",
    "bus_j",
    "compute_j",
    "radio_j",
    "spilled_j",
    "unserved_j",
)
_SUMMED += ("charge_loss_j", "standby_j", "wear_cycles", "idle_wear_cycles")
_LEVELS = ("usd_per_kwh", "queue_s", "grid_usd_per_kwh", "grid_kg_per_kwh")  # These do not add up.
_ADDED = [(k, name) for k, name in enumerate(station_rows.COLUMNS) if name not in _LEVELS]


@dataclass
class IntervalResult:
    interval: int
    totals: dict[str, float]  # Its row of intervals.parquet, without timings.
    decision_s: float
    satellites: Rows  # The parts' reported columns.
    station_rows: Floats  # See station_rows.py.
    ended: Ordered[TaskRecords]  # This and the next are by task.
    transfers: Ordered[Orders]
    lost: Bools
    links: Rows | None
    bookings: Bookings
    hops: list[RelayRows]  # Each group's.
    moves: Moves | None
    stages: StageRows | None
    refusals: Refusals
    warnings: list[str]
    state: RunState | None
    last: bool
    live: dict[str, Rows] = field(default_factory=dict)  # The tables of real payloads and work.

    @cached_property
    def stations(self) -> Rows:
        return station_rows.named(self.station_rows)

    @property
    def tasks(self) -> TaskRecords:
        """Those that ended."""
        return self.ended.rows

    @property
    def sent(self) -> Orders:
        return self.transfers.rows

    @cached_property
    def relays(self) -> RelayRows:
        """By their two ends, and then the sender. Few intervals store them."""
        rows = RelayRows.concat(self.hops or [RelayRows.none()])
        low, high = (
            np.minimum(rows.satellite, rows.receiver),
            np.maximum(rows.satellite, rows.receiver),
        )
        return rows.take(
            order_of((low * np.int64(high.max(initial=0) + 1) + high) * 2 + (rows.satellite > low))
        )


class Collector:
    """Each node reports in order, so intervals are completed in order."""

    def __init__(self, layout: Layout, outcomes: tuple[str, ...]) -> None:
        self._layout, self._outcomes = layout, outcomes
        self._nodes = 1 + len(layout.satellites) + len(layout.stations)
        self._reports: dict[int, dict[str, Any]] = defaultdict(dict)

    def add(self, message: Message) -> IntervalResult | None:
        reports = self._reports[message.interval]
        reports[message.sender] = message.body
        if len(reports) < self._nodes:
            return None
        del self._reports[message.interval]
        satellites = [reports[name] for name in self._layout.satellites]
        stations = [reports[name] for name in self._layout.stations]
        return _join(self._outcomes, message.interval, reports[ORCHESTRATOR], satellites, stations)


def _join(
    outcomes: tuple[str, ...],
    interval: int,
    orchestrator: OrchestratorReport,
    satellites: list[SatelliteReport],
    stations: list[StationReport],
) -> IntervalResult:
    energy = concat_named([report.rows for report in satellites])
    # Always a copy: the recorder keeps it, and a view would keep all of its message.
    ground = np.concatenate([report.rows for report in stations], 1)
    tasks = TaskRecords.concat([r.tasks for r in satellites] + [r.tasks for r in stations])
    orders = Orders.concat([report.sent for report in satellites])
    ended, sent = Ordered(tasks, order_of(tasks.id)), Ordered(orders, order_of(orders.task))
    lost = np.concatenate([report.lost for report in satellites])[sent.order]
    counts = {name: sum(r.counts[name] for r in satellites) for name in satellites[0].counts}

    moves = _in_order([report.moves for report in satellites])
    results = np.bincount(moves.result, minlength=3).tolist() if moves else [0, 0, 0]
    counts |= dict(zip(("tasks_moved", "moves_lost", "transfers_blocked"), results, strict=True))

    links = state = None
    if traced := [report.links for report in satellites if report.links is not None]:
        links = concat_named(traced)
    if orchestrator.state is not None:
        state = RunState(
            interval + 1,
            SatelliteState.join([report.state for report in satellites]),
            StationState.join([report.state for report in stations]),
            orchestrator.state,
        )
    return IntervalResult(
        interval=interval,
        totals=_totals(energy, ground, tasks, sent, lost, outcomes) | counts | orchestrator.figures,
        decision_s=orchestrator.decision_s,
        satellites=energy,
        station_rows=ground,
        ended=ended,
        transfers=sent,
        lost=lost,
        links=links,
        bookings=Bookings.join([report.bookings for report in stations]),
        hops=[report.relays for report in satellites if report.relays],
        moves=moves,
        stages=_in_order([report.stages for report in satellites], "step"),
        refusals=orchestrator.refusals,
        warnings=orchestrator.warnings,
        state=state,
        last=orchestrator.last,
    )


def _in_order(tables: list[Any], then: str = "") -> Any:
    """The groups' rows by task and then by another column, or None if there are none."""
    if not (given := [table for table in tables if table]):
        return None
    rows = type(given[0]).concat(given)
    return rows.take(order_by(rows.task, getattr(rows, then)) if then else order_of(rows.task))


def _totals(
    energy: Rows,
    ground: Floats,
    tasks: TaskRecords,
    sent: Ordered[Orders],
    lost: Bools,
    names: tuple[str, ...],
) -> dict[str, float]:
    sums = {name: float(np.add.reduce(energy[name])) for name in _SUMMED if name in energy}
    wear_cycles, idle_wear_cycles = sums.pop("wear_cycles"), sums.pop("idle_wear_cycles")
    task_energy_j = sums["compute_j"] + sums["radio_j"]
    counts = np.zeros(len(names), np.int64)
    begun, lost_count, sent_bits, completed_bits, delay_s, budgeted_usd, unbudgeted_usd = _add_up(
        tasks, sent.table, sent.order, lost, counts
    )
    outcomes, ground_sums = counts.tolist(), np.add.reduce(ground, 1).tolist()
    utility_qos = begun / delay_s if begun else 0.0
    return {
        **{f"tasks_{name}": outcomes[k] for k, name in enumerate(names) if k != PENDING},
        "tasks_sent": begun,
        "transfers_lost": lost_count,
        "sent_bits": sent_bits,
        "completed_bits": completed_bits,
        **sums,
        "task_energy_j": task_energy_j,
        "total_energy_j": task_energy_j + sums["bus_j"],
        "task_wear_cycles": wear_cycles - idle_wear_cycles,
        "total_wear_cycles": wear_cycles,
        **{name: ground_sums[k] for k, name in _ADDED},
        "received_bits": int(np.add.reduce(ground[station_rows.BITS].view(np.int64))),
        "budgeted_usd": budgeted_usd,
        "unbudgeted_usd": unbudgeted_usd,
        "delay_sum_s": delay_s,
        "utility_qos": utility_qos,  # Eq. 6.
        "utility_sustainability": -wear_cycles,  # Eq. 12.
        "utility": utility_qos - wear_cycles,  # Eq. 5.
    }


@kernel
def _add_up(
    tasks: TaskRecords, sent: Orders, by_task: Ints, lost: Bools, outcomes: Out[Ints]
) -> tuple[int, int, int, int, float, float, float]:
    begun = lost_count = sent_bits = completed_bits = 0
    delay_s = budgeted_usd = unbudgeted_usd = 0.0
    for k in range(len(tasks)):
        outcomes[tasks[k].outcome] += 1
        completed_bits += tasks[k].bits * (tasks[k].outcome <= GROUND)
    for k in range(len(sent)):
        order = sent[by_task[k]]
        sent_bits, lost_count = sent_bits + order.bits, lost_count + lost[k]
        if not lost[k]:
            begun, delay_s = begun + order.first, delay_s + order.delay_s * order.first
            budgeted_usd += max(order.fee_usd, 0.0) * order.budgeted
            unbudgeted_usd += max(order.fee_usd, 0.0) * (not order.budgeted)
    return begun, lost_count, sent_bits, completed_bits, delay_s, budgeted_usd, unbudgeted_usd
