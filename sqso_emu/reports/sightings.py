"""A run's passes, worked out again from its scenario, so that no run has to store them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sqso_emu.basics.columns import Columns
from sqso_emu.model.world import World
from sqso_emu.nodes.contacts import SAME_MOMENT_S
from sqso_topologies.arrays import Bools, Floats, Ints
from sqso_topologies.earth import DAY_S, UNIX_EPOCH_JD, direction, earth_turn, on_ground_km

_TURN_RAD_PER_S = 7.292115e-5  # The Earth's.
_SAMPLES, _ROUNDS = 9, 6  # Each round narrows the search for a peak to a quarter.
_JOINED = 256  # Intervals. Apart, their small arrays would take more memory than their rows.


class TooManyLinksError(Exception):
    """There are more than the caller has room for."""


@dataclass(frozen=True, eq=False)
class Seen(Columns):
    """A row for each link in view and interval, by satellite, station and interval."""

    satellite: Ints
    station: Ints
    interval: Ints
    start_s: Floats
    end_s: Floats
    in_view_s: Floats
    capacity_bits: Ints
    antennas_up: Floats  # Of the station.
    in_reach: Bools  # Its satellite saw a working station as the interval began.

    def firsts(self) -> Ints:
        """The first row of each unbroken run of one link."""
        begins = np.ones(len(self), bool)
        begins[1:] = (np.diff(self.satellite) != 0) | (np.diff(self.station) != 0)
        begins[1:] |= self.start_s[1:] > self.end_s[:-1] + SAME_MOMENT_S
        return np.flatnonzero(begins)


def link_keys(world: World, interval: Ints | int, satellite: Ints, station: Ints) -> Ints:
    keys: Ints = (np.int64(1) * interval * len(world.elements) + satellite) * len(world.sites)
    return keys + station


def seen(
    world: World,
    satellites: Ints,
    intervals: Iterable[int],
    wanted: Callable[[int, Ints, Ints], Bools],
    most_rows: float = math.inf,
) -> Seen:
    """The links of some satellites that `wanted` picks by interval, satellite and station."""
    sky, length_s, count = world.sky(satellites), world.scenario.interval_s, 0
    ints, floats = np.zeros(0, np.int64), np.zeros(0)
    joined = [Seen(ints, ints, ints, floats, floats, floats, ints, floats, ints > 0)]
    parts: list[Seen] = []
    for k in intervals:
        view = sky.view(k)
        satellite, station = satellites[view.satellite], view.station.astype(np.int64)
        if not (kept := wanted(k, satellite, station)).any():
            continue
        up, in_reach = world.faults.antennas_up(k)[station], np.zeros(len(satellites), bool)
        in_reach[view.satellite[(view.enter_s == 0) & (up > 0)]] = True
        found = Seen(
            satellite=satellite.astype(np.int64),
            station=station,
            interval=np.full(len(station), k),
            start_s=k * length_s + view.enter_s,
            end_s=k * length_s + view.leave_s,
            in_view_s=view.in_view_s,
            capacity_bits=world.links(view, k, 0, satellites).capacity_bits,
            antennas_up=up,
            in_reach=in_reach[view.satellite],
        )
        parts.append(found.take(kept))
        if (count := count + len(parts[-1])) > most_rows:
            raise TooManyLinksError
        if len(parts) == _JOINED:
            joined, parts = [*joined, Seen.concat(parts)], []
    links = Seen.concat(joined + parts)
    return links.take(np.lexsort((links.interval, links.station, links.satellite)))


def peak_elevation_deg(
    world: World, satellite: Ints, station: Ints, start_s: Floats, end_s: Floats
) -> Floats:
    """The highest between each start and end, without refraction."""
    sites, peak_deg = world.sites, np.empty(len(satellite))
    up = direction(sites.lat_deg, sites.lon_deg)
    site_km = on_ground_km(up, sites.altitude_m)[0]
    order = np.argsort(satellite, kind="stable")
    turn_rad = np.arctan2(*earth_turn(world.start_s + start_s)[::-1]) if len(order) else start_s
    for own in np.split(order, np.flatnonzero(np.diff(satellite[order])) + 1)[: len(order)]:
        (orbit,) = world.elements.take(satellite[own[:1]]).records()
        low_s, high_s, each = start_s[own], end_s[own], np.arange(len(own))
        for _ in range(_ROUNDS):
            times_s = np.linspace(low_s, high_s, _SAMPLES)
            days, seconds = np.divmod(world.start_s + times_s.ravel(), DAY_S)
            teme_km = orbit.sgp4_array(UNIX_EPOCH_JD + days, seconds / DAY_S)[1]
            x, y, z = teme_km.T.reshape(3, _SAMPLES, -1)
            angle_rad = turn_rad[own] + _TURN_RAD_PER_S * (times_s - start_s[own])
            cos, sin = np.cos(angle_rad), np.sin(angle_rad)
            way_km = (
                np.stack([cos * x + sin * y, cos * y - sin * x, z]) - site_km[:, None, station[own]]
            )
            sine = (way_km * up[:, None, station[own]]).sum(axis=0) / np.linalg.norm(way_km, axis=0)
            best = np.nan_to_num(sine, nan=-1).argmax(axis=0)
            low_s = times_s[np.maximum(best - 1, 0), each]
            high_s = times_s[np.minimum(best + 1, _SAMPLES - 1), each]
        peak_deg[own] = np.degrees(np.arcsin(np.minimum(sine[best, each], 1)))
    return peak_deg
