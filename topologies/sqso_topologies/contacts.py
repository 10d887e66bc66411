"""When, within each step, a satellite is above a station's elevation mask.

Elevation itself bends too sharply in an overhead pass for a quadratic to follow it. So measure
from the *pivot*, where the station's vertical meets the Earth's axis, R below the station. A
satellite at distance d from the pivot, and at height h along the vertical, is above the mask m
exactly when h > R cos²m + sin m √(d² − R² cos²m). Both sides change only as fast as the orbit
turns, whatever the mask, and the quadratic is fitted to their difference.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np

from sqso_topologies.arrays import Floats, Floats2, Floats3, Int32s, Ints, Out
from sqso_topologies.candidates import ABREAST, CandidateIndex, Candidates
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.earth import direction, on_ground_km
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import unsigned
from sqso_topologies.propagation import Track, position_of
from sqso_topologies.quadratic import above_zero, value_at
from sqso_topologies.sites import Sites

_Int32s2: TypeAlias = Annotated[Int32s, 2]


@frozen
class Sightings:
    """One row per step and link in view, sorted by step, satellite and station.

    `share` is of the step; `enter` and `leave` run from 0, its start, to 1, its end.
    """

    step: Int32s
    satellite: Int32s
    station: Int32s
    share: Floats
    enter: Floats
    leave: Floats

    def take(self, rows: Ints | slice) -> "Sightings":
        """Return some of the rows."""
        return Sightings(*[column[rows] for column in vars(self).values()])


class Horizons:
    """What the stations can see."""

    def __init__(self, sites: Sites, min_elevation_deg: Floats, step_s: float) -> None:
        mask_rad = np.radians(np.broadcast_to(min_elevation_deg, len(sites)).astype(np.float64))
        self._up = direction(sites.lat_deg, sites.lon_deg)
        self._position_km, radius_km, pivot_z_km = on_ground_km(self._up, sites.altitude_m)
        self._index = CandidateIndex(self._position_km, mask_rad, step_s)
        level_km = radius_km * np.cos(mask_rad)
        # The inequality above, multiplied out so that it takes positions from the Earth's centre.
        self._terms = np.stack(
            [
                *self._up,
                level_km * np.cos(mask_rad) + pivot_z_km * self._up[2],
                np.sin(mask_rad),
                -2 * pivot_z_km,
                pivot_z_km**2 - level_km**2,
            ],
            axis=1,
        )

    def contacts(self, track: Track) -> Sightings:
        """Return every link that is in view for any part of a step of the track."""
        candidates, most = self._index.candidates(track)
        whole, real = np.empty((3, most + ABREAST), np.int32), np.empty((3, most))
        count = _in_view(track, candidates, self._terms, whole, real)
        return Sightings(*whole[:, :count], *real[:, :count])

    def look(self, track: Track, links: Sightings, part: Floats) -> Floats:
        """Return rows of range (km) and sine of elevation, `part` of the way through each link.

        The last `part` holds for any further links.
        """
        look = np.empty((2, len(links.step)))
        _look(track.position_km, links, part, self._position_km, self._up, look)
        return look


@unchecked_kernel
def _in_view(
    track: Track, candidates: Candidates, terms: Floats2, whole: Out[_Int32s2], real: Out[Floats2]
) -> int:
    """Fills the columns of `Sightings`. It is in passes that have no branch to guess."""
    count, each = 0, track.valid.shape[1]
    for step in range(track.valid.shape[0]):
        satellites, stations = whole[1, count:], whole[2, count:]
        first, stop = candidates.first[step * each :], candidates.stop[step * each :]
        listed = _list_pairs(first[:each], stop, candidates.stations, satellites, stations)
        shares, enters, leaves = real[0, count:][:listed], real[1, count:], real[2, count:]
        for k in range(len(shares)):
            satellite, own = unsigned(satellites[k]), terms[unsigned(stations[k])]
            start = _margin_km(position_of(track, 2 * step, satellite), own)
            middle = _margin_km(position_of(track, 2 * step + 1, satellite), own)
            end = _margin_km(position_of(track, 2 * step + 2, satellite), own)
            enters[k], shares[k], leaves[k] = start, middle, end
        _solve(enters, shares, leaves)
        kept = 0
        for k in range(len(shares)):
            to, share = unsigned(kept), shares[k]
            satellites[to], stations[to] = satellites[k], stations[k]
            shares[to], enters[to], leaves[to] = share, enters[k], leaves[k]
            kept += share > 0
        whole[0, count : count + kept] = step
        count += kept
    return count


def _list_pairs(first: Ints, stop: Ints, lists: Ints, satellites: Ints, stations: Ints) -> int:
    count = 0
    for satellite in range(len(first)):
        at, read = unsigned(count), unsigned(first[satellite])
        count += stop[satellite] - read
        for k in range(ABREAST):  # The next satellite writes over any that are too many.
            satellites[at + k], stations[at + k] = satellite, lists[read + k]
        for k in range(ABREAST, count - at):
            satellites[at + k], stations[at + k] = satellite, lists[read + k]
    return count


def _solve(enters: Floats, shares: Floats, leaves: Floats) -> None:
    """They come holding the margins at the start, middle and end."""
    for k in range(len(shares)):
        start, middle, end = enters[k], shares[k], leaves[k]
        share, enter, leave = above_zero(start, middle, end)
        if min(start, middle, end) > 2 * _bulge(start, middle, end):
            share, enter, leave = 1.0, 0.0, 1.0
        near = max(start, middle, end) + _bulge(start, middle, end) > 0
        shares[k], enters[k], leaves[k] = share if near else 0.0, enter, leave


def _bulge(start: float, middle: float, end: float) -> float:
    """A quadratic passes its three points by at most an eighth of their second difference."""
    return abs(start + end - 2 * middle) * 0.125


def _margin_km(position: tuple[float, float, float, float], terms: Floats) -> float:
    """Return how far the satellite is above the station's mask."""
    x, y, z, radius_km2 = position
    root_km = math.sqrt(abs(radius_km2 + z * terms[5] + terms[6]))
    return x * terms[0] + y * terms[1] + z * terms[2] - terms[3] - root_km * terms[4]


@unchecked_kernel
def _look(
    km: Floats3, links: Sightings, part: Floats, site_km: Floats2, up: Floats2, look: Out[Floats2]
) -> None:
    for k in range(len(links.step)):
        sample, satellite = 2 * unsigned(links.step[k]), unsigned(links.satellite[k])
        station = unsigned(links.station[k])
        moment = links.enter[k] + part[unsigned(min(k, len(part) - 1))] * (
            links.leave[k] - links.enter[k]
        )
        range_km2 = height_km = 0.0
        for axis in range(3):
            start, middle = km[sample, axis, satellite], km[sample + 1, axis, satellite]
            there_km = value_at(start, middle, km[sample + 2, axis, satellite], moment)
            way_km = there_km - site_km[axis, station]
            range_km2 += way_km * way_km
            height_km += way_km * up[axis, station]
        look[0, k], look[1, k] = range_km2, height_km
    for k in range(len(links.step)):
        look[0, k] = math.sqrt(look[0, k])
        look[1, k] /= look[0, k]
