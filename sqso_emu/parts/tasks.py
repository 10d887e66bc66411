"""Tasks: as policies see them, as satellites hold them, and as the results list them."""

from typing import Any, Self

import numpy as np

from sqso_emu.basics.codec import record, stored
from sqso_emu.basics.columns import Columns
from sqso_emu.basics.packed import Packed
from sqso_topologies.arrays import Bools, Float32s, Floats, Int8s, Int16s, Int32s, Ints
from sqso_topologies.frozen import frozen

IDS_PER_SLOT = 1_000_000  # The most tasks that one satellite can get in one interval.

RAW, REDUCED, RESULT, PARTIAL = range(4)
STAGES = ("raw", "reduced", "result", "partial")
OUTCOMES = ("pending", "onboard", "ground", "expired", "dropped")
PENDING, ONBOARD, GROUND, EXPIRED, DROPPED = range(len(OUTCOMES))
WORK_OUTCOMES = (*OUTCOMES, "failed", "timed_out")  # Those of a run with real work.
DISCARDED = len(OUTCOMES)  # In a run with stages, which has no real work.
# For the tasks of a checkpoint that does not say where they arose.
_UNKNOWN: Any = np.nan
_NO_AREA: Any = -1


@frozen
class Tasks(Columns):
    """Waiting tasks, as a policy sees them."""

    id: Ints
    satellite: Int32s  # A row of `status.satellites`.
    destination: Int32s
    priority: Int32s
    arrival_s: Floats
    deadline_s: Floats  # Infinite where there is none.
    bits: Ints  # Still to send.
    cycles: Floats  # Still to compute. A result has none.
    stage: Int8s  # RAW, REDUCED by pre-processing, the RESULT of work on board, or PARTIAL.
    bound: Int32s  # The data centre that has part of it, or -1.
    origin: Int32s  # The satellite at which it arose.
    kind: Int16s  # Its class, as a place in `status.classes`.
    step: Int8s  # How many of its stages are done.

    @property
    def computable(self) -> Bools:
        """With a stage to run, and not partly sent: the CPU may take it, and it can expire."""
        return is_computable(self)

    @classmethod
    def new(
        cls,
        id: Ints,
        satellite: Ints,
        destination: Ints,
        priority: Ints,
        arrival_s: Floats,
        deadline_s: Floats,
        bits: Ints,
        cycles: Floats,
    ) -> Self:
        return cls(
            id=id,
            satellite=satellite.astype(np.int32),
            destination=destination.astype(np.int32),
            priority=priority.astype(np.int32),
            arrival_s=arrival_s,
            deadline_s=deadline_s,
            bits=bits,
            cycles=cycles,
            stage=np.full(len(id), RAW, np.int8),
            bound=np.full(len(id), -1, np.int32),
            origin=satellite.astype(np.int32),
            kind=np.zeros(len(id), np.int16),
            step=np.zeros(len(id), np.int8),
        )

    @classmethod
    def blank(cls, count: int) -> Self:
        """For a kernel to fill."""
        return cls(*[np.empty(count, kind) for kind in _KINDS])

    @classmethod
    def none(cls) -> Self:
        return cls.blank(0)


@frozen
class NewTasks(Tasks):
    """Tasks as they arise, with the place on the ground."""

    origin_lat_deg: Float32s
    origin_lon_deg: Float32s
    area: Int32s  # A place in the world's `areas.names`, or -1.

    @classmethod
    def of(cls, tasks: Tasks) -> Self:
        """In no area, and with places yet to be filled in."""
        lat_deg, lon_deg = np.empty((2, len(tasks)), np.float32)
        area = np.full(len(tasks), -1, np.int32)
        return cls(**vars(tasks), origin_lat_deg=lat_deg, origin_lon_deg=lon_deg, area=area)

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls.of(Tasks.blank(count))


def origin_of(task: Ints, satellites: int) -> Ints:
    """The row of the satellite at which each task arose, from its id."""
    return task // IDS_PER_SLOT % satellites


def interval_of(task: Ints, satellites: int) -> Ints:
    """The interval in which each task joined its queue, from its id."""
    return task // IDS_PER_SLOT // satellites


def is_computable(task: Any) -> Any:
    return ((task.stage == RAW) | (task.stage == PARTIAL)) & (task.bound < 0)


def task_ids(interval: Ints | int, satellite: Ints, place: Ints, satellites: int) -> Ints:
    """Ids rise with time, so they order a queue."""
    return (interval * satellites + satellite.astype(np.int64)) * IDS_PER_SLOT + place


@stored("waiting tasks")
class WaitingTasks(Packed):
    """The same as `Tasks`, as a status carries them and the orchestrator keeps them."""

    id: Ints
    satellite: Int32s
    destination: Int32s
    priority: Int32s
    arrival_s: Floats
    deadline_s: Floats
    bits: Ints
    cycles: Floats
    stage: Int8s
    bound: Int32s
    origin: Int32s
    kind: Int16s
    step: Int8s


@record
class Gone(Packed):
    id: Ints
    satellite: Int32s  # Where it no longer waits. News of its next one may have come first.


_KINDS = [WaitingTasks.DTYPE[name] for name in WaitingTasks.NAMES]


@stored("held tasks")
class HeldTasks(WaitingTasks):
    """Tasks as their satellite knows them."""

    size_bits: Ints
    size_cycles: Floats
    onboard_cycles: Floats
    sent_interval: Int32s  # -1 until it begins to be sent.
    fee_usd: Floats
    computed_on: Int32s  # The satellite that last worked on it, or -1.
    stop_at: Int8s  # This and the next two are of its present or last spell on a CPU.
    input_bits: Ints
    stage_cycles: Floats
    running: Bools
    unacknowledged: Bools  # The orchestrator may not know its present state.
    origin_lat_deg: Float32s = _UNKNOWN
    origin_lon_deg: Float32s = _UNKNOWN
    area: Int32s = _NO_AREA


@stored("task records")
class TaskRecords(Packed):
    """Tasks as the results list them."""

    id: Ints
    satellite: Int32s
    destination: Int32s
    priority: Int32s
    arrival_s: Floats
    deadline_s: Floats
    bits: Ints
    cycles: Floats
    onboard_cycles: Floats
    station: Int32s
    sent_interval: Int32s
    fee_usd: Floats
    outcome: Int8s
    finish_s: Floats
    kind: Int16s
    step: Int8s
    computed_on: Int32s
    origin_lat_deg: Float32s = _UNKNOWN
    origin_lon_deg: Float32s = _UNKNOWN
    area: Int32s = _NO_AREA


def copy_waiting(task: Any, to: Any) -> None:
    to.id, to.satellite, to.destination = task.id, task.satellite, task.destination
    to.priority, to.arrival_s, to.deadline_s = task.priority, task.arrival_s, task.deadline_s
    to.bits, to.cycles, to.stage, to.bound = task.bits, task.cycles, task.stage, task.bound
    to.origin, to.kind, to.step = task.origin, task.kind, task.step


def hold(new: NewTasks, k: int, to: Any) -> None:
    to.id, to.satellite, to.destination = new.id[k], new.satellite[k], new.destination[k]
    to.priority, to.arrival_s, to.deadline_s = new.priority[k], new.arrival_s[k], new.deadline_s[k]
    to.bits, to.cycles, to.stage, to.bound = new.bits[k], new.cycles[k], new.stage[k], new.bound[k]
    to.origin, to.kind, to.step, to.computed_on = new.origin[k], new.kind[k], new.step[k], -1
    to.stop_at, to.input_bits, to.stage_cycles = 0, to.bits, 0.0
    to.size_bits, to.size_cycles, to.onboard_cycles = to.bits, to.cycles, 0.0
    to.sent_interval, to.fee_usd, to.running, to.unacknowledged = -1, 0.0, False, False
    to.origin_lat_deg, to.origin_lon_deg = new.origin_lat_deg[k], new.origin_lon_deg[k]
    to.area = new.area[k]


def write_record(task: Any, outcome: int, finish_s: float, to: Any) -> None:
    to.id, to.satellite, to.destination = task.id, task.origin, task.destination
    to.kind, to.step, to.computed_on = task.kind, task.step, task.computed_on
    to.priority, to.arrival_s, to.deadline_s = task.priority, task.arrival_s, task.deadline_s
    to.bits, to.cycles, to.onboard_cycles = task.size_bits, task.size_cycles, task.onboard_cycles
    to.station, to.sent_interval, to.fee_usd = task.bound, task.sent_interval, task.fee_usd
    to.outcome, to.finish_s, to.area = outcome, finish_s, task.area
    to.origin_lat_deg, to.origin_lon_deg = task.origin_lat_deg, task.origin_lon_deg
