"""What a policy returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sqso_emu.basics.columns import UNLIMITED_BITS, Columns
from sqso_emu.parts.governor import MOST_LEVELS
from sqso_emu.parts.links import NEIGHBOUR
from sqso_emu.parts.processor import ALL_STAGES
from sqso_emu.policies.options import Options
from sqso_topologies.arrays import Floats, Ints
from sqso_topologies.frozen import frozen

RECORDED = "policy_"  # Begins the name of each figure that a policy records.


@dataclass(frozen=True, eq=False)
class Turns(Columns):
    """Tasks that the CPUs are to take first, in this order."""

    task: Ints
    stop_at: Ints


@frozen
class Request:
    """Transfers that a policy asked for in one call."""

    task: Ints
    station: Ints
    via: Ints
    bits: Ints
    budgeted: bool


@dataclass
class Asked:
    """What a decision holds, for the orchestrator to read. It is not public."""

    compute: bool
    requests: list[Request] = field(default_factory=list)
    bookings: list[tuple[Ints, bool]] = field(default_factory=list)
    exceptions: list[Ints] = field(default_factory=list)  # Tasks for which `compute` is reversed.
    turns: list[Turns] = field(default_factory=list)
    discards: list[Ints] = field(default_factory=list)
    stop_at: Ints | None = None
    cpu_limit_j: Floats | None = None
    clock_level: Ints | None = None
    keep_share: float = 0.0
    cycles_share: float = 1.0
    figures: dict[str, float] = field(default_factory=dict)
    unrepeatable: bool = False


class Decision:
    """Orders for one interval. Transfers are admitted in the order in which they were added.

    A task that is not sent is left to its satellite's CPU, or held if `compute` is false.
    Every method takes single values or arrays, and returns the decision.
    """

    def __init__(self, *, compute: bool = True) -> None:
        self.asked = Asked(bool(compute))

    def send(self, options: Options, *, budgeted: bool = True) -> Self:
        """Send tasks as these options say. See `downlink` for `budgeted`."""
        return self.request(options.task, options.station, options.via, budgeted, options.bits)

    def downlink(self, task: ArrayLike, station: ArrayLike, *, budgeted: bool = True) -> Self:
        """Send tasks, by id, straight down to stations, by row.

        With `budgeted` false the fee is paid outside the budget and reported as such, unless the
        scenario sets `policy.enforce_budget`.
        """
        tasks, stations = np.broadcast_arrays(_whole(task, "task"), _whole(station, "station"))
        return self.request(tasks, stations, np.empty((len(tasks), 0), np.int32), budgeted)

    def relay(self, task: int, via: Sequence[int], station: int, *, budgeted: bool = True) -> Self:
        """Send one task through satellites, by row, the last of which sees the station."""
        return self.request(task, station, _whole(via, "via")[None, :], budgeted)

    def request(
        self,
        task: ArrayLike,
        station: ArrayLike,
        via: Ints,
        budgeted: bool,
        bits: Ints | None = None,
    ) -> Self:
        tasks, stations = _whole(task, "task"), _whole(station, "station")
        bits = np.full(len(tasks), UNLIMITED_BITS) if bits is None else _whole(bits, "bits")
        if not len(tasks) == len(stations) == len(via) == len(bits):
            raise ValueError("each task needs one station and one route")
        self.asked.requests.append(
            Request(tasks, stations, _whole(via, "via", 2), bits, bool(budgeted))
        )
        return self

    def book(self, link: ArrayLike, *, budgeted: bool = True) -> Self:
        """Hold antennas on links, by row, even if nothing is sent. Bookings are admitted first."""
        self.asked.bookings.append((_whole(link, "link"), bool(budgeted)))
        return self

    def move(self, task: int, via: Sequence[int]) -> Self:
        """Send one task through satellites, by row, to the last of them, which keeps it."""
        return self.relay(task, via, NEIGHBOUR)

    def discard(self, task: ArrayLike) -> Self:
        """Drop these tasks, unless they are sent away in this interval. They count as lost."""
        self.asked.discards.append(_whole(task, "task"))
        return self

    def compute(
        self, task: ArrayLike, *, in_order: bool = False, stages: ArrayLike | None = None
    ) -> Self:
        """Let the CPU start these tasks, in queue order.

        With `in_order`, or with `stages`, it takes them before any others and in the order given.
        It takes each no further than its number of `stages`, counted from the task's first.
        """
        if not in_order and stages is None:
            return self._cpu(task, True)
        tasks = _whole(task, "task")
        stop_at = np.broadcast_to(_stages(ALL_STAGES if stages is None else stages, 1), len(tasks))
        self.asked.turns.append(Turns(tasks, stop_at.copy()))
        return self

    def hold(self, task: ArrayLike) -> Self:
        """Keep the CPU from starting these tasks in this interval."""
        self.asked.turns = [t.take(~np.isin(t.task, task)) for t in self.asked.turns]
        return self._cpu(task, False)

    def limit_stages(self, stages: ArrayLike) -> Self:
        """Let each satellite's CPU take the tasks that it starts only through so many stages."""
        self.asked.stop_at = _stages(stages, 0)
        return self

    def _cpu(self, task: ArrayLike, compute: bool) -> Self:
        tasks = _whole(task, "task")
        if compute != self.asked.compute:
            self.asked.exceptions.append(tasks)
        else:
            self.asked.exceptions = [
                earlier[~np.isin(earlier, tasks)] for earlier in self.asked.exceptions
            ]
        return self

    def limit_cpu(self, energy_j: ArrayLike) -> Self:
        """Cap what each satellite's CPU may spend in this interval. A running task pauses."""
        self.asked.cpu_limit_j = np.array(energy_j, np.float64)
        if not (self.asked.cpu_limit_j >= 0).all():
            raise ValueError("a CPU limit must be 0 or more")
        return self

    def clock(self, level: ArrayLike) -> Self:
        """Run each CPU at one of its `clock_levels`, or at 0, its full clock."""
        levels = _whole(level, "level")
        if (levels < 0).any():
            raise ValueError("a clock level must be 0 or more")
        self.asked.clock_level = np.minimum(levels, MOST_LEVELS - 1).reshape(np.shape(level))
        return self

    def preprocess(self, keep_share: float, cycles_share: float = 1.0) -> Self:
        """Tasks that start now take a share of their cycles, then wait, reduced, for a downlink."""
        if not (0 < keep_share <= 1 and 0 <= cycles_share <= 1):
            raise ValueError("keep_share must be in (0, 1], and cycles_share in [0, 1]")
        self.asked.keep_share, self.asked.cycles_share = float(keep_share), float(cycles_share)
        return self

    def record(self, **figures: float) -> Self:
        """Store numbers of your own in intervals.parquet: `record(gap=x)` fills `policy_gap`."""
        for name, value in figures.items():
            if not (name.isidentifier() and name.isascii()):
                raise ValueError(f"a figure's name takes letters, digits and _, not {name!r:.60}")
            if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
                raise ValueError(f"{name} must be one finite number, not {value!r:.60}")
            self.asked.figures[RECORDED + name] = float(value)
        return self

    def mark_unrepeatable(self) -> Self:
        """Say that a wall-clock limit shaped this decision. The summary then says so too."""
        self.asked.unrepeatable = True
        return self


def _stages(stages: ArrayLike, least: int) -> Ints:
    counts = _whole(stages, "stages")
    if (counts < least).any():
        raise ValueError(f"stages must be {least} or more")
    return np.minimum(counts, ALL_STAGES).reshape(np.shape(stages))


def _whole(values: ArrayLike, name: str, dimensions: int = 1) -> Ints:
    array = values if type(values) is np.ndarray and values.ndim else np.atleast_1d(values)
    if array.ndim != dimensions or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a whole number or a list of them, not {values!r:.60}")
    return array.astype(np.int64)
