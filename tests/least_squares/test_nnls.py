import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import sparsebox as sb
from tests.least_squares.test_least_squares import conditioned


def exponentials(random):
    t, T = np.linspace(0.005, 2, 150), np.geomspace(0.005, 5, 90)
    A = np.exp(-t[:, None] / T)
    return A, A @ np.exp(-8 * np.log(T / 0.05) ** 2) + 1e-4 * random.standard_normal(150)


FITS = {
    "tiny": lambda random: (random.random((9, 5)) * [1e5, 1e9, 1e7, 1e-6, 1], random.random(9)),
    "tall": lambda random: (random.standard_normal((400, 260)), random.standard_normal(400)),
    "wide": lambda random: (random.random((30, 400)), random.standard_normal(30) + 1),
    "wide and exact": lambda random: (random.standard_normal((30, 400)), random.standard_normal(30)),
    "ill-conditioned": lambda random: (conditioned(120, 80, 1e8, random), random.standard_normal(120)),
    "repeated columns": lambda random: (np.tile(random.random((40, 20)), 3), random.random(40)),
    "zero columns": lambda random: (random.random((20, 8)) * (np.arange(8) % 2), random.random(20)),
    "exponentials": exponentials,
}


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")  # from the nnls of SciPy 1.12
@pytest.mark.parametrize("name", FITS)
def test_the_residual_is_scipys_and_x_is_sparse(name):
    A, b = FITS[name](np.random.default_rng(0))
    least = np.linalg.norm(A @ scipy.optimize.nnls(A, b, maxiter=100_000)[0] - b)
    (x, norm), result = sb.nnls(A, b), sb.lsq_linear(A, b, (0, np.inf))
    assert result.success and norm == pytest.approx(np.linalg.norm(A @ x - b), rel=1e-7, abs=1e-12)
    for point in (x, result.x):
        assert point.min() >= 0 and np.count_nonzero(point) <= np.linalg.matrix_rank(
            A / (abs(A).max(0) + 1e-99)
        )
        assert np.linalg.norm(A @ point - b) <= least * (1 + 1e-7) + 1e-12


@pytest.mark.parametrize("shape", [(6, 10), (40, 5)])
@pytest.mark.parametrize("count", [0, 2, 20])
def test_each_column_is_a_fit(shape, count):
    random = np.random.default_rng(0)
    A, B = random.random(shape), random.standard_normal((shape[0], count))
    X, norms = sb.nnls(A, B)
    assert X.shape == (shape[1], count) and norms.shape == (count,)
    for x, norm, b in zip(X.T, norms, B.T, strict=True):
        right = scipy.optimize.nnls(A, b)
        np.testing.assert_allclose(x, right[0], atol=1e-10)
        assert norm == pytest.approx(right[1])


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array, np.ndarray.tolist])
def test_units_and_forms(unit, form):
    x, norm = sb.nnls(form(unit * np.array([[1, 0], [1, 0], [0, 1]])), unit * np.array([2, 1, -1]))
    assert x.tolist() == pytest.approx([1.5, 0]) and norm / unit == pytest.approx(1.5**0.5)


def test_empty_fits():
    assert sb.nnls(np.zeros((2, 0)), [3, 4])[1] == pytest.approx(5)
    assert sb.nnls(np.zeros((0, 2)), [])[0].tolist() == [0, 0]


def test_maxiter():
    with pytest.raises(RuntimeError, match="iterations"):
        sb.nnls(np.eye(3), np.ones(3), maxiter=2)
    assert sb.nnls(np.eye(3), np.ones(3), maxiter=3)[1] == 0


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        ([[1, np.nan], [0, 1]], [0, 0], r"A\[0, 1\] is nan"),
        (np.eye(2), [1, np.inf], r"b\[1\] is inf"),
        (np.eye(2), [[1, 2], [np.nan, 3]], r"b\[1, 0\] is nan"),
        (np.eye(2), [1, 2, 3], "2 rows"),
        ([1, 2], [1, 2], "A must"),
    ],
)
def test_bad_input_is_named(A, b, message):
    with pytest.raises(ValueError, match=message):
        sb.nnls(A, b)


def test_a_wide_ill_conditioned_fit_goes_back_to_the_direct_method():
    random, distances = np.random.default_rng(0), np.linspace(0, 1, 520)[:, None] - np.linspace(0, 1, 2100)
    A = 1 / (1 + (distances / 0.03) ** 2)
    b = A @ (random.random(2100) * (random.random(2100) < 0.1)) + 0.01 * random.normal(size=520)
    result = sb.lsq_linear(A, b, (0, np.inf))
    assert result.success and result.nit < 3000 and np.count_nonzero(result.x) <= 520
    assert result.cost == pytest.approx(scipy.optimize.nnls(A, b, maxiter=10**6)[1] ** 2 / 2, rel=1e-8)
