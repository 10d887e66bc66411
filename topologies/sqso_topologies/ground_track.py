"""The point of the WGS84 ellipsoid beneath a satellite, at any moment of a track."""

import math

from sqso_topologies.earth import ECCENTRICITY_SQUARED, EQUATOR_RADIUS_KM
from sqso_topologies.propagation import Track

_TAN_EIGHTH = math.sqrt(2) - 1


def position_km(track: Track, satellite: int, share: float) -> tuple[float, float, float]:
    """After a share of the track, by a parabola through the samples of that step."""
    km, steps = track.position_km, len(track.valid)
    if share == 0:
        return km[0, 0, satellite], km[0, 1, satellite], km[0, 2, satellite]
    step = max(0, min(int(share * steps), steps - 1))
    u, s = share * steps - step, 2 * step
    a, b, c = (1 - u) * (1 - 2 * u), 4 * u * (1 - u), u * (2 * u - 1)
    x = a * km[s, 0, satellite] + b * km[s + 1, 0, satellite] + c * km[s + 2, 0, satellite]
    y = a * km[s, 1, satellite] + b * km[s + 1, 1, satellite] + c * km[s + 2, 1, satellite]
    z = a * km[s, 2, satellite] + b * km[s + 1, 2, satellite] + c * km[s + 2, 2, satellite]
    return x, y, z


def beneath(x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The local vertical, of any length, and the height in km."""
    # To first order in the flattening, which is right to a metre on the ground.
    radius_km2 = x * x + y * y + z * z
    radius_km, bulge_km = math.sqrt(radius_km2), EQUATOR_RADIUS_KM * ECCENTRICITY_SQUARED * z * z
    bulge_km /= radius_km2
    squeeze = 1 - ECCENTRICITY_SQUARED * (EQUATOR_RADIUS_KM + bulge_km / 2) / (radius_km + bulge_km)
    return x * squeeze, y * squeeze, z, radius_km - EQUATOR_RADIUS_KM + bulge_km / 2


def lat_lon_deg(x: float, y: float, z: float) -> tuple[float, float]:
    return _angle_deg(z, math.sqrt(x * x + y * y)), _angle_deg(y, x)


def _angle_deg(y: float, x: float) -> float:
    """atan2 to 1e-6°. Every task needs two, and the C library's takes several times as long."""
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    wide = low > _TAN_EIGHTH * high
    t = (low - high * wide) / (high + low * wide)
    q = t * t
    tail = 1 / 9 - q * (1 / 11 - q * (1 / 13 - q * (1 / 15)))
    angle = 45.0 * wide + math.degrees(t * (1 - q * (1 / 3 - q * (1 / 5 - q * (1 / 7 - q * tail)))))
    angle = 90 - angle if abs(y) > abs(x) else angle
    return math.copysign(180 - angle if x < 0 else angle, y)
