"""Families of ordinary LPs and QPs on which interior-point methods are known to stall."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from sparsebox import QuadraticProblem


def kernel_svm(random: Generator, n: int = 200) -> QuadraticProblem:
    """The dual of a support vector machine with a Gaussian kernel."""
    labels = random.choice([-1.0, 1.0], n)
    points = random.normal(size=(n, random.integers(2, 7))) + random.uniform(0.2, 1) * labels[:, None]
    distances = ((points[:, None] - points) ** 2).sum(axis=2)
    P = np.exp(-distances * 10 ** random.uniform(-1.5, 0)) * np.outer(labels, labels)
    return _svm(P, labels, 10.0 ** random.integers(0, 4))


def linear_svm(random: Generator, n: int = 80) -> QuadraticProblem:
    """The same with a linear kernel, on features that nobody has standardized."""
    labels, count = random.choice([-1.0, 1.0], n), random.integers(2, 6)
    points = random.normal(size=(n, count)) + 0.6 * labels[:, None] + random.uniform(0, 4, count)
    signed = points * 10 ** random.uniform(0, 2.3, count) * labels[:, None]
    return _svm(signed @ signed.T, labels, 10.0 ** random.integers(0, 4))


def _svm(P: np.ndarray, labels: np.ndarray, C: float) -> QuadraticProblem:
    return QuadraticProblem(P, -np.ones(len(labels)), A=labels[None], row_lb=0, row_ub=0, lb=0, ub=C)


def penalized_planning(random: Generator, periods: int = 120) -> QuadraticProblem:
    """Size two plants and a store to meet a demand. Unmet demand costs 1e7 to 1e9."""
    demand = 10 ** random.uniform(2, 5) * (
        1.5 + np.sin(np.arange(periods) / 4) + 0.2 * random.random(periods)
    )
    available = random.random((periods, 1)) * (random.random((periods, 1)) < 0.6)
    E, one, carry = sp.eye_array(periods), np.ones((periods, 1)), np.roll(np.eye(periods), 1, axis=0)
    # Two outputs, the shortage, charge, discharge and stock in each period; then the three sizes.
    A = sp.block_array([
        [E, E, E, -E, E, None, None, None, None],
        [None, None, None, -0.9 * E, 1.1 * E, E - sp.csr_array(0.99 * carry), None, None, None],
        [E, None, None, None, None, None, -available, None, None],
        [None, E, None, None, None, None, None, -one, None],
        [None, None, None, None, None, E, None, None, -one],
    ])  # fmt: skip
    running = [0.02, random.uniform(30, 100), 10 ** random.uniform(7, 9), 0, 0.01, 0]
    q = np.concatenate([np.repeat(running, periods), periods * random.uniform(1, 8, 3)])
    upper = np.concatenate([demand, np.zeros(4 * periods)])
    lower = np.where(np.arange(5 * periods) < 2 * periods, upper, -np.inf)
    return QuadraticProblem(None, q, A=A, row_lb=lower, row_ub=upper, lb=0)


def unstable_control(random: Generator, steps: int = 45) -> QuadraticProblem:
    """Bounded inputs cannot hold this plant, so its states grow by orders of magnitude."""
    states, inputs = random.integers(4, 10), random.integers(1, 3)
    F = np.eye(states) + 0.2 * random.normal(size=(states, states))
    F *= random.uniform(1.1, 1.28) / abs(np.linalg.eigvals(F)).max()
    dynamics = sp.eye_array(states * steps) - sp.kron(sp.eye_array(steps, k=-1), F)
    A = sp.hstack([dynamics, -sp.kron(sp.eye_array(steps), random.normal(size=(states, inputs)))])
    b = np.concatenate([F @ (8 * random.normal(size=states)), np.zeros(states * (steps - 1))])
    ub = np.repeat([np.inf, 1], [states * steps, inputs * steps])
    return QuadraticProblem(sp.eye_array(len(ub)), np.zeros(len(ub)), A=A, row_lb=b, row_ub=b, lb=-ub, ub=ub)


def minimax_fit(random: Generator, points: int = 400) -> QuadraticProblem:
    """The best polynomial in the maximum norm, in the monomial basis."""
    t, degree = np.linspace(random.choice([-1, 0]), 1, points), random.integers(3, 10)
    values = abs(t - random.uniform(0.1, 0.9)) + np.sin(random.uniform(0, 6) * t)
    V, one = np.vander(t, degree + 1), np.ones((points, 1))
    A = np.block([[V, -one], [-V, -one]])
    return QuadraticProblem(None, np.eye(degree + 2)[-1], A=A, row_ub=np.concatenate([values, -values]))


def shape_constrained_fit(random: Generator, n: int = 2000) -> QuadraticProblem:
    """The nearest convex sequence to noisy data: a long chain of nearly dependent constraints."""
    t = np.linspace(0, 1, n)
    trend = random.choice([-1, 1]) * t ** random.uniform(0.5, 3) + random.random() * np.sin(7 * t)
    data = trend + 10 ** random.uniform(-2, -0.5) * random.normal(size=n)
    A = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    return QuadraticProblem(sp.eye_array(n), -data, A=A, row_lb=0)


def single_precision_transport(random: Generator) -> QuadraticProblem:
    """Supply and demand agree only to single precision."""
    m, n = random.integers(3, 25, 2)
    supply, demand = random.dirichlet(np.full(m, 5)).astype(np.float32), random.dirichlet(np.full(n, 5))
    A = sp.vstack([sp.kron(sp.eye_array(m), np.ones((1, n))), sp.kron(np.ones((1, m)), sp.eye_array(n))])
    b, P = np.concatenate([supply, demand]), random.integers(2) * sp.eye_array(m * n)
    return QuadraticProblem(P, 1 + random.random(m * n), A=A, row_lb=b, row_ub=b, lb=0)


def rounded_duplicates(random: Generator) -> QuadraticProblem:
    """Constraints that repeat combinations of the equalities, all written with eight decimals."""
    n, m = random.integers(5, 15), random.integers(1, 4)
    equalities, x = random.normal(size=(m, n)), random.normal(size=n)
    A = np.vstack([equalities, random.uniform(-1, 1, (2, m)) @ equalities])
    b = (A @ x).round(8)
    lower = np.where(np.arange(m + 2) < m + random.integers(2), b, -np.inf)
    return QuadraticProblem(np.eye(n), 3 * random.normal(size=n), A=A.round(8), row_lb=lower, row_ub=b)


FAMILIES: dict[str, Callable[[Generator], QuadraticProblem]] = {
    "kernel SVM": kernel_svm,
    "linear SVM, raw features": linear_svm,
    "planning with a penalty cost": penalized_planning,
    "control of an unstable plant": unstable_control,
    "minimax fit in monomials": minimax_fit,
    "convex regression": shape_constrained_fit,
    "transport in single precision": single_precision_transport,
    "rounded duplicate constraints": rounded_duplicates,
}
