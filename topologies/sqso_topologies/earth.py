"""The Earth's shape and rotation, and the Earth-fixed frame in which all geometry is done."""

from functools import cache
from typing import Any

import numpy as np

from sqso_topologies.arrays import Floats, Ints

DAY_S = 86_400.0
EQUATOR_RADIUS_KM = 6_378.137
_FLATTENING = 1 / 298.257223563  # Of WGS84.
ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
LIGHT_KM_PER_S = 299_792.458
J2000_S = 946_728_000.0
UNIX_EPOCH_JD = 2_440_587.5


def direction(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return unit vectors for latitudes and longitudes, with x, y and z on the first axis."""
    lat, lon = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def on_ground_km(up: Floats, altitude_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Return positions for local verticals, their distances from where those meet the Earth's
    axis, and that point's z."""
    normal_km = EQUATOR_RADIUS_KM / np.sqrt(1 - ECCENTRICITY_SQUARED * up[2] ** 2)
    radius_km, pivot_z_km = normal_km + altitude_m / 1000, -ECCENTRICITY_SQUARED * normal_km * up[2]
    position_km = radius_km * up
    position_km[2] += pivot_z_km
    return position_km, radius_km, pivot_z_km


def cell_centres_deg(cell_deg: float) -> tuple[Floats, Floats]:
    """Return the latitudes (south first) and longitudes (west first) of a world grid."""
    rows = round(180 / cell_deg)
    return (np.arange(rows) + 0.5) * cell_deg - 90, (np.arange(2 * rows) + 0.5) * cell_deg - 180


def cell_beneath(x: Floats, y: Floats, z: Floats, cell_deg: float) -> Ints:
    """Return the flat index, row by row, of the grid cell beneath each Earth-fixed position."""
    rows = round(180 / cell_deg)
    per_rad = rows / np.pi * (1 - 1e-12)  # Keeps the pole and the date line inside the grid.
    row = (np.arctan2(np.sqrt(x * x + y * y), -z) * per_rad).astype(np.intp)
    column = ((np.arctan2(y, x) + np.pi) * per_rad).astype(np.intp)
    return row * (2 * rows) + column


def to_earth_fixed(teme: Floats, unix_s: Floats) -> Floats:
    """Turn vectors of shape (3, times, any) from SGP4's frame into the Earth's."""
    cos, sin = earth_turn(unix_s)[:, :, None]
    x, y, z = teme
    fixed = np.empty(teme.shape)
    fixed[0], fixed[1], fixed[2] = cos * x + sin * y, cos * y - sin * x, z
    return fixed


def earth_turn(unix_s: Floats) -> Floats:
    """Return the cosine and sine of the angle from SGP4's frame to the Earth's, as two rows."""
    from skyfield.sgp4lib import theta_GMST1982

    days, seconds = np.divmod(unix_s, DAY_S)
    time = _timescale().utc(1970, 1, 1 + days.astype(np.int64), 0, 0, seconds)
    angle = theta_GMST1982(time.whole, time.ut1_fraction)[0]
    return np.stack([np.cos(angle), np.sin(angle)])


@cache
def _timescale() -> Any:
    from skyfield.iokit import Loader

    return Loader(".").timescale(builtin=True)  # Skyfield's own tables: nothing is fetched.
