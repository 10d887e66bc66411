"""The driver's loop: let the nodes advance, record what they report, and recover from losses."""

import shlex
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqso_emu.model.world import World
from sqso_emu.nodes.building import node_specs
from sqso_emu.nodes.layout import Layout
from sqso_emu.nodes.messages import Advance, PolicyFailure
from sqso_emu.nodes.protocol import DRIVER, ORCHESTRATOR, Engine, Message, NodeLostError, RunError
from sqso_emu.policies.loading import PolicySpec
from sqso_emu.results import checkpoints
from sqso_emu.results.checkpoints import Checkpoint
from sqso_emu.results.folder import SCENARIO, write_json
from sqso_emu.results.interval import Collector, IntervalResult
from sqso_emu.results.recorder import Recorder
from sqso_emu.running.control import WINDOW, RunControl
from sqso_topologies.compiled import load_kernels, must_compile

if TYPE_CHECKING:
    from sqso_emu.running.live import LiveRun

_MOST_REPEATS = 3
_BURST_S = 0.03
_MOST_AHEAD = 1_800_000  # Satellites times intervals whose reports may wait in memory.


@dataclass
class Driver:
    folder: Path
    world: World
    policy: PolicySpec
    engine: Engine
    layout_for: Callable[[int], Layout]  # From the cores that are left.
    checkpoint: Checkpoint  # The newest. The results hold up to here, whatever happens next.
    control: RunControl
    recoveries: list[dict[str, Any]] = field(default_factory=list)
    began_s: float | None = None
    live: "LiveRun | None" = None  # With real payloads.
    launched: Callable[[], object] = lambda: None
    _whole: Recorder | None = None

    def run(self) -> None:
        """Returns at the end, or when stopped."""
        furthest, repeats = -1, 0
        while self.checkpoint.state.interval < self.world.intervals:
            self._done = self.checkpoint.state.interval
            recorder = self._recorder(self.world.intervals)
            try:
                with closing(recorder):
                    self._attempt(recorder)
                self._whole = recorder if self._done == self.world.intervals else None
                return
            except NodeLostError as error:
                repeats = repeats + 1 if self._done <= furthest else 0
                furthest, back = max(furthest, self._done), self.checkpoint.state.interval
                if repeats >= _MOST_REPEATS:
                    raise RunError(
                        f"the run failed {repeats + 1} times without getting past interval "
                        f"{furthest}: {error}"
                    ) from None
                self.recoveries.append(
                    {"interval": self._done, "back_to": back, "cause": str(error)}
                )
                self.control.warn(f"{error}. Going on from interval {back}.")

    def last_recorder(self) -> Recorder:
        """One that stands at the newest checkpoint, with the figures for a run that ends there."""
        return self._whole or self._recorder(self.checkpoint.state.interval)

    def _recorder(self, end: int) -> Recorder:
        state, tally = self.checkpoint.state, self.checkpoint.tally
        return Recorder(self.folder, self.world, state.interval, tally, end)

    def _attempt(self, recorder: Recorder) -> None:
        world, state, control = self.world, self.checkpoint.state, self.control
        layout = self.layout_for(self.engine.cores())
        collector = Collector(layout, world.outcomes)
        specs, live = node_specs(world, layout, state, self.policy), self.live
        self.engine.launch(live.specs(specs, layout, state) if live else specs)
        self.launched()
        load_kernels(*() if must_compile() else ("sqso_emu.results", "sqso_emu.parts.storage"))
        self.began_s = self.began_s or time.perf_counter()
        granted, stopping, awaiting_checkpoint = self._done, False, False
        window = min(WINDOW, max(2, _MOST_AHEAD // len(world.elements)))
        saved_s = progress_s = time.monotonic()
        while True:
            now_s = time.monotonic()
            allowed, wait_s = control.allowed(self._done)
            allowed = min(allowed, self._done + window, world.intervals)
            due = not awaiting_checkpoint and now_s - saved_s >= world.scenario.output.checkpoint_s
            running_low = allowed > granted and granted - self._done <= window * 3 // 4
            if running_low or due or control.stop != stopping:
                granted, stopping = max(granted, allowed), control.stop
                awaiting_checkpoint |= due
                if live:
                    live.tell_pace(stopping)
                advance = Advance(granted, due, stopping)
                self.engine.send(Message(DRIVER, ORCHESTRATOR, self._done, advance))

            message = self.engine.receive(0)
            if message is None:
                # Reports cost less when taken in bursts, while the caches are warm.
                if not live and wait_s > _BURST_S and granted - self._done > WINDOW // 2:
                    time.sleep(_BURST_S)
                message = self.engine.receive(wait_s)
            if message is None:
                if granted == self._done:
                    progress_s = now_s
                elif now_s - progress_s > world.scenario.policy.patience_s:
                    raise RunError(
                        f"interval {self._done} took longer than policy.patience. If the policy "
                        "is that slow on purpose, raise it."
                    )
            elif isinstance(message.body, PolicyFailure):
                raise self._policy_error(message.interval, message.body)
            elif not (live and live.takes(message)) and (result := collector.add(message)):
                self._record(recorder, live.settled(result) if live else result)
                progress_s = time.monotonic()
                if result.last:
                    return
                if result.state:
                    saved_s, awaiting_checkpoint = progress_s, False
                del result  # It may be hundreds of megabytes.

    def _record(self, recorder: Recorder, result: IntervalResult) -> None:
        recorder.add(result)
        self._done = result.interval + 1
        if result.state:
            recorder.flush()
            checkpoint = checkpoints.make(self.folder, result.state, recorder.tally)
            if self._done < self.world.intervals:
                checkpoints.save(self.folder, checkpoint)
            self.checkpoint = checkpoint
        self.control.recorded(result)

    def _policy_error(self, interval: int, failure: PolicyFailure) -> RunError:
        path = self.folder / "snapshot.json"
        write_json(path, {"scenario": SCENARIO} | failure.snapshot)
        return RunError(
            f"the policy failed in interval {interval}:\n{failure.text}\n"
            f"To try that interval alone: sqso-emu decide {shlex.quote(str(path))} "
            f"--policy {shlex.quote(self.policy.settings.name)}"
        )
