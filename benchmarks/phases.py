"""CPU time by phase, in an inline run. Timers are wrapped around the product from outside."""

import inspect
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import sqso_emu
from sqso_emu.model.workload import Generator
from sqso_emu.nodes import orchestrator
from sqso_emu.nodes.knowledge import Knowledge
from sqso_emu.nodes.satellites import SatelliteGroup
from sqso_emu.nodes.stations import StationGroup
from sqso_emu.policies.loading import PolicySpec
from sqso_emu.results.interval import Collector
from sqso_emu.results.recorder import Recorder
from sqso_emu.results.writers import Writers
from sqso_emu.running.driver import Driver
from sqso_emu.running.job import Job
from sqso_topologies.compiled import load_kernels
from sqso_topologies.sky import Sky

# Each interval waits for these, and only one process can do them.
SERIAL = ("status", "policy", "admission", "broadcast")
RECORDING = ("recording", "storing", "summary")


class _Clock:
    """Charges time to the innermost phase."""

    def __init__(self) -> None:
        self.spent_s: Counter[str] = Counter()
        self._stack, self._since_s = ["other"], time.thread_time()

    def _charge(self) -> None:
        now_s = time.thread_time()
        self.spent_s[self._stack[-1]] += now_s - self._since_s  # type: ignore[assignment]
        self._since_s = now_s

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._charge()
        # A policy's forecasts are its own cost.
        self._stack.append("policy" if "policy" in self._stack else name)
        try:
            yield
        finally:
            self._charge()
            self._stack.pop()

    def timed(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            if len(self._stack) == 1 and name != "driver" and name != "summary":
                return function(*args, **kwargs)  # Not yet running.
            with self.phase(name):
                result = function(*args, **kwargs)
                return list(result) if inspect.isgenerator(result) else result

        return wrapper


def phases_ms(scenario: sqso_emu.Scenario, nodes_per_actor: int | None = None) -> dict[str, float]:
    """Milliseconds an interval."""
    places = [
        ("geometry", Sky, "view"),
        ("geometry", Sky, "look_ahead"),
        ("arrivals", Generator, "at"),
        ("satellites", SatelliteGroup, "receive"),
        ("stations", StationGroup, "receive"),
        ("status", Knowledge, "update"),
        ("policy", PolicySpec.of(scenario.policy).policy_class(), "decide"),
        ("admission", orchestrator, "admit"),
        ("broadcast", orchestrator.Orchestrator, "receive"),
        ("accounts", orchestrator, "binding_limits"),
        ("recording", Collector, "add"),
        ("recording", Driver, "_record"),
        ("storing", Recorder, "_write_rows"),
        ("summary", Job, "_finish"),
        ("driver", Driver, "run"),
    ]
    clock = _Clock()
    load_kernels()  # Loading the compiled loops belongs to start-up.
    with ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        for name, owner, attribute in places:
            timed = clock.timed(name, getattr(owner, attribute))
            stack.enter_context(patch.object(owner, attribute, timed))
        stack.enter_context(patch.object(Writers, "submit", lambda _, job: job()))  # To time them.
        sqso_emu.run(scenario, folder, engine="inline", nodes_per_actor=nodes_per_actor, quiet=True)
    return {name: clock.spent_s[name] * 1e3 / scenario.intervals for name, _, _ in places}
