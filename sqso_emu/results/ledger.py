"""Enters real payloads and real work in the results.

In the model, a task whose work failed runs its course and spends its cycles. Here it gets its
outcome, in the interval in which it would have finished.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from sqso_emu.basics.packed import Ordered
from sqso_emu.live.messages import LiveReport
from sqso_emu.parts.tasks import GROUND, ONBOARD, OUTCOMES, WORK_OUTCOMES
from sqso_emu.results.interval import IntervalResult, Rows
from sqso_emu.scenario.live import Live

OUTPUTS = "outputs"
_RATE_TOLERANCE = 0.05
_MEASURABLE_S = 0.2  # In a shorter transfer, one late wake-up is more than the tolerance.
_TASK = {"task": np.int64, "satellite": np.int32, "station": np.int32}
_PAYLOADS = _TASK | {
    "stage": np.int8,
    **dict.fromkeys(("offset_bytes", "bytes", "chunks"), np.int64),
    "sha256": object,
    "intact": bool,
    **dict.fromkeys(("start_s", "delay_s", "link_mbps", "speed"), float),
    **dict.fromkeys(("late_s", "wall_s", "measured_mbps"), float),
}
_WORK = _TASK | {
    **dict.fromkeys(("step", "status"), object),
    **dict.fromkeys(("cpu_s", "cycles"), float),
    **dict.fromkeys(("input_bytes", "output_bytes"), np.int64),
    **dict.fromkeys(("output", "sha256", "error"), object),
}


class Ledger:
    """Goes on from `interval`, and removes the outputs of work from there on."""

    def __init__(
        self, folder: Path, live: Live, interval: int, warn: Callable[[str], None]
    ) -> None:
        self._live, self._warn = live, warn
        self._reports: dict[int, list[LiveReport]] = defaultdict(list)
        self._hashes: dict[str | None, str] = {}
        self._verdicts: dict[int, int] = {}  # By task, the outcome that it is to get.
        self._told: set[str] = set()
        stray = {path.name for path in (folder / OUTPUTS).glob("[0-9]*.*")}
        for part in (folder / "work.parquet").glob("part-*.parquet"):
            rows = pq.ParquetFile(part).read(["interval", "task", "status", "output"]).to_pylist()
            rows = [row for row in rows if row["interval"] < interval]
            stray -= {row["output"] for row in rows}
            self._note_verdicts(rows)
        for name in stray:
            if name.partition(".")[0].isdigit() and name.partition(".")[2] in ("out", "reduced"):
                (folder / OUTPUTS / name).unlink()

    def add(self, interval: int, report: LiveReport, hashes: dict[str | None, str]) -> None:
        self._reports[interval].append(report)
        self._hashes |= hashes

    def _note_verdicts(self, rows: list[dict[str, Any]]) -> None:
        failed = (row for row in rows if row["status"] != "ok")
        self._verdicts |= {row["task"]: WORK_OUTCOMES.index(row["status"]) for row in failed}

    def settled(self, result: IntervalResult) -> IntervalResult:
        reports = self._reports.pop(result.interval, [])
        payloads = [row for report in reports for row in report.payloads]
        work = [row for report in reports for row in report.work]
        for row in work:
            row["sha256"] = self._hashes.pop(row["output"], None)
        self._tell(payloads, work)
        tables = {"payloads": _columns(payloads, _PAYLOADS)}
        totals = result.totals | {"payload_bytes": sum(row["bytes"] for row in payloads)}
        if not self._live.works:
            return replace(result, totals=totals, live=tables)

        self._note_verdicts(work)
        tables["work"] = _columns(work, _WORK)
        timed_out = sum(row["status"] == "timed_out" for row in work)
        totals["unrepeatable"] += len(work) if self._live.cost == "measured" else timed_out
        totals["work_runs"] = len(work)
        return self._with_failures(replace(result, totals=totals, live=tables))

    def _with_failures(self, result: IntervalResult) -> IntervalResult:
        tasks, totals = result.tasks, result.totals
        verdicts = np.array([self._verdicts.pop(task, 0) for task in tasks.id.tolist()], np.int8)
        failed = (verdicts > 0) & ((tasks.outcome == ONBOARD) | (tasks.outcome == GROUND))
        result.live["failures"] = {
            "task": tasks.id[failed],
            "onboard": tasks.outcome[failed] == ONBOARD,
            "ended_s": tasks.finish_s[failed],
        }
        tasks = tasks.replace(
            outcome=np.where(failed, verdicts, tasks.outcome),
            finish_s=np.where(failed, np.nan, tasks.finish_s),
        )
        counts = np.bincount(tasks.outcome, minlength=len(WORK_OUTCOMES)).tolist()
        for code in (ONBOARD, GROUND, *range(len(OUTCOMES), len(WORK_OUTCOMES))):
            totals[f"tasks_{WORK_OUTCOMES[code]}"] = counts[code]
        totals["completed_bits"] -= int(tasks.bits[failed].sum())
        return replace(result, ended=Ordered.as_given(tasks))

    def _tell(self, payloads: list[dict[str, Any]], work: list[dict[str, Any]]) -> None:
        """Once for each kind of trouble."""
        for row in work:
            if row["status"] != "ok" and row["status"] not in self._told:
                self._told.add(row["status"])
                self._warn(
                    f"The work on task {row['task']} {row['status'].replace('_', ' ')}; "
                    f"work.parquet lists all such tasks. {row['error']}"
                )
        for row in payloads:
            measurable = row["measured_mbps"] and row["wall_s"] > _MEASURABLE_S
            if measurable and row["measured_mbps"] < row["link_mbps"] * (1 - _RATE_TOLERANCE):
                self._warn(
                    "Real transfers do not reach their links' rates at this --speed. "
                    "payloads.parquet has each one's rate."
                )


def _columns(rows: list[dict[str, Any]], types: dict[str, Any]) -> Rows:
    rows = sorted(rows, key=lambda row: row["task"])
    return {name: np.array([row[name] for row in rows], kind) for name, kind in types.items()}
