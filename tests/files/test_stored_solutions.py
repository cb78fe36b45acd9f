"""Models and solutions that the first release wrote. Never regenerate those in stored/."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import sparsebox as sb
from sparsebox._files import Limits, read_vector

STORED = Path(__file__).parent.parent / "stored"


@pytest.mark.parametrize("suffix", ["csv", "json", "npy"])
def test_a_solution_with_awkward_names(suffix):
    problem = sb.read(STORED / "names.qps")
    assert problem.variable_names == ["=1+1", "7", 'a"b,c;d', "$y", "é", "RHS"]
    assert (problem.row_names, problem.row_lb[0], problem.row_ub[0]) == (["$r"], -9, 9)
    x = read_vector(STORED / f"names-solution.{suffix}", 6, Limits(), names=problem.variable_names)
    assert_allclose(x, [1.5, -2, 3, 0.25, 5, -6], atol=1e-6)


@pytest.mark.parametrize("names", [None, [f"x{j}" for j in range(6)]])
def test_a_solution_with_default_names(names):
    x = read_vector(STORED / "torsion-solution.csv", 6, Limits(), names=names)
    assert_allclose(x, sb.solve(sb.problems.torsion(2, 3)).x, atol=1e-7)


def test_a_model_in_fixed_format():
    problem = sb.read(STORED / "cards.mps")
    assert (problem.name, problem.variable_names, problem.row_names) == (
        "two words",
        ["my x", "a $b"],
        ["row 1"],
    )
    assert (problem.fun([2, 1]), problem.row_lb[0], problem.ub.tolist()) == (4, 3, [2, 2])
