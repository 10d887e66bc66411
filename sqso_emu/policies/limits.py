"""The limits on transfers (Eq. 2 and 4, and ours): the one place that says what fits."""

from dataclasses import dataclass

from sqso_emu.parts.links import NEIGHBOUR
from sqso_emu.policies.options import Options
from sqso_topologies.arrays import Bools, Floats, Int8s, Int32s, Ints, Out
from sqso_topologies.compiled import kernel
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import unsigned
from sqso_topologies.routing import Router, find_hop

# Why an option was not taken. Of several, the first is named.
LIMITS = ("link", "satellite", "station", "relay", "energy", "antenna", "budget")
LINK, SATELLITE, STATION, RELAY, ENERGY, ANTENNA, BUDGET = range(len(LIMITS))
REPEAT, TAKEN = len(LIMITS), -1


@frozen
class Terms:
    """What it takes to use each link."""

    satellite: Int32s
    station: Int32s
    contact_usd: Floats
    satellite_antennas: Ints
    station_antennas: Ints
    usd_per_bit: Floats  # By station.
    covers_charges: bool  # Those two count against the budget.
    has_contacts: bool
    split: bool


@dataclass(frozen=True)
class Left:
    link_bits: Ints
    satellite_bits: Ints
    station_bits: Ints
    radio_bits: Ints
    satellite_antennas: Ints
    station_antennas: Ints
    in_contact: Bools
    contact_budgeted: Bools


def cost_of(terms: Terms, left: Left, link: int, fee_usd: float) -> tuple[float, float]:
    """What a transfer takes of the budget at once, and for each bit."""
    usd = max(fee_usd, 0.0)  # A negative fee earns no extra budget.
    if not terms.covers_charges:
        return usd, 0.0
    opening = terms.has_contacts and not left.in_contact[link]
    return usd + terms.contact_usd[link] * opening, terms.usd_per_bit[terms.station[link]]


def _short_of(terms: Terms, left: Left, link: int, bits: int) -> int:
    """A bit for each limit on the way down that would be passed."""
    satellite, station = unsigned(terms.satellite[link]), unsigned(terms.station[link])
    short = (bits > left.link_bits[link]) << LINK | (bits > left.station_bits[station]) << STATION
    short |= (bits > left.satellite_bits[satellite]) << SATELLITE
    short |= (bits > left.radio_bits[satellite]) << ENERGY
    if terms.has_contacts and not left.in_contact[link]:
        short |= (terms.satellite_antennas[link] > left.satellite_antennas[satellite]) << ANTENNA
        short |= (terms.station_antennas[link] > left.station_antennas[station]) << ANTENNA
    return short


def lacking(terms: Terms, left: Left, link: int, bits: int, fee_usd: float, usd: float) -> int:
    """A bit for each limit that would stop a direct transfer now, with `usd` left to spend."""
    bits = min(bits, 1) if terms.split else bits
    cost_usd, usd_per_bit = cost_of(terms, left, link, fee_usd)
    return _short_of(terms, left, link, bits) | (cost_usd + bits * usd_per_bit > usd) << BUDGET


def room_bits(terms: Terms, left: Left, link: int) -> int:
    """The most that could still go down a link."""
    satellite, station = unsigned(terms.satellite[link]), unsigned(terms.station[link])
    bits: int = min(left.link_bits[link], left.station_bits[station])
    return min(bits, left.satellite_bits[satellite], left.radio_bits[satellite])


def affordable_bits(bits: int, cost_usd: float, usd_per_bit: float, usd: float) -> int:
    """Of a transfer that may be split. At least 1, so that a limit that is used up is named."""
    if cost_usd + bits * usd_per_bit > usd > cost_usd:
        bits = int((usd - cost_usd) / usd_per_bit * (1 - 1e-12)) - 1
    return max(bits, 1)


def use(terms: Terms, left: Left, link: int, bits: int, budgeted: bool) -> None:
    """Take a transfer that fits from all the limits on the way down but the budget."""
    satellite, station = unsigned(terms.satellite[link]), unsigned(terms.station[link])
    left.link_bits[link] -= bits
    left.satellite_bits[satellite] -= bits
    left.station_bits[station] -= bits
    left.radio_bits[satellite] -= bits
    if terms.has_contacts and not left.in_contact[link]:
        left.satellite_antennas[satellite] -= terms.satellite_antennas[link]
        left.station_antennas[station] -= terms.station_antennas[link]
        left.in_contact[link], left.contact_budgeted[link] = True, budgeted


def _use_hops(options: Options, k: int, path: Ints, bits: int, hop_bits: Ints, left: Left) -> None:
    sender = options.satellite[k]
    for place, hop in enumerate(path):
        hop_bits[hop] -= bits
        left.radio_bits[sender] -= bits
        sender = options.via[k, place]


@kernel
def all_lacking(
    terms: Terms, left: Left, link: Ints, bits: Ints, fee_usd: Floats, usd: float, short: Out[Ints]
) -> None:
    for k in range(len(link)):
        short[k] = lacking(terms, left, link[k], bits[k], fee_usd[k], usd)


@kernel
def take(
    terms: Terms,
    left: Out[Left],
    options: Options,
    task_rows: Ints,  # Places in `taken`. A booking has -1, and no bits.
    budgeted: Bools,
    arcs: Router,
    path: Out[Ints],  # Room for one option's hops.
    hop_bits: Out[Ints],
    free_bits: Out[Ints],
    taken: Out[Bools],
    budget_usd: float,
    verdict: Out[Int8s],
    granted_bits: Out[Ints],
) -> tuple[int, float, float]:
    """Take each option that fits. Returns how many, the budget left, and what was spent."""
    count, spent_usd = 0, 0.0
    for k in range(len(task_rows)):
        task, link, bits = task_rows[k], options.link[k], options.bits[k]
        if task >= 0 and taken[task]:
            verdict[k] = REPEAT
            continue
        # Most routes are refused, so each is followed only until its first reason is known.
        moves, via, last = options.station[k] == NEIGHBOUR, options.via[k], options.satellite[k]
        least_bits = min(bits, 1) if terms.split and not moves else bits
        hops, relay_bits, radio_bits = 0, bits + 1, bits + 1
        if len(via) and (moves or not _short_of(terms, left, link, least_bits) % (1 << RELAY)):
            while hops < len(via) and via[hops] >= 0 and relay_bits >= least_bits:
                path[hops] = find_hop(arcs, last, via[hops])
                relay_bits = min(relay_bits, hop_bits[path[hops]])
                radio_bits = min(radio_bits, left.radio_bits[last])
                last, hops = via[hops], hops + 1

        if moves:
            verdict[k] = ENERGY if bits > radio_bits else TAKEN
            if bits > min(relay_bits, free_bits[last]):
                verdict[k] = RELAY
            if verdict[k] == TAKEN:
                granted_bits[count], taken[task], count = bits, True, count + 1
                free_bits[last] -= bits
                _use_hops(options, k, path[:hops], bits, hop_bits, left)
            continue

        cost_usd = usd_per_bit = 0.0
        if budgeted[k]:
            cost_usd, usd_per_bit = cost_of(terms, left, link, options.fee_usd[k])
        if terms.split and task >= 0:
            bits = min(bits, relay_bits, radio_bits, room_bits(terms, left, link))
            bits = affordable_bits(bits, cost_usd, usd_per_bit, budget_usd)
        cost_usd += bits * usd_per_bit

        short = _short_of(terms, left, link, bits) | (cost_usd > budget_usd) << BUDGET
        short |= (bits > relay_bits) << RELAY | (bits > radio_bits) << ENERGY
        if short:
            verdict[k] = 0
            while not short >> verdict[k] & 1:
                verdict[k] += 1
            continue
        verdict[k], granted_bits[count], count = TAKEN, bits, count + 1
        if task >= 0:
            taken[task] = True
        use(terms, left, link, bits, budgeted[k])
        _use_hops(options, k, path[:hops], bits, hop_bits, left)
        budget_usd -= cost_usd
        spent_usd += cost_usd
    return count, budget_usd, spent_usd
