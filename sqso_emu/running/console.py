"""What a person sees on standard error while a run goes on."""

import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqso_emu.basics.values import duration_text
from sqso_emu.model.world import World
from sqso_emu.policies.admission import REASONS
from sqso_emu.results.interval import IntervalResult
from sqso_emu.results.run import Run
from sqso_emu.results.text import percent, printable
from sqso_emu.running.control import RunControl
from sqso_emu.running.feasibility import Assessment
from sqso_emu.running.pacing import Pacer
from sqso_topologies.compiled import must_compile
from sqso_topologies.errors import InputError

_LINE_EVERY_S = 10
_NOTICEABLE_LAG_S = 0.1


class RunConsole(RunControl):
    def __init__(
        self,
        quiet: bool = False,
        created_s: float | None = None,
        speed: float | None = None,
        watch: bool | str = False,
    ) -> None:
        if watch not in (False, True, "paused"):
            raise InputError(f"watch must be False, True or 'paused', not {watch!r:.40}")
        self.watch = watch
        self.listeners: list[Callable[[IntervalResult], None]] = []
        self._quiet = quiet
        self.pacer = Pacer(speed)
        self.created_s = created_s or time.perf_counter()
        self.warnings: list[str] = []
        self._reasons_told: set[str] = set()
        self._show: Callable[[int], None] = lambda done: None

    def note(self, text: str) -> None:
        if not self._quiet:
            print(printable(text), file=sys.stderr)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.note(f"Warning: {text}")

    def note_compiling(self) -> None:
        if must_compile():
            self.note("Compiling for this machine. It takes up to a minute, only once.")

    def introduce(self, world: World, policy: str, assessment: Assessment) -> None:
        scenario = world.scenario
        for note in world.notes:
            self.note(note)
        self.note(
            f"{policy} on {len(world.elements):,} satellites and {len(world.sites):,} stations: "
            f"{scenario.intervals:,} intervals of {duration_text(scenario.interval_s)} "
            f"from {scenario.start:%Y-%m-%d %H:%M} UTC"
        )
        shares = [f"{k} {percent(v, 0)}" for k, v in assessment.capacity.items() if v < 10]
        if shares:
            self.note(f"Share of the offered load that each could take: {', '.join(shares)}")
        for warning in (*world.warnings, *assessment.warnings):
            self.warn(warning)

    @contextmanager
    def progress(self, done: int, total: int) -> Iterator[None]:
        """A bar on a terminal, and a line now and then in a log."""
        if self._quiet or not sys.stderr.isatty():
            said_s = time.monotonic()

            def line(done: int) -> None:
                nonlocal said_s
                if time.monotonic() - said_s > _LINE_EVERY_S:
                    said_s = time.monotonic()
                    self.note(f"{done:,} of {total:,} intervals")

            self._show = line
            yield
            return
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        console = Console(stderr=True)
        with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task("Intervals", completed=done, total=total)
            self._show = lambda done: bar.update(task, completed=done)
            yield

    def allowed(self, done: int) -> tuple[int, float]:
        return self.pacer.allowed(super().allowed(done)[0])

    def recorded(self, result: IntervalResult) -> None:
        self._show(result.interval + 1)
        for listener in self.listeners:
            listener(result)
        self.pacer.recorded(result.interval + 1)
        if self.pacer.lag_s > _NOTICEABLE_LAG_S:
            self.warn(
                "The run lags behind --speed. It catches up when it can, and its results do not "
                "change. run.json has the lag under `pacing`."
            )
        for warning in result.warnings:
            self.warn(warning)
        for reason, count in result.refusals.counts().items():
            if reason not in self._reasons_told:
                self._reasons_told.add(reason)
                task = result.refusals.task[result.refusals.reason == reason][0]
                self.warn(
                    f"In interval {result.interval}, {count:,} of the policy's transfers were "
                    f"refused because {REASONS[reason]} (the first: task {task}). "
                    "refusals.parquet lists them all."
                )

    def wait_out(self, done: int) -> None:
        pacer = self.pacer
        pacer.wait_out(done, lambda: self.stop)
        if pacer.max_lag_s > _NOTICEABLE_LAG_S:
            self.note(
                f"{pacer.late_intervals:,} intervals were late, by up to {pacer.max_lag_s:.1f} s; "
                f"the last by {pacer.lag_s:.1f} s."
            )

    def stopped(self, run: Run) -> None:
        flag = " --allow-code" if run.scenario.live.works else ""
        self.note(
            f"Stopped before interval {run.summary['intervals']:,}. The results so far are in "
            f"{run.path}. To go on: sqso-emu resume {shlex.quote(str(run.path))}{flag}"
        )
