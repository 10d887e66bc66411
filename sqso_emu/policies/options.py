"""Ways to get a task to the ground."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np

from sqso_emu.basics.columns import Columns
from sqso_topologies.arrays import Floats, Floats2, Int32s, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.frozen import frozen


@frozen
class Options(Columns):
    """Each row is one way to send one task."""

    row: Ints  # In the table of tasks that the options were made from.
    task: Ints
    satellite: Int32s  # Where the task is.
    station: Int32s  # Below 0, as is the link, if it is to stay on the last satellite of `via`.
    link: Ints  # The row of `status.links` that takes it down.
    bits: Ints  # Where transfers may be split: the most to send.
    fee_usd: Floats  # A split transfer pays it all with its first part.
    delay_s: Floats
    via: Annotated[Int32s, 2]  # A row of relays for each option, in order and padded with -1.

    def best_first(self, *keys: Floats) -> Self:
        """Keep the tasks in their order, and sort each task's options by the keys."""
        if any(np.shape(key) != self.task.shape for key in keys) or not keys:
            raise ValueError("best_first takes keys that have a value for each option")
        order = np.arange(len(self))
        order_within_runs(self.task, np.array(keys, np.float64), order)
        return self.take(order)

    @classmethod
    def blank(cls, count: int) -> Self:
        """Direct ones, for a kernel to fill."""
        row, task, link, bits = np.empty((4, count), np.int64)
        (satellite, station), (fee, delay) = np.empty((2, count), np.int32), np.empty((2, count))
        via = np.empty((count, 0), np.int32)
        return cls(row, task, satellite, station, link, bits, fee, delay, via)

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        width = max(table.via.shape[1] for table in tables)
        return super().concat([replace(table, via=padded(table.via, width)) for table in tables])

    @property
    def last_satellite(self) -> Ints:
        """The one that sends each down, or that keeps it."""
        path = np.column_stack([self.satellite, self.via])
        return path[np.arange(len(path)), np.count_nonzero(self.via >= 0, axis=1)]

    def hops(self) -> tuple[Ints, Ints, Ints]:
        """Every hop between satellites: its option, its sender and its receiver."""
        count = int(np.count_nonzero(self.via >= 0))
        option, (sender, receiver) = np.empty(count, np.int64), np.empty((2, count), np.int32)
        count = _list_hops(self.satellite, self.via, option, sender, receiver)
        return option[:count], sender[:count], receiver[:count]


@kernel
def _list_hops(
    source: Int32s,
    via: Annotated[Int32s, 2],
    option: Out[Ints],
    sender: Out[Int32s],
    receiver: Out[Int32s],
) -> int:
    count = 0
    for k in range(len(via)):
        last = source[k]
        for relay in via[k]:
            if relay < 0:
                break
            option[count], sender[count], receiver[count] = k, last, relay
            last, count = relay, count + 1
    return count


@kernel
def order_within_runs(runs: Ints, keys: Floats2, order: Out[Ints]) -> None:
    """Sort each stretch of `order` that has equal `runs` by the rows of `keys`, stably.

    An insertion sort, since a run is the few options of one task.
    """
    for place in range(1, len(order)):
        row = order[place]
        while place > 0 and runs[order[place - 1]] == runs[row]:
            other, key = order[place - 1], 0
            while key + 1 < len(keys) and keys[key, other] == keys[key, row]:
                key += 1
            if not keys[key, other] > keys[key, row]:
                break
            order[place] = other
            place -= 1
        order[place] = row


def padded(via: Ints, width: int) -> Ints:
    if via.shape[1] == width:
        return via
    wide = np.full((len(via), width), -1, via.dtype)
    wide[:, : via.shape[1]] = via
    return wide
