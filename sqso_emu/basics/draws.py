"""Random numbers by counter: a draw depends on what it is for, never on earlier draws."""

import hashlib
import math
import zlib
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqso_topologies.arrays import Bools, Floats, Int32s, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view

_LARGE_MEAN = 60.0
_SLICES = 8192


@lru_cache(1024)
def stream(seed: int, purpose: str) -> int:
    name = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(name, "little", signed=True)


def advance(state: Any, counter: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014), on arrays or in a kernel."""
    x = np.uint64(state) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def unit(state: Any) -> Any:
    return ((state >> np.uint64(12)) + 0.5) * 2.0**-52


def uniform(seed: int, purpose: str, *counters: Ints | int) -> Floats:
    """Numbers in (0, 1), one for each combination of the counters, which broadcast."""
    state = np.array([stream(seed, purpose)])
    for counter in counters:
        state = advance(state, np.atleast_1d(counter))
    return unit(state)


def poisson(draw: Floats, mean: Floats) -> Ints:
    """Poisson counts, by inverting the distribution at each uniform draw."""
    counts = np.empty(len(draw), np.int64)
    if _invert_poisson(draw, mean, counts):
        from scipy.special import pdtrik

        large = mean > _LARGE_MEAN
        counts[large] = np.ceil(pdtrik(draw[large], mean[large]))
    return counts


@kernel
def _invert_poisson(draw: Floats, mean: Floats, counts: Out[Ints]) -> bool:
    """Returns whether it left out any mean as too large."""
    left_out, last_mean, t0, t1, t2, t3 = False, -1.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(draw)):
        if mean[k] != last_mean:
            last_mean, t0 = mean[k], math.exp(-mean[k]) * (mean[k] <= _LARGE_MEAN)
            left_out |= last_mean > _LARGE_MEAN
            t1 = t0 * last_mean
            t2 = t1 * last_mean / 2
            t3 = t2 * last_mean / 3
        left = draw[k]  # The first three terms take no branch, since that would be hard to guess.
        one = (left > t0) & (t0 > 0)
        two = one & (left - t0 > t1) & (t1 > 0)
        three = two & (left - t0 - t1 > t2) & (t2 > 0)
        left, term, count = left - t0 - t1 - t2, t3 * three, int(one) + int(two) + int(three)
        while (left > term) & (term > 0):
            count += 1
            left, term = left - term, term * last_mean / count
        counts[k] = count
    return left_out


@kernel_view
class Weights:
    """Picks indices in proportion to weights."""

    ends: Floats
    total: float
    guide: Int32s  # Where each slice of the draws begins. It saves a binary search for each draw.

    def __init__(self, weights: ArrayLike) -> None:
        self.ends = np.cumsum(weights, dtype=np.float64)
        self.total, self.ends[-1] = float(self.ends[-1]), np.inf
        starts = np.arange(_SLICES) / _SLICES * self.total
        self.guide = np.searchsorted(self.ends, starts, "right").astype(np.int32)

    def pick(self, draws: Floats) -> Ints:
        picked = np.empty(len(draws), np.int64)
        _pick_all(self, draws, picked)
        return picked


def pick(weights: Weights, draw: float) -> int:
    index = int(weights.guide[int(draw * _SLICES)])
    index += (
        weights.ends[index] <= draw * weights.total
    )  # Without a branch, this is most often all.
    while weights.ends[index] <= draw * weights.total:
        index += 1
    return index


@kernel
def _pick_all(weights: Weights, draws: Floats, picked: Out[Ints]) -> None:
    for k in range(len(draws)):
        picked[k] = pick(weights, draws[k])


def normal(seed: int, purpose: str, *counters: Ints | int) -> Floats:
    """Standard normal numbers, by Box and Muller's method."""
    radius = np.sqrt(-2 * np.log(uniform(seed, f"{purpose} radius", *counters)))
    return radius * np.cos(2 * np.pi * uniform(seed, f"{purpose} angle", *counters))


def in_spell(
    seed: int, purpose: str, who: Ints, time_s: float, length_s: float, share: float
) -> Bools:
    """Spells of one length that fill a share of the time, out of step from one to another."""
    slot = (time_s / length_s + uniform(seed, f"{purpose} phase", who)).astype(np.int64)
    return uniform(seed, purpose, who, slot) < share


def name_counters(names: Iterable[str]) -> Ints:
    """Counters for named things, which stay the same when others are left out."""
    return np.array([zlib.crc32(name.encode()) for name in names], np.int64)
