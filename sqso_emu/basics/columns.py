"""Tables as dataclasses of equally long arrays, and arithmetic on runs of their rows."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter, methodcaller
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sqso_emu.basics.display import html_table
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import rare_kernel, unchecked_kernel

if TYPE_CHECKING:
    import pyarrow as pa

UNLIMITED_BITS = 2**62
_SHOWN_ROWS = 10
_FEW = 200
_forbid_writes = methodcaller("setflags", False)


@dataclass(frozen=True, eq=False)
class Columns:
    """Subclasses declare one array for each column."""

    def __len__(self) -> int:
        for column in self.__dict__.values():
            return len(column)
        return 0

    def take(self, rows: Ints | Bools | slice) -> Self:
        """The table of the given rows: indices, a mask or a slice."""
        if not isinstance(rows, np.ndarray):
            return type(self)(*map(itemgetter(rows), vars(self).values()))
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return type(self)(*map(methodcaller("take", rows, 0), vars(self).values()))

    def where(self, mask: Bools) -> Self:
        """Like `take`, for a table that never changes: where all rows stay, nothing is copied."""
        return self if np.count_nonzero(mask) == len(mask) else self.take(mask)

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        if len(tables) == 1:
            return tables[0]
        return cls(*map(np.concatenate, zip(*(vars(t).values() for t in tables), strict=True)))

    def read_only(self) -> Self:
        """The same table, in which nothing can be changed from now on."""
        deque(map(_forbid_writes, vars(self).values()), 0)
        return self

    def to_arrow(self) -> "pa.Table":
        """A copy as a pyarrow table. A column of rows, such as `via`, becomes one of lists."""
        import pyarrow as pa

        columns = vars(self).items()
        return pa.table({name: c.copy() if c.ndim == 1 else c.tolist() for name, c in columns})

    def to_pandas(self) -> Any:
        """A copy as a data frame, whose index is the row. It needs pandas."""
        return self.to_arrow().to_pandas()

    def _repr_html_(self) -> str:
        columns = [column[:_SHOWN_ROWS].tolist() for column in vars(self).values()]
        cells = ([f"{v:.6g}" if type(v) is float else v for v in column] for column in columns)
        caption = f"{type(self).__name__}: {len(columns[0])} of {len(self):,} rows"
        return html_table(caption, list(vars(self)), zip(*cells, strict=True))


def whole_bits(bits: float | Floats) -> Ints:
    """Round down, so that no limit grows. Infinity becomes UNLIMITED_BITS."""
    return np.asarray(np.minimum(bits, UNLIMITED_BITS)).astype(np.int64)


def total_by(index: Ints, values: NDArray[Any], size: int) -> NDArray[Any]:
    """The sum of the values at each index, added in row order."""
    totals = np.zeros(size, values.dtype)
    np.add.at(totals, index, values)
    return totals


def stable_order(index: Ints, size: int) -> Ints:
    """A stable argsort of values below `size`. numpy sorts 16-bit keys in linear time."""
    return np.argsort(index.astype(np.uint16) if size <= 2**16 else index, kind="stable")


def order_of(keys: Ints) -> Ints:
    """A stable argsort. numpy sorts values several times faster, so each carries its place."""
    if len(keys) >= _FEW:
        placed, bits = keys.astype(np.int64), len(keys).bit_length()
        if _add_places(placed, bits):
            placed.sort()
            placed &= (1 << bits) - 1
            return placed
    return keys.argsort(kind="stable")


@unchecked_kernel
def _add_places(keys: Out[Ints], bits: int) -> bool:
    """False if there is no room for them."""
    low = high = keys[0]
    for k in range(len(keys)):
        low, high = min(low, keys[k]), max(high, keys[k])
    for k in range(len(keys)):
        keys[k] = (keys[k] - low) << bits | k
    return bool(0 <= high - low < 1 << 63 - bits)


def order_by(keys: Ints, values: Floats) -> Ints:
    """By key, and then by value, stably. It is quickest where few rows share a key."""
    order = order_of(keys)
    return order if _order_runs(keys, values, order) else np.lexsort((values, keys))


@rare_kernel
def _order_runs(keys: Ints, values: Floats, order: Out[Ints]) -> bool:
    """An insertion sort, which gives up if that would be slow."""
    for end in range(1, len(order)):
        row, place = order[end], end
        while (
            place and keys[order[place - 1]] == keys[row] and values[order[place - 1]] > values[row]
        ):
            order[place], place = order[place - 1], place - 1
        order[place] = row
        if end - place > _FEW:
            return False
    return True


def run_starts(sorted_keys: NDArray[Any]) -> Bools:
    """True at the first of each run of equal keys."""
    first = np.ones(len(sorted_keys), bool)
    np.not_equal(sorted_keys[1:], sorted_keys[:-1], out=first[1:])
    return first


def place_in_run(sorted_keys: NDArray[Any]) -> Ints:
    """0, 1, 2, ... along each run of equal keys."""
    rows = np.arange(len(sorted_keys))
    return rows - np.maximum.accumulate(rows * run_starts(sorted_keys))


def expand(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Every member of the ranges `start .. start + count`: which range it is in, and its value."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner]


def running_total(index: Ints, values: Ints, size: int) -> Ints:
    """For each row, the sum of the integers at its index up to and including that row."""
    order = stable_order(index, size)
    sums = np.cumsum(values[order])
    before = np.maximum.accumulate((sums - values[order]) * run_starts(index[order]))
    totals = np.empty_like(sums)
    totals[order] = sums - before
    return totals


def scan(combine: Callable[[Floats, Floats], Floats], values: Floats, place: Ints) -> Floats:
    """A running sum or maximum within runs. No run's rounding depends on any other run."""
    values = values.copy()
    step, longest = 1, place.max(initial=0)
    while step <= longest:
        rows = np.flatnonzero(place >= step)
        values[rows] = combine(values[rows - step], values[rows])
        step *= 2
    return values


def find(sorted_keys: Ints, wanted: Ints) -> Ints:
    """The row of each wanted key, or -1."""
    if not len(sorted_keys):
        return np.full(len(wanted), -1)
    rows = np.minimum(np.searchsorted(sorted_keys, wanted), len(sorted_keys) - 1)
    return np.where(sorted_keys[rows] == wanted, rows, -1)


def find_pairs(sorted_pairs: tuple[Ints, Ints], wanted: tuple[Ints, Ints]) -> Ints:
    """`find` for two columns of row numbers, such as a link's satellite and station."""
    keys, wanted_keys = ((a.astype(np.int64) << 32) + b for a, b in (sorted_pairs, wanted))
    return find(keys, wanted_keys)


def concat_named(parts: Sequence[dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    """`Columns.concat` for tables whose columns are known only by name."""
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
