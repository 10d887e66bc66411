"""The CPU's power states and clock levels. With none of them set, it draws power only at work."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sqso_emu.basics.values import Amount, Duration, Positive, Section, Wait
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.part import Interval, Named, Pace, Part, column
from sqso_emu.parts.processor import ProcessorKeys
from sqso_topologies.arrays import Bools, Floats, Ints, Out
from sqso_topologies.compiled import rare_kernel

MOST_LEVELS = 16


class ClockLevel(Section):
    hz: Positive
    w: Positive


class GovernorKeys(ProcessorKeys):
    cpu_idle_w: Amount = 0
    """Power while it is on with nothing to do. `cpu_w` includes it."""
    cpu_off_after_s: Wait = Field(math.inf, alias="cpu_off_after")
    """It switches off after idling for this long, and on again when it has work."""
    cpu_off_w: Amount = 0
    """Power while it is off."""
    cpu_start_s: Duration = Field(0, alias="cpu_start")
    """Time to switch on, at idle power."""
    clock_levels: Annotated[tuple[ClockLevel, ...], Field(max_length=MOST_LEVELS - 1)] = ()
    """Other clocks for a policy to choose, such as `[{ hz = 6e8, w = 4 }]`. They count from 1."""

    @property
    def switches(self) -> bool:
        return math.isfinite(self.cpu_off_after_s)

    @property
    def governed(self) -> bool:
        return self.switches or bool(self.clock_levels)

    @property
    def rest_w(self) -> float:
        """What it draws with no tasks. That counts as the bus's."""
        return self.cpu_off_w if self.switches else self.cpu_idle_w

    @property
    def standby_w(self) -> float:
        return self.cpu_idle_w - self.rest_w

    @property
    def work_w(self) -> float:
        return self.cpu_w - self.cpu_idle_w

    @property
    def j_per_cycle(self) -> float:
        return self.work_w / self.capability_hz

    @property
    def levels(self) -> list[tuple[float, float]]:
        """Capability, and power above idle. Past the last level, each is that level again."""
        share = self.cores * self.parallel_efficiency
        levels = [(self.capability_hz, self.work_w)]
        levels += [(level.hz * share, level.w - self.cpu_idle_w) for level in self.clock_levels]
        return levels + levels[-1:] * (MOST_LEVELS - len(levels))

    def governor_faults(self) -> Iterator[str]:
        if min([self.cpu_w, *(level.w for level in self.clock_levels)]) <= self.cpu_idle_w:
            yield "cpu_idle_w must be less than cpu_w, and than the w of each clock level"
        if self.cpu_off_w > self.cpu_idle_w:
            yield "cpu_off_w must be at most cpu_idle_w"
        if self.governed and not self.cpu_limit:
            yield "cpu_off_after and clock_levels need cpu_limit = true"


def level_table(hardware: Hardware) -> Floats:
    """By type, level, and capability or power."""
    return np.array([keys.levels for keys in hardware.types], np.float64)


def ready_s(cpu_on: Any, starting_s: Any, start_s: Any) -> Any:
    """How long until it can work. `starting_s` is what is left of a start that has begun."""
    return np.where(cpu_on, starting_s, start_s)


class Governor(Part):
    """An interval runs: the rest of a start, work, idling, and then off."""

    when = "governed"
    clock_level: Ints = column(initial=lambda _: 0, told=True, reported=True)
    cpu_on: Bools = column(initial=lambda hardware: ~hardware.switches, told=True, reported=True)
    starting_s: Floats = column(initial=lambda _: 0.0, told=True)
    idle_s: Floats = column(initial=lambda _: 0.0)
    standby_j: Floats = column(reported=True)  # Part of `compute_j`.
    total_standby_j: Floats = column(initial=lambda _: 0.0, final=True)

    def __init__(self, hardware: Hardware, state: Any) -> None:
        super().__init__(hardware, state)
        self._levels = level_table(hardware)
        self._clock = self._at_levels()

    @classmethod
    def figures(cls, hardware: Hardware, final: Named, measured_s: float) -> dict[str, Any]:
        return {"standby_j": float(final["total_standby_j"].sum())}

    def send(self, now: Interval) -> None:
        duties = now.commands.duties
        new = duties.received | (now.number == 0)
        if duties.clock_level is not None or np.count_nonzero(self.clock_level):
            level = 0 if duties.clock_level is None else duties.clock_level
            self.clock_level = np.where(new, level, self.clock_level)
            self._clock = self._at_levels()

    def _at_levels(self) -> tuple[Floats, Floats, Floats]:
        capability_hz, work_w = self._levels[self.hardware.type, self.clock_level].T.copy()
        return capability_hz, work_w, work_w / capability_hz

    def work(self, now: Interval) -> None:
        hardware = self.hardware
        capability_hz, work_w, j_per_cycle = self._clock
        kept_j = now.pace.kept_j + hardware.standby_w * now.length_s
        # Without the energy to stay on for the interval, it is off for all of it.
        self._powered = (now.available_j - now.radio_j > kept_j) & now.alive
        now.pace = replace(
            now.pace,
            capability_hz=capability_hz,
            work_w=work_w,
            j_per_cycle=j_per_cycle,
            ready_s=ready_s(self.cpu_on, self.starting_s, hardware.cpu_start_s),
            kept_j=kept_j,
        )

    def settle(self, now: Interval) -> None:
        limit_j, most_j = now.commands.duties.cpu_limit_j, now.pace.most_j
        allowed = (most_j if limit_j is None else np.minimum(limit_j, most_j)) > 0
        after = _Rest(self.cpu_on.copy(), self.idle_s.copy(), *np.empty((2, len(allowed))))
        work = now.cpu_cycles, now.cpu_wanting, allowed, self._powered
        _rest(self.hardware, now.pace, *work, now.length_s, after)
        vars(self).update(vars(after))
        self.total_standby_j = self.total_standby_j + self.standby_j * now.measured
        now.compute_j = now.compute_j + self.standby_j


@dataclass(frozen=True)
class _Rest:
    cpu_on: Bools  # This and the next come as they were.
    idle_s: Floats
    starting_s: Floats
    standby_j: Floats


@dataclass(frozen=True)
class _Switching:
    cpu_off_after_s: Floats
    standby_w: Floats
    switches: Bools


@rare_kernel
def _rest(
    hardware: _Switching,
    pace: Pace,
    cycles: Floats,
    wanting: Bools,
    allowed: Bools,
    powered: Bools,
    length_s: float,
    to: Out[_Rest],
) -> None:
    for k in range(len(cycles)):
        starts_s, off_after_s = pace.ready_s[k], hardware.cpu_off_after_s[k]
        called = (cycles[k] > 0) | (wanting[k] & allowed[k])
        on = (to.cpu_on[k] | called) & powered[k]
        active_s = min(starts_s + cycles[k] / pace.capability_hz[k], length_s)
        idle_s = 0.0 if called | (starts_s > 0) else to.idle_s[k]
        on_s = min(active_s + off_after_s - idle_s, length_s) * on
        to.idle_s[k] = idle_s = (idle_s + length_s - active_s) * on
        busy = called & wanting[k] & (idle_s < 1e-6)
        to.cpu_on[k] = (on & (busy | (idle_s < off_after_s))) | (not hardware.switches[k])
        to.starting_s[k] = max(starts_s - length_s, 0.0) * to.cpu_on[k]
        to.standby_j[k] = on_s * hardware.standby_w[k]
