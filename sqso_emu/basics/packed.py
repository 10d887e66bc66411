"""Tables stored row by row, so that a row moves in one copy and a table travels as one buffer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, Self, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

from sqso_topologies.arrays import Bools, Ints
from sqso_topologies.compiled import dtype_of


class Packed:
    """Subclasses declare their columns. Python reads `table.bits`, and a kernel `table[k].bits`.

    A value given in the declaration fills that column where a checkpoint lacks it.
    """

    DTYPE: ClassVar[np.dtype[Any]]
    DEFAULTS: ClassVar[dict[str, Any]] = {}
    NAMES: ClassVar[tuple[str, ...]] = ()
    # Rows as plain bytes. Whatever numpy does with fields, it first goes through them all.
    RAW: ClassVar[np.dtype[Any]]
    rows: NDArray[Any]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        kinds = {k: dtype_of(hint) for k, hint in hints.items() if k not in Packed.__annotations__}
        cls.NAMES = tuple(kinds)
        cls.DEFAULTS = cls.DEFAULTS | {k: value for k, value in vars(cls).items() if k in kinds}
        cls.DTYPE = np.dtype(sorted(kinds.items(), key=lambda k: -k[1].itemsize), align=True)
        cls.RAW = np.dtype((np.void, cls.DTYPE.itemsize))
        for name in kinds:
            setattr(cls, name, property(partial(_column, name)))

    def __init__(self, rows: NDArray[Any]) -> None:
        self.rows = rows

    @classmethod
    def _of_raw(cls, raw: NDArray[Any]) -> Self:
        return cls(np.frombuffer(raw, cls.DTYPE))

    @classmethod
    def blank(cls, count: int = 0) -> Self:
        return cls._of_raw(np.zeros(count, cls.RAW))

    @classmethod
    def empty(cls, count: int) -> Self:
        """For a kernel that sets every column."""
        return cls._of_raw(np.empty(count, cls.RAW))

    @classmethod
    def of(cls, columns: dict[str, Any]) -> Self:
        table = cls.blank(len(next(iter(columns.values()))))
        for name in cls.NAMES:
            table.rows[name] = columns[name] if name in columns else cls.DEFAULTS[name]
        return table

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        tables = [table for table in tables if len(table.rows)] or tables[:1]
        if len(tables) <= 1:
            return tables[0] if tables else cls.blank()
        return cls._of_raw(np.concatenate([np.frombuffer(t.rows, cls.RAW) for t in tables]))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, row: Any) -> Any:
        return self.rows.view(np.recarray)[row]

    def __setitem__(self, row: Any, value: Any) -> None:
        self.rows[row] = value

    def head(self, count: int) -> Self:
        return type(self)(self.rows[:count])

    def as_bytes(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.rows, np.uint8)

    def copy(self) -> Self:
        return self._of_raw(self.as_bytes().copy())

    def take(self, rows: Ints | Bools) -> Self:
        """A copy of the given rows: indices or a mask."""
        raw = np.frombuffer(self.rows, self.RAW)
        return self._of_raw(raw.compress(rows) if rows.dtype == bool else raw.take(rows))

    def put(self, rows: Ints, table: Self) -> None:
        np.frombuffer(self.rows, self.RAW)[rows] = np.frombuffer(table.rows, self.RAW)

    def where(self, mask: Bools) -> Self:
        """Like `take`, but where all rows stay, nothing is copied."""
        return self if np.count_nonzero(mask) == len(mask) else self.take(mask)

    def columns(self, names: Sequence[str] = ()) -> dict[str, NDArray[Any]]:
        """Copies of these, or of all."""
        return {name: self.rows[name].copy() for name in names or self.NAMES}

    def replace(self, **columns: Any) -> Self:
        return self.of(self.columns() | columns)


def _column(name: str, table: Packed) -> NDArray[Any]:
    return table.rows[name]


P = TypeVar("P", bound=Packed)


@dataclass(frozen=True)
class Ordered(Generic[P]):
    """A table and an order of its rows. They are moved only for one who needs that."""

    table: P
    order: Ints

    @classmethod
    def as_given(cls, table: P) -> "Ordered[P]":
        return cls(table, np.arange(len(table)))

    @cached_property
    def rows(self) -> P:
        return self.table.take(self.order)
