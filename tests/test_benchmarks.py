import pytest

import sparsebox as sb
from benchmarks import measure, peers, report


def test_a_benchmark_rewrites_only_its_own_section(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n")
    for name, text in [("a", "old\n"), ("ab", "other\n"), ("a", "new \\1\n")]:
        report.publish(name, text, page)
    assert page.read_text() == (
        "# Title\n\n<!-- begin a -->\nnew \\1\n<!-- end a -->\n\n<!-- begin ab -->\nother\n<!-- end ab -->\n"
    )


def test_table():
    text = report.table(["name", "s", "n", "peer"], [["x", 0.5, 12000, None]])
    assert text.splitlines()[2] == "| x | 0.500 | 12,000 | – |"


def test_geometric_mean():
    assert measure.geometric_mean([1, 100]) == pytest.approx(10)
    assert measure.geometric_mean([0, 3], shift=1) == pytest.approx(1)


def test_peers_are_timed_only_at_the_right_answer():
    problem = sb.problems.torsion(12)
    optimum = peers.reference_optimum(problem)
    assert peers.ours(problem, optimum).accurate
    assert peers.lbfgsb(problem, optimum).accurate
    assert peers.lbfgsb(problem, 1.001 * optimum).cell() == "error 1e-03"
    assert peers.objective_error(problem, 2 * problem.ub, problem.fun(2 * problem.ub)) == float("inf")
