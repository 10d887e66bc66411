"""What the orchestrator knows as an interval starts: its tables, and what follows from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, make_dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sqso_emu.basics.columns import Columns, find_pairs
from sqso_emu.model import prices
from sqso_emu.model.geography import Geography
from sqso_emu.parts import battery, governor, wear
from sqso_emu.parts.links import Links
from sqso_emu.parts.satellite import Physics, told_columns
from sqso_emu.parts.stages import KEEP, Classes
from sqso_emu.parts.tasks import RESULT, Tasks
from sqso_emu.policies import projection
from sqso_emu.policies.backlog import Backlog, Lines
from sqso_emu.policies.downlinks import Downlinks, fill_options, list_links
from sqso_emu.policies.forecast import Forecast
from sqso_emu.policies.limits import Terms
from sqso_emu.policies.network import Network
from sqso_emu.policies.options import Options
from sqso_emu.policies.sums import Sums
from sqso_emu.scenario import Scenario
from sqso_topologies.arrays import Bools, Floats, Ints
from sqso_topologies.frozen import frozen, quickened

if TYPE_CHECKING:
    from sqso_topologies.isl import Edges

# The columns of the hardware table that a status has as they are.
HARDWARE = ("capacity_j", "reserve_j", "capability_hz", "j_per_bit", "storage_bits")


@dataclass(frozen=True, eq=False)
class Satellites(Columns):
    id: Ints  # The catalogue number.
    name: np.ndarray
    type: np.ndarray  # The name of its type.
    alive: Bools
    heard: Bools  # If false, its status did not arrive: its tasks are old news, its charge a guess.
    battery_j: Floats
    capacity_j: Floats
    reserve_j: Floats
    sunlit_s: Floats  # This and the next two are for the coming interval.
    harvest_j: Floats
    bus_j: Floats
    cpu_w: Floats  # What its work adds, at the full clock.
    capability_hz: Floats
    running_cycles: Floats  # What is left of the task on its CPU.
    downlink_bits: Ints  # Limit on the total over its ground links.
    radio_bits: Ints  # What its energy lets it send or relay.
    j_per_bit: Floats  # What that costs.
    storage_bits: Ints
    free_bits: Ints  # Of that.
    plane: Ints  # Its orbital plane, counted from 0.
    antennas: Ints  # Those ready for a contact; see `Contacts`.
    turn_j: Floats  # The harvest that it loses if it sends down in this interval.
    chip_c: Floats
    frame_c: Floats
    overheated: Bools
    clock_level: Ints
    cpu_on: Bools
    starting_s: Floats

    @property
    def available_j(self) -> Floats:
        """What the radio, and then the CPU, may draw on in this interval."""
        return battery.available_j(self.battery_j, self.harvest_j, self.bus_j)


if not TYPE_CHECKING:  # It also has any other state that a part declares as told.
    Satellites = make_dataclass(
        "Satellites", told_columns(), bases=(Satellites,), frozen=True, eq=False
    )
    quickened(Satellites).__module__ = __name__


@frozen
class Stations(Columns):
    """From `usd_per_kwh` to `queue_s`, the values are those of the data centre that it feeds."""

    name: np.ndarray
    lat_deg: Floats
    lon_deg: Floats
    centre: Ints  # The station that has that data centre: usually itself.
    usd_per_kwh: Floats
    kg_per_kwh: Floats
    cpu_w: Floats
    capability_hz: Floats
    queue_s: Floats
    downlink_bits: Ints  # Limit on the total over its links.
    antennas: Ints  # Those ready for a contact; see `Contacts`.
    usd_per_bit: Floats
    usd_per_antenna_minute: Floats
    min_contact_usd: Floats


@frozen
class Contacts(Columns):
    """What it takes to use each link in this interval. The rows are those of `links`."""

    open: Bools  # It was in use up to now, so using it goes on with the same contact.
    charge_usd: Floats
    satellite_antennas: Ints  # 1, or 0 where an open contact has its antenna already.
    station_antennas: Ints

    @classmethod
    def free(cls, links: int) -> "Contacts":
        return _free_contacts(links.bit_length()).take(slice(links))


@cache
def _free_contacts(power: int) -> Contacts:
    count = 2**power
    return Contacts(
        np.zeros(count, bool), np.zeros(count), *np.ones((2, count), np.int64)
    ).read_only()


@frozen
class Situation:
    """All of a `Status` but its spare capacity, which is worked out from this."""

    interval: int
    interval_s: float
    seed: int
    budget_usd: float  # What may be spent in this interval.
    day_budget_usd: float  # What is left of the day's budget.
    budget_covers_charges: bool  # Those for contacts and data, as well as fees.
    split_transfers: bool
    control_in_contact: bool  # Orders reach only the satellites that are `heard`.
    result_ratio: float
    satellites: Satellites
    stations: Stations
    links: Links
    contacts: Contacts
    # The rest are for the product's own use.
    has_contacts: bool
    store: Backlog
    physics: Physics
    chains: Classes
    geography: Geography
    wear_curve: wear.WearCurves
    enforce_budget: bool
    make_forecast: Callable[[], Forecast]
    # Of a run with a `drain`. Any other is a window on work that goes on.
    arrivals_end_s: float = math.inf
    end_s: float = math.inf
    sums: Sums | None = None  # Of all linked satellites, if they worked them out.

    @property
    def time_s(self) -> float:
        return self.interval * self.interval_s

    @cached_property
    def tasks(self) -> Tasks:
        """Every waiting task, by satellite and in queue order."""
        return self.store.heads(self.store.queues.length)

    def tasks_of(self, satellites: Bools, most: Ints | int | None = None) -> Tasks:
        """The same for some satellites only, and for the first `most` of each one's queue.

        That is cheaper when the backlog is long.
        """
        counts = self.store.queues.length * np.asarray(satellites, bool)
        return self.store.heads(counts if most is None else np.clip(most, 0, counts))

    def lines_of(self, satellites: Bools) -> Lines:
        """The same as rows of the store, for kernels that need no copy."""
        return self.store.lines(self.store.queues.length * satellites)

    @cached_property
    def linked(self) -> Bools:
        """For each satellite, whether it has a link of positive capacity."""
        linked = self.downlinks.usable > 0
        linked.setflags(write=False)
        return linked

    @cached_property
    def downlinks(self) -> Downlinks:
        return Downlinks(len(self.satellites), self.links, self.stations)

    def options(self, tasks: Tasks) -> Options:
        """Every direct downlink of these tasks: by task, and then by station."""
        row, link = np.empty((2, self.downlinks.usable.take(tasks.satellite).sum()), np.int64)
        count = list_links(self.downlinks, tasks.satellite, tasks.bound, row, link)
        return self.options_by(tasks, row[:count], link[:count])

    def options_by(self, tasks: Tasks, row: Ints, link: Ints, via: Ints | None = None) -> Options:
        options, destination = Options.blank(len(row)), np.empty(len(row), np.int64)
        fill_options(self.downlinks, tasks, row, link, options, destination)
        self.geography.delay_s(destination, options.station, options.delay_s)
        return options if via is None else replace(options, via=via)

    def link_rows(self, satellite: Ints, station: Ints) -> Ints:
        """The row of each link, or -1 where there is none."""
        return find_pairs((self.links.satellite, self.links.station), (satellite, station))

    def fee_usd(self, cycles: Floats, station: Ints) -> Floats:
        """Eq. 3."""
        s = self.stations
        return prices.fee_usd(
            s.cpu_w[station], cycles, s.capability_hz[station], s.usd_per_kwh[station]
        )

    def delay_s(self, destination: Ints, station: Ints) -> Floats:
        """The paper's delay from each station to each destination, at least 1 ms."""
        return self.geography.delay_s(destination, station)

    @property
    def classes(self) -> tuple[str, ...]:
        """Their names. A task's `kind` is a place in these."""
        return self.chains.names

    def value(self, tasks: Tasks) -> Floats:
        """What each task is worth if it is delivered on time."""
        return self.chains.value(tasks.id, tasks.kind)

    def next_stage(self, tasks: Tasks) -> Floats:
        """Three rows, for each task's next stage: its cycles, keep share and discard share."""
        return self.chains.next_stage(tasks)

    @cached_property
    def sends_result(self) -> Bools:
        """For each class, whether its last stage leaves a result that is due on the ground."""
        chains = self.chains
        last = chains.ranges[np.arange(len(chains.lengths)), chains.lengths - 1]
        sends: Bools = (last[:, 2 * KEEP + 1] > 0) & ~chains.homeward
        return sends

    def homeward(self, tasks: Tasks) -> Bools:
        """Which tasks are results that would be delivered at their `origin`."""
        return self.chains.homeward[tasks.kind] & (tasks.stage == RESULT)

    @property
    def hops(self) -> "Edges":
        """Links between satellites: `a`, `b` and `length_km`. Each has `hop_bits` each way."""
        return self.network.edges

    @property
    def hop_bits(self) -> int:
        return self.network.capacity_bits

    @property
    def position_km(self) -> Floats:
        """By satellite and axis: Earth-fixed, at the middle of the interval."""
        return self.network.position_km

    def home(self, destination: Ints) -> Ints:
        """The station nearest each destination."""
        return self.geography.home[destination]

    def wear_cycles(self, compute_j: Floats | float) -> Floats:
        """Each satellite's wear in this interval, if it spent so much on computing."""
        s = self.satellites
        return self.wear_of(np.arange(len(s)), np.broadcast_to(compute_j, len(s)))[0]

    @cached_property
    def spill_j(self) -> Floats:
        """The harvest that each battery cannot take in this interval, if nothing is done."""
        s, cells = self.satellites, battery.cell(self.physics.cells, slice(None))
        return battery.step(s.battery_j, s.harvest_j, s.bus_j, 0.0, 0.0, cells)[1]

    @cached_property
    def cpu_s(self) -> Floats:
        """The work that each CPU has time for in this interval, in seconds at its full clock.

        It is less than the interval where it must start first, or where heat slows or stops it.
        """
        return self.cpu_ahead_s(np.full((1, len(self.satellites)), self.interval_s))[0]

    def cpu_ahead_s(self, wanted_s: Floats) -> Floats:
        """The same for a plan: given the work wanted, by interval from now and by satellite."""
        return projection.cpu_ahead_s(self.physics, self.satellites, self.interval_s, wanted_s)

    def clock_level(self, level: int) -> tuple[Floats, Floats]:
        """Each satellite's `capability_hz` and `cpu_w` at a level. Past its last, it has that."""
        hardware = self.physics.hardware
        levels = governor.level_table(hardware)[hardware.type, min(level, governor.MOST_LEVELS - 1)]
        return levels[:, 0], levels[:, 1]

    def wear_of(self, satellite: Ints, compute_j: Floats) -> Floats:
        """Two rows for some satellites: the same, and their wear if they computed nothing."""
        s, depths = self.satellites, np.empty((3, len(satellite)))
        projection.depths(
            s.battery_j, s.harvest_j, s.bus_j, self.physics.cells, satellite, compute_j, depths
        )
        worn = self.wear_curve.take(satellite)(depths)
        return wear.added_wear(worn[0], worn[1:])

    @cached_property
    def terms(self) -> Terms:
        links, contacts = self.links, self.contacts
        return Terms(
            links.satellite,
            links.station,
            contacts.charge_usd,
            contacts.satellite_antennas,
            contacts.station_antennas,
            self.stations.usd_per_bit,
            self.budget_covers_charges,
            self.has_contacts,
            self.split_transfers,
        )

    @cached_property
    def forecast(self) -> Forecast:
        return self.make_forecast()

    @cached_property
    def network(self) -> Network:
        return self.forecast.network(self.satellites.alive & self.satellites.heard)


def rules(scenario: Scenario) -> dict[str, Any]:
    """The fields of a status that come straight from the scenario."""
    interval_s = scenario.interval_s if scenario.drain_s else math.inf
    return {
        "arrivals_end_s": scenario.measured_intervals.stop * interval_s,
        "end_s": scenario.intervals * interval_s,
        "interval_s": scenario.interval_s,
        "seed": scenario.seed,
        "budget_covers_charges": scenario.policy.budget_covers == "all",
        "split_transfers": scenario.workload.split_transfers,
        "control_in_contact": scenario.control.in_contact,
        "result_ratio": scenario.workload.result_ratio,
        "enforce_budget": scenario.policy.enforce_budget,
    }
