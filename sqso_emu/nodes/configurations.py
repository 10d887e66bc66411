"""An admitted decision, cut into each satellite group's configuration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sqso_emu.basics.columns import stable_order
from sqso_emu.nodes.layout import Layout
from sqso_emu.nodes.messages import Routes, SatelliteConfig
from sqso_emu.nodes.schedule import Schedule
from sqso_emu.parts.links import Orders
from sqso_emu.parts.part import Duties, Mentions
from sqso_emu.policies.decision import Asked, Turns
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Ints

_NONE = np.zeros(0, np.int64)
_NO_TURNS, _NO_MENTIONS = Turns(_NONE, _NONE), Mentions.blank()


def configurations(
    layout: Layout,
    status: Status,
    asked: Asked,
    plan: Schedule,
    received: Bools,
    telling: int,
    checkpoint: bool,
    last: bool,
) -> Iterator[tuple[str, SatelliteConfig]]:
    def by_task(ids: Ints, stop_at: Ints | None = None) -> list[Mentions]:
        if not len(ids):
            return [_NO_MENTIONS] * len(layout.satellites)
        rows = status.store.find(ids)
        named = Mentions.blank(len(ids))
        named.task[:], named.stop_at[:] = ids, 0 if stop_at is None else stop_at
        named = named.where(rows >= 0)
        named.satellite[:] = status.store.rows.satellite[rows[rows >= 0]]
        return _split(layout, named, named.satellite)

    count = len(received)
    limit_j = levels = stop_at = None
    if asked.cpu_limit_j is not None:
        limit_j = np.where(received, asked.cpu_limit_j, np.inf)
    # The first orders are given before launch, so even a satellite that misses them has them.
    if asked.clock_level is not None:
        levels = asked.clock_level + np.zeros(count, np.int64)
    if asked.stop_at is not None:
        stop_at = asked.stop_at + np.zeros(count, np.int64)
    duties = Duties(received, limit_j, levels, stop_at)
    exceptions = np.concatenate(asked.exceptions) if asked.exceptions else _NONE
    discards = np.concatenate(asked.discards) if asked.discards else _NONE
    if len(discards):
        sent = [plan.direct.task, *([plan.routes.orders.task] if plan.routes else [])]
        discards = discards[~np.isin(discards, np.concatenate(sent))]
    turns = Turns.concat(asked.turns) if asked.turns else _NO_TURNS
    if len(asked.turns):  # A task's first mention counts.
        turns = turns.take(np.sort(np.unique(turns.task, return_index=True)[1]))
    shares = zip(
        layout.satellites.items(),
        _cut(layout, plan.direct),
        _routes(layout, plan.routes),
        by_task(exceptions),
        by_task(turns.task, turns.stop_at),
        by_task(discards),
        strict=True,
    )
    for (name, group), orders, routes, *named in shares:
        stations = [orders.station, orders.centre]
        if routes:
            transits = routes.transits
            exits = transits.station[(transits.receiver < 0) & (transits.station >= 0)]
            stations = [np.concatenate([*stations, exits, status.stations.centre[exits]])]
        yield (
            name,
            SatelliteConfig(
                orders=orders,
                duties=duties.take(group),
                compute=asked.compute,
                exceptions=named[0],
                turns=named[1],
                discards=named[2],
                keep_share=asked.keep_share,
                cycles_share=asked.cycles_share,
                routes=routes,
                receivers=layout.stations_among(*stations),
                telling=telling,
                checkpoint=checkpoint,
                last=last,
            ),
        )


def _cut(layout: Layout, orders: Orders) -> list[Orders]:
    """By group, for orders that come by satellite."""
    if len(layout.satellites) == 1:
        return [orders]
    ends = orders.satellite.searchsorted([group.stop for group in layout.satellites.values()])
    return list(map(Orders, np.split(orders.rows, ends[:-1])))


def _split(layout: Layout, table: Any, satellite: Ints) -> list[Any]:
    """By group, keeping the rows' order."""
    count = len(layout.satellites)
    if count == 1:
        return [table]
    group = layout.group_of.take(satellite)
    ends = np.cumsum(np.bincount(group, minlength=count))[:-1]
    return [table.take(rows) for rows in np.split(stable_order(group, count), ends)]


def _routes(layout: Layout, routes: Routes | None) -> list[Routes | None]:
    if routes is None:
        return [None] * len(layout.satellites)
    orders, numbers = (
        _split(layout, t, routes.orders.satellite) for t in (routes.orders, routes.numbers)
    )
    transits = _split(layout, routes.transits, routes.transits.satellite)
    return [
        Routes(*own) if len(own[2]) else None for own in zip(orders, numbers, transits, strict=True)
    ]
