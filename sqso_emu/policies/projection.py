"""What the parts' own steps say of the coming intervals, for the status and the planners."""

from typing import Any

import numpy as np

from sqso_emu.parts import battery, governor, heat, radio
from sqso_emu.parts.satellite import Physics
from sqso_topologies.arrays import Floats, Floats2, Ints, Out
from sqso_topologies.compiled import kernel, unchecked_kernel


def cpu_ahead_s(physics: Physics, satellites: Any, interval_s: float, wanted_s: Floats) -> Floats:
    """Of the work wanted in this interval and the next ones, what starts and heat allow.

    Both are by interval and satellite, in seconds at the full clock.
    """
    s, hardware, thermal = satellites, physics.hardware, physics.thermal
    if not hardware.uses("varies_pace"):
        return wanted_s
    now = heat.Temperatures(s.chip_c.copy(), s.frame_c.copy(), s.overheated.copy())
    ready_s = governor.ready_s(s.cpu_on, s.starting_s, hardware.cpu_start_s)
    idle_s, possible_s = np.zeros(len(ready_s)), np.empty(wanted_s.shape)
    for row, own_s in enumerate(wanted_s):
        most_s, called = np.maximum(interval_s - ready_s, 0), own_s > 0
        if thermal:
            share, most_w = heat.allowances(thermal, now, hardware.cpu_idle_w, s.cpu_w)
            most_s = np.minimum(most_s * share, most_w / s.cpu_w * interval_s)
        possible_s[row] = work_s = np.minimum(own_s, most_s)
        idle_s = np.where(called, 0, idle_s + interval_s)
        off = ~called & (idle_s >= hardware.cpu_off_after_s)
        ready_s = np.where(off, hardware.cpu_start_s, np.maximum(ready_s - interval_s * called, 0))
        if thermal:
            base_w = np.where(off, hardware.rest_w, hardware.cpu_idle_w)
            heat.advance(thermal, now, base_w + s.cpu_w * work_s / interval_s)
    return possible_s


def idle_outlook_j(
    cells: battery.Cells, battery_j: Floats, harvest_j: Floats, bus_j: Floats
) -> Any:
    """The charge at the interval's end, if nothing is done."""
    return battery.step(battery_j, harvest_j, bus_j, 0.0, 0.0, battery.cell(cells, slice(None)))[0]


def radio_outlook_bits(*power: Floats) -> Ints:
    """What each radio may send."""
    bits = np.empty(len(power[0]), np.int64)
    _radio_bits(*power, bits)
    return bits


@unchecked_kernel
def _radio_bits(
    battery_j: Floats,
    harvest_j: Floats,
    bus_j: Floats,
    turn_j: Floats,
    j_per_bit: Floats,
    bits: Out[Ints],
) -> None:
    for k in range(len(battery_j)):
        available_j = battery.available_j(battery_j[k], harvest_j[k], bus_j[k])
        bits[k] = radio.allowance_bits(available_j - turn_j[k], j_per_bit[k])


@kernel
def depths(
    battery_j: Floats,
    harvest_j: Floats,
    bus_j: Floats,
    cells: battery.Cells,
    satellite: Ints,
    compute_j: Floats,
    to: Out[Floats2],
) -> None:
    for k, own in enumerate(satellite):
        start_j, full_j, cell = battery_j[own], cells.capacity_j[own], battery.cell(cells, own)
        busy_j = battery.step(start_j, harvest_j[own], bus_j[own], 0.0, compute_j[k], cell)[0]
        idle_j = battery.step(start_j, harvest_j[own], bus_j[own], 0.0, 0.0, cell)[0]
        to[0, k], to[1, k] = 1 - start_j / full_j, 1 - busy_j / full_j
        to[2, k] = 1 - idle_j / full_j
