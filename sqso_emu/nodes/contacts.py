"""Contacts: which antennas are in use, and what their time costs.

A contact is an unbroken run of intervals in which one link is used. In each it holds an antenna at
both ends for all its seconds in view. After it, each antenna needs its set-up time.
Stations keep the book. The orchestrator quotes from the copy in their status, by the same rules.
"""

from typing import Self

import numpy as np

from sqso_emu.basics.codec import stored
from sqso_emu.basics.columns import Columns, find_pairs, running_total, total_by, whole_bits
from sqso_emu.model.world import World
from sqso_emu.nodes.protocol import RunError
from sqso_emu.parts.links import Links
from sqso_emu.policies.situation import Contacts
from sqso_topologies.arrays import Bools, Floats, Ints
from sqso_topologies.frozen import frozen

SAME_MOMENT_S = 1e-6
_PRICES = ("usd_per_antenna_minute", "min_contact_usd")


@stored("bookings")
@frozen
class Bookings(Columns):
    """A row for each interval and link in use."""

    satellite: Ints
    station: Ints
    began_s: Floats  # When its contact began.
    start_s: Floats
    end_s: Floats
    antenna_s: Floats
    contact_s: Floats  # Its contact's antenna time so far, this row's included.
    charge_usd: Floats
    budgeted: Bools

    @classmethod
    def none(cls) -> Self:
        ints, floats = np.zeros(0, np.int32), np.zeros(0)
        return cls(ints, ints, floats, floats, floats, floats, floats, floats, np.zeros(0, bool))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """In an order that does not depend on how the stations are grouped."""
        rows = cls.concat(parts)
        return rows.take(np.lexsort((rows.station, rows.satellite))) if len(rows) else rows


def contact_usd(antenna_s: Floats, usd_per_minute: Floats, minimum_usd: Floats) -> Floats:
    return np.where(antenna_s > 0, np.maximum(antenna_s / 60 * usd_per_minute, minimum_usd), 0.0)


class ContactBook:
    """`recent` has the last row of each contact whose antennas may still be busy."""

    def __init__(self, world: World, recent: Bookings, time_s: float, links: Links) -> None:
        self._world, self._recent, self._time_s, self._links = world, recent, time_s, links
        link = find_pairs((links.satellite, links.station), (recent.satellite, recent.station))
        going_on = np.flatnonzero((link >= 0) & (recent.end_s > time_s - SAME_MOMENT_S))
        going_on = going_on[links.enter_s[link[going_on]] == 0]
        self._earlier = np.full(len(links), -1)
        self._earlier[link[going_on]] = going_on
        before_s = np.append(recent.contact_s, 0)[self._earlier]
        self._contact_s = before_s + links.in_view_s
        prices = (world.sites.settings[key][links.station] for key in _PRICES)
        paid_usd, due_usd = contact_usd(np.stack([before_s, self._contact_s]), *prices)
        self._charge_usd = due_usd - paid_usd

    def _antennas(self, end: Ints, setup_s: Floats, antennas: Floats) -> tuple[Ints, Ints]:
        """At one end: how many each link would take, and how many are ready."""
        busy = self._recent.end_s + setup_s[end] > self._time_s + SAME_MOMENT_S
        ready = whole_bits(antennas)
        np.subtract.at(ready, end[busy], 1)
        if (ready < 0).any():  # An outage takes antennas being set up, then the newest contacts'.
            recent = self._recent
            order = np.lexsort((recent.satellite, recent.began_s, -recent.end_s, end))
            place = running_total(end[order], busy[order].astype(np.int64), len(ready))
            busy[order] &= place <= antennas[end[order]]
        return 1 - np.append(busy, False)[self._earlier].astype(np.int64), np.maximum(ready, 0)

    def _station_antennas(self) -> tuple[Ints, Ints]:
        world = self._world
        up = world.faults.antennas_up(round(self._time_s / world.scenario.interval_s))
        return self._antennas(self._recent.station, world.sites.settings["setup_s"], up)

    def offer(self) -> tuple[Contacts, Ints, Ints]:
        """What each link would take, and the satellites' and stations' ready antennas."""
        hardware = self._world.hardware
        above = self._antennas(self._recent.satellite, hardware.setup_s, hardware.antennas)
        below = self._station_antennas()
        return (
            Contacts(self._earlier >= 0, self._charge_usd, above[0], below[0]),
            above[1],
            below[1],
        )

    def book(self, budgeted: Bools) -> tuple[Bookings, Bookings]:
        """Hold an antenna for every link. Returns their rows, and what is recent after them."""
        world, recent, links, earlier = self._world, self._recent, self._links, self._earlier
        needed, ready = self._station_antennas()
        if (over := total_by(links.station, needed, len(ready)) > ready).any():
            name = world.sites.name[over.argmax()]
            raise RunError(f"{name} was booked for more antennas than it has: a fault in sqso-emu")
        start_s = self._time_s + links.enter_s
        bookings = Bookings(
            satellite=links.satellite,
            station=links.station,
            began_s=np.where(earlier < 0, start_s, np.append(recent.began_s, 0)[earlier]),
            start_s=start_s,
            end_s=self._time_s + links.leave_s,
            antenna_s=links.in_view_s,
            contact_s=self._contact_s,
            charge_usd=self._charge_usd,
            budgeted=budgeted,
        )
        setups_s = (
            world.sites.settings["setup_s"][recent.station],
            world.hardware.setup_s[recent.satellite],
        )
        kept = recent.end_s + np.maximum(*setups_s) > self._time_s
        kept[earlier[earlier >= 0]] = False
        return bookings, Bookings.concat([recent.take(kept), bookings])
