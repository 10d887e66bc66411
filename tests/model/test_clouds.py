"""Cloud that varies by scene, against the arcsine law, and what screening is said to save."""

import json
import math
import shutil

import numpy as np
import pytest

import sqso_emu
from sqso_emu.model.inputs import build_world
from sqso_emu.parts.tasks import NewTasks
from sqso_emu.results.imaging_text import screening_sentences
from sqso_emu.results.screening import _Kinds
from tiny import run_small, small


def chain(**cloud):
    return [{"cycles_per_bit": 5, "cloud": cloud}, {"cycles_per_bit": 50, "keep_share": 0.1}]


def facts(cloud, changes=None):
    keys = {"workload.stages": chain(**cloud), "workload.tasks_per_minute": 20, "duration": "10min"}
    world = build_world(small(keys | (changes or {})))
    sky = world.sky()
    tasks = NewTasks.concat([world.arrivals.at(k, slice(0, 96), sky.view(k)) for k in range(10)])
    return tasks, *world.classes.next_stage(tasks)[1:]


def test_half_cloud_follows_the_arcsine_law():
    _, clear, chance = facts({"mean": 0.5})
    assert not chance.any()
    for share in (0.05, 0.3, 0.5, 0.95):
        law = 2 / math.pi * math.asin(math.sqrt(share))
        assert (clear < share).mean() == pytest.approx(law, abs=0.012)
    _, clear, chance = facts({"mean": 0.5, "discard_above": 0.75})
    assert chance == pytest.approx(1 / 3)
    assert 1 - clear.mean() == pytest.approx(0.5 - 3 * math.sqrt(3) / (8 * math.pi), abs=0.006)


def test_a_scene_has_the_cover_of_its_place_and_month(tmp_path):
    (tmp_path / "c.csv").write_text("lat,lon,Mar,Apr\n90,0,20,40\n-90,0,70,95\n")
    cloud = {"file": str(tmp_path / "c.csv"), "concentration": "none", "discard_above": 0.9}
    tasks, clear, chance = facts(cloud, {"start": "2025-03-31T23:55:00Z"})
    south, april = tasks.origin_lat_deg < 0, tasks.arrival_s >= 300
    cover = np.where(south, 0.7, np.where(april, 0.4, 0.2))
    assert (chance == (south & april)).all()
    assert clear[chance == 0] == pytest.approx(1 - cover[chance == 0])
    with pytest.raises(sqso_emu.InputError, match=r"c\.csv: no cloud cover for May"):
        facts(cloud, {"start": "2025-04-30T23:55:00Z"})


@pytest.fixture(scope="module")
def screened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clouds")
    (folder / "c.csv").write_text("lat,lon,cloud\n90,0,0.5\n")
    keys = {"policy.name": "onboard", "ground.antennas": 2, "satellite.radio_w_per_mbps": 0.1}
    keys |= {"satellite.downlink_mbps": 50, "ground.link_mbps": 80}
    keys["workload.stages"] = chain(file=str(folder / "c.csv"), discard_above=0.75)
    return run_small(folder / "run", keys), keys


def test_a_table_of_one_value_is_that_mean_on_any_layout(screened, tmp_path):
    run, keys = screened
    apart = run_small(tmp_path / "apart", keys, nodes_per_actor=17)
    assert apart.summary["digest"] == run.summary["digest"]
    mean = run_small(
        tmp_path / "a", keys | {"workload.stages": chain(mean=0.5, discard_above=0.75)}
    )
    assert mean.summary["screening"] == pytest.approx(run.summary["screening"])
    assert sqso_emu.audit(mean.path).violations == sqso_emu.audit(run.path).violations == []
    assert (run.path / "inputs" / "c.csv").is_file()


def test_the_saving_is_that_of_the_stored_stages(screened):
    run, _ = screened
    rows, own = run.table("stages").to_pandas().query("step == 1"), run.summary["screening"]
    removed_bits = rows.input_bits.sum() - rows.output_bits[~rows.discarded].sum()
    assert own["scenes_discarded"] / own["scenes"] == pytest.approx(1 / 3, abs=0.04)
    assert own["spared_radio_j"] == pytest.approx(removed_bits / 1e6 * 0.1)
    assert own["compute_j"] == pytest.approx(rows.input_bits.sum() * 5 / 1.43e9 * 10.72)
    assert own["spared_link_minutes"] == pytest.approx(removed_bits / 50e6 / 60)
    said = " ".join(screening_sentences(run.summary))
    assert f"({removed_bits / rows.input_bits.sum():.1%})" in said
    assert "antenna minutes" in said
    assert "took no more energy" in said


def test_screening_on_the_ground_is_said_to_save_nothing(tmp_path):
    keys = {"policy.name": "bent-pipe", "workload.stages": chain(mean=0.5, discard_above=0.5)}
    summary = run_small(tmp_path, keys | {"policy.budget_usd": "none"}).summary
    assert screening_sentences(summary) == [
        "No scene was screened on board, so screening spared no downlink.",
        f"Data centres discarded {summary['tasks_discarded']:,} scenes after the downlink.",
    ]
    assert sqso_emu.audit(tmp_path).ok


def test_the_audit_sees_a_false_saving_and_a_false_sky(screened, tmp_path):
    folder = shutil.copytree(screened[0].path, tmp_path / "run")
    summary = json.loads((folder / "summary.json").read_text())
    summary["screening"] = {name: value * 2 for name, value in summary["screening"].items()}
    (folder / "summary.json").write_text(json.dumps(summary))
    text = (folder / "scenario.toml").read_text()
    (folder / "scenario.toml").write_text(text.replace("concentration = 1", "concentration = 50"))
    found = " ".join(sqso_emu.audit(folder).violations)
    assert all(f"screening.{name}" in found for name in summary["screening"])
    assert "their cloud cover" in found


def test_classes_are_looked_up_a_part_at_a_time(tmp_path):
    cloudy = chain(mean=0.5, discard_above=0.5)
    classes = {"early": {"stages": cloudy}, "late": {"stages": cloudy[::-1]}}
    keys = {"workload.classes": classes, "policy.name": "onboard", "duration": "6min"}
    run = run_small(tmp_path, keys | {"output.checkpoint": "0.000001s"})
    tasks = run.table("tasks").to_pandas()
    rows = run.table("stages").to_pandas().merge(tasks[["task", "class"]])
    rows = rows[rows.step == rows["class"].map({"early": 1, "late": 2})]
    assert rows["class"].nunique() == 2
    assert run.summary["screening"]["input_bits"] == rows.input_bits.sum()

    kinds, last = _Kinds(tmp_path, list(classes)), tasks.nlargest(20, "task")
    min((tmp_path / "tasks.parquet").iterdir()).unlink()  # The last tasks do not need it.
    assert kinds.of(last.task.to_numpy()).tolist() == (last["class"] == "late").tolist()
