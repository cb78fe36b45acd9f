"""Dense quadratic programs.

Support vector machines with a Gaussian kernel, against libsvm through scikit-learn's `SVC` on the same
precomputed kernel, at the loosest of its tolerances 1e-2, 1e-3, … that is accurate enough. Portfolios with a
budget and ten sector caps, and problems with bounds alone, against PIQP's dense solver. Accurate means an
objective within 1e-8 of the best. Setup is included; building the matrix is not. Each solver runs in a fresh
process, and gets the least time of up to three runs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import sparsebox as sb
from benchmarks.measure import Unavailable, fresh, geometric_mean, note, timed
from benchmarks.peers import ACCURACY
from benchmarks.report import table

try:
    import piqp
    from sklearn.svm import SVC
except ImportError as error:
    raise Unavailable("pip install piqp scikit-learn") from error

Arrays = dict[str, Any]  # the arguments of `solve_qp`
Family = Callable[[int], Arrays]


def gaussian_kernel(points: Any, gamma: float) -> Any:
    K, squares = points @ points.T, (points**2).sum(axis=1)
    for row, square in zip(K, squares, strict=True):  # in place, since K may fill much of the memory
        row[:] = np.exp(gamma * (2 * row - (square + squares)))
    return K


def svm(n: int, features: int, noise: float, C: float) -> Arrays:
    rng = np.random.default_rng(0)
    points = rng.standard_normal((n, features))
    y = np.sign(points[:, 0] + np.sin(2 * points[:, 1]) + noise * rng.standard_normal(n))
    P = gaussian_kernel(points, 1 / features)
    P *= y
    P *= y[:, None]
    return {"P": P, "q": -np.ones(n), "A": y[None], "b": np.zeros(1), "lb": np.zeros(n), "ub": np.full(n, C)}


def noisy_svm(n: int) -> Arrays:
    return svm(n, 20, 0.5, 1.0)


def hard_svm(n: int) -> Arrays:
    return svm(n, 10, 0.3, 100.0)


def planar_svm(n: int) -> Arrays:
    return svm(n, 2, 0.2, 10.0)


def portfolio(n: int, returns: float = 1.0) -> Arrays:
    rng = np.random.default_rng(0)
    loadings = 0.05 * rng.standard_normal((n, 30))
    loadings[:, 0] += 0.15
    return {
        "P": loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.4, n) ** 2),
        "q": -returns * rng.normal(0.05, 0.02, n),
        "G": 1.0 * (rng.integers(10, size=n) == np.arange(10)[:, None]),
        "h": np.full(10, 0.12),
        "A": np.ones((1, n)),
        "b": np.ones(1),
        "lb": np.zeros(n),
        "ub": np.full(n, 0.05),
    }


def least_variance(n: int) -> Arrays:
    return portfolio(n, returns=0.0)


def kernel_box(n: int) -> Arrays:
    rng = np.random.default_rng(0)
    points = rng.standard_normal((n, 5))
    P = gaussian_kernel(points, 0.5) + 1e-3 * np.eye(n)
    q = -np.sin(points.sum(axis=1)) - 0.1 * rng.standard_normal(n)
    return {"P": P, "q": q, "lb": -np.ones(n), "ub": np.ones(n)}


def random_box(n: int) -> Arrays:
    rng = np.random.default_rng(0)
    M = rng.standard_normal((n, n))
    return {"P": M.T @ M / n, "q": rng.standard_normal(n), "lb": -np.ones(n), "ub": np.ones(n)}


def rough_contact(n: int) -> Arrays:
    """The pressures under a rough punch on an elastic half-space, by boundary elements."""
    side = round(n**0.5)
    x, y = np.indices((side, side)).reshape(2, -1)
    P = 1 / np.maximum(np.hypot(x - x[:, None], y - y[:, None]), 0.284)
    gap = ((x / side - 0.5) ** 2 + (y / side - 0.5) ** 2) + 0.003 * np.random.default_rng(0).random(side**2)
    return {"P": P, "q": gap - 0.2, "lb": np.zeros(side**2)}


def objective(qp: Arrays, x: Any) -> float:
    return float(x @ (0.5 * (qp["P"] @ x) + qp["q"]))


def by_sparsebox(family: Family, n: int) -> tuple[float, float]:
    qp = family(n)
    seconds, result = timed(lambda: sb.solve_qp(**qp))
    if not result.success:
        raise RuntimeError(f"{family.__name__} was not solved: {result.message}")
    return seconds, objective(qp, result.x)


def by_libsvm(family: Family, n: int, best: float) -> tuple[float, float]:
    qp = family(n)
    K, y = qp["P"], qp["A"][0]
    K *= y
    K *= y[:, None]
    for tol in 10.0 ** -np.arange(2, 8):
        machine = SVC(C=qp["ub"][0], kernel="precomputed", tol=tol, cache_size=1000)
        seconds = timed(lambda machine=machine: machine.fit(K, y))[0]
        weights = np.zeros(n)
        weights[machine.support_] = machine.dual_coef_[0]
        value = float(weights @ (0.5 * (K @ weights) - y))
        if value - best <= ACCURACY * abs(best):
            break
    return seconds, value


def by_piqp(family: Family, n: int, best: float) -> tuple[float, float]:
    qp = family(n)
    matrices = {name: np.asfortranarray(qp[name]) if name in qp else None for name in "PAG"}
    vectors = {"c": qp["q"], "b": qp.get("b"), "h_u": qp.get("h"), "x_l": qp["lb"], "x_u": qp.get("ub")}

    def solve() -> Any:
        solver = piqp.DenseSolver()
        solver.setup(**matrices, **vectors)
        solver.solve()
        return solver.result.x.copy()

    seconds, x = timed(solve)
    return seconds, objective(qp, x)


def compared(cases: list[tuple[str, Family, int]], peer: Callable[..., Any], name: str) -> str:
    rows, ratios = [], []
    for title, family, n in cases:
        seconds, value = fresh(by_sparsebox, family, n)
        other_seconds, other = fresh(peer, family, n, value)
        if value - other > ACCURACY * abs(other):
            raise RuntimeError(f"{title}: {name} has the lower objective, {other} against {value}")
        note(f"{title}, {n}: {seconds:.3f} s, {name} {other_seconds:.3f} s")
        ratios.append(other_seconds / seconds)
        rows.append([title, n, seconds, other_seconds, f"{abs(other / value - 1):.0e}", ratios[-1]])
    rows += [
        ["geometric mean", "", "", "", "", geometric_mean(ratios)],
        ["worst", "", "", "", "", min(ratios)],
    ]
    header = ["problem", "unknowns", "sparsebox s", f"{name} s", f"{name}'s error", f"{name} / sparsebox"]
    return table(header, rows)


def run(quick: bool) -> str:
    kernels = {
        "20 features, C = 1": noisy_svm,
        "10 features, C = 100": hard_svm,
        "2 features, C = 10": planar_svm,
    }
    others = {
        "mean-variance portfolio": portfolio,
        "least-variance portfolio": least_variance,
        "kernel regression in a box": kernel_box,
        "random box": random_box,
        "rough contact": rough_contact,
    }
    sizes = ([300], [256]) if quick else ([1000, 3000, 10_000], [1024, 2025])
    machines = [(f"SVM, {title}", family, n) for title, family in kernels.items() for n in sizes[0]]
    programs = [(title, family, n) for title, family in others.items() for n in sizes[1]]
    return f"{compared(machines, by_libsvm, 'libsvm')}\n\n{compared(programs, by_piqp, 'PIQP')}"
