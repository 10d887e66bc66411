"""An admitted decision, cut into each satellite group's configuration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sqso_emu.basics.columns import same, stable_order
from sqso_emu.nodes.layout import Layout
from sqso_emu.nodes.messages import Routes, SatelliteConfig
from sqso_emu.nodes.schedule import Schedule
from sqso_emu.parts.part import Duties, Mentions
from sqso_emu.parts.processor import ALL_STAGES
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
    def each(given: Any, usual: np.generic) -> Any:
        return same(usual, len(received)) if given is None else np.where(received, given, usual)

    def by_task(ids: Ints, stop_at: Ints | None = None) -> list[Mentions]:
        if not len(ids):
            return [_NO_MENTIONS] * len(layout.satellites)
        rows = status.store.find(ids)
        named = Mentions.blank(len(ids))
        named.task[:], named.stop_at[:] = ids, 0 if stop_at is None else stop_at
        named = named.where(rows >= 0)
        named.satellite[:] = status.store.rows.satellite[rows[rows >= 0]]
        return _split(layout, named, named.satellite)

    # The first orders are given before launch, so even a satellite that misses them has them.
    levels, stop_at = (
        same(np.int64(usual), len(received))
        if given is None
        else given + np.zeros(len(received), np.int64)
        for given, usual in ((asked.clock_level, 0), (asked.stop_at, ALL_STAGES))
    )
    duties = Duties(received, each(asked.cpu_limit_j, np.float64(np.inf)), levels, stop_at)
    exceptions, discards = (
        np.concatenate([_NONE, *ids]) for ids in (asked.exceptions, asked.discards)
    )
    if len(discards):
        sent = [plan.direct.task, *([plan.routes.orders.task] if plan.routes else [])]
        discards = discards[~np.isin(discards, np.concatenate(sent))]
    turns = Turns.concat(asked.turns) if asked.turns else _NO_TURNS
    if len(asked.turns):  # A task's first mention counts.
        turns = turns.take(np.sort(np.unique(turns.task, return_index=True)[1]))
    shares = zip(
        layout.satellites.items(),
        _split(layout, plan.direct, plan.direct.satellite),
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
