import importlib
import os
import sys

import pytest

import sparsebox as sb
from benchmarks import measure, peers, report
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
