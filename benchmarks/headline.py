"""The floor, two other tools, and this product on both engines, side by side."""

import statistics
import time

import numpy as np

from benchmarks import others
from benchmarks.phases import phases_ms
from benchmarks.runner import Timed, timed_run
from benchmarks.yardstick import ALL_PARTS, TYPES, floor_s, standard_load
from sqso_emu import Scenario
from sqso_emu.gym import SqsoEnv

# The slow ones get a shorter run. `optimal` takes the time limit that it is given.
DURATIONS = {
    "onboard": "2h",
    "hroa": "2h",
    "sunlit": "2h",
    "greedy": "2h",
    "random": "2h",
    "lyapunov": "2h",
    "passes": "2h",
    "lookahead": "2h",
    "nearest": "1h",
    "cct": "1h",
    "optimal": "2min",
}
_WITH_TARGETS = ("sunlit", "lyapunov", "passes", "lookahead", "nearest", "cct")


def measure(rounds: int = 3, policies: bool = True) -> dict[str, float]:
    day = standard_load()
    timed_run(day.replace({"duration": "1min"}))  # Compiles.
    floors_s, steps = [floor_s(day)], day.intervals * 5544
    runs = {
        "ao2, Ray": _in_turns(floors_s, 2 * rounds + 1, day),
        "ao2, inline": _in_turns(floors_s, rounds, day, "--engine", "inline"),
        "ao2, Ray, trace on": _in_turns(floors_s, rounds, day.replace({"output.trace": True})),
    }
    day_floor_s = statistics.median(floors_s)
    figures = {
        "floor, s": day_floor_s,
        "floor, slowest over fastest": max(floors_s) / min(floors_s),
        "floor, satellite-steps/s": steps / day_floor_s,
        "skyfield, geometry only, satellite-steps/s": others.skyfield_steps_per_s(day),
        f"{others.RIVAL}, satellite-steps/s": others.rival_steps_per_s(),
    }
    if len({run.digest for turns in runs.values() for _, run in turns}) > 1:
        raise RuntimeError("the engines disagree")
    for name, turns in runs.items():
        run_s = statistics.median(run.run_s for _, run in turns)
        figures[f"{name}, s"], figures[f"{name}, satellite-steps/s"] = run_s, steps / run_s
        figures[f"{name}, x floor"] = turns[len(turns) // 2][0]
        figures[f"{name}, x floor, least"], figures[f"{name}, x floor, most"] = (
            turns[0][0],
            turns[-1][0],
        )
        figures[f"{name}, peak GiB"] = max(run.peak_gib for _, run in turns)
        figures[f"{name}, s outside run_s"] = statistics.median(
            run.wall_s - run.run_s for _, run in turns
        )
    for name, changes in (("two types", TYPES), ("all parts", ALL_PARTS)):
        scenario = standard_load(changes | {"duration": "12h"})
        figures[f"ao2, {name}, Ray, x floor"] = _floors(scenario, rounds)
    figures["learning environment, 48 satellites, steps/s"] = _learning_steps_per_s()
    for phase, ms in phases_ms(standard_load({"duration": "6h"})).items():
        figures[f"phase: {phase}, ms an interval"] = ms
    for policy, duration in DURATIONS.items() if policies else ():
        scenario = standard_load({"policy.name": policy, "duration": duration})
        turns_wanted = rounds if policy in _WITH_TARGETS else 1
        figures[f"{policy}, {duration}, Ray, x floor"] = _floors(scenario, turns_wanted)
    return figures


def _floors(scenario: Scenario, rounds: int) -> float:
    timed_run(scenario.replace({"duration": "2min"}), "--engine", "inline")  # Compiles.
    return _in_turns([_steady_floor_s(scenario)], rounds, scenario)[rounds // 2][0]


def _in_turns(
    floors_s: list[float], rounds: int, scenario: Scenario, *flags: str
) -> list[tuple[float, Timed]]:
    """Runs from the fewest floors up. A shared machine's speed drifts, so each is set against the
    floors just before and after it. Those are added to `floors_s`, which has the first."""
    turns = []
    for _ in range(rounds):
        run = timed_run(scenario, *flags)
        floors_s.append(_steady_floor_s(scenario))
        turns.append((run.run_s / statistics.mean(floors_s[-2:]), run))
    return sorted(turns, key=lambda turn: turn[0])


def _steady_floor_s(scenario: Scenario) -> float:
    return statistics.mean(
        floor_s(scenario) for _ in range(max(1, min(360 // scenario.intervals, 6)))
    )


def _learning_steps_per_s(episodes: int = 5) -> float:
    """Random actions. Resets are counted in."""
    size = {"constellation.planes": 6, "constellation.per_plane": 8, "policy.budget_usd": 6e-5}
    env = SqsoEnv(Scenario.load("default", size))
    actions = np.random.default_rng(1).integers(0, 4, (360, 48))
    began_s = time.perf_counter()
    for seed in range(episodes):
        env.reset(seed=seed)
        for action in actions:
            env.step(action)
    return episodes * len(actions) / (time.perf_counter() - began_s)
