"""How time and memory grow with satellites, stations, backlog, duration and actors."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.phases import SERIAL, phases_ms
from benchmarks.runner import timed_run
from benchmarks.yardstick import floor_s, standard_load
from sqso_emu import Decision, Emulation
from sqso_emu.policies.baselines.ao2 import AO2
from sqso_topologies.places import cities

TENFOLD = {"constellation.planes": 720, "policy.budget_usd": 0.07}


def measure() -> dict[str, float]:
    base = standard_load({"duration": "4h"})
    usual, large = timed_run(base), timed_run(base.replace(TENFOLD))
    short, long = (
        timed_run(base.replace({"duration": "6h"})),
        timed_run(base.replace({"duration": "60h"})),
    )
    figures = {
        "10 x satellites, x time": large.run_s / usual.run_s,
        "10 x satellites, peak GiB": large.peak_gib,
        "10 x duration, x time": long.run_s / short.run_s,
        "10 x duration, x memory": long.peak_gib / short.peak_gib,
        "12 stations, x time": timed_run(base.replace({"ground.sites": "aws"})).run_s / usual.run_s,
    }
    with tempfile.TemporaryDirectory() as folder:
        places, path = cities(), Path(folder, "cities.csv")
        points = np.column_stack([places.lat_deg, places.lon_deg])
        np.savetxt(path, points, "%.3f", ",", header="lat,lon", comments="")
        crowded = timed_run(base.replace({"ground.sites": path}))
    figures[f"{len(places):,} stations, x time"] = crowded.run_s / usual.run_s
    for groups in (1, 4, 8):
        run = timed_run(base, "--nodes-per-actor", str(5544 // groups))
        figures[f"{groups} satellite actors, x time"] = run.run_s / usual.run_s
    figures["a million held tasks, x time outside the policy"] = _backlog_ratio()
    return figures | _distribution() | _million()


def _distribution(rounds: int = 3) -> dict[str, float]:
    large = standard_load(TENFOLD | {"duration": "3h"})
    ratios = [
        timed_run(large).run_s / timed_run(large, "--engine", "inline", cores=1).run_s
        for _ in range(rounds)
    ]
    phases = phases_ms(large.replace({"duration": "2h"}), 55_440 // 2)  # As on Ray.
    return {
        "55,440: Ray over inline on one core": statistics.median(ratios),
        "55,440: serial share": sum(phases[name] for name in SERIAL) / sum(phases.values()),
    }


def _million() -> dict[str, float]:
    size = {"constellation.planes": 1000, "constellation.per_plane": 1000}
    scenario = standard_load(size | {"policy.budget_usd": 1.26, "duration": "30min"})
    run = timed_run(scenario)
    return {
        "1,000,000 satellites, s": run.run_s,
        "1,000,000 satellites, x floor": run.run_s / floor_s(scenario),
        "1,000,000 satellites, peak GiB": run.peak_gib,
    }


def _backlog_ratio() -> float:
    """CPU time of an interval with a million tasks held, over that of the standard load."""

    def interval_s(emulation: Emulation, policy: AO2) -> float:
        spent_s = 0.0
        for _ in range(60):
            decision = policy.decide(emulation.observe())
            began_s = time.process_time()
            emulation.apply(decision)
            spent_s += time.process_time() - began_s
        return spent_s / 60

    usual = Emulation(standard_load())
    interval_s(usual, AO2())
    held = Emulation(standard_load({"workload.deadline": "24h", "satellite.storage_gbit": "none"}))
    for _ in range(282):  # 3,548 arrive in each.
        held.apply(Decision(compute=False))
    return interval_s(held, AO2(unscheduled="hold")) / interval_s(usual, AO2())
