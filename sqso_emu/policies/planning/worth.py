"""What it is worth to a satellite to be rid of some work now: what that would cost it later.

Take a price, and a guess at the tasks to come. Sunlight, and the passes and the wear that cost less
than that price, then leave some *need*: the most by which they fall behind the work that is due.
The second of work after the first x is worth more than the price if that need is over x. So its
expected worth is the integral, over prices, of the chance that the need is over x. Each pair of a
price and a guess is a *case*, and the cases' weights turn that integral into a sum.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Self

import numpy as np

from sqso_emu.policies.planning.demand import Expected, Waiting
from sqso_emu.policies.planning.outlook import WORTH_A_THREAD, CpuTime, Table
from sqso_emu.policies.planning.work_prices import Supply, Wear
from sqso_topologies.arrays import Bools, Float32s, Floats, Floats2, Ints, Out
from sqso_topologies.compiled import unchecked_kernel
from sqso_topologies.hints import unsigned, wide
from sqso_topologies.threads import share_out

# The steps of price are finest around the two that a satellite must decide on.
_OF_LINK = (0.6, 0.85, 1.0, 1.1, 1.3, 1.7, 2.8)
_OF_WEAR = (0.15, 0.3, 0.6, 1.0, 1.2, 1.45, 2.2)
_STEPS, _GUESSES = len(_OF_LINK) + len(_OF_WEAR) + 1, 2
# The last step runs up to the price of a missed deadline. Its guesses, in standard deviations of
# the arrivals, reach further into the tail.
LATE = 30.0  # That price, over the dearer of the other two.
_TAIL, _TAIL_CHANCES = (0.0, 1.3, 2.1, 3.0), (0.78, 0.17, 0.043, 0.007)
_CASES = (_STEPS - 1) * _GUESSES + len(_TAIL)
# The others lean high on what falls due, since a case has hindsight and ends at the horizon.
_LEAN = 0.6
# One array holds all that a case has, so that the compiler can see that no two parts overlap.
_Z, _DUE_Z, _SKEW, _CHANCE, _PRICE = range(0, 5 * _CASES, _CASES)
_SUN, _BATTERY, _PASSES, _STOCK, _NEED = range(5 * _CASES, 10 * _CASES, _CASES)
# What all the cases of a satellite share in a span. Of the arrivals that are due, and of all: the
# mean, standard deviation and skew. Then the rest of the need, and what could meet it.
_DUE, _DUE_SD, _DUE_SKEW, _COME, _COME_SD, _COME_SKEW = range(6)
_SHORT, _HELD, _FULL, _SUN_S, _BATTERY_S, _PASS_PRICE, _PASS_S, _TERMS = range(6, 14)
_BLOCK = 128  # Those are worked out for so many satellites at once.
_BEYOND = 1e9  # What is so far off is never worth more than wear.
_ZERO = np.float32(0)


@dataclass(frozen=True)
class Running:
    """The task on each CPU, which can go nowhere else."""

    due: Ints
    free_s: Floats  # What surplus sunlight will do of it in time.
    forced_s: Floats  # The rest.


@dataclass(frozen=True)
class Worth:
    """By satellite and case."""

    need_s: Table
    weight: Table  # In dollars for a second of work.

    @classmethod
    def of(
        cls,
        waiting: Waiting,
        running: Running,
        expected: Expected,
        storage_s: Floats,
        cpu: CpuTime,
        wear: Wear,
        supply: Supply,
        link_price: Floats,
        planned: Bools,  # The other satellites' rows are left unset.
        from_row: int = 0,  # For work that is due no sooner.
    ) -> Self:
        worth = cls(*np.empty((2, len(planned), _CASES), np.float32))
        work = planned, waiting, running, expected, storage_s, from_row
        given = *work, cpu, wear, supply, link_price

        def weigh(begin: int, end: int) -> None:
            terms = np.empty((len(supply.ends) + 1, _TERMS, _BLOCK), np.float32)
            block = _Block(np.empty((len(cpu.free_s), _BLOCK)), np.empty((4, _BLOCK)), terms)
            _weigh(begin, end, *given, _CASE_TABLE.copy(), np.zeros(_STEPS + 1), block, worth)

        share_out(weigh, len(planned), WORTH_A_THREAD)
        return worth


@dataclass(frozen=True)
class _Block:
    """Room for some satellites, which are the last axis."""

    due_s: Floats2  # By row.
    sums: Floats2
    terms: Annotated[Float32s, 3]  # By span.


def _case_table() -> Float32s:
    shifts = np.resize([0.375, 0.875, 0.125, 0.625], (_STEPS - 1, 1))  # Steps differ in guesses.
    quantiles = ((np.arange(_GUESSES) + shifts) / _GUESSES).ravel()
    z = np.array([*map(NormalDist().inv_cdf, quantiles), *_TAIL])
    chances = np.append(np.full(len(quantiles), 1 / _GUESSES), _TAIL_CHANCES)
    due_z = z + _LEAN * (np.arange(_CASES) < len(quantiles))
    return np.concatenate([z, due_z, (z**2 - 1) / 6, chances, np.zeros(6 * _CASES)]).astype(
        np.float32
    )


_CASE_TABLE = _case_table()


def worth_of(worth: Worth, k: int, gone_s: float, work_s: float) -> float:
    """Dollars for each second of `work_s`, once `gone_s` has gone. Work taken on is below 0."""
    total, start, scale = _ZERO, np.float32(gone_s), np.float32(1 / max(work_s, 1e-6))
    for case in range(_CASES):
        share = min(max((worth.need_s[k, case] - start) * scale, _ZERO), np.float32(1))
        total += worth.weight[k, case] * share
    return float(total)


def worth_doing_s(worth: Worth, k: int, gone_s: float, most_s: float, price: float) -> float:
    """How much more work, up to `most_s`, is worth more than this price."""
    if most_s <= 0 or worth_of(worth, k, gone_s, 0.0) <= price:
        return 0.0
    low_s, high_s = 0.0, most_s
    for _ in range(10):
        middle_s = (low_s + high_s) / 2
        more = worth_of(worth, k, gone_s + middle_s, 0.0) > price
        low_s, high_s = (middle_s, high_s) if more else (low_s, middle_s)
    return high_s


def _set_prices(
    link: float, wear: Wear, k: int, edges: Floats, cases: Float32s, weight: Float32s
) -> None:
    of_link = of_wear = 0
    for step in range(1, _STEPS):
        one = link * _OF_LINK[of_link] if of_link < len(_OF_LINK) else np.inf
        other = wear.least[k] * _OF_WEAR[of_wear] if of_wear < len(_OF_WEAR) else np.inf
        edges[step] = min(one, other)
        of_link, of_wear = of_link + (one <= other), of_wear + (one > other)
    edges[_STEPS] = LATE * max(link, wear.least[k])
    ramp = 1 / max(wear.most[k] - wear.least[k], 1e-3 * wear.least[k])
    for step in range(_STEPS):
        price = (edges[step] + edges[step + 1]) / 2 if step < _STEPS - 1 else 1e30
        battery = min(max((price - wear.least[k]) * ramp, 0.0), 1.0)
        for case in range(step * _GUESSES, (step + 1) * _GUESSES if step < _STEPS - 1 else _CASES):
            weight[case] = (edges[step + 1] - edges[step]) * cases[_CHANCE + case]
            cases[_PRICE + case], cases[_BATTERY + case] = price, battery
            cases[_SUN + case], cases[_PASSES + case] = price >= wear.sun[k], 0
            cases[_STOCK + case], cases[_NEED + case] = np.inf, -np.inf


def _falling_due(waiting: Waiting, k: int, due_s: Floats) -> float:
    """The work due in each row, and all of it. What is due past the horizon counts pro rata."""
    last, total_s, due = len(due_s) - 1, waiting.unread_s[k], 0
    for at in range(waiting.first[k], waiting.first[k + 1]):
        due, work_s = waiting.due[at], waiting.work_s[at]
        if due >= 0:
            due_s[min(due, last)] += work_s if due <= last else work_s * (last + 1) / (due + 1)
            total_s += work_s
    for row in range(min(max(due, 0), last), last + 1 if waiting.unread_s[k] else 0):
        due_s[row] += waiting.unread_s[k] / (last + 1 - min(max(due, 0), last))
    return float(total_s)


@unchecked_kernel
def _weigh(
    begin: int,
    stop: int,
    planned: Bools,
    waiting: Waiting,
    running: Running,
    expected: Expected,
    storage_s: Floats,
    from_row: int,
    cpu: CpuTime,
    wear: Wear,
    supply: Supply,
    link_price: Floats,
    cases: Out[Float32s],
    edges: Out[Floats],
    block: Out[_Block],
    to: Out[Worth],
) -> None:
    wide()
    for first in range(begin, stop, _BLOCK):
        own = slice(first, min(first + _BLOCK, stop))
        _hold(own, planned, waiting, running, from_row, cpu, block)
        _shortfalls(own, expected, from_row, cpu, supply.ends, block)
        _means(own, running.forced_s[own], storage_s[own], cpu, supply, block)
        for k in range(own.start, own.stop):
            if planned[k]:
                _set_prices(link_price[k], wear, k, edges, cases, to.weight[k])
                _follow(block.terms, unsigned(k - first), supply.moving[k], cases)
                for case in range(_CASES):
                    to.need_s[k, case] = cases[_NEED + case]


def _hold(
    own: slice,
    planned: Bools,
    waiting: Waiting,
    running: Running,
    from_row: int,
    cpu: CpuTime,
    block: _Block,
) -> None:
    """The work due in each row, and in the first of the sums, all of it."""
    block.due_s[:], block.sums[0] = 0.0, 0.0
    for k in range(own.start, own.stop):
        if planned[k]:
            due_s = block.due_s[:, k - own.start]
            held_s = _falling_due(waiting, k, due_s) + running.free_s[k]
            row = running.due[k]  # Nothing pre-empts it, so it is due as soon as the next task is.
            if waiting.first[k + 1] > waiting.first[k]:
                row = min(row, max(waiting.due[waiting.first[k]], 0))
            due_s[row] += min(running.free_s[k], cpu.free_s[running.due[k], k])
            # A task from elsewhere comes too late to fill this interval.
            block.sums[0, k - own.start] = max(held_s, cpu.free_s[0, k]) if from_row else held_s


def _shortfalls(
    own: slice, expected: Expected, from_row: int, cpu: CpuTime, ends: Ints, block: _Block
) -> None:
    """For each span, the arrivals, and how far sunlight alone falls behind what is due."""
    f, last, start = np.float32, len(block.due_s) - 1, 0
    mean_s, spread_s, task_s = expected.mean_s[own], expected.spread_s[own], expected.task_s[own]
    count, known_s, short_s, again_s = len(mean_s), block.sums[1], block.sums[2], block.sums[3]
    known_s[:], again_s[:] = 0.0, -np.inf
    for span in range(len(ends) + 1):
        end = ends[min(span, len(ends) - 1)]
        short_s[:] = -np.inf
        for row in range(start, end + 1):
            due_s, free_s, due_rows = block.due_s[row], cpu.free_s[row, own], expected.due[row]
            for k in range(count):
                known_s[k] += due_s[k]
                short_s[k] = max(short_s[k], known_s[k] + mean_s[k] * due_rows - free_s[k])
        free_s, due_rows, start = cpu.free_s[end, own], expected.due[end + last + 1], end + 1
        if span < len(ends):
            for k in range(count):
                again_s[k] = max(again_s[k], mean_s[k] * due_rows - free_s[k])
            due_rows = expected.due[end]
            if end < from_row:
                short_s[:] = -np.inf
        else:  # A second horizon, with the same sunlight.
            for k in range(count):
                short_s[k] = known_s[k] + again_s[k] - free_s[k]
        terms = block.terms[span]
        _arrivals(due_rows, mean_s, spread_s, task_s, terms[_DUE:])
        _arrivals(expected.arrived[end], mean_s, spread_s, task_s, terms[_COME:])
        for k in range(count):
            terms[_SHORT, k] = f(short_s[k]) - terms[_DUE, k]


def _arrivals(rows: float, mean_s: Floats, spread_s: Floats, task_s: Floats, to: Floats) -> None:
    root = np.sqrt(np.float32(rows))
    for k in range(len(mean_s)):
        to[0, k], to[1, k] = mean_s[k] * rows, spread_s[k] * root
        to[2, k] = min(task_s[k], to[1, k])


def _means(
    own: slice, forced_s: Floats, storage_s: Floats, cpu: CpuTime, supply: Supply, block: _Block
) -> None:
    """For each span: the work in hand, the room for more, the dearer energy, and the passes.

    What is not free in this interval is being decided, so the plan cannot count on it.
    """
    free_now_s, sun_now_s, most_now_s = cpu.free_s[0, own], cpu.sun_s[0, own], cpu.most_s[0, own]
    count, held_s, start = len(forced_s), block.sums[0], 0
    for span in range(len(supply.ends)):
        terms, end = block.terms[span], supply.ends[span]
        free_s, sun_s, most_s = (
            cpu.free_s[start, own],
            cpu.sun_s[start, own],
            cpu.most_s[start, own],
        )
        for k in range(count):
            terms[_SUN_S, k] = max(sun_s[k] - free_s[k] - (sun_now_s[k] - free_now_s[k]), 0)
        for k in range(count):
            now_s = max(most_now_s[k] - sun_now_s[k], forced_s[k])
            terms[_BATTERY_S, k] = max(most_s[k] - sun_s[k] - now_s, 0)
        free_s, price, pass_s = (
            cpu.free_s[end, own],
            supply.price[span, own],
            supply.work_s[span, own],
        )
        for k in range(count):
            terms[_HELD, k], terms[_FULL, k] = held_s[k] - free_s[k], storage_s[k] + free_s[k]
        for k in range(count):
            terms[_PASS_PRICE, k], terms[_PASS_S, k] = price[k], pass_s[k]
        start = end + 1
    before, beyond = block.terms[len(supply.ends) - 1], block.terms[len(supply.ends)]
    for term in range(_HELD, _TERMS):
        for k in range(count):
            beyond[term, k] = before[term, k]
    for k in range(count):
        beyond[_SUN_S, k], beyond[_BATTERY_S, k] = 2 * before[_SUN_S, k], _BEYOND


def _follow(terms: Floats, k: int, moving: float, cases: Float32s) -> None:
    """Take one satellite's cases through the spans."""
    for span in range(len(terms)):
        if span == len(terms) - 1:  # In half the cases, the second horizon has no passes.
            for case in range(0, _CASES, _GUESSES):
                cases[_PASSES + case] = _BEYOND
        own = terms[span, :, k]
        due, due_sd, due_skew = own[_DUE], own[_DUE_SD], own[_DUE_SKEW]
        come, come_sd = own[_COME], own[_COME_SD]
        come_skew, short = own[_COME_SKEW], own[_SHORT]
        stock, full = own[_HELD], own[_FULL]
        sun_s, battery_s = own[_SUN_S], own[_BATTERY_S]
        price, pass_s = own[_PASS_PRICE], own[_PASS_S]
        for case in range(_CASES):
            z, skew = cases[_Z + case], cases[_SKEW + case]
            come_s = max(come + z * come_sd + skew * come_skew, _ZERO)
            need_s = max(due + cases[_DUE_Z + case] * due_sd + skew * due_skew, _ZERO)
            need_s = need_s if cases[_PRICE + case] < moving else _ZERO
            need_s = max(short + need_s, come_s - full)
            need_s -= cases[_SUN + case] * sun_s + cases[_BATTERY + case] * battery_s
            need_s = min(need_s - cases[_PASSES + case], cases[_STOCK + case])
            cases[_NEED + case] = max(cases[_NEED + case], need_s)
            # Work sent now is no help with what comes after the CPU has run out of tasks.
            cases[_STOCK + case] = min(cases[_STOCK + case], stock + come_s)
            cases[_PASSES + case] += pass_s if price <= cases[_PRICE + case] else _ZERO
