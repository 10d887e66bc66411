"""The summary's figures by class of task, and the value delivered on time."""

from typing import Any

import numpy as np

from sqso_emu.basics.packed import Ordered
from sqso_emu.model.world import World
from sqso_emu.parts.tasks import GROUND, ONBOARD, TaskRecords
from sqso_topologies.arrays import Floats, Floats2, Ints, Ints2, Out
from sqso_topologies.compiled import rare_kernel

_SUMS = ("due", "on_time", "dated", "latency_s", "fee_usd", "value_offered", "value_on_time")


def ratio(part: Any, whole: Any) -> float | None:
    return float(part / whole) if whole else None


def completed(counts: Any, outcomes: tuple[str, ...]) -> Any:
    """From counts by outcome, on the last axis. A task that a stage discards is dealt with."""
    done = [k for k, name in enumerate(outcomes) if name in ("onboard", "ground", "discarded")]
    return np.asarray(counts)[..., done].sum(axis=-1)


class ClassFigures:
    def __init__(self, world: World, first_id: int, end_s: float) -> None:
        self._classes, self._outcomes, self.names = (
            world.classes,
            world.outcomes,
            world.classes.names,
        )
        self._first_id, self._end_s = first_id, end_s
        self._counts = np.zeros((len(self.names), len(world.outcomes)), np.int64)
        self._table = np.zeros((len(_SUMS), len(self.names)))
        self._sums = dict(zip(_SUMS, self._table, strict=True))

    def add(self, tasks: Ordered[TaskRecords]) -> None:
        value = self._classes.value(tasks.table.id, tasks.table.kind)
        given = tasks.table, tasks.order, value, self._first_id, self._end_s
        _add(*given, self._counts, self._table)

    def totals(self) -> dict[str, float]:
        return {name: float(self._sums[name].sum()) for name in ("value_offered", "value_on_time")}

    def figures(self) -> dict[str, dict[str, Any]]:
        return {name: self._of(kind) for kind, name in enumerate(self.names)}

    def _of(self, kind: int) -> dict[str, Any]:
        counts, own = (
            self._counts[kind].tolist(),
            {k: float(v[kind]) for k, v in self._sums.items()},
        )
        delivered = counts[ONBOARD] + counts[GROUND]
        completion = ratio(completed(counts, self._outcomes), sum(counts))
        on_time = ratio(own["on_time"], own["due"])
        return {
            "tasks_generated": sum(counts),
            **{f"tasks_{name}": count for name, count in zip(self._outcomes, counts, strict=True)},
            "completion_share": completion,
            "on_time_share": on_time if own["dated"] else completion,
            "latency_mean_s": ratio(own["latency_s"], delivered),
            **{name: own[name] for name in ("fee_usd", "value_offered", "value_on_time")},
        }


@rare_kernel
def _add(
    tasks: TaskRecords,
    order: Ints,
    value: Floats,
    first_id: int,
    end_s: float,
    counts: Out[Ints2],
    sums: Out[Floats2],
) -> None:
    for k in order:
        task, own = tasks[k], sums[:, tasks[k].kind]
        if task.id >= first_id:
            counts[task.kind, task.outcome] += 1
            due, in_time = task.deadline_s <= end_s, task.finish_s <= task.deadline_s
            delivered = (task.outcome == ONBOARD) | (task.outcome == GROUND)
            own[0] += due
            own[1] += due & in_time
            own[2] += task.deadline_s < np.inf
            own[3] += task.finish_s - task.arrival_s if delivered else 0.0
            own[4] += task.fee_usd
            own[5] += value[k]
            own[6] += value[k] * (delivered & in_time)
