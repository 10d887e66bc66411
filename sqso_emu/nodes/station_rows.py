"""An interval's rows of stations.parquet, as one array, since they are many and short."""

from typing import Any

import numpy as np

from sqso_emu.model.supply import ENERGY_ACCOUNT, Power, account
from sqso_emu.model.world import World
from sqso_topologies.arrays import Floats, Floats2, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view

COLUMNS = (
    *("usd_per_kwh", "received_bits", "fee_usd", "busy_s", "queue_s"),
    *("antenna_s", "contact_usd", "data_usd", "rent_usd", *ENERGY_ACCOUNT),
)
_PRICE, BITS, _FEE, _BUSY, QUEUE, ANTENNA, CONTACT, _DATA, _RENT, _ENERGY = range(10)


def named(rows: Floats) -> dict[str, Any]:
    """The array is by column and station. The row of bits holds the bytes of whole numbers."""
    return dict(zip(COLUMNS, rows, strict=True)) | {COLUMNS[BITS]: rows[BITS].view(np.int64)}


@kernel_view
class StationRows:
    """For a group of stations."""

    interval_s: float
    cycles_per_bit: float
    capability_hz: Floats
    usd_per_bit: Floats
    rent_usd: Floats

    def __init__(self, world: World, group: slice) -> None:
        self.interval_s = world.scenario.interval_s
        self.cycles_per_bit = world.arrivals.task_cycles / world.arrivals.task_bits
        self.capability_hz = world.station_capability_hz[group]
        self.usd_per_bit, self.rent_usd = world.usd_per_bit[group], world.rent_usd[group]

    def of(
        self,
        power: Power,
        received_bits: Ints,
        reachable_bits: Floats,
        served: Floats,
        queue_before_s: Floats,
        queue_s: Floats,
    ) -> Floats:
        """With no contacts. `served` is the fees, and the work in seconds."""
        rows = np.zeros((len(COLUMNS), len(queue_s)))
        rows[_PRICE], rows[QUEUE], rows.view(np.int64)[BITS] = (
            power.usd_per_kwh,
            queue_s,
            received_bits,
        )
        _fill(self, power.rows, received_bits, reachable_bits, served, queue_before_s, rows)
        return rows


@kernel
def _fill(
    own: StationRows,
    power: Floats2,
    received_bits: Ints,
    reachable_bits: Floats,
    served: Floats2,
    queue_before_s: Floats,
    to: Out[Floats2],
) -> None:
    for k in range(len(received_bits)):
        busy_s = max(0.0, queue_before_s[k] + served[1, k] - to[QUEUE, k])
        linked_s = reachable_bits[k] * own.cycles_per_bit / own.capability_hz[k]
        to[_FEE, k], to[_BUSY, k], to[_RENT, k] = served[0, k], busy_s, own.rent_usd[k]
        to[_DATA, k] = received_bits[k] * own.usd_per_bit[k]
        account(power[:, k], own.interval_s, busy_s, linked_s, to[_ENERGY:, k])
