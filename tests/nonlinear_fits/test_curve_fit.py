"""`curve_fit` beside SciPy's, and beside the formulas for the covariance."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb

RNG = np.random.default_rng(0)
T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.03 * RNG.standard_normal(len(T))
SIGMAS = [None, 0.2, 0.1 + T, 0.5 ** np.abs(T[:, None] - T) + np.eye(len(T))]


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def slopes(t, a, k, c):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), np.ones(len(t))])


@pytest.mark.parametrize("sigma", SIGMAS, ids=["none", "number", "vector", "matrix"])
@pytest.mark.parametrize("is_absolute", [False, True])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [2.4, 9, np.inf])])
def test_as_scipy(sigma, is_absolute, bounds):
    given = {"sigma": sigma, "absolute_sigma": is_absolute, "bounds": bounds}
    expected = so.curve_fit(decay, T, Y, ftol=1e-14, xtol=1e-14, gtol=1e-14, **given)
    forms = [lambda *a, form=form: form(slopes(*a)) for form in (np.asarray, sp.csc_array, aslinearoperator)]
    for jac in (None, "cs", *forms):
        popt, pcov = sb.curve_fit(decay, T, Y, jac=jac, **given)
        assert popt == pytest.approx(expected[0], rel=1e-5) and pcov == pytest.approx(expected[1], rel=1e-4)


@pytest.mark.parametrize(
    "keywords", [{}, {"bounds": (0, np.inf)}, {"xtol": 1e-9, "gtol": 1e-9, "maxfev": 99}]
)
def test_the_covariance_in_si_units(keywords):
    units, (popt, pcov) = np.array([1e-12, 1e9, 1e-12]), sb.curve_fit(decay, T, Y)
    found = sb.curve_fit(decay, T * 1e-9, Y * 1e-12, units, **keywords)
    assert found[0] / units == pytest.approx(popt, rel=1e-6)
    assert found[1] / units / units[:, None] == pytest.approx(pcov, rel=1e-5)


def test_the_covariance_with_a_fixed_parameter_or_an_equality():
    popt, pcov = sb.curve_fit(lambda t, a, k: decay(t, a, k, 0.4), T, Y)
    fixed = sb.curve_fit(decay, T, Y, bounds=([0, 0, 0.4], [9, 9, 0.4]))
    assert fixed[0][:2] == pytest.approx(popt) and fixed[1] == pytest.approx(np.pad(pcov, (0, 1)), rel=1e-5)
    popt, pcov = sb.curve_fit(lambda t, a, k: decay(t, a, k, 3.1 - a), T, Y)
    tied = sb.curve_fit(decay, T, Y, constraints={"type": "eq", "fun": lambda p: p[0] + p[2] - 3.1})
    Z = np.array([[1, 0], [0, 1], [-1, 0]])
    assert tied[0][:2] == pytest.approx(popt) and tied[1] == pytest.approx(Z @ pcov @ Z.T, rel=1e-5)


@pytest.mark.parametrize("gap", [1, 1e-6], ids=["well conditioned", "ill conditioned"])
def test_the_covariance_of_a_large_sparse_fit(gap):
    J = sp.kron(sp.eye_array(110), [[1, 1], [1, 1 + gap], [1, 1 - gap]], format="csr")
    y = RNG.standard_normal(J.shape[0])
    _, pcov = sb.curve_fit(lambda _, *p: J @ p, None, y, np.ones(220), None, True, jac=lambda *_: J)
    inverse = np.linalg.pinv(J.toarray())
    assert np.abs(pcov - inverse @ inverse.T).max() <= 1e-8 * pcov.max()


def test_a_singular_fit():
    with pytest.warns(so.OptimizeWarning):
        assert np.isinf(sb.curve_fit(lambda t, a, b: a * t, T, Y)[1]).all()
    ours, theirs = (library.curve_fit(lambda t, a, b: a * t, T, Y, method="trf")[1] for library in (sb, so))
    assert ours == pytest.approx(theirs)


def test_missing_values_and_tables():
    table, sigma = pd.DataFrame({"t": T, "y": Y}), SIGMAS[3]
    table.loc[3, "t"] = table.loc[7, "y"] = np.nan
    kept = table.dropna()
    expected = sb.curve_fit(decay, kept.t, kept.y, sigma=sigma[np.ix_(kept.index, kept.index)])
    assert sb.curve_fit(decay, table.t, table.y, sigma=sigma, nan_policy="omit")[1] == pytest.approx(
        expected[1]
    )
    for policy in (None, "raise"):
        with pytest.raises(ValueError, match="nan"):
            sb.curve_fit(decay, table.t, table.y, nan_policy=policy)


def test_full_output_and_failure():
    popt, pcov, details, message, status = sb.curve_fit(decay, T, Y, full_output=True)
    R, J = np.tril(details["fjac"][:, :3]).T, slopes(T, *popt)[:, details["ipvt"]]
    assert pytest.approx(J.T @ J, rel=1e-6) == R.T @ R and np.array_equal(
        details["fvec"], decay(T, *popt) - Y
    )
    assert status == 1 and message and pcov.shape == (3, 3)
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        sb.curve_fit(decay, T, Y, maxfev=2)


@pytest.mark.parametrize(
    "given, text",
    [
        ({"sigma": T}, r"sigma\[0\] is 0"),
        ({"sigma": np.ones(4)}, "sigma must be"),
        ({"sigma": -np.eye(30)}, "positive definite"),
        ({"ydata": Y[:, None]}, "ydata has shape"),
        ({"f": lambda t, *p: t}, "give p0"),
        ({"method": "lm", "bounds": (0, 9)}, "no bounds"),
    ],
)
def test_bad_input(given, text):
    with pytest.raises(ValueError, match=text):
        sb.curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **given})
