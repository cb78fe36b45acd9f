import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparsebox as sb
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._linalg.face_system import FaceSystem
from tests.box_cases import laplacian
from tests.linalg.matrices import assert_factors, definite


def least_shift(A, shifts, system=None):
    system, tried = system or FaceSystem(Monitor()), []
    system.load(Csr(A))
    found = system.factor(tried.append(shift) or np.full(A.shape[0], float(shift)) for shift in shifts)
    return tried[-1] if found else None


@pytest.mark.parametrize(("n", "density"), [(1, 1), (30, 0.05), (300, 0.05)])
def test_factors_and_solves_with_new_values(n, density):
    A, b, system, patterns = definite(n, density), np.arange(1.0, n + 1), FaceSystem(Monitor()), set()
    for scale in (1, 3):
        system.load(Csr(scale * A))
        assert system.factor([2 * b])
        expected = scale * A.toarray() + np.diag(2 * b)
        assert_factors(system, expected)
        assert_allclose(expected @ system.solve(b), b)
        patterns.add(system.ldl.pattern)
    assert len(patterns) == 1


def test_a_new_pattern_is_analysed_again():
    system = FaceSystem(Monitor())
    for A in (definite(30, 0.05), definite(30, 0.2), definite(7, 0.5)):
        assert least_shift(A, [0], system) == 0
        assert_allclose(A @ system.solve(np.ones(A.shape[0])), 1)


def test_a_kkt_matrix_needs_negative_pivots_for_its_constraints():
    B = sp.random(10, 40, 0.2, random_state=1)
    K, system = sp.csr_array(sp.bmat([[definite(40, 0.05), B.T], [B, None]])), FaceSystem(Monitor(), 10)
    rows, b = np.repeat([0.0, 1.0], [40, 10]), np.arange(50.0)
    system.load(Csr(K))
    assert not system.factor([1e3 * rows])
    assert system.factor([1e3 * rows, -1e-3 * rows, -rows])
    assert_allclose(system.solve(b), np.linalg.solve(K.toarray() - np.diag(1e-3 * rows), b))


@pytest.mark.parametrize("rows", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[0, 1], [1, 1]], [[np.nan]], [[0]]])
def test_reports_a_matrix_that_is_not_positive_definite(rows):
    assert least_shift(sp.csr_array(np.array(rows, dtype=float)), [0]) is None


@pytest.mark.parametrize("n", [30, 300])
def test_takes_the_first_shift_beyond_the_least_eigenvalue(n):
    A, system = -definite(n, 0.05), FaceSystem(Monitor())
    shifts = -np.linalg.eigvalsh(A.toarray())[0] * np.array([0, 0.5, 0.999, 1.001, 2])
    assert least_shift(A, shifts, system) == shifts[3]
    x = system.solve(np.ones(n))
    assert_allclose(A @ x + shifts[3] * x, 1)


def test_an_empty_matrix_and_a_limit():
    assert least_shift(sp.csr_array((0, 0)), [0]) == 0
    with pytest.raises(CutShort):
        least_shift(definite(30, 0.1), [0], FaceSystem(Monitor(time_limit=0)))


@pytest.mark.parametrize(
    "options", [{"preconditioner": "cholesky"}, {"method": "projected-interior"}, {"method": "interior"}]
)
@pytest.mark.parametrize("side", [np.triu, np.tril])
def test_zeros_may_be_stored_on_one_side_only(options, side):
    A = np.linalg.matrix_power(laplacian(6, 6).toarray(), 2)
    stored = np.nonzero((A != 0) | side(np.ones_like(A, bool)))
    x = np.linspace(0.1, 0.9, 36)
    result = sb.solve_qp(sp.csr_array((A[stored], stored)), -A @ x, lb=0, ub=1, **options)
    assert_allclose(result.x, x, atol=1e-6)
