"""Ground links, and the transfers that use them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sqso_emu.basics.codec import record
from sqso_emu.basics.columns import Columns
from sqso_emu.basics.packed import Packed
from sqso_emu.parts.tasks import HeldTasks, TaskRecords
from sqso_topologies.arrays import Bools, Floats, Int8s, Int32s, Ints
from sqso_topologies.frozen import frozen

NEIGHBOUR = -2  # In place of a station, for a transfer that ends on a satellite.


@record
@frozen
class Links(Columns):
    """Ground links in view during one interval, by satellite and then station."""

    satellite: Int32s
    station: Int32s
    capacity_bits: Ints
    in_view_s: Floats
    enter_s: Floats  # This and the next are from the interval's start.
    leave_s: Floats
    range_km: Floats

    @classmethod
    def none(cls) -> Self:
        rows, none = np.zeros(0, np.int32), np.zeros(0)
        return cls(rows, rows, np.zeros(0, np.int64), none, none, none, none)


@record
class Orders(Packed):
    """Admitted transfers."""

    task: Ints
    satellite: Int32s
    last_satellite: Int32s  # The one that sends it down, or that keeps it.
    station: Int32s
    centre: Int32s  # The station whose data centre it is for.
    hops: Int32s
    bits: Ints
    unsent_bits: Ints  # What is left of a split transfer after this part.
    first: Bools  # The part that pays the fee.
    stage: Int8s
    cycles: Floats  # For the data centre to run.
    fee_usd: Floats
    budgeted: Bools
    delay_s: Floats
    received_s: Floats


@record
@frozen
class Transfers:
    """Task data on its way down. The two tables match row for row."""

    orders: Orders
    tasks: TaskRecords


@dataclass(frozen=True)
class Carried:
    """What came of the transfers with hops, for one group of satellites."""

    relay_bits: Ints  # By satellite, sent to others.
    relayed_bits: Ints  # By ground link.
    sent: Orders  # Its own that were sent down, their rows in the storage, and which were lost.
    rows: Ints
    lost: Bools
    ignored: int
    delivered: Transfers  # What it sent down for any satellite.
    guests: HeldTasks  # What it is to keep.
    home_s: Floats  # When each of those was thereby delivered, or NaN.
