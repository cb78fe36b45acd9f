"""Entries near the ends of the floating-point range give a status or a clear refusal, on every route."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from tests.box_cases import laplacian

MAGNITUDES = [1e-320, 1e-200, 1e100, 1e155, 1e200, 1e308]
PLACES = ["one of P", "all of P", "one of q", "all of q", "one of A", "all of A", "x0"]
LIMITS = {"max_iter": 200}


def data(side, rows, place, magnitude, is_dense=False):
    random, n = np.random.default_rng(side), side * side
    P = sp.csr_array(laplacian(side, side) + (0.01 * np.ones((n, n)) if is_dense else 0))
    A = sp.csr_array(random.choice([-2.0, -1, 1, 3], (rows, n)))
    q, b, x0 = random.standard_normal(n), A @ random.random(n), None
    entries = {"P": P.data, "q": q, "A": A.data}.get(place[-1])
    if place == "x0":
        x0 = np.full(n, magnitude)
    elif place.startswith("one"):
        entries[:1] = magnitude
    else:
        entries[:] = entries / abs(entries).max(initial=1) * magnitude
    return P, q, A, b, x0


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("side", "rows", "form", "method"),
    [
        (3, 0, "sparse", "auto"),
        (3, 2, "sparse", "auto"),
        (3, 2, "sparse", "projected-cg"),
        (3, 2, "linear", "auto"),
        (3, 2, "linear", "penalty"),
        (4, 0, "operator", "auto"),
        (4, 2, "operator", "auto"),
        (11, 0, "dense", "auto"),
        (11, 2, "dense", "auto"),
        (12, 0, "sparse", "multilevel"),
        (46, 2, "sparse", "auto"),
    ],
)
def test_a_qp(side, rows, form, method, place):
    for magnitude in MAGNITUDES:
        P, q, A, b, x0 = data(side, rows, place, magnitude, form == "dense")
        P = {"linear": None, "operator": aslinearoperator(P)}.get(form, P)
        try:
            result = sb.solve_qp(P, q, A=A, b=b, lb=-2, method=method, x0=x0, **LIMITS)
        except ValueError as refusal:
            assert form == "operator" and "(P @ v)" in str(refusal)
        else:
            assert (result.x >= -2).all() if result.success else isinstance(result.status, sb.Status)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("side", "rows"), [(3, 0), (3, 2), (15, 0), (15, 2)])
@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])
def test_a_fit(side, rows, form, place):
    for magnitude in MAGNITUDES:
        design, b, A, sums, x0 = data(side, rows, place, magnitude)
        constraints = LinearConstraint(A, sums, sums) if rows else ()
        try:
            result = sb.lsq_linear(form(design), b, (-2, np.inf), constraints=constraints, x0=x0, **LIMITS)
        except ValueError as refusal:
            assert any(words in str(refusal) for words in ("overflows", "(A @ x)", "(A.T @ r)"))
        else:
            assert (result.x >= -2).all() and result.status in range(-3, 4)
