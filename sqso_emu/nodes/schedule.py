"""Turns admitted transfers into orders: when each arrives, and what each satellite must carry."""

import numpy as np

from sqso_emu.model.world import World
from sqso_emu.nodes.messages import Routes, Transits
from sqso_emu.parts.links import Links, Orders
from sqso_emu.parts.tasks import WaitingTasks
from sqso_emu.policies.admission import Admission
from sqso_emu.policies.options import Options
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Floats, Floats2, Int32s, Ints, Out
from sqso_topologies.compiled import rare_kernel, unchecked_kernel
from sqso_topologies.earth import LIGHT_KM_PER_S
from sqso_topologies.frozen import frozen
from sqso_topologies.hints import unsigned


@frozen
class Schedule:
    direct: Orders  # By satellite, so that a group reads its memory in order, and then in turn.
    routes: Routes | None  # Of the others.


def schedule(world: World, status: Status, admission: Admission, received: Bools) -> Schedule:
    """A transfer does not happen if any satellite on its way misses the configuration."""
    options, held, budgeted = admission.options, admission.held, admission.budgeted
    if np.count_nonzero(received) < len(received):
        told = received[options.satellite] & (received[options.via] | (options.via < 0)).all(axis=1)
        options, held, budgeted = options.take(told), held[told], budgeted[told]

    relay_s, transits = np.zeros(len(options)), None
    if options.via.size and (routed := options.via[:, 0] >= 0).any():
        _, sender, receiver = options.hops()
        network, hop = status.network, status.network.hop(sender, receiver)
        transits = Transits.empty(len(hop) + int(routed.sum()))
        bits_per_s = world.scenario.isl.mbps * 1e6
        _write_transits(options, hop, network.edges.length_km, bits_per_s, transits, relay_s)

    orders, links = Orders.blank(len(options)), status.links
    limits = status.satellites.downlink_bits, status.stations.downlink_bits
    queued_bits = np.zeros(len(links) + len(received) + len(world.centre), np.int64)
    places = np.empty(len(options), np.int64)
    direct = _place(options, np.zeros(len(received) + 1, np.int32), places)
    given = options, status.store.rows, held, budgeted, relay_s, links, *limits, world.centre
    _write_orders(*given, status.time_s, status.interval_s, queued_bits, places, orders)
    if transits is None:
        return Schedule(orders, None)
    routes = Routes(Orders(orders.rows[direct:]), np.arange(len(orders) - direct), transits)
    return Schedule(orders.head(direct), routes)


@unchecked_kernel
def _place(options: Options, zeros: Out[Int32s], places: Out[Ints]) -> int:
    """The direct ones by satellite, and then the others. Returns how many are direct."""
    others = len(zeros) - 1
    for k in range(len(places)):
        routed = options.via.shape[1] and options.via[k, 0] >= 0
        places[k] = key = others if routed else options.satellite[k]
        zeros[key] += 1
    direct, total = len(places) - zeros[others], 0
    for key in range(len(zeros)):
        zeros[key], total = total, total + zeros[key]
    for k, key in enumerate(places):
        places[k] = zeros[key]
        zeros[key] += 1
    return direct


@rare_kernel
def _write_transits(
    options: Options,
    hops: Ints,
    length_km: Floats,
    bits_per_s: float,
    to: Out[Transits],
    relay_s: Out[Floats],
) -> None:
    """Each hop stores and forwards."""
    row = number = done = 0
    for k in range(len(relay_s)):
        satellite, place, way_km = options.satellite[k], 0, 0.0
        while satellite >= 0 and options.via[k, 0] >= 0:
            transit, row = to[row], row + 1
            transit.number, transit.place, transit.satellite = number, place, satellite
            satellite = options.via[k, place] if place < options.via.shape[1] else -1
            transit.receiver, transit.station, transit.bits = (
                satellite,
                options.station[k],
                options.bits[k],
            )
            transit.hop, transit.length_km = 0, 0.0
            if satellite >= 0:
                transit.hop, transit.length_km = hops[done], length_km[hops[done] // 2]
                place, done, way_km = place + 1, done + 1, way_km + transit.length_km
        relay_s[k] = place * options.bits[k] / bits_per_s + way_km / LIGHT_KM_PER_S
        number += place > 0


@unchecked_kernel
def _write_orders(
    options: Options,
    tasks: WaitingTasks,
    held: Ints,
    budgeted: Bools,
    relay_s: Floats,
    links: Links,
    satellite_bits: Ints,
    station_bits: Ints,
    centre: Int32s,
    time_s: float,
    interval_s: float,
    zeros: Out[Ints],
    places: Ints,
    orders: Out[Orders],
) -> None:
    """Transfers queue in the decision's order on their link, satellite and station.

    The slowest of the three decides when one is through, counted from the interval's start.
    """
    at_station, at_satellite = zeros, zeros[len(centre) :]
    at_link = at_satellite[len(satellite_bits) :]
    for k in range(len(orders)):
        order, task = orders[places[k]], tasks[held[k]]
        link, bits = options.link[k], options.bits[k]
        order.task, order.satellite, order.budgeted = task.id, task.satellite, budgeted[k]
        order.bits, order.unsent_bits, order.first = bits, task.bits - bits, task.bound < 0
        order.stage, order.cycles, order.last_satellite = task.stage, task.cycles, task.satellite
        order.fee_usd, order.delay_s = options.fee_usd[k], options.delay_s[k]
        for relay in options.via[k]:
            if relay >= 0:
                order.hops, order.last_satellite = order.hops + 1, relay
        order.station = order.centre = station = options.station[k]
        down_s = 0.0
        if station >= 0:
            last, order.centre = order.last_satellite, centre[station]
            at_link[link] += bits
            at_satellite[last] += bits
            at_station[station] += bits
            link_share = at_link[link] / links.capacity_bits[link]
            link_s = links.enter_s[link] + link_share * links.in_view_s[link]
            share = max(
                at_satellite[last] / satellite_bits[last],
                at_station[station] / station_bits[station],
            )
            down_s = max(link_s, share * interval_s) + links.range_km[link] / LIGHT_KM_PER_S
        order.received_s = time_s + min(relay_s[k] + down_s, interval_s)


def reachable_bits(world: World, links: Links) -> Floats:
    """The most that links could bring to each data centre."""
    bits = np.zeros((2, len(world.centre)))
    _reach(links.station, links.capacity_bits, world.station_bits, world.centre, bits)
    return np.asarray(bits[1])


@unchecked_kernel
def _reach(station: Int32s, bits: Ints, most: Ints, centre: Int32s, zeros: Out[Floats2]) -> None:
    for link in range(len(station)):
        zeros[0, unsigned(station[link])] += bits[link]
    for k in range(len(centre)):
        zeros[1, centre[k]] += min(zeros[0, k], most[k])
