"""An index from where a satellite is to the few stations that it might see during a step.

It only pre-selects: it may list too many stations, never too few, and no result depends on it.
Its cells are squares on the faces of a cube, which take no trigonometry to find.
"""

import math
from functools import lru_cache

import numpy as np

from sqso_topologies.arrays import Floats, Int32s, Ints, Out
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.earth import EQUATOR_RADIUS_KM
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import unsigned
from sqso_topologies.propagation import Track, position_of

_SIDE = 72
_CELLS = 6 * _SIDE**2
# Band k holds the radii up to this. The last band, for orbits higher (from about 3,000 km) or
# faster than the rest allow for, lists every station.
_LAST_BAND = 25
_TOP_KM = EQUATOR_RADIUS_KM + 200.0 * 1.12 ** np.arange(_LAST_BAND)
_TOP_KM2 = np.append((_TOP_KM - 1.0) ** 2, np.inf)  # A kilometre covers a peak between samples.
_FASTEST_RAD_PER_S = 1.3e-3  # Over the ground, for a circular orbit at 200 km.
_VERTICAL_TILT_RAD = math.radians(0.2)  # The most that WGS84's vertical leans from the radius.
ABREAST = 4
_ANYWHERE = -1
_PAIRS_AT_ONCE = 80_000  # With more, OpenBLAS wakes its threads, which then spin.


@frozen
class Candidates:
    """Those of step s and satellite k are `stations[first[p]:stop[p]]`, at p = s × all + k."""

    first: Int32s
    stop: Int32s
    stations: Int32s  # With `ABREAST` to spare at its end.


class CandidateIndex:
    """Lists of stations by altitude band and cell. A band is filled when first needed."""

    def __init__(self, station_km: Floats, min_elevation_rad: Floats, step_s: float) -> None:
        self._radius_km = np.linalg.norm(station_km, axis=0)
        self._direction = (station_km / self._radius_km).astype(np.float32)
        self._mask_rad = min_elevation_rad - _VERTICAL_TILT_RAD
        self._sweep_rad = _FASTEST_RAD_PER_S * step_s
        self._stations = np.arange(len(self._radius_km) + ABREAST, dtype=np.int32)
        self._ends = np.zeros(0, np.int32)  # For each filled band, where its cells' lists begin.
        self._bands = np.full(_LAST_BAND, -1)  # Each one's place in those.

    def candidates(self, track: Track) -> tuple[Candidates, int]:
        """Return them, and how many they are in all."""
        first, stop = np.empty(track.valid.size, np.int32), np.empty(track.valid.size, np.int32)
        given = _TOP_KM2, math.cos(self._sweep_rad) ** 2, len(self._radius_km)
        while (count := _look_up(track, self._bands, self._ends, *given, first, stop)) < 0:
            self._fill(~count)
        return Candidates(first, stop, self._stations), count

    def _fill(self, band: int) -> None:
        ratio = np.minimum(self._radius_km * np.cos(self._mask_rad) / _TOP_KM[band], 1.0)
        footprint_rad = np.arccos(ratio) - self._mask_rad
        # A satellite is up to half a step from its middle sample, and that is anywhere in a cell.
        slack_rad = 0.52 * self._sweep_rad + 1.02 * math.sqrt(2) / _SIDE
        least = np.cos(np.maximum(footprint_rad, 0.0) + slack_rad).astype(np.float32)
        ends, stations = _lists(self._direction.tobytes(), least.tobytes())
        self._bands[band] = len(self._ends)
        self._ends = np.append(self._ends, (len(self._stations) + ends).astype(np.int32))
        self._stations = np.concatenate([self._stations, stations, np.zeros(ABREAST, np.int32)])


@lru_cache(8)  # A run has several skies, and a study or a learner has many runs.
def _lists(direction: bytes, least_cosine: bytes) -> tuple[Ints, Int32s]:
    """Where each cell's list begins, and the stations in the lists."""
    least = np.frombuffer(least_cosine, np.float32)
    directions = np.frombuffer(direction, np.float32).reshape(3, len(least))
    counts, stations = [np.zeros(1, np.int64)], []
    for cells in np.array_split(_centres(), _CELLS * len(least) // _PAIRS_AT_ONCE + 1):
        near = np.flatnonzero(cells @ directions >= least)
        cell, station = np.divmod(near, max(len(least), 1))
        counts.append(np.bincount(cell, minlength=len(cells)))
        stations.append(station.astype(np.int32))
    return np.cumsum(np.concatenate(counts)), np.concatenate(stations)


def _centres() -> Floats:
    """Unit vectors, in the order of `_cell`."""
    steps = (np.arange(_SIDE) + 0.5) / _SIDE * 2 - 1
    face = np.stack(np.meshgrid([1.0], steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    face /= np.linalg.norm(face, axis=1, keepdims=True)
    faces = [np.roll(face * (sign, 1, 1), axis, axis=1) for axis in range(3) for sign in (1, -1)]
    return np.concatenate(faces, dtype=np.float32)


def _cell(x: float, y: float, z: float) -> int:
    axis, out, across, up = 0, x, y, z
    if abs(y) > abs(out):
        axis, out, across, up = 1, y, z, x
    if abs(z) > abs(out):
        axis, out, across, up = 2, z, x, y
    scale = _SIDE / 2 * (1 - 1e-9) / abs(out)
    row, column = np.int32(across * scale + _SIDE / 2), np.int32(up * scale + _SIDE / 2)
    return int(((2 * axis + (out < 0)) * _SIDE + row) * _SIDE + column)


@unchecked_kernel
def _look_up(
    track: Track,
    bands: Ints,
    ends: Int32s,
    top_km2: Floats,
    sweep_cos2: float,
    stations: int,
    first: Out[Int32s],
    stop: Out[Int32s],
) -> int:
    """Return the count, or the complement of a band that must be filled first."""
    count, band, (steps, satellites) = 0, 0, track.valid.shape
    for step in range(steps):
        cells, radii_km2 = first[step * satellites :], stop[step * satellites :]
        for satellite in range(satellites):  # No branch, so that the processor takes several.
            x0, y0, z0, start_km2 = position_of(track, 2 * step, satellite)
            x, y, z, middle_km2 = position_of(track, 2 * step + 1, satellite)
            x2, y2, z2, end_km2 = position_of(track, 2 * step + 2, satellite)
            turn, cell = x0 * x2 + y0 * y2 + z0 * z2, _cell(x, y, z)
            fast = turn * abs(turn) < sweep_cos2 * start_km2 * end_km2
            cells[satellite] = _ANYWHERE if fast else cell
            radii_km2[satellite] = np.int32(min(max(start_km2, middle_km2, end_km2) + 1, 2e9))
        low_km2, high_km2, ends_of = np.inf, 0.0, ends[:0]
        for satellite in range(satellites):
            cell, radius_km2 = cells[satellite], radii_km2[satellite]
            if not low_km2 < radius_km2 <= high_km2:
                while radius_km2 > top_km2[band]:
                    band += 1
                while band and radius_km2 <= top_km2[band - 1]:
                    band -= 1
                low_km2, high_km2 = top_km2[band - 1] if band else 0.0, top_km2[band]
                filled = band < _LAST_BAND and bands[band] >= 0
                ends_of = ends[bands[band] :] if filled else ends[:0]
            if not track.valid[step, satellite]:
                begin = end = 0
            elif band == _LAST_BAND or cell == _ANYWHERE:
                begin, end = 0, stations
            elif not len(ends_of):
                return ~band
            else:
                begin, end = ends_of[unsigned(cell)], ends_of[unsigned(cell) + 1]
            cells[satellite], radii_km2[satellite], count = begin, end, count + end - begin
    return count
