"""Green power for work and the whole account, against cases worked by hand."""

import json
import shutil

import pytest
from pytest import approx

import by_hand
import sqso_emu
from sqso_emu.results import account_text, answer, memo
from sqso_emu.results.study import Group
from tiny import run_small

KWH, YEAR_S = 3.6e6, 365.25 * 86_400
# One minute. The centre idles at 30 W, and adds 150 W for the 30 s that the task takes.
SITE = {"duration": "1min", "ground.use": ["Below"], "ground.idle_w": 20, "ground.pue": 1.5}
SITE |= {"ground.kg_per_kwh": 0.5, "ground.curtailed_below_usd_per_kwh": 1}
HARDWARE = {
    "satellite.mass_kg": 10,
    "satellite.chemistry": "lfp",  # Wear is depth of discharge.
    "satellite.radio_w_per_mbps": 0,
    "satellite.build_co2_kg_per_kg": 30,
    "satellite.build_usd_per_kg": 1000,
    "launch.co2_kg_per_kg": [20, 200],
    "launch.usd_per_kg": 3000,
    "ground.server_co2_kg_per_w": 10,
    "ground.server_usd_per_w": 50,
    "ground.server_life_years": 4,
}


def minute(folder, changes, policy="ao2"):
    run = by_hand.run(folder, [{"cycles": 6e10}], SITE | changes, policy)
    assert sqso_emu.audit(run).violations == []
    return run


@pytest.mark.parametrize(
    ("policy", "offered_w", "work_j", "idle_j"),
    [
        ("ao2", 20, 0, 20 * 60),  # Idling takes it all, though a task ran.
        ("ao2", 70, 40 * 30, 30 * 60),
        ("ao2", 1000, 150 * 30, 30 * 60),
        ("onboard", 1000, 0, 30 * 60),
    ],
)
def test_work_is_the_marginal_load(tmp_path, policy, offered_w, work_j, idle_j):
    s = minute(tmp_path, {"ground.curtailed_w": offered_w}, policy).summary
    assert s["curtailed_work_kwh"] == approx(work_j / KWH, abs=0)
    assert s["curtailed_idle_kwh"] == approx(idle_j / KWH)
    assert (s["avoided_co2_kg"], s["avoided_usd"]) == approx(
        (work_j / KWH * 0.5, work_j / KWH * 0.36)
    )
    spare_j = offered_w * 60 - idle_j
    assert s["fill_satellites"] == (approx(spare_j / work_j) if work_j else None)
    assert "whole_low_co2_kg" not in s


@pytest.mark.parametrize(
    ("changes", "link_w", "work_s", "first"),
    [
        # A megabit is 4,500 J of work. It has only what is left of the minute once it is down.
        ({"ground.station_mbps": 0.02}, 90, 10, "ground links"),
        ({"ground.antennas": 2, "satellite.downlink_mbps": 0.05}, 450, 30, "servers"),
        ({}, 970, 30, "servers"),
    ],
)
def test_what_stops_a_larger_fleet(tmp_path, changes, link_w, work_s, first):
    s = minute(tmp_path, {"ground.curtailed_w": 1000} | changes).summary
    assert s["green_link_limit_kwh"] * KWH == approx(link_w * 60)
    assert s["green_server_limit_kwh"] * KWH == approx(150 * 60)
    said = account_text.account_lines(s)["Filling"]
    assert f"about {970 * 60 / (150 * work_s):.0f} satellites" in said
    assert f"the {first} would stop a larger fleet first" in said


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """On board, the task takes 600 J of 36 kJ: a sixtieth of a cycle, of 3,000."""
    runs = {p: minute(tmp_path_factory.mktemp(p), HARDWARE, p) for p in ("onboard", "ao2")}
    return [Group(label, {}, [run]) for label, run in runs.items()]


WORN_KG, TIMED_KG = 10 / 60 / 3000, 10 * 60 / (5 * YEAR_S)


def test_the_whole_account_by_hand(pair):
    server_w = 120 * 60 / (4 * YEAR_S)
    for group, used_kg, grid_j in zip(pair, (WORN_KG, TIMED_KG), (1800, 6300), strict=True):
        s = group.runs[0].summary
        assert s["satellite_life_years"] == approx(10 * 60 / YEAR_S / used_kg)
        rest_kg = grid_j / KWH * 0.5 + server_w * 10
        assert s["whole_low_co2_kg"] == approx(rest_kg + used_kg * 50)
        assert s["whole_high_co2_kg"] == approx(rest_kg + used_kg * 230)
        assert s["whole_high_usd"] == approx(grid_j / KWH * 0.36 + server_w * 50 + used_kg * 4000)
        assert s["battery_limited_satellites"] == (group.label == "onboard")


def test_the_policies_are_equal_at_their_break_even(pair, tmp_path):
    assert memo.break_even(*pair, "co2_kg") is None  # Making the satellite outweighs the grid.
    assert "no launch figure would turn that" in memo.memo(pair)[-1]

    dirty = HARDWARE | {"ground.kg_per_kwh": 4}
    turn = 4500 / KWH * 4 / (WORN_KG - TIMED_KG) - 30

    def groups(name, keys):
        return [Group(p, {}, [minute(tmp_path / name / p, keys, p)]) for p in ("onboard", "ao2")]

    found = groups("range", dirty)
    assert memo.break_even(*found, "co2_kg") == approx(turn)
    assert f"a kilogram emits {turn:.1f} kg, and above that ao2 emits less" in memo.memo(found)[-1]
    even = groups("even", dirty | {"launch.co2_kg_per_kg": turn})
    assert "ao2 emits the same as onboard" in memo.memo(even)[-1]


def test_carbon_is_shown_only_where_it_matters(pair, tmp_path):
    assert "Whole CO2e, low" in answer.printed(pair)
    assert "Curtailed" not in answer.printed(pair)
    assert "CO2" not in answer.printed([Group("plain", {}, [minute(tmp_path, {})])])


def test_an_earlier_summary_does_not_pass_idling_off_as_work():
    old = {"curtailed_kwh": 2, "curtailed_available_kwh": 9000, "renewable_available_kwh": 0}
    said = account_text.absorbed(old | {"synthetic_plant": 0, "curtailment_proxy": 0}, "curtailed")
    assert said == "2.00 kWh for work and idling together, of 9.00 MWh available"


def test_the_audit_names_each_altered_figure(tmp_path):
    keys = {"duration": "6min", "warmup": "2min", "satellite.ageing": True}
    keys |= {"workload.cycles_per_bit": 700, "ground.curtailed_below_usd_per_kwh": 1}
    keys |= {"satellite.types.big": {"share": 0.5, "mass_kg": 50, "design_life_years": 30}}
    keys |= {"ground.stations.Roscoe": {"processes_at": "Tehachapi"}}
    run = run_small(tmp_path / "run", keys, "renewables")
    assert sqso_emu.audit(run).violations == []
    assert 48 <= run.summary["battery_limited_satellites"] < 96
    names = list(run.summary)
    new = names[names.index("renewable_work_kwh") : names.index("whole_high_usd") + 1]
    assert len(new) == 27
    copy = shutil.copytree(run.path, tmp_path / "copy")
    wrong = {key: run.summary[key] * 1.001 + 1e-6 for key in new}
    (copy / "summary.json").write_text(json.dumps(run.summary | wrong))
    assert {line.split()[2] for line in sqso_emu.audit(copy).violations} == set(new)


def test_satellites_with_no_mass_are_owned_up_to(tmp_path):
    keys = {"duration": "2min", "satellite.types.big": {"share": 0.25, "mass_kg": 50}}
    run = run_small(tmp_path, keys)
    assert sqso_emu.audit(run).violations == []
    assert "leaves out 72 satellites with no mass_kg" in run._repr_html_()


def test_the_figures_do_not_depend_on_how_the_tables_were_cut(tmp_path):
    whole, cut = (
        run_small(tmp_path / str(n), {"duration": "6min"} | keys, "renewables")
        for n, keys in enumerate(({}, {"output.checkpoint": "0.000001s"}))
    )
    assert len(list((cut.path / "stations.parquet").iterdir())) > 1
    for key in ("renewable_work_kwh", "avoided_usd", "fill_satellites", "whole_low_usd"):
        assert whole.summary[key] == cut.summary[key] > 0


def test_the_memo_claims_no_more_than_the_run_shows(pair, tmp_path):
    assert "years on average, as the batteries of 1 of 1 wear out early" in memo.memo(pair)[0]
    keys = {"workload.tasks_per_minute": 0, "interval": "1h", "duration": "1h"}
    run = run_small(tmp_path, keys | {"satellite.mass_kg": 10})
    run.summary["intervals"] = 8760
    (said,) = memo.memo([Group("idle", {}, [run])])
    assert said.startswith("Under idle, 96 satellites had no task in 8,760 h.")


def test_the_memo_says_whose_launch_figures_it_took(pair, tmp_path):
    cheap = Group("cheap", {}, [minute(tmp_path, HARDWARE | {"launch.usd_per_kg": 1}, "onboard")])
    said = "the same as onboard. That is with onboard's launch figures for both"
    assert said in memo.memo([pair[0], cheap])[-1]
    assert "for both" not in memo.memo(pair)[-1]
