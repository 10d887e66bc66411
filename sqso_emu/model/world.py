"""A scenario with its files read: all that the nodes need, and that never changes in a run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqso_emu.basics.columns import whole_bits
from sqso_emu.model.faults import FaultPlan
from sqso_emu.model.geography import Geography
from sqso_emu.model.link_budget import Budgets
from sqso_emu.model.supply import Supply
from sqso_emu.model.workload import Arrivals
from sqso_emu.parts.hardware import Hardware
from sqso_emu.parts.links import Links
from sqso_emu.parts.stages import Classes
from sqso_emu.parts.tasks import OUTCOMES, WORK_OUTCOMES
from sqso_emu.parts.wear import WearCurves
from sqso_emu.scenario import Scenario
from sqso_topologies.arrays import Floats, Ints
from sqso_topologies.earth import DAY_S
from sqso_topologies.elements import Elements
from sqso_topologies.fibre import PairDelays
from sqso_topologies.sites import Sites
from sqso_topologies.sky import Sky, View

BITS_PER_GB = 8e9
_FASTEST_MBPS = 1e9  # Stands in for an unlimited link, whose capacity must still be a number.


@dataclass(frozen=True, eq=False)
class World:
    scenario: Scenario
    start_s: float  # Unix seconds.
    elements: Elements
    hardware: Hardware
    sites: Sites  # Its settings hold every per-station key, for every station.
    fibre_s: Floats | PairDelays  # Delay from station to station.
    supply: Supply
    budgets: Budgets | None
    arrivals: Arrivals
    wear_curves: WearCurves
    faults: FaultPlan
    notes: tuple[str, ...]  # What was read, and what was left out.
    warnings: tuple[str, ...]
    area_names: tuple[str, ...] = ()
    area_outlines: tuple[bytes, ...] = ()  # As well-known binary.

    @property
    def outcomes(self) -> tuple[str, ...]:
        if self.scenario.workload.discards:
            return (*OUTCOMES, "discarded")
        return WORK_OUTCOMES if self.scenario.live.works else OUTCOMES

    @property
    def always_heard(self) -> bool:
        """If not, the orchestrator must go on the last that it heard of some queues."""
        return not (self.scenario.faults.missed_status or self.scenario.control.in_contact)

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.scenario.workload.resolved, self.scenario.seed)

    @cached_property
    def intervals(self) -> int:
        return self.scenario.intervals

    @property
    def type_names(self) -> list[str]:
        """`hardware.type` points into these."""
        return list(self.scenario.satellite.hardware())

    @cached_property
    def geography(self) -> Geography:
        places = self.arrivals
        return Geography(self.sites, self.centre, places.dest_lat_deg, places.dest_lon_deg)

    @cached_property
    def centre(self) -> Ints:
        """For each station, the one whose data centre it feeds."""
        return self.sites.settings["centre"].astype(np.int32)

    @cached_property
    def station_cpu_w(self) -> Floats:
        return self.sites.settings["cpu_w"] * self.sites.settings["pue"]

    @cached_property
    def station_bits(self) -> Ints:
        """What each station can take in an interval."""
        settings = self.sites.settings
        return self.bits_an_interval(np.minimum(settings["station_mbps"], settings["fibre_mbps"]))

    @cached_property
    def usd_per_bit(self) -> Floats:
        return (
            self.sites.settings["usd_per_gb"] + self.sites.settings["fibre_usd_per_gb"]
        ) / BITS_PER_GB

    @cached_property
    def rent_usd(self) -> Floats:
        """Each station's, for an interval."""
        return self.sites.settings["rent_usd_per_day"] * self.scenario.interval_s / DAY_S

    @cached_property
    def has_contacts(self) -> bool:
        """Whether antennas are scarce or cost anything. If not, no one keeps track of them."""
        settings = self.sites.settings
        scarce = np.isfinite(np.append(self.hardware.antennas, settings["antennas"])).any()
        return bool(
            scarce or (settings["usd_per_antenna_minute"] + settings["min_contact_usd"]).any()
        )

    @cached_property
    def station_capability_hz(self) -> Floats:
        settings = self.sites.settings
        return settings["cpu_hz"] * settings["cores"] * settings["parallel_efficiency"]

    @cached_property
    def _link_mbps(self) -> Floats:
        return np.minimum(self.sites.settings["link_mbps"], _FASTEST_MBPS)

    def bits_an_interval(self, mbps: float | Floats) -> Ints:
        return whole_bits(mbps * 1e6 * self.scenario.interval_s)

    def sky(self, satellites: slice | Ints = slice(None)) -> Sky:
        mask_deg = self.sites.settings["min_elevation_deg"]
        elements = self.elements.take(satellites)
        return Sky(elements, self.sites, mask_deg, self.start_s, self.scenario.interval_s)

    def links(
        self, view: View, interval: int, first_satellite: int, rows: Ints | None = None
    ) -> Links:
        """The links of a view, with their capacities. `rows` are its satellites, if scattered."""
        mbps = self._link_mbps.take(view.station)
        satellite = view.satellite + first_satellite if first_satellite else view.satellite
        if self.budgets:
            in_fleet = satellite if rows is None else rows[view.satellite]
            mbps = np.minimum(mbps, self.budgets.mbps(view, interval, in_fleet))
        mbps *= 1e6
        mbps *= view.in_view_s
        return Links(
            satellite=satellite,
            station=view.station,
            capacity_bits=whole_bits(mbps),
            in_view_s=view.in_view_s,
            enter_s=view.enter_s,
            leave_s=view.leave_s,
            range_km=view.range_km,
        )
