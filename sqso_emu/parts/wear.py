"""A battery's wear (Eq. 9 to 11)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sqso_topologies.arrays import Floats, Ints

# F(depth of discharge): the wear of one cycle to that depth, in full cycles. F(0) = 0, F(1) = 1.
WearCurve = Callable[[Floats], Floats]
_LI_ION_RATE = 0.8 * np.log(10)


def li_ion(depth: Floats) -> Floats:
    """Eq. 11."""
    wear = np.asarray(depth - 1.0)  # In place: depth × exp(rate × (depth - 1)).
    wear *= _LI_ION_RATE
    np.exp(wear, wear)
    wear *= depth
    return wear


def nmc(depth: Floats) -> Floats:
    """The cycle-depth stress function of Xu et al., IEEE Trans. Power Systems 33(2), 2018."""
    return depth**2.03


def lfp(depth: Floats) -> Floats:
    """Wear follows throughput, whatever the depth: a common assumption for LiFePO₄."""
    return depth


CHEMISTRIES: dict[str, WearCurve] = {"li-ion": li_ion, "nmc": nmc, "lfp": lfp}


@dataclass(frozen=True)
class CycleTable:
    """F from a data sheet's cycles to end of life at each depth.

    Power laws join the rows, and the first and last carry on to depths 0 and 1.
    """

    depth: Floats
    cycles: Floats

    def __call__(self, depth: Floats) -> Floats:
        wear = self._cycles(np.ones(1)) / self._cycles(np.maximum(depth, 1e-12))
        return np.where(depth > 0, wear, 0.0)

    def _cycles(self, depth: Floats) -> Floats:
        power = np.diff(np.log(self.cycles)) / np.diff(np.log(self.depth))
        row = np.clip(np.searchsorted(self.depth, depth) - 1, 0, len(power) - 1)
        return self.cycles[row] * (depth / self.depth[row]) ** power[row]


def read_curve(chemistry: str) -> WearCurve:
    if chemistry in CHEMISTRIES:
        return CHEMISTRIES[chemistry]
    from sqso_emu.readers.cycle_life import read_cycle_life

    return CycleTable(*read_cycle_life(Path(chemistry)))


@dataclass(frozen=True)
class WearCurves:
    """A curve for each satellite."""

    curves: Sequence[WearCurve]
    which: Ints

    def take(self, rows: Ints | slice) -> "WearCurves":
        return WearCurves(self.curves, self.which[rows])

    def __call__(self, depth: Floats) -> Floats:
        wear = self.curves[0](depth)
        for number, curve in enumerate(self.curves):
            if curve is not self.curves[0]:
                wear = np.where(self.which == number, curve(depth), wear)
        return wear


def added_wear(before: Floats, after: Floats) -> Floats:
    """Eq. 11, from two values of the curve. It is floored so that charging does not undo wear."""
    added = np.asarray(after - before)
    return np.maximum(0, added, out=added)
