"""Shortest paths over inter-satellite links, from satellites down to targets on the ground."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sqso_topologies.arrays import Bools, Floats, Int32s, Ints, Out
from sqso_topologies.compiled import kernel, kernel_view, unchecked_kernel
from sqso_topologies.isl import Edges
from sqso_topologies.threads import share_out

_Rows = Annotated[Ints, np.uint32]  # An index without a sign spares a test at each use.
_WORTH_A_THREAD = 30_000  # Satellites times trees.


@dataclass(frozen=True, eq=False)
class Routes:
    """One route per query. An unreachable one has exit −1, infinite length and no relays."""

    exit: Ints
    """The row of the exit taken."""
    length_km: Floats
    """The exit's way down to the ground included."""
    via: Ints
    """A row of the satellites after the source, up to the exit's, padded with −1."""


@dataclass(frozen=True)
class _Ends:
    """Queries or exits. Tree t has the rows `order[first[t] : stop[t]]`."""

    satellite: Ints
    order: Ints
    first: Ints
    stop: Ints

    @classmethod
    def of(cls, satellite: Ints, target: Ints, labels: Ints) -> "_Ends":
        small = len(target) and 0 <= target.min() <= target.max() < 2**16  # These sort far faster.
        order = np.argsort(target.astype(np.uint16) if small else target, kind="stable")
        ranked = target[order]
        return cls(satellite, order, ranked.searchsorted(labels), ranked.searchsorted(labels + 1))


@dataclass(frozen=True)
class _Search:
    """Room for one tree at a time."""

    distance_km: Floats
    listed: Bools
    waiting: _Rows
    wave: _Rows


@kernel_view
class Router:
    """Answers route queries on one interval's links.

    A hop is one direction of an edge: twice the edge's row, plus one if it runs from b to a.
    """

    first: _Rows  # Satellite k's arcs run from `first[k]` to `first[k + 1]`.
    head: _Rows  # This and the next are by arc.
    hop: Ints

    def __init__(self, edges: Edges, n_satellites: int) -> None:
        self.first = np.zeros(n_satellites + 1, np.uint32)
        self.head = np.empty(2 * len(edges), np.uint32)
        self.hop = np.empty(2 * len(edges), np.int64)
        _list_arcs(edges.a, edges.b, self)
        self._length_km, self._edge = edges.length_km, self.hop >> 1

    def hops(self, sender: Ints, receiver: Ints) -> Ints:
        """-1 where the two satellites have no link."""
        hop = np.empty(len(sender), np.int64)
        _find_hops(self, sender, receiver, hop)
        return hop

    def routes(
        self,
        sources: Ints,
        targets: Ints,
        exit_satellite: Ints,
        exit_target: Ints,
        exit_km: Floats,
        usable: Bools | None = None,
    ) -> Routes:
        """Return the shortest path from each source to any exit of the target beside it.

        A target is any integer label. An exit is a satellite from which its target lies `exit_km`
        further. Edges that are False in `usable` are avoided.
        """
        count, edge_km = len(self.first) - 1, self._length_km
        for satellite in (sources, exit_satellite):
            if len(satellite) and not 0 <= satellite.min() <= satellite.max() < count:
                raise IndexError(f"a route's end is not one of the {count} satellites")
        if usable is not None:
            edge_km = np.where(usable, edge_km, np.inf)
        arc_km = edge_km.take(self._edge)
        labels = targets[:1] if (targets == targets[:1]).all() else np.unique(targets)
        queries = _Ends.of(sources, targets, labels)
        exits = _Ends.of(exit_satellite, exit_target, labels)
        onward = np.empty((len(labels), count), np.int32)
        taken, length_km = np.full(len(sources), -1), np.full(len(sources), np.inf)
        given = self, arc_km, queries, exits, exit_km

        def grow(begin: int, end: int) -> int:
            lists = np.empty((2, count + 1), np.uint32)
            search = _Search(np.empty(count), np.empty(count, bool), *lists)
            return _grow_trees(begin, end, *given, search, onward, taken, length_km)

        longest = max(share_out(grow, len(labels), _WORTH_A_THREAD // max(count, 1)))
        via = np.full((len(sources), longest), -1, np.int32)
        _follow(queries, onward, taken, via)
        return Routes(taken, length_km, via)


@kernel
def _list_arcs(a: Int32s, b: Int32s, to: Out[Router]) -> None:
    for edge in range(len(a)):
        to.first[a[edge]] += 1
        to.first[b[edge]] += 1
    for k in range(1, len(to.first)):
        to.first[k] += to.first[k - 1]
    for hop in range(2 * len(a) - 1, -1, -1):
        tail, head = (b[hop >> 1], a[hop >> 1]) if hop & 1 else (a[hop >> 1], b[hop >> 1])
        to.first[tail] -= 1
        to.head[to.first[tail]], to.hop[to.first[tail]] = head, hop


def find_hop(router: Router, sender: int, receiver: int) -> int:
    found = 0
    for arc in range(router.first[sender], router.first[sender + 1]):
        found += (router.head[arc] == receiver) * (router.hop[arc] + 1)
    return found - 1


@kernel
def _find_hops(router: Router, sender: Int32s, receiver: Int32s, hop: Out[Ints]) -> None:
    for k in range(len(sender)):
        hop[k] = find_hop(router, sender[k], receiver[k])


@unchecked_kernel
def _grow_trees(
    begin: int,
    end: int,
    router: Router,
    arc_km: Floats,
    queries: _Ends,
    exits: _Ends,
    exit_km: Floats,
    search: Out[_Search],
    onward: Out[Annotated[Int32s, 2]],  # The next satellite, or the complement of an exit.
    taken: Out[Ints],
    length_km: Out[Floats],
) -> int:
    """Grow each tree from its exits until it holds its sources. Returns the most hops."""
    longest, distance_km = 0, search.distance_km
    for tree in range(begin, end):
        ways, count = onward[tree], 0
        for k in range(len(distance_km)):
            distance_km[k], search.listed[k] = np.inf, False
        for row in exits.order[exits.first[tree] : exits.stop[tree]]:
            count = _offer(search, ways, count, exits.satellite[row], exit_km[row], ~row)
        settled_km = -np.inf
        for query in queries.order[queries.first[tree] : queries.stop[tree]]:
            here, hops = queries.satellite[query], 0
            while count and distance_km[here] > settled_km:
                count, settled_km = _advance(router, arc_km, search, ways, count)
            if distance_km[here] < np.inf:
                length_km[query] = distance_km[here]
                while ways[here] >= 0:
                    here, hops = ways[here], hops + 1
                taken[query], longest = ~ways[here], max(longest, hops)
    return longest


def _advance(
    router: Router, arc_km: Floats, search: _Search, ways: Ints, count: int
) -> tuple[int, float]:
    """A wave of Bellman, Ford and Moore's search: each waiting satellite offers its way onward.

    On a +Grid few go twice, so this is far quicker than a heap; on a catalogue's uneven links it
    is about as quick. Returns how many now wait, and a distance up to which all are final.
    """
    least_km, kept = np.inf, 0
    for k in range(count):
        search.wave[k] = search.waiting[k]
    for k in range(count):
        here = search.wave[k]
        here_km, search.listed[here] = search.distance_km[here], False
        least_km = here_km if here_km < least_km else least_km
        for arc in range(np.uint64(router.first[here]), np.uint64(router.first[here + 1])):
            kept = _offer(search, ways, kept, router.head[arc], here_km + arc_km[arc], here)
    return kept, least_km


def _offer(search: _Search, ways: Ints, count: int, satellite: int, km: float, way: int) -> int:
    if km < search.distance_km[satellite]:
        search.distance_km[satellite], ways[satellite] = km, way
        search.waiting[np.uint64(count)] = satellite
        count += not search.listed[satellite]
        search.listed[satellite] = True
    return count


@unchecked_kernel
def _follow(
    queries: _Ends, onward: Annotated[Int32s, 2], taken: Ints, via: Out[Annotated[Int32s, 2]]
) -> None:
    for tree in range(len(onward)):
        for query in queries.order[queries.first[tree] : queries.stop[tree]]:
            here, hops = onward[tree, queries.satellite[query]], 0
            while taken[query] >= 0 and here >= 0:
                via[query, hops], here, hops = here, onward[tree, here], hops + 1
