"""Small smooth functions with linear constraints.

`minimize` with its defaults, against SciPy's SLSQP with a tolerance of 1e-12. The objectives agree to 1e-7. A
time is the least of nine calls in one process. Evaluations count values and gradients alike, and include
those of the final check. Each cell has our figure over SLSQP's, as the geometric mean of three problems.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from numpy.random import Generator
from scipy.optimize import LinearConstraint

import sparsebox as sb
from benchmarks.measure import geometric_mean, timed
from benchmarks.report import table
from sparsebox._types import Vector

Arguments = dict[str, Any]  # of `minimize`


def on_simplex(n: int, fun: Callable[[Vector], float], jac: Callable[[Vector], Vector]) -> Arguments:
    total = LinearConstraint(np.ones(n), 1, 1)
    return {"fun": fun, "jac": jac, "x0": np.full(n, 1 / n), "bounds": [(0, 1)] * n, "constraints": total}


def covariance(random: Generator, n: int) -> Vector:
    returns = random.normal(size=(n, 3 * n))
    return returns @ returns.T / (3 * n) + 0.2


def diversification(random: Generator, n: int) -> Arguments:
    S = covariance(random, n)
    risks = np.sqrt(S.diagonal())

    def jac(w: Vector) -> Vector:
        return S @ w / (w @ S @ w) - risks / (risks @ w)

    return on_simplex(n, lambda w: np.log(w @ S @ w) / 2 - np.log(risks @ w), jac)


def risk_parity(random: Generator, n: int) -> Arguments:
    S = covariance(random, n)

    def jac(w: Vector) -> Vector:
        parts = w * (S @ w)
        errors = 2 * (parts / parts.sum() - 1 / n)
        weights = (errors - errors @ parts / parts.sum()) / parts.sum()
        return weights * (S @ w) + S @ (weights * w)

    return on_simplex(n, lambda w: np.sum((w * (S @ w) / (w @ S @ w) - 1 / n) ** 2), jac)


def entropy(random: Generator, n: int) -> Arguments:
    A = np.vstack([np.ones(n), random.normal(size=(2, n))])
    b, given = (
        A @ random.dirichlet(np.ones(n)),
        on_simplex(n, lambda p: p @ np.log(p), lambda p: np.log(p) + 1),
    )
    return given | {"bounds": [(1e-12, 1)] * n, "constraints": LinearConstraint(A, b, b)}


def ordered_logistic(random: Generator, n: int) -> Arguments:
    X = random.normal(size=(10 * n, n))
    X *= np.sign(X @ np.linspace(-1, 1, n) + 2 * random.normal(size=len(X)))[:, None]
    return {
        "fun": lambda w: np.logaddexp(0, -X @ w).mean(),
        "jac": lambda w: -1 / (1 + np.exp(X @ w)) @ X / len(X),
        "x0": np.zeros(n),
        "constraints": LinearConstraint(np.diff(np.eye(n), axis=0), 0),
    }


def exponentials(random: Generator, n: int) -> Arguments:
    X, weights = random.normal(size=(3 * n, n)), random.random(3 * n) / n
    return {
        "fun": lambda x: weights @ np.exp(X @ x),
        "jac": lambda x: weights * np.exp(X @ x) @ X,
        "x0": np.zeros(n),
        "bounds": [(-1, 1)] * n,
        "constraints": LinearConstraint(random.normal(size=(n, n)), ub=0.3),
    }


def rosenbrock(random: Generator, n: int) -> Arguments:
    functions = {"fun": scipy.optimize.rosen, "jac": scipy.optimize.rosen_der}
    return functions | {"x0": 0.3 * random.random(n), "constraints": LinearConstraint(np.ones(n), ub=n / 2)}


def ratios(given: Arguments) -> tuple[float, float]:
    """Of the times, and of the evaluations."""
    slsqp = partial(scipy.optimize.minimize, method="SLSQP", tol=1e-12, options={"maxiter": 10_000})
    (seconds, own), (peer_seconds, peer) = (timed(partial(f, **given), 9, 0.3) for f in (sb.minimize, slsqp))
    if not (own.success and abs(own.fun - peer.fun) <= 1e-7 * (1 + abs(peer.fun))):
        raise RuntimeError(f"the objectives {own.fun} and {peer.fun} differ")
    counts = [result.nfev + result.njev * (given["jac"] is not None) for result in (own, peer)]
    return seconds / peer_seconds, counts[0] / counts[1]


def run(quick: bool) -> str:
    cases, rows = [(5, {}), (20, {}), (80, {}), (5, {"jac": None})][: 1 if quick else None], []
    for family in (diversification, risk_parity, entropy, ordered_logistic, exponentials, rosenbrock):
        rows.append([family.__name__.replace("_", " ")])
        for n, change in cases:
            runs = [ratios(family(np.random.default_rng(seed), n) | change) for seed in range(3)]
            rows[-1].append(" / ".join(f"{geometric_mean(values):.2f}" for values in zip(*runs, strict=True)))
    sizes = [f"n = {n}{', no gradient' * bool(change)}" for n, change in cases]
    return table(["time / evaluations", *sizes], rows)
