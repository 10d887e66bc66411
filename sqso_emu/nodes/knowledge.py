"""What the orchestrator knows of the satellites and stations, all of it from their messages."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from sqso_emu.basics.codec import stored
from sqso_emu.basics.columns import concat_named, whole_bits
from sqso_emu.model.world import World
from sqso_emu.nodes.contacts import Bookings, ContactBook
from sqso_emu.nodes.messages import (
    CHANGES,
    LINKED_QUEUES,
    QUEUES,
    Centres,
    SatelliteStatus,
    StationStatus,
)
from sqso_emu.parts import bus, panel, radio
from sqso_emu.parts.links import Links
from sqso_emu.parts.part import Named
from sqso_emu.parts.satellite import Physics, told_columns, used_columns
from sqso_emu.parts.tasks import WaitingTasks
from sqso_emu.policies.backlog import Backlog
from sqso_emu.policies.forecast import Ephemeris, Forecast
from sqso_emu.policies.projection import idle_outlook_j, radio_outlook_bits
from sqso_emu.policies.situation import (
    HARDWARE,
    Contacts,
    Satellites,
    Stations,
    rules,
)
from sqso_emu.policies.status import Status
from sqso_emu.policies.sums import Sums
from sqso_topologies.earth import DAY_S
from sqso_topologies.planes import planes

_LISTED = 8  # Queues are listed whole while they hold less than this many intervals' arrivals.


@stored("orchestrator")
@dataclass(frozen=True)
class OrchestratorState:
    tasks: WaitingTasks
    told: Named  # The satellites' last known state. What is missing has its initial value.
    spent_today_usd: float
    policy: dict[str, Any] | None

    @classmethod
    def initial(cls) -> Self:
        return cls(WaitingTasks.blank(), {}, 0.0, None)


class Knowledge:
    def __init__(self, world: World, state: OrchestratorState, only_linked: bool) -> None:
        self._world, hardware = world, world.hardware
        only_linked &= not world.scenario.policy.lp_bound
        # What the next status is to tell.
        self.telling = (LINKED_QUEUES if only_linked else QUEUES) if world.always_heard else CHANGES
        self._most_listed = _LISTED * (world.arrivals.tasks_per_s * world.scenario.interval_s + 100)
        known = state.tasks if self.telling == CHANGES else WaitingTasks.blank()
        self._tasks = Backlog(known, len(hardware))
        self._told = {name: c.start(hardware) for name, c in told_columns().items()} | state.told
        self._physics = Physics.of(hardware, world.scenario.interval_s)
        self._spent_today_usd, self._living = state.spent_today_usd, -1
        self.ephemeris, self._rules = Ephemeris(world), rules(world.scenario)
        self._satellites: dict[str, Any] = {
            "id": world.elements.catalog_id,
            "name": np.array(world.elements.name, object),
            "type": np.array(world.type_names, object)[hardware.type],
            **{name: getattr(hardware, name) for name in HARDWARE},
            "cpu_w": hardware.work_w,
            "plane": planes(world.elements),
            "downlink_bits": radio.downlink_bits(hardware, world.scenario.interval_s),
        }
        self._antennas = whole_bits(hardware.antennas), whole_bits(world.sites.settings["antennas"])
        self._stations: dict[str, Any] = {
            "name": np.array(world.sites.name),
            "lat_deg": world.sites.lat_deg,
            "lon_deg": world.sites.lon_deg,
            "centre": world.centre,
            "cpu_w": world.station_cpu_w[world.centre],
            "capability_hz": world.station_capability_hz[world.centre],
            "downlink_bits": world.station_bits,
            "usd_per_bit": world.usd_per_bit,
            "usd_per_antenna_minute": world.sites.settings["usd_per_antenna_minute"],
            "min_contact_usd": world.sites.settings["min_contact_usd"],
        }

    def update(
        self, interval: int, satellites: list[SatelliteStatus], stations: list[StationStatus]
    ) -> Status:
        world, scenario = self._world, self._world.scenario
        self._take_in(satellites)
        hardware, telemetry = world.hardware, concat_named([part.telemetry for part in satellites])
        heard, alive, sunlit_s = (telemetry[name] for name in ("heard", "alive", "sunlit_s"))
        told = {name: telemetry.get(name, old) for name, old in self._told.items()}
        if np.count_nonzero(heard) < len(heard):
            told = {name: np.where(heard, told[name], old) for name, old in self._told.items()}
        if (living := int(np.count_nonzero(alive))) != self._living:  # None comes back to life.
            self._living, self._bus_j = living, bus.load_j(hardware, alive, scenario.interval_s)
        bus_j = self._bus_j
        harvest_j = panel.harvest_j(hardware, sunlit_s, telemetry.get("zenith_s"))
        power = told["battery_j"], harvest_j, bus_j, told["turn_j"], hardware.j_per_bit
        radio_bits, self._told = radio_outlook_bits(*power), told
        if not world.always_heard:  # Its guess, should it not be heard next time.
            self._told = told | {"battery_j": idle_outlook_j(self._physics.cells, *power[:3])}
        links = Links.concat([part.links for part in satellites]).read_only()
        contacts, *antennas = Contacts.free(len(links)), *self._antennas
        if world.has_contacts:
            recent = Bookings.concat([part.bookings for part in stations])
            contacts, *antennas = ContactBook(
                world, recent, interval * scenario.interval_s, links
            ).offer()
            contacts.read_only()
        centres = Centres.concat([part.centres for part in stations]).take(world.centre)
        sums = [part.sums for part in satellites if part.sums is not None]
        budget_usd, day_budget_usd = self._budgets_usd(interval)
        return Status(
            interval=interval,
            budget_usd=budget_usd,
            day_budget_usd=day_budget_usd,
            **self._rules,
            satellites=Satellites(
                **self._satellites,
                antennas=antennas[0],
                **told,
                free_bits=telemetry["free_bits"],
                alive=alive,
                heard=heard,
                sunlit_s=sunlit_s,
                harvest_j=harvest_j,
                bus_j=bus_j,
                radio_bits=radio_bits,
            ).read_only(),
            stations=Stations(**self._stations, **vars(centres), antennas=antennas[1]).read_only(),
            links=links,
            contacts=contacts,
            has_contacts=world.has_contacts,
            store=self._tasks,
            physics=self._physics,
            chains=world.classes,
            geography=world.geography,
            wear_curve=world.wear_curves,
            make_forecast=partial(Forecast, self.ephemeris, interval),
            sums=Sums.concat(sums) if sums else None,
        )

    def _take_in(self, parts: list[SatelliteStatus]) -> None:
        for part in parts:
            if part.gone is not None:
                self._tasks.update(part.tasks, part.gone)
        if parts[0].gone is None:
            self._tasks.replace(WaitingTasks.concat([part.tasks for part in parts]))
            if len(self._tasks.rows) > self._most_listed:
                self.telling = CHANGES

    def _budgets_usd(self, interval: int) -> tuple[float, float]:
        """For this interval, and for the rest of the day. Rent that counts is set aside first."""
        scenario, policy = self._world.scenario, self._world.scenario.policy
        if interval * scenario.interval_s // DAY_S != (interval - 1) * scenario.interval_s // DAY_S:
            self._spent_today_usd = 0.0
        rent_usd = float(self._world.rent_usd.sum()) if policy.budget_covers == "all" else 0.0
        day_rent_usd = rent_usd * DAY_S / scenario.interval_s
        day_usd = max(0.0, policy.budget_usd_per_day - day_rent_usd - self._spent_today_usd)
        return min(max(0.0, policy.budget_usd - rent_usd), day_usd), day_usd

    def spend(self, usd: float) -> None:
        self._spent_today_usd += usd

    def state(self, policy: dict[str, Any]) -> OrchestratorState:
        told = {name: self._told[name] for _, name in used_columns(self._world.hardware, "told")}
        return OrchestratorState(self._tasks.followed(), told, self._spent_today_usd, policy)
