"""Gathers packed rows as columns, so that each value is copied once on its way to a file."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from sqso_emu.basics.packed import Ordered, Packed
from sqso_topologies.arrays import Ints, Ints2, Out
from sqso_topologies.compiled import unchecked_kernel

_AT_ONCE = 2_048  # So many rows stay in the processor's cache.


class ColumnStore:
    """Some columns of a kind of table, with room for about so many rows."""

    def __init__(self, kind: type[Packed], names: Sequence[str], rows: int) -> None:
        fields: Any = kind.DTYPE.fields
        self._kinds, self._usual = {name: fields[name][0] for name in names}, rows
        # For each column: its width, its offset in a row, and the widths of the columns before it.
        self._plan = np.zeros((len(names), 3), np.int64)
        self._plan[:, :2] = [(fields[name][0].itemsize, fields[name][1]) for name in names]
        self._plan[1:, 2] = np.cumsum(self._plan[:-1, 0])
        self._begin(0)

    def _begin(self, room: int) -> None:
        self._room, self._count = room + -room % 8, 0  # Every column is aligned.
        self._bytes = np.empty(self._room * self._plan[:, 0].sum(), np.uint8)
        self._columns = {
            name: np.frombuffer(self._bytes, kind, self._room, self._room * before)
            for (name, kind), before in zip(self._kinds.items(), self._plan[:, 2], strict=True)
        }

    def add(self, new: Ordered[Any]) -> dict[str, np.ndarray]:
        """Returns the new rows."""
        begin, end = self._count, self._count + len(new.order)
        if end > self._room:
            old = self.take_all()
            self._begin(max(end + begin, self._usual + 2 * len(new.order) * (end < self._usual)))
            for name, values in old.items():
                self._columns[name][:begin] = values
        rows, self._count = new.table.rows, end
        given = new.table.as_bytes(), rows.itemsize, new.order, self._plan
        _spread(*given, self._room, begin, self._bytes)
        return {name: column[begin:end] for name, column in self._columns.items()}

    def take_all(self) -> dict[str, np.ndarray]:
        rows = {name: column[: self._count] for name, column in self._columns.items()}
        self._begin(0)
        return rows


@unchecked_kernel
def _spread(
    rows: Annotated[Ints, np.uint8],
    row_bytes: int,
    order: Ints,
    plan: Ints2,
    room: int,
    begin: int,
    to: Out[Annotated[Ints, np.uint8]],
) -> None:
    for first in range(0, len(order), _AT_ONCE):
        some = order[first : first + _AT_ONCE]
        for width, offset, before in plan:
            place = room * before // width + begin + first
            if width == 8:
                _copy(
                    rows.view(np.int64)[offset // 8 :],
                    row_bytes // 8,
                    some,
                    to.view(np.int64)[place:],
                )
            elif width == 4:
                _copy(
                    rows.view(np.int32)[offset // 4 :],
                    row_bytes // 4,
                    some,
                    to.view(np.int32)[place:],
                )
            elif width == 2:
                _copy(
                    rows.view(np.int16)[offset // 2 :],
                    row_bytes // 2,
                    some,
                    to.view(np.int16)[place:],
                )
            else:
                _copy(rows[offset:], row_bytes, some, to[place:])


def _copy(values: Ints, stride: int, order: Ints, to: Ints) -> None:
    for k in range(len(order)):
        to[k] = values[np.uint64(order[k] * stride)]
