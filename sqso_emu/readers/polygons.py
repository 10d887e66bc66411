"""Lists of positions as shapes on the map of longitude and latitude, cut at the date line.

An edge is straight on that map, and goes the shorter way round. A ring that goes once round the
Earth holds the nearer pole. The direction of a ring does not matter.
"""

import math
import re
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from sqso_emu.readers.files.names import quote
from sqso_topologies.arrays import Floats
from sqso_topologies.errors import InputError

_ROUNDING_DEG = 1e-6
_MENDED_SHARE = 1e-3  # Of its area: the most that mending a ring may change.


def positions(given: Any) -> Floats:
    """Rows of longitude and latitude."""
    if not isinstance(given, list):
        raise InputError(f"{quote(str(given))} stands where a list of positions is needed.")
    rows = np.empty((len(given), 2))
    for row, position in enumerate(given):
        cause = ""
        try:
            if not isinstance(position, list) or len(position) > 4 or True in map(_flag, position):
                raise TypeError
            lon_deg, lat_deg = map(float, position[:2])
        except (TypeError, ValueError, OverflowError):
            lon_deg = lat_deg = math.nan
        if not math.isfinite(lon_deg + lat_deg):
            cause = "is not a longitude and a latitude."
        elif max(abs(lon_deg), abs(lat_deg)) > 360 + _ROUNDING_DEG:
            cause = "is not in degrees. Export the file in EPSG:4326."
        elif abs(lat_deg) > 90 + _ROUNDING_DEG:
            cause = "has a latitude beyond ±90°. Longitude comes first."
        if cause:
            raise InputError(f"position {row + 1}, {quote(str(position))}, {cause}")
        rows[row] = lon_deg, min(max(lat_deg, -90), 90)
    return rows


def _flag(value: Any) -> bool:
    return isinstance(value, bool)


def line_of(given: Any, said: set[str]) -> Any:
    if len(np.unique(points := positions(given), axis=0)) < 2:
        raise InputError("a line needs two different positions.")
    if not (line := shapely.LineString(_unwrapped(points, False, said))).length:
        raise InputError("its positions are one place. To go round the Earth, add some between.")
    return _folded(line)


def polygon_of(rings: Any, said: set[str]) -> Any:
    """The first ring without the others. `said` gathers what the user should know."""
    if not isinstance(rings, list) or not rings:
        raise InputError("a polygon needs a list of rings.")
    shapes = []
    for number, ring in enumerate(rings, 1):
        try:
            shapes.append(_inside(positions(ring), said))
            if number > 1 and not shapes[-1].intersects(shapes[0]):
                raise InputError("this hole is outside the first ring. Use a MultiPolygon.")
        except InputError as error:
            raise InputError(f"ring {number}: {error}") from None
    if (
        shape := shapes[0].difference(shapely.union_all(shapes[1:])) if shapes[1:] else shapes[0]
    ).area:
        return shape
    raise InputError("its holes leave nothing. The outer ring comes first.")


def _inside(points: Floats, said: set[str]) -> Any:
    points = points[np.diff(points, axis=0, prepend=np.inf).any(axis=1)]
    if len(points) and (points[0] != points[-1]).any():
        points = np.vstack([points, points[:1]])
    if len(points) < 4:
        raise InputError("it needs three different positions.")
    points = _unwrapped(points, True, said)
    if abs(turn_deg := points[-1, 0] - points[0, 0]) > 540:
        raise InputError("it goes round the Earth more than once.")
    if abs(turn_deg) > 180:
        mean_deg = np.diff(points[:, 0]) @ (points[1:, 1] + points[:-1, 1]) / (2 * turn_deg)
        if abs(mean_deg) < _ROUNDING_DEG:
            raise InputError("it halves the Earth. Add the pole that it holds to its positions.")
        pole_deg = math.copysign(90, mean_deg)
        said.add(f"holds the {'north' if pole_deg > 0 else 'south'} pole")
        top = int((points[:-1, 1] * pole_deg).argmax())  # From here the way to the pole is free.
        points = np.vstack([points[top:-1], points[: top + 1] + np.array([turn_deg, 0])])
        points = np.vstack([points, [points[-1, 0], pole_deg], [points[0, 0], pole_deg]])
    drawn = shapely.Polygon(points)
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(drawn)))
    shape = shapely.union_all([part for part in parts if part.area])
    if not shape.area:
        raise InputError("it encloses nothing: its positions lie on one line.")
    if abs(shape.area - drawn.area) > _MENDED_SHARE * shape.area:
        at = re.sub(
            r".*\[(\S+) (\S+)\]", r"longitude \1, latitude \2", shapely.is_valid_reason(drawn)
        )
        raise InputError(f"it crosses itself, at {at}.")
    if not drawn.is_valid:
        said.add("mended, where a ring touched itself")
    return _folded(shape)


def _unwrapped(points: Floats, closed: bool, said: set[str]) -> Floats:
    """With longitudes that go on past ±180°, where those given jump."""
    steps_deg = np.diff(points[:, 0])
    turns = -np.round(steps_deg / 360) * (abs(steps_deg) > 180 + _ROUNDING_DEG)
    if closed:  # An edge from one side of the map to the other is meant so, as in a band.
        upright = abs(steps_deg) < _ROUNDING_DEG
        whole = abs(abs(steps_deg) - 360) < _ROUNDING_DEG
        turns[whole & np.roll(upright, 1) & np.roll(upright, -1)] = 0
        if len(polar := np.flatnonzero(abs(points[1:, 1] + points[:-1, 1]) == 180)):
            turns[polar[0]] -= turns.sum()  # Along a pole it has no length, so it closes the ring.
    if turns.any():
        said.add("an edge of over 180° was read the shorter way round, across the map's side")
    return points + np.outer(np.append(0, turns.cumsum()), [360, 0])


def _folded(shape: Any) -> Any:
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180:
        return shape
    turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
    world, kind = shapely.box(-180, -90, 180, 90), shapely.get_dimensions(shape)
    moved = (shapely.make_valid(translate(shape, -360 * turn)) for turn in turns)
    parts = shapely.get_parts(shapely.get_parts([one.intersection(world) for one in moved]))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == kind])
