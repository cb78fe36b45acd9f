"""Random LPs and QPs built around their own answer, and a judge of answers that uses no solver.

A problem is drawn in plain units, with the proof of its outcome, from numbers too short to be rounded.
The solver sees it in other units; answers are judged in the plain ones.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks._collection import ACCURACY, is_feasible
from sparsebox import Status
from sparsebox._problem import QuadraticProblem, quadratic_problem
from sparsebox._types import Vector

KINDS = ("solvable", "far solution", "infeasible", "unbounded")
TRAITS = (
    "quadratic",
    "degenerate",
    "rank-deficient",
    "empty",
    "fixed and free",
    "huge limits",
    "badly scaled",
)


@dataclass
class Plan:
    """Minimize ½‖Rx‖² + qᵀx with lower ≤ (x, Ax) ≤ upper. `x` meets the limits, if any point does."""

    R: Vector
    q: Vector
    A: Vector
    lower: Vector
    upper: Vector
    x: Vector
    status: Status = Status.SOLVED
    proof: Vector | None = None  # multipliers (z_box, y), a Farkas vector y, or a ray

    def values(self, x: Vector) -> Vector:
        return np.concatenate([x, self.A @ x])

    def problem(self) -> QuadraticProblem:
        (lb, row_lb), (ub, row_ub) = (np.split(limits, [len(self.x)]) for limits in (self.lower, self.upper))
        return quadratic_problem(
            self.R.T @ self.R, self.q, A=self.A, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub
        )

    def is_right(self, status: Status, x: Vector) -> bool:
        """Whether this is the outcome; and for a solution, whether it is feasible and has the least value."""
        if status != self.status or status != Status.SOLVED:
            return status == self.status
        step, curved = x - self.x, self.R @ self.x
        excess = (self.R.T @ curved + self.q) @ step + 0.5 * np.sum((self.R @ step) ** 2)
        least = 0.5 * curved @ curved + self.q @ self.x
        return is_feasible(self.problem(), x) and bool(abs(excess) <= ACCURACY * (1 + abs(least)))

    def is_proved(self) -> bool:
        """Whether `proof` shows, without any tolerance, that `status` is the outcome."""
        n, values, proof = len(self.x), self.values(self.x), self.proof
        if self.status == Status.INFEASIBLE:
            weights = np.concatenate([-self.A.T @ proof, proof])
            return bool(weights @ self._faced(weights, 0 * values) < 0)
        if (values < self.lower).any() or (values > self.upper).any():
            return False
        if self.status == Status.UNBOUNDED:
            moves = self.values(proof)
            endless = np.isinf(self._faced(moves, values + np.inf)).all()
            return bool(endless and self.q @ proof < 0 and not (self.R @ proof).any())
        residual = self.R.T @ (self.R @ self.x) + self.q + proof[:n] + self.A.T @ proof[n:]
        return bool(not residual.any() and (self._faced(proof, values) == values).all())

    def _faced(self, signs: Vector, otherwise: Vector) -> Vector:
        return np.where(signs > 0, self.upper, np.where(signs < 0, self.lower, otherwise))


def plant(random: Generator, kind: str, traits: Collection[str], size: int) -> Plan:
    """A problem with fewer than `size` variables and rows."""
    R, A = _matrices(random, traits, size, least=int(kind != "solvable"))
    m, n = A.shape
    x = _whole(random, n, random.choice([0, 0.5, 1, 1]))
    if kind in ("far solution", "unbounded"):
        ray = _flatten_along_ray(random, R, A)
    if kind == "far solution":
        x += 10.0 ** random.integers(3, 9) * ray
    values = np.concatenate([x, A @ x])
    below, above = _distances(random, traits, n + m)
    plan = Plan(R, np.zeros(n), A, values - below, values + above, x)
    if kind == "far solution":
        _close_ray(plan, ray)
    _make_optimal(random, plan, share=0.3 if "degenerate" in traits else 1)
    if kind == "infeasible":
        _make_infeasible(random, plan)
    elif kind == "unbounded":
        _make_unbounded(random, plan, ray)
    return plan


def _whole(random: Generator, shape: int | tuple[int, int], density: float) -> Vector:
    return random.choice([-3.0, -2, -1, 1, 2, 3], shape) * (random.random(shape) < density)


def _matrices(random: Generator, traits: Collection[str], size: int, least: int) -> tuple[Vector, Vector]:
    m, n = random.integers(1, size, 2)
    rank = random.integers(1, n + 2) if "quadratic" in traits else 0
    both = _whole(random, (rank + m, n), random.choice([2 / size, 4 / size, 0.6]))
    if random.random() < 0.4:
        both *= np.ceil(256 * abs(random.standard_normal(both.shape))) / 256
    R, A = both[:rank], both[rank:]
    if "rank-deficient" in traits:
        for i, j, k in random.integers(m, size=(random.integers(1, m + 1), 3)):
            A[i] = random.integers(-2, 3) * A[j] + random.integers(2) * A[k]
        A[:, 0] = -A[:, -1]
    if "empty" in traits:
        A[random.random(m) < 0.2], both[:, random.random(n) < 0.2] = 0, 0
        m, n = random.choice([least, m]), random.choice([least, n, n, n])
    return R[:, :n], A[:m, :n]


def _distances(random: Generator, traits: Collection[str], count: int) -> Vector:
    """From the planted point down to the lower limits, and up to the upper ones."""
    shares = random.dirichlet([2 if "degenerate" in traits else 0.5, 1, 1])
    distances = np.choose(random.choice(3, (2, count), p=shares), [0, random.integers(1, 5, count), np.inf])
    if "huge limits" in traits:
        distances[(distances > 0) & (random.random((2, count)) < random.random())] = 10.0 ** random.integers(
            4, 16
        )
    if "fixed and free" in traits:
        draws = random.random(count)
        distances[:, draws < 0.2], distances[:, draws > 0.7] = 0, np.inf
    return distances


def _flatten_along_ray(random: Generator, R: Vector, A: Vector) -> Vector:
    """Draw a direction, and change one column so that R and half the rows of A vanish along it."""
    m, n = A.shape
    ray, j, level = _whole(random, n, random.choice([0.2, 1])), random.integers(n), random.random(m) < 0.5
    ray[j] = 0
    R[:, j], A[level, j] = -R @ ray, -A[level] @ ray
    ray[j] = 1
    return ray


def _close_ray(plan: Plan, ray: Vector) -> None:
    """Let the point come from near 0 along the ray, and have the variables' bounds stop it."""
    moves = plan.values(ray)
    plan.lower[moves > 0], plan.upper[moves < 0] = -np.inf, np.inf
    j = abs(ray).argmax()
    (plan.upper if ray[j] > 0 else plan.lower)[j] = plan.x[j]


def _make_optimal(random: Generator, plan: Plan, share: float) -> None:
    """Give a share of the active limits a multiplier, and choose the q that they balance."""
    n, values = len(plan.x), plan.values(plan.x)
    up, down = random.integers(1, 4, (2, len(values))) * (random.random((2, len(values))) < share)
    plan.proof = 1.0 * up * (plan.upper == values) - down * (plan.lower == values)
    plan.q = -(plan.R.T @ (plan.R @ plan.x) + plan.A.T @ plan.proof[n:] + plan.proof[:n])


def _make_infeasible(random: Generator, plan: Plan) -> None:
    """Make tight the limits that a weighted sum of the rows presses on, then move one row past them."""
    (m, n), values = plan.A.shape, plan.values(plan.x)
    y, i = _whole(random, m, random.choice([0.2, 1])), random.integers(m)
    y[i] = 1
    weights = np.concatenate([-plan.A.T @ y, y])
    plan.upper[weights > 0], plan.lower[weights < 0] = values[weights > 0], values[weights < 0]
    shift = random.choice([1, 1e-3]) * max(1, abs(y) @ abs(plan.A) @ abs(plan.x) / 10)
    plan.lower[n + i] -= shift
    plan.upper[n + i] -= shift
    if random.random() < 0.5:  # the cost may then fall along a ray, too
        plan.q = random.standard_normal(n)
    plan.status, plan.proof = Status.INFEASIBLE, y


def _make_unbounded(random: Generator, plan: Plan, ray: Vector) -> None:
    moves = plan.values(ray)
    plan.upper[moves > 0], plan.lower[moves < 0] = np.inf, -np.inf
    slope = random.choice([1, 1e-2]) * max(1, abs(plan.q) @ abs(ray) / 10)
    j = abs(ray).argmax()
    plan.q[j] -= (plan.q @ ray + slope) / ray[j]
    plan.status, plan.proof = Status.UNBOUNDED, ray


@dataclass(frozen=True)
class Units:
    """The plain x is `columns` times the new one. Rows and the objective are multiplied by the others."""

    columns: Vector
    rows: Vector
    cost: float = 1.0

    @classmethod
    def draw(cls, random: Generator, plan: Plan, traits: Collection[str]) -> "Units":
        m, n = plan.A.shape
        if "badly scaled" not in traits:
            return cls(np.ones(n), np.ones(m))
        spread = random.choice([1, 3])
        length, cost = 10.0 ** random.integers(-6, 7, 2) if random.random() < 0.5 else (1.0, 1.0)
        limits = np.nan_to_num([plan.lower, plan.upper], posinf=0, neginf=0)
        most = 1e19 / (1 + abs(limits).max(axis=0))  # from 1e20 on, a limit would be none
        factors = np.minimum(length * 10 ** random.uniform(-spread, spread, n + m), most)
        return cls(1 / factors[:n], factors[n:], cost)

    def apply(self, problem: QuadraticProblem) -> QuadraticProblem:
        C, factors = sp.diags_array(self.columns), np.concatenate([1 / self.columns, self.rows])
        limits = np.array([[*problem.lb, *problem.row_lb], [*problem.ub, *problem.row_ub]]) * factors
        (lb, ub), (row_lb, row_ub) = np.split(limits, [problem.n], axis=1)
        P, A = self.cost * (C @ problem.P @ C), sp.diags_array(self.rows) @ problem.A @ C
        q = self.cost * self.columns * problem.q
        return quadratic_problem(P, q, A=A, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub)
