"""The bodies of the messages of one interval, in the order in which they are sent."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sqso_emu.basics.codec import record
from sqso_emu.basics.columns import Columns
from sqso_emu.basics.packed import Packed
from sqso_emu.nodes.contacts import Bookings
from sqso_emu.parts.links import Links, Orders
from sqso_emu.parts.part import Commands, Named
from sqso_emu.parts.stages import StageRows
from sqso_emu.parts.tasks import Gone, TaskRecords, WaitingTasks
from sqso_emu.policies.admission import Refusals
from sqso_emu.policies.sums import Sums
from sqso_topologies.arrays import Bools, Floats, Floats2, Int8s, Int32s, Ints
from sqso_topologies.frozen import frozen


@record
@dataclass(frozen=True)
class Advance:
    """From the driver: decide the intervals before `until`. The flags go with the next one."""

    until: int
    checkpoint: bool = False
    stop: bool = False


# What a status tells of the tasks: every queue, those of satellites with a link, or what changed
# since the last acknowledged status. Short queues cost less to list than to follow.
QUEUES, LINKED_QUEUES, CHANGES = range(3)


@record
@frozen
class SatelliteStatus:
    # By satellite: the parts' told state, and `heard`, `alive` and `sunlit_s`, which are known
    # even where it is not heard.
    telemetry: Named
    links: Links
    tasks: WaitingTasks
    gone: Gone | None  # Only with CHANGES.
    sums: Sums | None = None  # Only with LINKED_QUEUES.


@record
@frozen
class Centres(Columns):
    usd_per_kwh: Floats
    kg_per_kwh: Floats
    queue_s: Floats


@record
@frozen
class StationStatus:
    centres: Centres
    bookings: Bookings  # Those that may still hold an antenna.


@record
class Transits(Packed):
    """A row for each satellite on a path, by transfer and then place. The sender has place 0."""

    number: Int32s  # Of the transfer, among this interval's that have hops.
    place: Int32s
    satellite: Int32s
    receiver: Int32s  # -1 for the last, which has the transfer's station.
    station: Int32s
    hop: Int32s
    bits: Ints
    length_km: Floats


@record
@dataclass(frozen=True)
class Routes:
    """A group's part in the transfers that have hops."""

    orders: Orders  # Those that it sends, and their numbers.
    numbers: Ints
    transits: Transits


@record
class Moves(Packed):
    """Transfers to satellites, and relays to the ground that were blocked on the way."""

    task: Ints
    satellite: Int32s
    last_satellite: Int32s
    station: Int32s
    reached: Int32s
    hops: Int32s  # Those that it made.
    bits: Ints
    stage: Int8s
    received_s: Floats
    result: Int8s


@record
@dataclass(frozen=True, eq=False)
class RelayRows(Columns):
    satellite: Ints
    receiver: Ints
    length_km: Floats
    sent_bits: Ints

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.int64))


@record
@frozen
class SatelliteConfig(Commands):
    routes: Routes | None
    receivers: list[str]  # The station groups that await its transfers.
    telling: int  # In the next status.
    checkpoint: bool
    last: bool


@record
@frozen
class StationConfig:
    contacts: Links  # To hold antennas for,
    budgeted: Bools  # and whether the budget pays for each.
    reachable_bits: Floats  # By station: the most that links could bring to its data centre.
    senders: list[str]
    checkpoint: bool
    last: bool


@record
@frozen
class SatelliteReport:
    rows: Named  # The parts' reported columns.
    links: dict[str, Floats | Ints] | None  # The columns of links.parquet, if the trace is on.
    sent: Orders
    lost: Bools
    moves: Moves | None
    relays: RelayRows | None
    stages: StageRows | None
    tasks: TaskRecords  # Those that ended in this interval.
    counts: dict[str, int]
    state: Any


@record
@frozen
class StationReport:
    rows: Floats2  # See station_rows.py.
    bookings: Bookings
    tasks: TaskRecords
    state: Any


@record
@frozen
class OrchestratorReport:
    decision_s: float
    figures: dict[str, float]
    refusals: Refusals
    warnings: list[str]
    state: Any
    last: bool


@record
@dataclass(frozen=True)
class PolicyFailure:
    text: str
    snapshot: dict[str, Any]
