"""A battery's ageing by cycles, time, charge and temperature. It changes nothing in the run.

The model and its constants, for LMO cells, are those of Xu, Oudalov, Ulbig, Andersson and Kirschen,
"Modeling of Lithium-Ion Battery Degradation for Cell Life Assessment", IEEE Trans. Smart Grid 9(2),
2018. Stress adds up, and the capacity that is left follows from its sum.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sqso_emu.basics.values import Amount, Celsius, Number, Section
from sqso_emu.parts.battery import initial_j
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.part import Interval, Named, Part, column
from sqso_topologies.arrays import Floats, Floats2, Ints, Out
from sqso_topologies.compiled import kernel

YEAR_S = 365.25 * 86_400
_SEI_SHARE, _SEI_SPEED = 5.75e-2, 121
_DEPTH_1, _DEPTH_2, _DEPTH_3 = 1.40e5, -0.501, -1.23e5
_PER_CHARGE, _PER_K, _PER_S, _REFERENCE_K = 1.04, 6.93e-2, 4.14e-10, 298.15
_COLDEST_C = 15  # The model lacks the harm that cold does, so cold gets no credit either.
_MOST_TURNS = 32


class AgeingKeys(Section):
    ageing: bool = False
    """Also work out the battery's life by [cycles, time and temperature](model.md#ageing)."""
    battery_c: Celsius = 25
    """The battery's temperature, for `ageing`. Below 15 it counts as 15. Assumed."""
    battery_spread_k: Amount = 10
    """The range of life covers this much warmer and cooler. Assumed."""
    end_of_life: Annotated[Number, Field(ge=0.01, le=0.99)] = 0.8
    """Share of the capacity that is left when its life by `ageing` ends. The usual convention."""


def charge_factor(charge: Any) -> Any:
    return np.exp(_PER_CHARGE * (charge - 0.5))


def cycle_stress(from_j: Any, to_j: Any, capacity_j: Any) -> Any:
    """Of a whole cycle between two charges, at 25 °C."""
    depth = np.abs(to_j - from_j) / capacity_j
    mean = (from_j + to_j) / 2 / capacity_j
    return charge_factor(mean) / (_DEPTH_1 * depth**_DEPTH_2 + _DEPTH_3)


def temperature_factor(celsius: Floats) -> Floats:
    kelvin = np.maximum(celsius, _COLDEST_C) + 273.15
    return np.exp(_PER_K * (kelvin - _REFERENCE_K) * _REFERENCE_K / kelvin)


def capacity_left(stress: Floats) -> Floats:
    """A small share goes quickly, as the film on the anode forms."""
    return _SEI_SHARE * np.exp(-_SEI_SPEED * stress) + (1 - _SEI_SHARE) * np.exp(-stress)


def stress_at(left: Floats) -> Floats:
    """`capacity_left` backwards, by bisection."""
    stress, step = np.zeros(len(left)), 4.0
    for _ in range(64):
        stress, step = stress + step * (capacity_left(stress + step) >= left), step / 2
    return stress


@dataclass(frozen=True)
class Rainflow:
    """A rainflow count (ASTM E1049) in progress, for each battery."""

    turns_j: Floats2  # The charges at which it turned, whose cycles are open; then the latest.
    turns: Ints  # How many those are.
    closed_cycles: Floats
    closed_stress: Floats


@kernel
def count(battery_j: Floats, capacity_j: Floats, flow: Out[Rainflow]) -> None:
    for k in range(len(battery_j)):
        j, n, at = battery_j[k], flow.turns[k], flow.turns_j[k]
        if j == at[n - 1]:
            continue
        if n == 1 or (j > at[n - 1]) != (at[n - 1] > at[n - 2]):
            n += 1
        at[n - 1] = j
        while n > 2 and (n == len(at) or abs(j - at[n - 2]) >= abs(at[n - 2] - at[n - 3])):
            if n == 3 or n == len(at):  # With no room left, the oldest swing ends early.
                flow.closed_cycles[k] += 0.5
                flow.closed_stress[k] += cycle_stress(at[0], at[1], capacity_j[k]) / 2
                n -= 1
                for m in range(n):
                    at[m] = at[m + 1]
            else:
                flow.closed_cycles[k] += 1
                flow.closed_stress[k] += cycle_stress(at[n - 3], at[n - 2], capacity_j[k])
                n -= 2
                at[n - 1] = j
        flow.turns[k] = n


def counted(flow: Rainflow, capacity_j: Floats) -> tuple[Floats, Floats]:
    """Cycles, and their stress. Each swing that is still open is half a cycle."""
    stress = flow.closed_stress.copy()
    for m in range(1, _MOST_TURNS):
        own = flow.turns > m
        from_j, to_j = flow.turns_j[own, m - 1], flow.turns_j[own, m]
        stress[own] += cycle_stress(from_j, to_j, capacity_j[own]) / 2
    return flow.closed_cycles + (flow.turns - 1) / 2, stress


def first_turns_j(battery_j: Floats) -> Floats2:
    return np.repeat(battery_j[:, None], _MOST_TURNS, axis=1)


class Ageing(Part):
    when = "ageing"
    turns_j: Floats2 = column(initial=lambda h: first_turns_j(initial_j(h)), final=True)
    turns: Ints = column(initial=lambda _: 1, final=True)
    closed_cycles: Floats = column(initial=lambda _: 0.0, final=True)
    closed_stress: Floats = column(initial=lambda _: 0.0, final=True)

    def __init__(self, hardware: Hardware, state: Mapping[str, Any]) -> None:
        super().__init__(
            hardware, {name: state[name].copy() for name in state & self.columns().keys()}
        )

    def settle(self, now: Interval) -> None:
        """In place: no message but a checkpoint has these, and that has a copy."""
        if now.measured:
            count(now.battery_j, self.hardware.capacity_j, self)
        else:
            self.turns_j = first_turns_j(now.battery_j)

    @classmethod
    def totals(cls, hardware: Hardware, own: Named, fleet: Named) -> Named:
        cycles, stress = counted(Rainflow(**own), hardware.capacity_j)
        calendar = _PER_S * fleet["alive_s"] * charge_factor(1 - fleet["mean_depth"])
        lives = temperature_factor(hardware.battery_c) / stress_at(hardware.end_of_life)
        return {
            "rainflow_cycles": cycles * hardware.ageing,
            "life_used_by_cycles": stress * lives * hardware.ageing,
            "life_used_by_calendar": calendar * lives * hardware.ageing,
        }

    @classmethod
    def figures(cls, hardware: Hardware, final: Named, measured_s: float) -> dict[str, Any]:
        own = np.flatnonzero(hardware.ageing & (final["alive_s"] > 0))
        if not len(own):
            return {}
        h, years = hardware.take(own), final["alive_s"][own] / YEAR_S
        calendar = final["life_used_by_calendar"][own]
        used = calendar + final["life_used_by_cycles"][own]
        warm_c, cool_c = h.battery_c + h.battery_spread_k, h.battery_c - h.battery_spread_k
        stated, warm, cool = (
            float(
                years.sum() / (used * temperature_factor(c) / temperature_factor(h.battery_c)).sum()
            )
            for c in (h.battery_c, warm_c, cool_c)
        )
        worn = (final["total_wear_cycles"][own] / h.cycle_life).sum()
        # Wear alone may promise centuries, which time would not grant.
        idle = (calendar * temperature_factor(cool_c) / temperature_factor(h.battery_c)).sum()
        lives = [warm, cool, float(years.sum() / max(worn, idle))]
        return {
            "aged_satellites": len(own),
            "aged_life_years": stated,
            "aged_life_warm_years": warm,
            "aged_life_cool_years": cool,
            "aged_life_shortest_years": float((years / used).min()),
            "aged_warm_c": float(max(warm_c.max(), _COLDEST_C)),
            "aged_cool_c": float(max(cool_c.min(), _COLDEST_C)),
            "calendar_ageing_share": float(calendar.sum() / used.sum()),
            "battery_life_low_years": min(lives),
            "battery_life_high_years": max(lives),
        }
