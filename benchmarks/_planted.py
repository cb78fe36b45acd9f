"""Random LPs and QPs built around their own answer, and a judge of answers that uses no solver.

A problem is drawn in plain units, with the proof of its outcome, from numbers too short to be rounded.
The solver sees it in other units; answers are judged in the plain ones.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sparsebox import QuadraticProblem, Status
from sparsebox._types import Vector

KINDS = ("solvable", "far solution", "infeasible", "unbounded")
TRAITS = (
    "quadratic",
    "degenerate",
    "rank-deficient",
    "empty",
    "fixed and free",
    "huge bounds",
    "badly scaled",
    "shifted",
    "strictly convex",
)
SHARES = dict.fromkeys(TRAITS, 0.4) | {
    "quadratic": 0.5,
    "empty": 0.1,
    "shifted": 0.3,
    "strictly convex": 0.15,
}
SIZES = (4, 12, 40, 120)
ACCURACY = 1e-6
SHIFT_ROUNDING = 1e-13  # of the shift: the error that rounding the shifted data may cause


@dataclass
class Plan:
    """Minimize ½‖Rx‖² + qᵀx with lower ≤ (x, Ax) ≤ upper. `x` meets the bounds, if any point does."""

    R: Vector
    q: Vector
    A: Vector
    lower: Vector
    upper: Vector
    x: Vector
    status: Status = Status.SOLVED
    proof: Vector | None = None  # multipliers (z_box, y), a Farkas vector y, or a ray
    is_unique: bool = False

    def values(self, x: Vector) -> Vector:
        return np.concatenate([x, self.A @ x])

    def is_right(self, status: Status, x: Vector, shift: float = 0.0) -> bool:
        """Whether this is the outcome. A solution is feasible, has the least value and, if unique, is x.

        `shift` is the size of a change of origin that the data have been through.
        """
        if status != self.status or status != Status.SOLVED:
            return status == self.status
        noise, step, curved = SHIFT_ROUNDING * shift, x - self.x, self.R @ self.x
        sizes = np.vstack([np.eye(len(x)), abs(self.A)])
        violations = np.maximum(self.lower - self.values(x), self.values(x) - self.upper)
        excess = (self.R.T @ curved + self.q) @ step + 0.5 * np.sum((self.R @ step) ** 2)
        least = 0.5 * curved @ curved + self.q @ self.x
        sensitivity = abs(self.proof) @ sizes.sum(axis=1) + (abs(self.R.T @ self.R) @ abs(step)).sum()
        return bool(
            (violations <= ACCURACY + sizes @ (ACCURACY * abs(x) + noise)).all()
            and abs(excess) <= ACCURACY * (1 + abs(least)) + noise * sensitivity
            and (not self.is_unique or (abs(step) <= ACCURACY + len(x) * noise).all())
        )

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
    if "strictly convex" in traits and kind in ("solvable", "infeasible"):
        R = np.vstack([R, np.eye(n)])
    x = _whole(random, n, random.choice([0, 0.5, 1, 1]))
    if kind in ("far solution", "unbounded"):
        ray = _flatten_along_ray(random, R, A)
    if kind == "far solution":
        x += 10.0 ** random.integers(3, 9) * ray
    values = np.concatenate([x, A @ x])
    below, above = _distances(random, traits, n + m)
    plan = Plan(R, np.zeros(n), A, values - below, values + above, x)
    plan.is_unique = "strictly convex" in traits and kind == "solvable"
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
    """From the planted point down to the lower bounds, and up to the upper ones."""
    shares = random.dirichlet([2 if "degenerate" in traits else 0.5, 1, 1])
    distances = np.choose(random.choice(3, (2, count), p=shares), [0, random.integers(1, 5, count), np.inf])
    if "huge bounds" in traits:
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
    """Give a share of the active bounds a multiplier, and choose the q that they balance."""
    n, values = len(plan.x), plan.values(plan.x)
    up, down = random.integers(1, 4, (2, len(values))) * (random.random((2, len(values))) < share)
    plan.proof = 1.0 * up * (plan.upper == values) - down * (plan.lower == values)
    plan.q = -(plan.R.T @ (plan.R @ plan.x) + plan.A.T @ plan.proof[n:] + plan.proof[:n])


def _make_infeasible(random: Generator, plan: Plan) -> None:
    """Make tight the bounds that a weighted sum of the rows presses on, then move one row past them."""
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
class Coordinates:
    """The plain x is `columns` times the new one, less `shift`. `rows` and `cost` multiply the rest."""

    columns: Vector
    rows: Vector
    shift: Vector
    cost: float = 1.0

    @classmethod
    def draw(cls, random: Generator, plan: Plan, traits: Collection[str]) -> "Coordinates":
        m, n = plan.A.shape
        shift = np.zeros(n)
        if "shifted" in traits:  # by a common offset, or by one for each variable
            shift += 10 ** random.uniform(2, 8) * random.uniform(-1, 1, random.choice([1, n]) if n else 0)
        if "badly scaled" not in traits:
            return cls(np.ones(n), np.ones(m), shift)
        spread = random.choice([1, 3])
        length, cost = 10.0 ** random.integers(-6, 7, 2) if random.random() < 0.5 else (1.0, 1.0)
        bounds = np.nan_to_num(np.add([plan.lower, plan.upper], plan.values(shift)), posinf=0, neginf=0)
        most = 1e19 / (1 + abs(bounds).max(axis=0))  # from 1e20 on, a bound would be none
        factors = np.minimum(length * 10 ** random.uniform(-spread, spread, n + m), most)
        return cls(1 / factors[:n], factors[n:], shift, cost)

    def apply(self, plan: Plan) -> QuadraticProblem:
        P, factors = plan.R.T @ plan.R, np.concatenate([1 / self.columns, self.rows])
        bounds = np.add([plan.lower, plan.upper], plan.values(self.shift)) * factors
        (lb, ub), (row_lb, row_ub) = np.split(bounds, [len(plan.x)], axis=1)
        q = self.cost * self.columns * (plan.q - P @ self.shift)
        P, A = (
            self.cost * P * np.outer(self.columns, self.columns),
            plan.A * np.outer(self.rows, self.columns),
        )
        return QuadraticProblem(P, q, A=A, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub)

    def is_right(self, plan: Plan, status: Status, x: Vector) -> bool:
        plain = x * self.columns - self.shift if status == Status.SOLVED else x
        return plan.is_right(status, plain, abs(self.shift).max(initial=0))


def draw(seed: int) -> tuple[list[str], Plan, Coordinates]:
    """A problem's kind and traits, its plan, and the coordinates in which the solvers get it."""
    random = np.random.default_rng(seed)
    kind = KINDS[random.choice(len(KINDS), p=[0.55, 0.15, 0.15, 0.15])]
    traits = [trait for trait in TRAITS if random.random() < SHARES[trait]]
    plan = plant(random, kind, traits, random.choice(SIZES))
    return [kind, *traits], plan, Coordinates.draw(random, plan, traits)
