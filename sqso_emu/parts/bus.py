"""The bus: all that a satellite runs with no tasks, for as long as it lives."""

import numpy as np

from sqso_emu.basics.values import Amount, Section
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.part import Interval, Part, column
from sqso_topologies.arrays import Bools, Floats


class BusKeys(Section):
    bus_w: Amount = 12
    """Constant load of everything but the CPU and radio. Assumed."""


def load_j(hardware: Hardware, alive: Bools, interval_s: float) -> Floats:
    return alive * (hardware.base_w * interval_s)


class Bus(Part):
    alive: Bools = column(initial=lambda _: True, reported=True)
    bus_j: Floats = column(reported=True)
    _count = -1  # Of the living, when `bus_j` was worked out.

    def begin(self, now: Interval) -> None:
        alive, now.retired = self.alive & now.working, None
        now.counts["satellites_alive"] = count = int(np.count_nonzero(alive))
        if count != self._count:
            now.retired = self.alive & ~alive if count < np.count_nonzero(self.alive) else None
            self._count, self.bus_j = count, load_j(self.hardware, alive, now.length_s)
        now.alive = self.alive = alive
        now.bus_j = self.bus_j
