"""AO², the paper's Algorithm 1."""

from dataclasses import dataclass, field

import numpy as np

from sqso_emu.policies.baselines.candidates import Candidates
from sqso_emu.policies.baselines.first_fit import first_fit
from sqso_emu.policies.baselines.pipelines import in_pipelines
from sqso_emu.policies.baselines.queues import without
from sqso_emu.policies.baselines.relaying import relay
from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.decision import Decision
from sqso_emu.policies.options import Options
from sqso_emu.policies.policy import Policy
from sqso_emu.policies.status import Status
from sqso_topologies.arrays import Bools, Floats, Ints


@dataclass
class AO2(Policy):
    qos_weight: float = 1.0
    wear_weight: float = 1.0
    unscheduled: str = "compute"
    fairness_weight: float = 0.0
    pipelines: int = 1
    served: Ints | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def reads_only_linked(self) -> bool:  # type: ignore[override]
        return self.unscheduled != "relay"

    def decide(self, status: Status) -> Decision:
        room = status.room()
        sent = self.offload(status, room)
        decision = Decision(compute=self.unscheduled == "compute").send(sent)
        if self.unscheduled == "relay":
            unscheduled = without(status.tasks, sent)
            decision.send(relay(status, room, unscheduled, home=True), budgeted=False)
        return decision

    def offload(self, status: Status, room: SpareCapacity) -> Options:
        """Algorithm 1: by rank, send each satellite's tasks over the cheapest links that fit."""
        if self.pipelines > 1:
            sent = in_pipelines(status, room, self.pipelines, self.ranking)
        else:
            candidates, score = self.ranking(status, status.linked)
            sent = first_fit(status, room, candidates, score)
        if self.fairness_weight:
            count = np.bincount(sent.satellite, minlength=len(status.satellites))
            self.served = count if self.served is None else self.served + count
        return sent

    def ranking(self, status: Status, satellites: Bools) -> tuple[Candidates, Floats]:
        """The candidates among these satellites (Eq. 17 and 18), and the score of each."""
        candidates = Candidates.of(status, satellites)
        return candidates, self.scores(status, candidates) * self.fairness(candidates.satellite)

    def scores(self, status: Status, candidates: Candidates) -> Floats:
        """Eq. 25, for each satellite that has a task and a link."""
        c = candidates
        theta = c.fee_usd / c.tasks / np.where(c.top_fee_usd > 0, c.top_fee_usd, 1)  # Eq. 19.
        zeta = c.bits / c.tasks / c.top_bits  # Eq. 20.
        delta_q = c.tasks / c.delay_s  # Eq. 22.
        delta_s = wear_avoided(status, c.satellite, c.cycles)  # Eq. 23 and 24.
        return (self.qos_weight * delta_q + self.wear_weight * delta_s) / (theta + zeta)

    def fairness(self, satellite: Ints) -> Floats | float:
        """Not in Algorithm 1: a factor that falls as a satellite is served more than the mean."""
        if self.served is None or not self.served.any():
            return 1.0
        factor: Floats = (1 + self.served[satellite] / self.served.mean()) ** -self.fairness_weight
        return factor


def wear_avoided(status: Status, satellite: Ints, cycles: Floats) -> Floats:
    """ΔS of some satellites: their wear if they computed so many cycles now, less that if none."""
    s = status.satellites
    compute_j = s.cpu_w.take(satellite) * cycles / s.capability_hz.take(satellite)
    busy, idle = status.wear_of(satellite, compute_j)
    return busy - idle
