"""Whether a status lists queues or tells of changes, the policy sees the same."""

from functools import partial

import numpy as np
import pytest

from sqso_emu import Decision, Emulation, resume
from sqso_emu.model.world import World
from sqso_emu.nodes import knowledge
from sqso_emu.nodes.messages import CHANGES, LINKED_QUEUES, QUEUES
from sqso_emu.policies.baselines.ao2 import AO2
from sqso_emu.running.console import RunConsole
from tiny import run_small, small

ROUGH = {
    "faults.missed_config": 0.2,
    "faults.lost_transfers": 0.1,
    "faults.mean_life": "3h",
    "workload.tasks_per_minute": 2,
    "workload.split_transfers": True,
    "workload.deadline": "12min",
    "ground.sites": "aws",
}


@pytest.fixture
def ways(monkeypatch):
    """What each interval asks of the next status."""
    seen, update = [], knowledge.Knowledge.update

    def noting(self, *given):
        status = update(self, *given)
        seen.append(self.telling)
        return status

    monkeypatch.setattr(knowledge.Knowledge, "update", noting)
    return seen


def only_changes(monkeypatch):
    monkeypatch.setattr(World, "always_heard", False)


@pytest.mark.parametrize(
    ("policy", "first"), [("ao2", LINKED_QUEUES), ("sunlit", QUEUES), ("nearest", QUEUES)]
)
def test_every_way_gives_the_same_results(tmp_path, monkeypatch, ways, policy, first):
    def digest(name, **how):
        ways.clear()
        return run_small(tmp_path / name, ROUGH | {"policy.name": policy}, **how).summary["digest"]

    monkeypatch.setattr(knowledge, "_LISTED", 1000)
    listed = digest("listed")
    assert set(ways) == {first}
    assert digest("in groups", nodes_per_actor=25) == listed
    monkeypatch.setattr(knowledge, "_LISTED", 1)
    assert digest("both", nodes_per_actor=40) == listed
    assert (ways[0], ways[-1]) == (first, CHANGES)
    only_changes(monkeypatch)
    assert digest("changes") == listed
    assert set(ways) == {CHANGES}


@pytest.mark.parametrize("listed_first", [True, False])
def test_a_checkpoint_of_one_way_goes_on_in_the_other(tmp_path, monkeypatch, listed_first):
    whole = run_small(tmp_path / "whole", ROUGH).summary["digest"]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        if not listed_first:
            only_changes(patch)
        patch.setattr(RunConsole, "recorded", lambda c, r: setattr(c, "stop", r.interval >= 9))
        run_small(tmp_path / "cut", ROUGH)
    if listed_first:
        only_changes(monkeypatch)
    assert resume(tmp_path / "cut", engine="inline", quiet=True).summary["digest"] == whole


def test_a_changed_ao2_still_sees_the_tasks_of_satellites_with_no_link(tmp_path):
    def counting(policy, status):
        return AO2.decide(policy, status).record(unlinked=len(status.tasks_of(~status.linked)))

    wrapped = AO2()
    wrapped.decide = partial(counting, AO2())
    for name, policy in ("sub", type("Sub", (AO2,), {"decide": counting})()), ("own", wrapped):
        run = run_small(tmp_path / name, {"ground.sites": "aws"}, policy=policy)
        assert min(run.table("intervals")["policy_unlinked"].to_pylist()) > 0


def test_listed_queues_hold_every_task_by_satellite_priority_and_id():
    emulation, generated = Emulation(small({"workload.priorities": [1, 1, 1]})), 0
    for _ in range(4):
        tasks = emulation.observe().tasks
        order = np.lexsort((tasks.id, -tasks.priority, tasks.satellite))
        assert order.tolist() == list(range(len(tasks)))
        generated += emulation.apply(Decision(compute=False))["tasks_generated"]
        assert len(set(tasks.id.tolist())) == generated
