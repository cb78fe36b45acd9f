"""The title of a picture."""

from dataclasses import replace

import pytest

import sparsebox as sb

pytest.importorskip("matplotlib")


def title(result, problem, folder):
    return sb.plot(result, problem, folder / "picture.png").texts[0].get_text()


def test_the_title_says_why_a_solve_failed(tmp_path):
    problem = sb.QuadraticProblem(q=[1, 1], A=[[1, 1]], row_ub=-1, lb=0)
    assert "infeasible" in title(sb.solve(problem, history=True), None, tmp_path)


@pytest.mark.parametrize(("name", "expected"), [("вал", "вал, 9 variables"), ("扭转", "9 variables")])
def test_a_name_is_left_out_if_the_font_lacks_it(name, expected, tmp_path):
    problem = replace(sb.problems.torsion(3), name=name)
    assert title(sb.solve(problem), problem, tmp_path) == expected
