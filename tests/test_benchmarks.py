import importlib
import os
import re
import subprocess
import sys

import pytest

import sparsebox as sb
from benchmarks import measure, peers, report, summary
from benchmarks.__main__ import discover


def test_a_benchmark_rewrites_only_its_own_section(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "folder", tmp_path)
    layout = "# Title\n\n<!-- begin ab -->\nother\n<!-- end ab -->\n\n<!-- begin a -->\n{}<!-- end a -->\n"
    (tmp_path / "first.md").write_text("# Empty\n")
    (tmp_path / "second.md").write_text(layout.format("old\n"))
    assert report.publish("a", "new \\1\n").read_text() == layout.format("new \\1\n")
    with pytest.raises(ValueError, match="begin b"):
        report.publish("b", "text\n")


@pytest.mark.parametrize("name", discover())
def test_each_benchmark_has_a_place_on_one_page(name):
    pages = "".join(page.read_text("utf-8") for page in report.folder.glob("*.md"))
    assert pages.count(f"<!-- begin {name} -->\n") == pages.count(f"<!-- end {name} -->\n") == 1


@pytest.mark.parametrize("name", discover())
def test_each_benchmark_imports(name):
    try:
        module = importlib.import_module(f"benchmarks.{name}")
    except measure.Unavailable as reason:
        pytest.skip(str(reason))
    except ModuleNotFoundError as error:
        assert not error.name.startswith(("sparsebox", "benchmarks"))
        pytest.skip(f"it needs {error.name}")
    assert callable(module.run)


@pytest.mark.parametrize("name", discover())
def test_each_measured_section_names_its_commit(name):
    if text := report.read_section(report.page_of(name), name):
        assert re.match(rf"Measured by .*={name}` at .*commit [0-9a-f]{{7}}", text.splitlines()[-1])


def test_only_a_change_to_the_code_marks_the_commit(tmp_path):
    assert report.revision(tmp_path) == "an unknown commit"
    git = ["git", "-C", tmp_path, "-c", "user.name=A", "-c", "user.email=a@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "--no-gpg-sign", "-m", "Start"], check=True)
    head = subprocess.check_output([*git, "log", "--format=%h"], text=True).strip()
    (tmp_path / "README.md").write_text("new figures")
    assert report.revision(tmp_path) == f"commit {head}"
    (tmp_path / "setup.py").write_text("new flags")
    assert report.revision(tmp_path) == f"commit {head} with uncommitted changes"


def test_the_readme_has_the_figures_of_the_tables():
    written = report.read_section(report.readme, "summary")
    assert written == summary.text(), "run `python -m benchmarks --summary`"


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([["1", "3,000", "4"], ["2", "1", "failed"], ["1e-05", "2e-05", "9"]], ["2.0", "0.50", "1 of 3"]),
        ([["1", "over 8"], ["1", "2"], ["1", "3"]], ["3.0", "2.0", "0 of 3"]),
        ([["1", "over 2"], ["1", "3"], ["1", "4"]], ["over 3.0", "over 2.0", "0 of 3"]),
        ([["error 1e-03", "1"], ["over 5", "9"], ["1", "4"], ["1", "–"]], ["no answer"] * 2 + ["2 of 3"]),
    ],
)
def test_the_summary_of_a_table(tmp_path, monkeypatch, rows, expected):
    monkeypatch.setattr(report, "folder", tmp_path)
    header = ["problem", "own", "peer a", "peer b"][: 1 + len(rows[0])]
    table = report.table(header, [*(["x", *row] for row in rows), ["worst", *rows[0]]])
    (tmp_path / "page.md").write_text(f"<!-- begin a -->\n{table}\n<!-- end a -->\n", "utf-8")
    assert summary.times("a", "own", "peer .") == [*expected[:2], f"slower on {expected[2]}"]


def test_a_fresh_process_lacks_the_hidden_modules(monkeypatch):
    assert measure.fresh(os.getpid) != os.getpid()
    monkeypatch.setitem(sys.modules, "colorsys", None)
    with pytest.raises(ImportError, match="colorsys"):
        measure.fresh(importlib.import_module, "colorsys")


def test_table():
    text = report.table(["name", "s", "n", "peer"], [["x", 0.5, 12000, None]])
    assert text.splitlines()[2] == "| x | 0.500 | 12,000 | – |"


def test_geometric_mean():
    assert measure.geometric_mean([1, 100]) == pytest.approx(10)
    assert measure.geometric_mean([0, 3], shift=1) == pytest.approx(1)


def test_peers_are_timed_only_at_the_right_answer(monkeypatch):
    monkeypatch.setattr(peers, "fresh", lambda function, *arguments: function(*arguments))
    problem = sb.problems.torsion(12)
    own = peers.ours(problem)
    assert own.accurate and peers.lbfgsb(problem, own.optimum).accurate
    short = peers.lbfgsb(problem, 1.001 * own.optimum)
    assert short.cell() == "error 1e-03" and peers.speedup([short], [own]) == "–"
    assert peers.objective_error(problem, 2 * problem.ub, problem.fun(2 * problem.ub)) == float("inf")


def test_a_peer_that_runs_out_of_time_gives_a_lower_bound():
    own, slow, stopped = peers.Timing(1.0, 0, 0), peers.Timing(2.0, 0, 0), peers.Timing(8.0, 1, 0, True)
    assert peers.speedup_summary([slow, stopped], [own, own]) == ["2 of 2", "over 4.00", 5.0, 2.0]
