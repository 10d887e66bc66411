"""A part's declared columns, and the records that checkpoints hold."""

import signal

import numpy as np
import pytest

import sqso_emu
from sqso_emu.audit import audit
from sqso_emu.basics import codec
from sqso_emu.basics.packed import Packed
from sqso_emu.parts import satellite
from sqso_emu.parts.part import Part, column
from sqso_emu.policies.baselines.ao2 import AO2
from sqso_topologies.arrays import Floats, Ints
from tiny import run_small, small


class Meter(Part):
    drawn_j = column(initial=lambda _: 0.0, reported=True)

    def settle(self, now):
        self.drawn_j = self.drawn_j + now.compute_j


class Stopping(AO2):
    def decide(self, status):
        if status.interval == 4:
            signal.raise_signal(signal.SIGINT)
        return super().decide(status)


def test_a_new_state_variable_needs_only_its_part(tmp_path, monkeypatch):
    changes = {"duration": "12min"}
    whole = run_small(tmp_path / "whole", changes)
    with pytest.raises(KeyboardInterrupt):
        run_small(tmp_path / "old", changes, policy=Stopping())
    stopped = sqso_emu.load_run(tmp_path / "old").summary["intervals"]

    monkeypatch.setattr(satellite, "PARTS", (*satellite.PARTS, Meter))
    new = run_small(tmp_path / "new", changes)
    rows = new.table("satellites")
    compute_j, drawn_j = (rows[k].to_numpy().reshape(12, -1) for k in ("compute_j", "drawn_j"))
    assert drawn_j == pytest.approx(compute_j.cumsum(axis=0))
    assert any("drawn_j" in note for note in audit(new.path).notes)
    resumed = sqso_emu.resume(tmp_path / "old", policy=Stopping(), engine="inline", quiet=True)
    assert 0 < stopped < 12
    assert resumed.summary["digest"] == new.summary["digest"] == whole.summary["digest"]


def test_a_stored_table_gains_a_column_by_its_default(monkeypatch):
    monkeypatch.setattr(codec, "_RECORDS", dict(codec._RECORDS))

    @codec.stored("example")
    class Old(Packed):
        id: Ints

    kept = codec.encode_to_keep(Old.of({"id": np.array([4, 5])}))

    @codec.stored("example")
    class New(Packed):
        id: Ints
        value: Floats = 1.5

    assert codec.decode(kept).rows.tolist() == [(4, 1.5), (5, 1.5)]


def test_tasks_never_spare_a_battery_that_runs_flat(tmp_path):
    changes = {"satellite.battery_wh": 4, "satellite.reserve": 0, "duration": "3h"}
    run = sqso_emu.run(small(changes), tmp_path, engine="inline", quiet=True, policy="onboard")
    rows = run.table("satellites")
    assert run.summary["unserved_j"] > 0
    assert (rows["wear_cycles"].to_numpy() - rows["idle_wear_cycles"].to_numpy()).min() > -1e-12
    assert audit(tmp_path).violations == []
