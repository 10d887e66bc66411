"""Where the Sun is, and how much of each step a satellite spends outside the Earth's shadow."""

import math

import numpy as np

from sqso_topologies.arrays import Floats, Floats2, Out
from sqso_topologies.compiled import rare_kernel, unchecked_kernel
from sqso_topologies.earth import EQUATOR_RADIUS_KM, J2000_S, to_earth_fixed
from sqso_topologies.propagation import Track, position_of
from sqso_topologies.quadratic import above_zero

_SUN_DISTANCE_KM = 149_597_870.7
_TT_AHEAD_OF_UTC_S = 69.184  # Half a minute either way moves the Sun by one arcsecond.
_MILLENNIUM_S = 365_250 * 86_400.0
_ARCSECOND_RAD = np.pi / 648_000
# The largest terms of the Earth's longitude in VSOP87D (Bretagnon and Francou, 1988). Each row
# (n, A, B, C) adds 1e-8 A tⁿ cos(B + C t) radians, with t in millennia from J2000.
_LONGITUDE_TERMS = np.array(
    [
        (0, 175_347_046, 0, 0),
        (0, 3_341_656, 4.6692568, 6283.07585),
        (0, 34_894, 4.6261, 12566.1517),
        (0, 3497, 2.7441, 5753.3849),
        (0, 3418, 2.8289, 3.5231),
        (0, 3136, 3.6277, 77713.7715),
        (0, 2676, 4.4181, 7860.4194),
        (0, 2343, 6.1352, 3930.2097),
        (0, 1324, 0.7425, 11506.7698),
        (0, 1273, 2.0371, 529.691),
        (0, 1199, 1.1096, 1577.3435),
        (0, 990, 5.233, 5884.927),
        (0, 902, 2.045, 26.298),
        (0, 857, 3.508, 398.149),
        (0, 780, 1.179, 5223.694),
        (0, 753, 2.533, 5507.553),
        (0, 505, 4.583, 18849.228),
        (0, 492, 4.205, 775.523),
        (0, 357, 2.92, 0.067),
        (1, 628_331_966_747, 0, 0),
        (1, 206_059, 2.678235, 6283.07585),
        (1, 4303, 2.6351, 12566.1517),
        (2, 52_919, 0, 0),
        (2, 8720, 1.0721, 6283.0758),
    ]
)


def sun_direction(unix_s: Floats) -> Floats:
    """Return Earth-fixed unit vectors toward the Sun, by axis and time, with no ephemeris file."""
    t = (unix_s + _TT_AHEAD_OF_UTC_S - J2000_S) / _MILLENNIUM_S
    power, amplitude, phase, rate = _LONGITUDE_TERMS.T[:, :, None]
    powers = np.stack([np.ones_like(t), t, t * t])
    terms = amplitude * np.cos(phase + rate * t) * powers[power[:, 0].astype(int)]
    longitude = np.cumsum(terms, axis=0)[-1] * 1e-8 + np.pi  # Unlike sum, cumsum has one order.

    moon_node = np.radians(125.0445 - 19_341.3626 * t)
    nutation = _ARCSECOND_RAD * (-17.2 * np.sin(moon_node) - 1.32 * np.sin(2 * longitude))
    nod = 9.2 * np.cos(moon_node) + 0.57 * np.cos(2 * longitude)
    tilt = _ARCSECOND_RAD * (84_381.448 - 468.15 * t + nod)
    longitude += nutation
    x, y, z = np.cos(longitude), np.sin(longitude) * np.cos(tilt), np.sin(longitude) * np.sin(tilt)
    turn = nutation * np.cos(tilt)  # From the true equinox to that of SGP4's frame.
    teme = np.stack([x + turn * y, y - turn * x, z])
    return to_earth_fixed(teme[:, :, None], unix_s)[:, :, 0]


@unchecked_kernel
def sunlit_share(track: Track, sun: Floats2, share: Out[Floats2]) -> None:
    """The share of each step, by satellite, in which the Sun's centre clears a sphere.

    `sun` is by sample and axis.
    """
    for step in range(share.shape[0]):
        lit = share[step]
        for satellite in range(len(lit)):  # No branch, so that the processor takes several at once.
            start, middle, end = _clearances_km(track, sun, step, satellite)
            # A quadratic is never further from its middle value than at one of its ends.
            near = abs(middle) <= max(abs(start - middle), abs(end - middle))
            lit[satellite] = -1.0 if near else 1.0 if middle > 0 else 0.0
        for satellite in range(len(lit)):
            if not track.valid[step, satellite]:
                lit[satellite] = 0.0
            elif lit[satellite] < 0:
                start, middle, end = _clearances_km(track, sun, step, satellite)
                lit[satellite] = above_zero(start, middle, end)[0]


def _clearances_km(track: Track, sun: Floats2, step: int, k: int) -> tuple[float, float, float]:
    start, end = _clearance_km(track, sun, 2 * step, k), _clearance_km(track, sun, 2 * step + 2, k)
    return start, _clearance_km(track, sun, 2 * step + 1, k), end


def _clearance_km(track: Track, sun: Floats2, sample: int, satellite: int) -> float:
    x, y, z, radius_km2 = position_of(track, sample, satellite)
    sunward_km = x * sun[sample, 0] + y * sun[sample, 1] + z * sun[sample, 2]
    widening_km = EQUATOR_RADIUS_KM**2 / _SUN_DISTANCE_KM  # Of the shadow of a point.
    return math.sqrt(radius_km2 - EQUATOR_RADIUS_KM**2) + sunward_km - widening_km


def zenith_s(track: Track, sun: Floats, step_s: float) -> Floats:
    """By satellite, the integral of the Sun's height above its horizon: by Simpson's rule."""
    sums = np.zeros(track.valid.shape[1])
    _add_heights(track, sun, sums)
    return sums * (step_s / 6)


@rare_kernel
def _add_heights(track: Track, sun: Floats2, sums: Out[Floats]) -> None:
    for step in range(len(track.valid)):
        for k in range(len(sums)):
            start, middle = _cosine(track, sun, 2 * step, k), _cosine(track, sun, 2 * step + 1, k)
            sums[k] += start + 4 * middle + _cosine(track, sun, 2 * step + 2, k)


def _cosine(track: Track, sun: Floats2, sample: int, satellite: int) -> float:
    x, y, z, radius_km2 = position_of(track, sample, satellite)
    sunward_km: float = x * sun[sample, 0] + y * sun[sample, 1] + z * sun[sample, 2]
    return max(sunward_km, 0.0) / math.sqrt(radius_km2)
