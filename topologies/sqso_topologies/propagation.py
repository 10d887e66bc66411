"""Earth-fixed positions at the start, middle and end of every step.

SGP4 is the dearest part of a run, so it is called only at *knots*, one every few steps, and the
samples of the *span* between two knots come from a polynomial through the knots around it. Where a
satellite's knots show that this would stray by more than a few metres (an eccentric orbit near
perigee, a re-entry), SGP4 gives every sample of that span. The knots lie on one grid counted from
the start, and every operation is elementwise, so no value depends on what is computed with it.
"""

import math
from typing import Annotated

import numpy as np
from sgp4.api import SatrecArray

from sqso_topologies.arrays import Bools, Floats, Floats2, Floats3, Ints, Out
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.earth import DAY_S, EQUATOR_RADIUS_KM, UNIX_EPOCH_JD, earth_turn
from sqso_topologies.elements import Elements
from sqso_topologies.frozen import frozen

STEPS_PER_SPAN = 6
_SAMPLES_PER_SPAN = 2 * STEPS_PER_SPAN
_KNOTS = range(-4, 6)  # Those that a span's polynomial passes through; the span is from 0 to 1.
_WIDTH = len(_KNOTS)
_WEIGHTS = np.array(
    [
        [
            math.prod((sample / _SAMPLES_PER_SPAN - j) / (k - j) for j in _KNOTS if j != k)
            for k in _KNOTS
        ]
        for sample in range(_SAMPLES_PER_SPAN + 1)
    ]
)
# The polynomial's error is about 1/4,000 of the knots' highest difference.
_DIFFERENCE = np.array([[(-1.0) ** k * math.comb(_WIDTH - 1, k) for k in range(_WIDTH)]])
_MAX_DIFFERENCE_KM = 10.0
_DEEP_SPACE_KM = 12_000.0
_A_CALL = 2_000  # Satellites times knots: enough to hide a call's overhead, and soon over.
_CHUNK = 256  # The knots of this many satellites stay in the processor's first cache.
_WHOLE_SPANS = 100_000  # For up to this many satellites, the knots are read once a span.


@frozen
class Track:
    """Where satellites are over a run of steps. Step k has samples 2k, 2k + 1 and 2k + 2."""

    position_km: Floats3
    """By sample, axis and satellite. Finite even where SGP4 fails."""
    valid: Annotated[Bools, 2]
    """By step and satellite."""


def position_of(track: Track, sample: int, satellite: int) -> tuple[float, float, float, float]:
    """Return x, y, z and the squared distance from the Earth's centre."""
    km = track.position_km
    x, y, z = km[sample, 0, satellite], km[sample, 1, satellite], km[sample, 2, satellite]
    return x, y, z, x * x + y * y + z * z


class Propagator:
    """Knots are computed in batches, a tile of satellites at a time, and kept in a ring."""

    def __init__(self, elements: Elements, start_s: float, step_s: float) -> None:
        self._elements, self._start_s, self._sample_s = elements, start_s, step_s / 2
        count = len(elements)
        least = 3 if count <= _WHOLE_SPANS else 1  # More is a little quicker, and takes memory.
        self._batch = min(max(_A_CALL // max(count, 1), least), 64)
        size = _A_CALL // self._batch
        self._tiles = [
            (k, elements.take(slice(k, k + size)).satrecs()) for k in range(0, count, size)
        ]
        batches = math.ceil((_WIDTH - 1) / self._batch) + 2
        self._ring_km = np.empty((batches * self._batch, 3, count))
        # For each place in the ring: its batch, how many tiles are done, and the batch's times.
        self._held: list[tuple[float, int, Floats]] = [(math.inf, 0, np.zeros(0))] * batches
        self._span: float = math.inf
        self._whole: tuple[int, Track] | None = None
        # Far from its epoch a high-drag orbit flies off with no error from SGP4. Only the Moon
        # and Sun can raise an apogee much, and not past twice the semi-major axis.
        axis_km = elements.altitude_km + EQUATOR_RADIUS_KM
        stretch = np.where(axis_km > _DEEP_SPACE_KM, 2.0, 1.0 + elements.eccentricity)
        self._max_radius_km2 = (1.1 * axis_km * stretch) ** 2

    def track(self, first_step: int, steps: int) -> Track:
        """Its arrays may be shared with other tracks."""
        span, step = divmod(first_step, STEPS_PER_SPAN)
        if step + steps > STEPS_PER_SPAN or len(self._max_radius_km2) > _WHOLE_SPANS:
            return self._sampled(first_step, steps)
        if self._whole is None or self._whole[0] != span:
            self._whole = span, self._sampled(span * STEPS_PER_SPAN, STEPS_PER_SPAN)
        whole, stop = self._whole[1], step + steps
        return Track(whole.position_km[2 * step : 2 * stop + 1], whole.valid[step:stop])

    def _sampled(self, first_step: int, steps: int) -> Track:
        count, first, last = len(self._elements), 2 * first_step, 2 * (first_step + steps)
        track = Track(np.empty((2 * steps + 1, 3, count)), np.empty((steps, count), bool))
        for span in range(first // _SAMPLES_PER_SPAN, (last - 1) // _SAMPLES_PER_SPAN + 1):
            self._enter(span)
            zero = span * _SAMPLES_PER_SPAN
            low, high = max(first - zero, 0), min(last - zero, _SAMPLES_PER_SPAN) + 1
            position_km = track.position_km[zero + low - first : zero + high - first]
            _weighted_sums(self._ring_km, self._around, _WEIGHTS[low:high], position_km)
            if len(self._rough):
                position_km[:, :, self._rough] = self._rough_km[low:high]
        _judge(track, self._max_radius_km2)
        return track

    def look_ahead(self, step: int) -> None:
        """Do this step's share of the next batch, so that no later `track` takes long."""
        steps = self._batch * STEPS_PER_SPAN
        batch, done = divmod(step + (_WIDTH - 1) * STEPS_PER_SPAN, steps)
        self._compute(batch + 1, math.ceil((done + 1) / steps * len(self._tiles)))

    def _enter(self, span: int) -> None:
        if span == self._span:
            return
        for batch in range(span // self._batch, (span + _WIDTH - 1) // self._batch + 1):
            self._compute(batch, len(self._tiles))
        self._span, self._around = span, np.arange(span, span + _WIDTH) % len(self._ring_km)
        difference_km = np.empty((1, 3, len(self._elements)))
        _weighted_sums(self._ring_km, self._around, _DIFFERENCE, difference_km)
        smooth = (difference_km[0] ** 2).sum(axis=0) <= _MAX_DIFFERENCE_KM**2
        self._rough = np.flatnonzero(~smooth)
        if len(self._rough):
            times = self._times(span * _SAMPLES_PER_SPAN + np.arange(_SAMPLES_PER_SPAN + 1))
            self._rough_km = np.empty((_SAMPLES_PER_SPAN + 1, 3, len(self._rough)))
            _sgp4(self._elements.take(self._rough).satrecs(), times, self._rough_km, 0)

    def _compute(self, batch: int, tiles: int) -> None:
        """Batch 0 begins with the first knot that span 0 needs."""
        place, size = batch % len(self._held), self._batch
        held, done, times = self._held[place]
        if held != batch:
            knots = batch * size + _KNOTS[0] + np.arange(size)
            done, times = 0, self._times(knots * _SAMPLES_PER_SPAN)
            if self._span < (held + 1) * size:  # The present span may lose a knot.
                self._span = math.inf
        for first, satrecs in self._tiles[done:tiles]:
            _sgp4(satrecs, times, self._ring_km[place * size : (place + 1) * size], first)
        self._held[place] = batch, max(done, tiles), times

    def _times(self, samples: Ints) -> Floats:
        """Rows of Julian days, their fractions, and the cosine and sine of the Earth's turn."""
        unix_s = self._start_s + samples * self._sample_s
        days, seconds = np.divmod(unix_s, DAY_S)
        return np.vstack([UNIX_EPOCH_JD + days, seconds / DAY_S, earth_turn(unix_s)])


def _sgp4(satrecs: SatrecArray, times: Floats, position_km: Floats, first: int) -> None:
    error, teme, _ = satrecs.sgp4(times[0], times[1])
    if error.any():
        teme[error != 0] = np.nan
    _turn(teme, times[2], times[3], position_km, first)


@unchecked_kernel
def _turn(teme: Floats3, cos: Floats, sin: Floats, fixed: Out[Floats3], first: int) -> None:
    for time in range(teme.shape[1]):
        for k in range(teme.shape[0]):
            x, y = teme[k, time, 0], teme[k, time, 1]
            fixed[time, 0, first + k] = cos[time] * x + sin[time] * y
            fixed[time, 1, first + k] = cos[time] * y - sin[time] * x
            fixed[time, 2, first + k] = teme[k, time, 2]


@unchecked_kernel
def _weighted_sums(ring: Floats3, around: Ints, weights: Floats2, sums: Out[Floats3]) -> None:
    """Add in a fixed order: a matrix product's last bits would vary with the shapes."""
    for axis in range(3):
        for first in range(0, ring.shape[2], _CHUNK):
            stop = first + _CHUNK
            a, b = ring[around[0], axis, first:stop], ring[around[1], axis, first:stop]
            c, d = ring[around[2], axis, first:stop], ring[around[3], axis, first:stop]
            e, f = ring[around[4], axis, first:stop], ring[around[5], axis, first:stop]
            g, h = ring[around[6], axis, first:stop], ring[around[7], axis, first:stop]
            i, j = ring[around[8], axis, first:stop], ring[around[9], axis, first:stop]
            for sample in range(len(weights)):
                w0, w1, w2, w3, w4, w5, w6, w7, w8, w9 = weights[sample]
                total = sums[sample, axis, first:stop]
                for k in range(len(total)):  # With more terms, the compiler takes one k at a time.
                    total[k] = a[k] * w0 + b[k] * w1 + c[k] * w2 + d[k] * w3 + e[k] * w4
                for k in range(len(total)):
                    total[k] = total[k] + f[k] * w5 + g[k] * w6 + h[k] * w7 + i[k] * w8 + j[k] * w9


@unchecked_kernel
def _judge(track: Out[Track], max_radius_km2: Floats) -> None:
    """A step is valid if its three samples are sane. Others are put at the south pole."""
    km, steps = track.position_km, len(track.valid)
    for step in range(steps):
        for satellite in range(km.shape[2]):
            track.valid[step, satellite] = True
    for sample in range(len(km)):
        sane = 0
        for satellite in range(km.shape[2]):  # Apart, so that the processor takes several at once.
            sane += _is_sane(track, sample, satellite, max_radius_km2)
        for satellite in range(km.shape[2] if sane < km.shape[2] else 0):
            if not _is_sane(track, sample, satellite, max_radius_km2):
                km[sample, 0, satellite] = km[sample, 1, satellite] = 0.0
                km[sample, 2, satellite] = -EQUATOR_RADIUS_KM
                for step in range(max((sample - 1) // 2, 0), min(sample // 2 + 1, steps)):
                    track.valid[step, satellite] = False


def _is_sane(track: Track, sample: int, satellite: int, max_radius_km2: Floats) -> bool:
    radius_km2 = position_of(track, sample, satellite)[3]
    return bool((radius_km2 >= EQUATOR_RADIUS_KM**2) & (radius_km2 <= max_radius_km2[satellite]))
