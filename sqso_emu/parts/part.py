"""What a part is, and what the parts of a satellite share in an interval.

A part covers a group of satellites, as arrays. Its file declares its scenario keys, its columns,
what it allows and its step. The node only calls the parts in order.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sqso_emu.basics.codec import record
from sqso_emu.basics.packed import Packed
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.links import Carried, Links, Orders, Transfers
from sqso_emu.parts.tasks import NewTasks
from sqso_topologies.arrays import Bools, Floats, Int32s, Ints
from sqso_topologies.frozen import frozen

Named: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Column:
    initial: Callable[[Hardware], ArrayLike] | None
    told: bool
    reported: bool
    final: bool
    when: str | None

    def used(self, hardware: Hardware) -> bool:
        return self.when is None or hardware.uses(self.when)

    def start(self, hardware: Hardware) -> NDArray[Any]:
        assert self.initial is not None
        values = np.asarray(self.initial(hardware))
        return np.broadcast_to(values, (len(hardware), *values.shape[1:])).copy()


def column(
    *,
    initial: Callable[[Hardware], ArrayLike] | None = None,
    told: bool = False,
    reported: bool = False,
    final: bool = False,
    when: str | None = None,
) -> Any:
    """Declare an attribute with a value for each satellite. Replace it, or change only a copy:
    it may be part of a message, or of the checkpoint that a run goes back to.

    With `initial` it is state: checkpoints keep it under its name, and one that lacks it gives it
    this value. State that is `told` is in `status.satellites` and in snapshots. What is `reported`
    is in satellites.parquet, as it is at the interval's end, and `final` state goes to `totals`.
    With `when`, all that holds only if some type has that property of its keys.
    """
    return Column(initial, told, reported, final, when)


@record
@frozen
class Duties:
    """By satellite. None stands for no limit, and the full clock."""

    received: Bools  # False where this configuration is lost on the way.
    cpu_limit_j: Floats | None
    clock_level: Ints | None
    stop_at: Ints | None  # The CPU runs no stage of a task past this many.

    def take(self, group: slice) -> "Duties":
        own: list[Any] = [None if one is None else one[group] for one in vars(self).values()]
        return Duties(*own)


@record
class Mentions(Packed):
    """Tasks that orders name. An order is void if its task has since gone to another satellite."""

    task: Ints
    satellite: Int32s
    stop_at: Ints  # Only of a turn.


@frozen
class Commands:
    """What the orchestrator tells a group to do."""

    orders: Orders  # Those that go straight down.
    duties: Duties
    compute: bool
    exceptions: Mentions  # Tasks for which `compute` is reversed.
    turns: Mentions  # For the CPUs to take first, in this order.
    discards: Mentions
    keep_share: float
    cycles_share: float


@dataclass(frozen=True)
class Pace:
    """How each CPU can work in an interval."""

    capability_hz: Floats
    work_w: Floats  # Above idle.
    j_per_cycle: Floats
    ready_s: Floats  # When it can begin.
    kept_j: Floats  # Of the battery: what its work must leave.
    most_j: Floats


@dataclass
class Interval:
    """The node gives the first fields. Parts set the others, for the parts after them."""

    number: int
    length_s: float
    working: Bools  # False where the orbit has failed, or a fault has struck.
    heard: Bools  # Whether its status will reach the orchestrator.
    measured: bool  # The warm-up is over.
    sunlit_s: Floats
    zenith_s: Floats | None  # See `View`. Only if a panel needs it.
    links: Links
    arrivals: NewTasks
    counts: dict[str, int] = field(default_factory=dict)  # For intervals.parquet.
    output_bits: dict[int, int] = field(default_factory=dict)  # Of real work, by the storage's row.
    carried: Carried | None = None  # If any task has gone to or through other satellites.
    alive: Bools = field(init=False)
    retired: Bools | None = field(init=False)  # As this interval began, if any did.
    harvest_j: Floats = field(init=False)
    idle_harvest_j: Floats = field(init=False)  # Had it not turned to a station.
    bus_j: Floats = field(init=False)
    turn_j: Floats = field(init=False)  # The harvest that sending would cost.
    available_j: Floats = field(init=False)  # For the radio, and then the CPU.
    radio_j: Floats = field(init=False)
    link_bits: Ints = field(init=False)  # Sent on each link.
    pace: Pace = field(init=False)
    compute_j: Floats = field(init=False)
    battery_j: Floats = field(init=False)  # At the end.
    cpu_cycles: Floats = field(init=False)
    cpu_wanting: Bools = field(init=False)  # It had more to do.
    commands: Commands = field(init=False)
    sent: Orders = field(init=False)
    sent_rows: Ints = field(init=False)  # Their tasks in the storage.
    lost: Bools = field(init=False)  # Which of those.
    delivered: Transfers = field(init=False)

    @property
    def time_s(self) -> float:
        return self.number * self.length_s


class Part:
    """Each interval has four phases. A part overrides those that it takes part in."""

    when: ClassVar[str | None] = None  # It is left out unless some type has this property.

    def __init__(self, hardware: Hardware, state: Mapping[str, NDArray[Any]]) -> None:
        self.hardware = hardware
        for name, declared in self.columns().items():
            if declared.initial is not None:
                setattr(self, name, state[name] if name in state else declared.start(hardware))

    @classmethod
    @cache
    def columns(cls) -> dict[str, Column]:
        return {name: value for name, value in vars(cls).items() if isinstance(value, Column)}

    @classmethod
    def fitted(cls, hardware: Hardware) -> bool:
        return cls.when is None or hardware.uses(cls.when)

    @classmethod
    def totals(cls, hardware: Hardware, own: Named, fleet: Named) -> Named:
        """Its columns of fleet.parquet, from its `own` final state and the columns so far."""
        return own

    @classmethod
    def figures(cls, hardware: Hardware, final: Named, measured_s: float) -> dict[str, Any]:
        """For the summary of some satellites, from their rows of fleet.parquet."""
        return {}

    def begin(self, now: Interval) -> None:
        """Before the status goes out: say what there is, and what is allowed."""

    def send(self, now: Interval) -> None:
        """The commands have come. What is sent leaves before any work is done."""

    def work(self, now: Interval) -> None: ...

    def settle(self, now: Interval) -> None:
        """Every load is known: move the state to the interval's end."""
