"""The orchestrator. Each interval: collect status, run the policy, admit, and broadcast."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sqso_emu.model.world import World
from sqso_emu.nodes.configurations import configurations
from sqso_emu.nodes.knowledge import Knowledge, OrchestratorState
from sqso_emu.nodes.layout import Layout, within
from sqso_emu.nodes.messages import (
    Advance,
    OrchestratorReport,
    PolicyFailure,
    StationConfig,
)
from sqso_emu.nodes.protocol import DRIVER, ORCHESTRATOR, Message
from sqso_emu.nodes.schedule import reachable_bits, schedule
from sqso_emu.parts.links import Links
from sqso_emu.policies.admission import admit, binding_limits
from sqso_emu.policies.decision import RECORDED, Decision
from sqso_emu.policies.loading import PolicySpec, user_traceback
from sqso_emu.policies.policy import reads_only_linked
from sqso_emu.policies.snapshot import snapshot_of
from sqso_emu.policies.state import StateKeeper
from sqso_emu.policies.status import Status
from sqso_emu.scenario.work import PolicySettings
from sqso_topologies.compiled import load_kernels

_NO_CONTACTS = Links.none(), np.zeros(0, bool)


class Orchestrator:
    def __init__(
        self,
        world: World,
        layout: Layout,
        interval: int,
        state: OrchestratorState,
        policy: PolicySpec,
    ) -> None:
        self._world, self._layout, self._interval = world, layout, interval
        self.policy = policy.build()
        self._knowledge = Knowledge(world, state, reads_only_linked(self.policy))
        load_kernels(
            "sqso_emu.policies",
            "sqso_emu.nodes.schedule",
            "sqso_emu.parts.queues",
            "sqso_emu.model.geography",
        )
        self._keeper = StateKeeper(self.policy)
        self._lost = [] if state.policy is None else self._keeper.restore(state.policy)
        self._heard: dict[str, Any] = {}
        self._until, self._checkpoint, self._stop = interval, False, False
        self.status: Status | None = None  # Set once all have reported, until it is decided.

    def start(self) -> Iterator[Message]:
        yield from ()

    def work_ahead(self) -> bool:
        return self._knowledge.ephemeris.work_ahead(self._interval)

    def receive(self, message: Message) -> Iterator[Message]:
        layout = self._layout
        if isinstance(advance := message.body, Advance):
            self._until = max(self._until, advance.until)
            self._checkpoint |= advance.checkpoint
            self._stop |= advance.stop
        else:
            self._heard[message.sender] = message.body
        if len(self._heard) == len(layout.satellites) + len(layout.stations):
            satellites = [self._heard.pop(name) for name in layout.satellites]
            stations = [self._heard.pop(name) for name in layout.stations]
            self.status = self._knowledge.update(self._interval, satellites, stations)
        if self.status is not None and (self._interval < self._until or self._stop):
            status, self.status = self.status, None
            yield from self._decide(status)

    def _decide(self, status: Status) -> Iterator[Message]:
        world, interval = self._world, self._interval
        last = self._stop or interval + 1 == world.intervals
        checkpoint, self._checkpoint = self._checkpoint or last, False
        try:
            began_s = time.perf_counter()
            decision = checked_decision(self.policy.decide(status), status)
            decision_s = time.perf_counter() - began_s
            admission = admit(status, decision)
            lost, self._lost = self._lost, []
            unrepeatable = decision.asked.unrepeatable or bool(lost)
            recorded = decision.asked.figures | {"unrepeatable": int(unrepeatable)}
            recorded |= _assumptions(decision, settings := world.scenario.policy)
            if settings.lp_bound:
                from sqso_emu.policies.interval_bound import bound_figures

                recorded |= bound_figures(status, admission, self.policy, settings)
            if len(admission.refusals):
                self.policy.refused(admission.refusals)
            policy_state, unsaved = self._keeper.save() if checkpoint else ({}, [])
        except (Exception, SystemExit) as error:
            failure = PolicyFailure(user_traceback(error), snapshot_of(status))
            yield Message(ORCHESTRATOR, DRIVER, interval, failure)
            return

        received = ~world.faults.config_missed(interval, status.satellites.id)
        if status.control_in_contact:
            received &= status.satellites.heard
        plan = schedule(world, status, admission, received)
        senders: dict[str, list[str]] = {name: [] for name in self._layout.stations}
        for name, orders in configurations(
            self._layout,
            status,
            decision.asked,
            plan,
            received,
            self._knowledge.telling,
            checkpoint,
            last,
        ):
            for receiver in orders.receivers:
                senders[receiver].append(name)
            yield Message(ORCHESTRATOR, name, interval, orders)
        room, reachable = admission.room, reachable_bits(world, status.links)
        self._knowledge.spend(room.spent_usd)
        booked = room.in_contact.nonzero()[0]
        for name, group in self._layout.stations.items():
            contacts = _NO_CONTACTS
            if len(booked):
                own = booked[within(status.links.station[booked], group)]
                contacts = status.links.take(own), room.contact_budgeted[own]
            config = StationConfig(*contacts, reachable[group], senders[name], checkpoint, last)
            yield Message(ORCHESTRATOR, name, interval, config)

        self._interval += 1
        figures: dict[str, float] = {
            f"bound_{limit}": count for limit, count in binding_limits(status, admission).items()
        }
        figures["orders_refused"] = len(admission.refusals)
        figures["orders_missed"] = (
            len(admission.options)
            - len(plan.direct)
            - len(plan.routes.orders if plan.routes else ())
        )
        report = OrchestratorReport(
            decision_s=decision_s,
            figures=figures | recorded,
            refusals=admission.refusals,
            warnings=[*map(_LOST.format, lost), *map(_UNSAVED.format, unsaved)],
            state=self._knowledge.state(policy_state) if checkpoint else None,
            last=last,
        )
        yield Message(ORCHESTRATOR, DRIVER, interval, report)


def _assumptions(decision: Decision, settings: PolicySettings) -> dict[str, float]:
    """Pre-processing that is better than the scenario's is recorded, so that results can say so."""
    asked = decision.asked
    if not asked.keep_share or (
        asked.keep_share >= settings.keep_share and asked.cycles_share >= settings.cycles_share
    ):
        return {}
    return {
        f"{RECORDED}assumed_{key}": getattr(asked, key) for key in ("keep_share", "cycles_share")
    }


def checked_decision(decision: object, status: Status) -> Decision:
    if not isinstance(decision, Decision):
        raise TypeError(f"decide must return a sqso_emu.Decision, not {decision!r:.60}")
    asked = decision.asked
    for call, values in (
        ("limit_cpu", asked.cpu_limit_j),
        ("clock", asked.clock_level),
        ("limit_stages", asked.stop_at),
    ):
        if values is not None and values.shape not in ((), (len(status.satellites),)):
            raise ValueError(f"{call} takes one number, or one for each satellite")
    return decision


_UNSAVED = (
    "Checkpoints cannot keep all of the policy's attribute {!a}, so a resume or a recovery would "
    "reset it. Override get_state and set_state to keep it."
)
_LOST = (
    "The checkpoint did not keep all of the policy's {!a}. From here on the results may differ "
    "from those of an unbroken run, so this one is marked as not repeatable."
)
