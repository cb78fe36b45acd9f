"""A fit beside its QP.

Each fit has x ≥ 0, and "simplex" adds that x sums to 1. `lsq_linear` gets A and b. `solve_qp` gets AᵀA and
Aᵀb, and its time includes forming them. Each runs in a fresh process, and their costs agree to 1e-8 of ‖b‖².
A dense A has uniform entries, as in unmixing, or normal ones. A sparse one blurs an image by a five-point
stencil, or has ten random entries in each row.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparsebox as sb
from benchmarks.measure import fresh, note, timed
from benchmarks.report import table

# The kind of A, its rows and its columns.
CASES = [
    ("uniform", 200, 8),
    ("uniform", 200, 30),
    ("normal", 300, 90),
    ("normal", 1000, 300),
    ("uniform", 1000, 300),
    ("uniform", 3000, 1000),
    ("normal", 3000, 1000),
    ("uniform", 100, 150),
    ("random", 1000, 100),
    ("random", 10_000, 3000),
    ("blur", 900, 900),
    ("blur", 90_000, 90_000),
]
MAX_QUICK_COLUMNS = 300


def fit(kind: str, m: int, n: int) -> tuple[np.ndarray | sp.csr_array, np.ndarray]:
    random = np.random.default_rng(0)
    if kind == "blur":
        line = sp.diags_array([1.0, 2.5, 1.0], offsets=[-1, 0, 1], shape=(round(n**0.5),) * 2)
        A = sp.csr_array(sp.kronsum(line, line))
    elif kind == "random":
        A = sp.csr_array(sp.random(m, n, 10 / n, random_state=random))
    else:
        A = random.random((m, n)) if kind == "uniform" else random.standard_normal((m, n))
    x = random.random(n) * (random.random(n) < 0.4)
    exact = A @ (x / x.sum())
    return A, exact + 0.05 * exact.std() * random.standard_normal(m)


def measured(case: tuple[str, int, int], rows: int, as_qp: bool) -> tuple[float, float, str]:
    """The seconds, the cost over ‖b‖², and the method."""
    A, b = fit(*case)
    ones = np.ones((rows, A.shape[1]))
    total = LinearConstraint(ones, 1, 1) if rows else ()
    equality = {"A": ones, "b": np.ones(1)} if rows else {}

    def solve() -> sb.Result:
        if as_qp:
            return sb.solve_qp(A.T @ A, -(b @ A), lb=0, **equality)
        return sb.lsq_linear(A, b, (0, np.inf), constraints=total)

    seconds, result = timed(solve, repeats=200, budget=0.3)
    assert result.success
    return seconds, float(np.sum((A @ result.x - b) ** 2) / (b @ b)), result.method


def run(quick: bool) -> str:
    lines = []
    for case in CASES:
        for rows in () if quick and case[2] > MAX_QUICK_COLUMNS else (0, 1):
            ours, cost, method = fresh(measured, case, rows, False)
            theirs, qp_cost, _ = fresh(measured, case, rows, True)
            assert abs(cost - qp_cost) < 1e-8
            name = f"{case[0]}, {case[1]:,} × {case[2]:,}{', simplex' * rows}"
            lines.append([name, method, 1e3 * ours, 1e3 * theirs, ours / theirs])
            note(str(lines[-1]))
    ratios = [line[-1] for line in lines]
    lines += [["median", *[None] * 3, float(np.median(ratios))], ["worst", *[None] * 3, max(ratios)]]
    return table(["fit", "method", "`lsq_linear`, ms", "`solve_qp`, ms", "fit over QP"], lines)
