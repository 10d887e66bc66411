"""Delays between stations and the tasks' destinations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sqso_topologies.arrays import Floats, Ints
from sqso_topologies.earth import LIGHT_KM_PER_S
from sqso_topologies.fibre import FIBRE_KM_PER_S
from sqso_topologies.sites import Sites, great_circle_km

MIN_DELAY_S = 1e-3  # The paper's delay can be zero, and Eq. 22 divides by it.
_LARGEST_TABLE = 4_000_000


@dataclass(frozen=True)
class Delays:
    """The paper's delay: great circles, by way of the data centre, at the speed of light."""

    table_s: Floats  # By station and then destination. Empty if it would be too large.
    dest_lat_deg: Floats
    dest_lon_deg: Floats
    centre_lat_deg: Floats  # The rest are by station.
    centre_lon_deg: Floats
    forward_km: Floats


def table_place(delays: Delays, destination: Any, station: Any) -> Any:
    return station * len(delays.dest_lat_deg) + destination


def delay_s(delays: Delays, destination: Any, station: Any) -> Any:
    """For arrays, and for single values in a kernel."""
    if len(delays.table_s):
        return delays.table_s[table_place(delays, destination, station)]
    lat_deg, lon_deg = delays.dest_lat_deg[destination], delays.dest_lon_deg[destination]
    way_km = delays.forward_km[station] + great_circle_km(
        lat_deg, lon_deg, delays.centre_lat_deg[station], delays.centre_lon_deg[station]
    )
    return np.maximum(way_km / LIGHT_KM_PER_S, MIN_DELAY_S)


class Geography:
    def __init__(
        self, sites: Sites, centre: Ints, dest_lat_deg: Floats, dest_lon_deg: Floats
    ) -> None:
        self.sites, self._centre = sites, centre
        ends = sites.lat_deg, sites.lon_deg, sites.lat_deg[centre], sites.lon_deg[centre]
        self._forward_km = great_circle_km(*ends) * (centre != np.arange(len(sites)))
        self.dest_lat_deg = dest_lat_deg
        self.dest_lon_deg = dest_lon_deg

    def distance_km(self, destination: Ints, station: Ints) -> Floats:
        return great_circle_km(
            self.dest_lat_deg[destination],
            self.dest_lon_deg[destination],
            self.sites.lat_deg[station],
            self.sites.lon_deg[station],
        )

    def delay_s(self, destination: Ints, station: Ints, out: Floats | None = None) -> Floats:
        return np.positive(delay_s(self.delays, destination, station), out)

    @cached_property
    def delays(self) -> Delays:
        places, sites = (self.dest_lat_deg, self.dest_lon_deg), self.sites
        centres = sites.lat_deg[self._centre], sites.lon_deg[self._centre]
        delays = Delays(np.zeros(0), *places, *centres, self._forward_km)
        if len(self.dest_lat_deg) * len(sites) > _LARGEST_TABLE:
            return delays
        every = np.arange(len(self.dest_lat_deg)), np.arange(len(sites))[:, None]
        return replace(delays, table_s=delay_s(delays, *every).ravel())

    @cached_property
    def home(self) -> Ints:
        """Each destination's nearest station."""
        count, stations = len(self.dest_lat_deg), np.arange(len(self.sites))
        if not len(stations):
            return np.full(count, -1)
        blocks = np.array_split(np.arange(count), count * len(stations) // _LARGEST_TABLE + 1)
        nearest = [self.distance_km(b[:, None], stations).argmin(axis=1) for b in blocks]
        return np.concatenate(nearest)

    @cached_property
    def last_mile_s(self) -> Floats:
        """From each destination's home station to the destination, by fibre."""
        return self.distance_km(np.arange(len(self.home)), self.home) / FIBRE_KM_PER_S
