"""Tables, figures and opening sentences, of made-up summaries that can be worked by hand."""

import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib import font_manager
from PIL import Image

import sqso_emu
from commands import cli
from pages import words
from sqso_emu.reports import drawing, lettering, totals
from sqso_emu.reports.verdict import verdict
from sqso_emu.results.answer import answer, changes
from sqso_emu.results.study import Study
from tiny import run_small

ODD = r"[*a*] | <b> & `c` $x^2$ _d_ \input{e} 5% #1 ~f~ -- http://g.h"
KEY = "policy.options.age"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_small(tmp_path_factory.mktemp("model"), {"duration": "2min"})


@pytest.fixture
def made_up(run, tmp_path):
    """A study whose groups are (label, swept values, a value for each seed by metric)."""

    def make(*groups):
        plan = {"format_version": 1, "kind": "sweep", "keys": list(groups[0][1]), "groups": []}
        for n, (label, values, figures) in enumerate(groups):
            names = [f"{n}-{seed}" for seed in range(3)]
            for seed, name in enumerate(names):
                own = {key: samples[seed] for key, samples in figures.items()} | {"seed": seed}
                shutil.copytree(run.path, tmp_path / name, dirs_exist_ok=True)
                (tmp_path / name / "summary.json").write_text(json.dumps(run.summary | own))
            plan["groups"].append({"label": label, "values": values, "runs": names})
        (tmp_path / "study.json").write_text(json.dumps(plan))
        return Study(tmp_path)

    return make


@pytest.fixture
def pair(made_up):
    """With three seeds, a standard deviation of 1 gives an interval of ±2.484."""
    first = {"task_energy_j": [9e5, 1e6, 1.1e6], "completion_share": [0.98, 0.99, 1.0]}
    second = {"task_energy_j": [9e3, 1e4, 1.1e4], "completion_share": [1.0, 0.99, 0.986]}
    return made_up(("a", {}, first), (ODD, {}, second))


@pytest.fixture
def swept(made_up):
    return made_up(
        *(
            (
                label,
                {KEY: age},
                {key: [age * k + d for d in (-1, 0, 1)] for key in ("fee_usd", "total_usd")},
            )
            for age in (1200, 1000, 1100)
            for label, k in (("a", 1), ("b", 2))
        )
    )


def test_no_winner_is_named_inside_the_interval(pair, made_up):
    (lead,) = verdict(pair.groups)
    assert "the seeds show no clear leader" in lead and "completed the most" not in lead
    assert lead.endswith(f"{ODD} had the lowest task energy.")
    shares = {"a": [0.5, 0.7, 0.9], "b": [0.52, 0.721, 0.92]}  # Clear only when paired by seed.
    apart = made_up(*((label, {}, {"completion_share": own}) for label, own in shares.items()))
    assert verdict(apart.groups)[0].startswith("b completed the most")


def test_intervals_are_possible_and_in_their_means_unit(pair):
    first = answer(pair.groups).records()[0]
    assert first["Completed"] == "99.0%\n96.5% to 100.0%"
    assert first["Task energy"] == "1.000 MJ\n±0.25 MJ"
    assert changes(pair.groups).records()[0]["Task energy"] == "-99.0%\n±0.0%"  # In every seed.


def test_a_markdown_table_keeps_labels_as_text(pair):
    source = cli("table", pair.path, "--metrics", "completion_share,task_energy_j").stdout
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(source)
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    texts = ["".join(part.content for part in cell) for cell in cells]
    assert texts[:3] == ["Policy", "Completed (%)", "Task energy (MJ)"]
    assert texts[3:6] == ["a", "99.0 [96.5, 100.0]", "1.00 ± 0.25"]
    assert (texts[6], texts[8]) == (ODD, "0.0100 ± 0.0025") and "3 seeds" in texts[9]


def test_a_latex_table_keeps_labels_as_text(pair, tmp_path):
    source = sqso_emu.table(pair, format="latex", labels={"task_energy_j": "E (J)"})
    rows = [re.split(r"(?<!\\)&", line) for line in source.splitlines() if line.endswith(r"\\")]
    assert [len(row) for row in rows] == [10] * 3
    assert (rows[0][4].strip(), rows[2][4].strip()) == ("E (J)", r"10,000 $\pm$ 2,484")
    assert rows[2][0].strip() == (
        r"{}[*a*] \textbar{} \textless{}b\textgreater{} \& {`}c{`} \$x\textasciicircum{}2\$ \_d\_ "
        r"\textbackslash{}input\{e\} 5\% \#1 \textasciitilde{}f\textasciitilde{} -{}- http://g.h"
    )
    if shutil.which("pdflatex"):
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "t.tex").write_text(f"{start}\n{source}\\end{{document}}")
        command = ["pdflatex", "-halt-on-error", "t.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


def test_a_figure_has_the_numbers_size_and_names_asked_for(swept):
    labels = {"a": "_Ours $", KEY: "Patience"}
    figure = sqso_emu.plot(swept, y="fee_usd", log="y", labels=labels)
    (axes,) = figure.axes
    assert (figure.get_figwidth(), axes.get_yscale(), axes.get_xlabel()) == (3.4, "log", "Patience")
    assert [text.get_text() for text in figure.legends[0].texts] == ["_Ours $", "b"]
    line, _, (bars,) = axes.containers[1]
    assert line.get_xydata().tolist() == [[1000, 2000], [1100, 2200], [1200, 2400]]
    assert bars.get_segments()[0][:, 1] == pytest.approx([1997.516, 2002.484], abs=1e-3)
    assert 900 < axes.get_xlim()[0] < 1000
    (axes,) = sqso_emu.plot(swept, x="fee_usd", y="task_energy_j", width="page").axes
    assert sorted(axes.containers[0][0].get_xdata()) == [1000, 1100, 1200]


def test_the_command_draws_in_grey_and_leaves_out_empty_panels(swept, tmp_path):
    out = tmp_path / "f.png"
    done = cli("plot", swept.path, "--y", "fee_usd,tasks_expired", "--grey", "--out", out)
    assert "Not drawn" in done.stderr and "Expired (tasks)" in done.stderr
    pixels = np.asarray(Image.open(out).convert("RGB"))
    assert pixels.shape[1] == 3.4 * 300 and pixels.min() == 0 and not np.ptp(pixels, axis=2).any()
    sqso_emu.plot(swept, y="fee_usd").savefig(tmp_path / "f.pdf")
    assert b"/Type3" not in (tmp_path / "f.pdf").read_bytes()


def test_a_saving_without_its_completion_gets_a_warning(made_up):
    study = made_up(*((k, {}, {"completion_share": [v] * 3}) for k, v in (("a", 1), ("b", 0.2))))
    assert "from 20.0% to 100.0%" in cli("table", study.path, "--metrics", "fee_usd").stderr
    assert cli("table", study.path).stderr == ""


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        (["--y", "fee_us"], "fee_usd"),
        (["--x", "satellite.solar"], "satellite.solar_w"),
        (["--y", "tasks_expired"], "nothing to draw"),
        (["--y", "tasks_expired", "--log", "y"], "zero or less"),
        (["--x", "policy", "--log", "x"], "not all numbers"),
        (["--width", "nan"], "2 to 30 inches"),
        (["--label", "c=d"], "--label c: no policy"),
        (["--by", "type"], "no [satellite.types]"),
        (["--out", "study.json"], "must end in"),
        (["--out", "mine.pdf"], "already exists"),
    ],
)
def test_bad_requests_are_refused(swept, given, complaint, monkeypatch):
    monkeypatch.chdir(swept.path)
    (swept.path / "mine.pdf").write_text("mine")
    done = cli("plot", ".", "--out", "f.pdf", *given)
    assert done.exit_code == 2 and complaint in done.stderr
    assert [path.read_text() for path in swept.path.glob("*.pdf*")] == ["mine"]


def test_a_sweeps_figures_keep_the_swept_value_and_name_it(swept, undrawn):
    sqso_emu.report(swept)
    assert {panel.x_label for panel in undrawn["sweep"].panels} == {"Age"}
    for name in ("sweep", "frontier"):
        bills = [row for row in undrawn[name].rows() if row["y_name"].startswith("Bill")]
        assert {row["y"] / row[KEY] for row in bills} == {1, 2} and len(bills) == 6


def test_a_report_of_fewer_runs_leaves_no_stale_figure(pair, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "_figure", lambda *_: None)
    monkeypatch.setattr(drawing, "rendered", lambda *_: b"picture")
    figures = sqso_emu.report(pair).with_name("report-figures")
    (figures / "mine.png").touch()
    assert (figures / "frontier.png").exists()
    assert "ao2 completed 98.0% of" in words(sqso_emu.report(pair.runs[0], out=tmp_path))
    stems = {path.stem for path in figures.iterdir()}
    assert "mine" in stems and not stems & {"frontier", "totals"}


def test_letters_that_no_font_has_are_spelled_out_and_never_boxes(made_up, tmp_path, monkeypatch):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    monkeypatch.setattr(lettering, "_fonts", lettering._fonts.__wrapped__)
    study = made_up(("東京", {}, {}), ("é", {}, {}))
    with pytest.warns(UserWarning, match="no installed font"):
        (axes,) = sqso_emu.plot(study, y="task_energy_j").axes
    assert [text.get_text() for text in axes.get_yticklabels()] == [r"\u6771\u4eac", "é"]
    drawn = drawing.save(totals.frontier(study.groups), tmp_path)
    with (tmp_path / "frontier.csv").open(encoding="utf-8") as file:
        assert (
            "no installed font" in drawn.caption and "東京" in next(csv.DictReader(file))["series"]
        )


@pytest.mark.parametrize(
    ("values", "joined"),
    [(["polar", "12-sites"], False), (["1h", "2h"], True), ([5, "none"], True)],
)
def test_lines_join_amounts_but_not_names(made_up, values, joined):
    study = made_up(*(("a", {KEY: value}, {}) for value in values))
    for x in (None, "task_energy_j"):
        (axes,) = sqso_emu.plot(study, x=x, y="completion_share").axes
        assert (axes.containers[0].lines[0].get_linestyle() != "None") == joined
    (chart,) = totals.sweep_curves(study.groups)
    assert (chart.panels[0].kind == "marked") == joined
