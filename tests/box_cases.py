"""Small problems with known answers, and optimality recomputed without sparsebox."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

import sparsebox as sb

P_B, Q_B = np.array([[2.0, 1.0], [1.0, 2.0]]), np.array([-4.0, -5.0])
BOX_B = {"lb": np.zeros(2), "ub": np.array([3.0, 1.0])}


def assert_solves_b(result):
    assert result.success
    assert result.x.dtype == np.float64
    np.testing.assert_allclose(result.x, [1.5, 1], atol=1e-8)
    assert abs(result.fun + 6.25) < 1e-12


def kkt_residual(x, g, lb, ub):
    assert ((lb <= x) & (x <= ub)).all()
    return np.abs(np.where(x <= lb, np.minimum(g, 0), g) * ((x < ub) | (g > 0)) * (lb < ub)).max(initial=0)


def laplacian(*sizes):
    total = sp.csr_array((1, 1))
    for size in sizes:
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
        total = sp.kronsum(total, line, format="csr")
    return sp.csr_array(total)


def planted(P, random, degenerate=0.1):
    """(q, lb, ub, x): a box QP on P that x solves, with free, fixed, active and degenerate variables."""
    n = P.shape[0]
    x = random.standard_normal(n)
    kind = random.choice(["free", "inside", "lower", "upper", "fixed"], n, p=[0.2, 0.3, 0.25, 0.2, 0.05])
    lb = np.where(np.isin(kind, ["lower", "fixed"]), x, x - random.uniform(0.01, 2, n))
    ub = np.where(np.isin(kind, ["upper", "fixed"]), x, x + random.uniform(0.01, 2, n))
    lb[kind == "free"], ub[kind == "free"] = -np.inf, np.inf
    force = random.uniform(0, 1, n) * (random.random(n) > degenerate) * P.diagonal().mean()
    g = np.select([kind == "lower", kind == "upper", kind == "fixed"], [force, -force, force], 0.0)
    return g - P @ x, lb, ub, x


def random_hessian(n, random, rank=None, condition=1e3):
    basis = np.linalg.qr(random.standard_normal((n, n)))[0][:, : n if rank is None else rank]
    P = (basis * np.geomspace(1, 1 / condition, basis.shape[1])) @ basis.T
    return (P + P.T) / 2


def trace(capsys, P, q, lb, ub, x0, **options):
    """(phase, x before, x after) for each iteration."""
    points = [x0]
    assert sb.solve_qp(P, q, lb=lb, ub=ub, x0=x0, callback=points.append, verbose=True, **options).success
    first_run = capsys.readouterr().out.partition("# re-centring")[0]
    rows = [line.split(maxsplit=5) for line in first_run.splitlines()]
    phases = [row[5] for row in rows if row and row[0].isdigit()]
    return [(phase, *pair) for phase, pair in zip(phases, pairwise(points[: len(phases) + 1]), strict=True)]


METHODS = [
    "auto",
    "asa",
    "pasa",
    "multilevel",
    "asa-bcp",
    "projected-lbfgs",
    "projected-interior",
    "chopped-gradient",
]
MATRIX_FREE = [method for method in METHODS if method != "multilevel"]
PRECONDITIONERS = ["auto", "none", "jacobi", "lin-more", "cholesky", "multigrid"]
