"""What each interval holds: seconds in sunlight, and the links in view.

An interval is cut into equal *steps* of at most a minute. A satellite's values are the same to the
last bit whichever satellites and intervals are computed with it.
"""

import math
from collections.abc import Callable
from dataclasses import field
from functools import cached_property, partial
from typing import Any

import numpy as np

from sqso_topologies.arrays import Bools, Floats, Ints
from sqso_topologies.contacts import Horizons, Sightings
from sqso_topologies.elements import Elements
from sqso_topologies.errors import InputError
from sqso_topologies.frozen import frozen
from sqso_topologies.propagation import Propagator, Track
from sqso_topologies.sites import Sites
from sqso_topologies.sunlight import sun_direction, sunlit_share, zenith_s

_LONGEST_STEP_S = 60.0
_HALFWAY = np.array([0.5])
_SUN_SAMPLES = 512  # Worked out at once.


@frozen
class View:
    """One interval. The arrays may be shared with other views: copy one before changing it."""

    valid: Bools
    """By satellite: False where its orbit fails in this interval. It then has no link or sun."""
    sunlit_s: Floats
    position_km: Floats
    """By satellite and axis: Earth-fixed, at the middle of the interval."""
    sun: Floats
    """The unit vector toward the Sun at that moment."""
    track: Track = field(repr=False)
    before: Callable[[], tuple[Track, Floats]] = field(repr=False)
    """Gives the track of the interval before, and the Sun's direction at each of its samples."""

    satellite: Ints
    """By link in view, like all that follows. Links are sorted by satellite, then station."""
    station: Ints
    in_view_s: Floats
    enter_s: Floats
    """The first moment in view, from the interval's start."""
    leave_s: Floats
    """The last moment in view. A long interval may hold several passes between the two."""
    _look: Callable[[], Floats] = field(repr=False)
    _zenith_s: Callable[[], Floats] = field(repr=False)

    @property
    def zenith_s(self) -> Floats:
        """By satellite: seconds in sunlight, weighted by the cosine of the Sun's zenith angle."""
        return self._zenith_s() * self.valid

    @property
    def over_daylight(self) -> Bools:
        """By satellite: whether the Sun is above the horizon of the point beneath it."""
        x, y, z = self.position_km.T
        return x * self.sun[0] + y * self.sun[1] + z * self.sun[2] > 0

    @property
    def range_km(self) -> Floats:
        """The distance when half of the seconds in view have passed."""
        return self._range_and_sine[0]

    @property
    def elevation_deg(self) -> Floats:
        """The elevation when half of the seconds in view have passed."""
        return np.degrees(np.arcsin(np.minimum(self._range_and_sine[1], 1.0)))

    @cached_property
    def _range_and_sine(self) -> Floats:
        return self._look()


class Sky:
    """The geometry of some satellites and stations, interval by interval from a Unix time."""

    def __init__(
        self,
        elements: Elements,
        sites: Sites,
        min_elevation_deg: Floats,
        start_s: float,
        interval_s: float,
    ) -> None:
        if not 0 < interval_s < math.inf:
            raise InputError(f"the interval must be longer than 0 s, not {interval_s:g} s")
        if not np.all((min_elevation_deg >= 0) & (min_elevation_deg <= 90)):
            raise InputError("every station's min_elevation_deg must be from 0 to 90")
        self._interval_s = float(interval_s)
        self._steps = math.ceil(interval_s / _LONGEST_STEP_S)
        self._stations = len(sites)
        self._start_s, self._step_s = float(start_s), interval_s / self._steps
        self._propagator = Propagator(elements, self._start_s, self._step_s)
        self._horizons = Horizons(sites, min_elevation_deg, self._step_s)
        self._first_sun = 0
        self._suns: Floats = np.zeros((0, 3))
        self._last: dict[int, tuple[Track, Floats]] = {}
        self._looks_back = False

    def view(self, interval: int) -> View:
        """Return an interval, counted from 0. Any order works; ascending order is fastest."""
        track, join = (
            self._track(interval),
            self._one_step if self._steps == 1 else self._many_steps,
        )
        sun, sunlit_s = self._sun(interval), self._sunlit_s(track, interval)
        before = partial(self._recall, interval - 1, self._last)
        self._last = {interval: (track, sun)} if self._looks_back else {}
        return join(track, sun, sunlit_s, self._horizons.contacts(track), before)

    def _recall(self, interval: int, known: dict[int, Any]) -> Any:
        self._looks_back = True
        if interval not in known:
            known[interval] = self._track(interval), self._sun(interval)
        return known[interval]

    def position_km(self, interval: int) -> Floats:
        """That of the view, without the cost of its links."""
        return self._track(interval).position_km[self._steps].T

    def sunlit_s(self, interval: int) -> Floats:
        """That of the view, without the cost of its links."""
        return self._sunlit_s(self._track(interval), interval)

    def look_ahead(self, interval: int) -> None:
        """Do a share of what later intervals need, so that no later `view` takes long."""
        self._propagator.look_ahead((interval + 1) * self._steps - 1)

    def _track(self, interval: int) -> Track:
        return self._propagator.track(interval * self._steps, self._steps)

    def _sunlit_s(self, track: Track, interval: int) -> Floats:
        sunlit = np.empty(track.valid.shape)
        sunlit_share(track, self._sun(interval), sunlit)
        steps: Floats = sunlit[0]
        if self._steps > 1:
            steps = np.cumsum(sunlit, axis=0)[-1] * np.logical_and.reduce(track.valid) / self._steps
        return steps * self._interval_s

    def _sun(self, interval: int) -> Floats:
        first, count = 2 * interval * self._steps, 2 * self._steps + 1
        if not 0 <= first - self._first_sun <= len(self._suns) - count:
            samples = first + np.arange(max(count, _SUN_SAMPLES))
            suns = sun_direction(self._start_s + samples * (self._step_s / 2))
            self._first_sun, self._suns = first, suns.T.copy()
        return self._suns[first - self._first_sun :][:count]

    def _one_step(
        self, track: Track, sun: Floats, sunlit_s: Floats, links: Sightings, before: Any
    ) -> View:
        return View(
            valid=track.valid[0],
            sunlit_s=sunlit_s,
            position_km=track.position_km[1].T,
            sun=sun[1],
            track=track,
            before=before,
            _zenith_s=partial(zenith_s, track, sun, self._step_s),
            satellite=links.satellite,
            station=links.station,
            in_view_s=links.share * self._interval_s,
            enter_s=links.enter * self._interval_s,
            leave_s=links.leave * self._interval_s,
            _look=partial(self._horizons.look, track, links, _HALFWAY),
        )

    def _many_steps(
        self, track: Track, sun: Floats, sunlit_s: Floats, rows: Sightings, before: Any
    ) -> View:
        valid = np.logical_and.reduce(track.valid)
        rows = rows.take(np.flatnonzero(valid[rows.satellite]))
        key = rows.satellite.astype(np.int64) * self._stations + rows.station
        order = np.argsort(key, kind="stable")
        rows, key = rows.take(order), key[order]
        first = np.flatnonzero(np.diff(key, prepend=-1))
        count = np.diff(first, append=len(key))
        last = first + count - 1

        so_far = rows.share.copy()  # A running sum within each link, always added in step order.
        for rank in range(1, count.max(initial=0)):
            later = first[count > rank] + rank
            so_far[later] += so_far[later - 1]
        total = so_far[last]
        halfway = first + np.add.reduceat(so_far < np.repeat(total / 2, count), first, dtype=int)
        part = 1 - (so_far[halfway] - total / 2) / rows.share[halfway]

        def seconds(in_steps: Floats) -> Floats:
            return in_steps / self._steps * self._interval_s  # In this order, all is exactly all.

        return View(
            valid=valid,
            sunlit_s=sunlit_s,
            position_km=track.position_km[self._steps].T,
            sun=sun[self._steps],
            track=track,
            before=before,
            _zenith_s=partial(zenith_s, track, sun, self._step_s),
            satellite=rows.satellite[first],
            station=rows.station[first],
            in_view_s=seconds(total),
            enter_s=seconds(rows.step[first] + rows.enter[first]),
            leave_s=seconds(rows.step[last] + rows.leave[last]),
            _look=partial(self._horizons.look, track, rows.take(halfway), part),
        )
