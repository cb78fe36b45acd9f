"""Multigrid by aggregation, with rigid-body modes that are given or found."""

import numpy as np
import pytest

import sparsebox as sb
from sparsebox._core.base.csr import Csr
from sparsebox._linalg.rigid_modes import rigid_body_modes
from sparsebox._monitor.observer import make_monitor
from sparsebox._options import Options
from tests.multilevel.test_multilevel import assert_optimal

structures = pytest.importorskip("benchmarks._structures")


@pytest.fixture(scope="module")
def block():
    return structures.block(20_000)


def test_the_modes_are_found_from_the_matrix(block):
    problem, modes = block
    found = rigid_body_modes(Csr(problem.P), 1, make_monitor(Options(), problem.n))
    outside = modes - found @ np.linalg.lstsq(found, modes, rcond=None)[0]
    assert found.shape == modes.shape and np.linalg.norm(outside) < 0.1 * np.linalg.norm(modes)


def test_given_and_found_modes_give_one_answer(block):
    problem, modes = block
    copy, wanted = modes.copy(), sb.solve(problem, method="pasa")
    for result in (sb.solve(problem), sb.solve(problem, near_nullspace=modes)):
        assert_optimal(problem, result)
        assert result.preconditioner == "aggregation" and result.nit < 60
        assert result.fun == pytest.approx(wanted.fun, rel=1e-9)
    np.testing.assert_array_equal(modes, copy)


@pytest.mark.parametrize("make", [np.zeros_like, np.ones_like, lambda modes: modes[:, 0]])
def test_poor_modes_cost_only_time(block, make):
    problem, modes = block
    assert_optimal(problem, sb.solve(problem, near_nullspace=make(modes)))


@pytest.mark.parametrize("modes", [np.ones((5, 3)), np.full((12, 1), np.nan)])
def test_bad_modes_are_refused(modes):
    with pytest.raises(ValueError, match="near_nullspace"):
        sb.solve_qp(np.eye(12), np.ones(12), lb=0, near_nullspace=modes)


@pytest.mark.parametrize("family", [structures.beam, structures.morley_plate, structures.weights])
def test_slender_bodies_and_plates(family):
    problem, _ = family(5000)
    result, wanted = sb.solve(problem), sb.solve(problem, method="interior")
    assert result.success and result.fun == pytest.approx(wanted.fun, rel=1e-7)
