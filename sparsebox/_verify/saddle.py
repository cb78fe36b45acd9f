"""The search for a direction of negative curvature, which shows that a stationary point is a saddle.

A descent method ends on a saddle when its iterates never leave a subspace: some variables did not move, or
moved alike. So the search starts outside that subspace. It takes the least eigenvector of the Hessian within
a small basis (Rayleigh-Ritz), with each variable measured in its own scale.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.noise import EPS
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._linalg.ordering import Orderings
from sparsebox._types import Sparse, Vector
from sparsebox._verify.convexity import has_factor, norm_allowance
from sparsebox._verify.hessian import Hessian

Product = Callable[[Vector], Vector]

SADDLE_CURVATURE = 1e-9  # relative to the norm of the Hessian with a unit diagonal

# All are tuned.
EVALUATION_SHARE = 0.06  # of those so far; it leaves a part of a tenth for following the direction
MIN_EVALUATIONS = 6  # where the iterates are known to have stayed in a subspace
MIN_STILL_SHARE = 0.25  # of the free variables; if more have not moved, a sparse Hessian is worth finding
MAX_BASIS = 20
MAX_MATRIX_BASIS = 100  # where a product costs no evaluation
LARGE_MATRIX_BASIS = 6  # for one that is not factored; more would slow a multilevel solve
MAX_BASIS_ENTRIES = 10**7
MAX_FACTORED_ENTRIES = 100_000  # of a Hessian that is factored whole
MAX_FLOPS = 2e9  # of that factorization
GRADIENT_STEP = 1e-4  # relative to the scales
DIFFERENCE_ERROR = 1e-6  # of a curvature, relative to the largest
VALUE_STEP = 2e-3
SAME_VALUE = 1e-6  # relative to the distance that two variables have moved
CHANCE = 1e-2  # that two of many random values count as the same
MIN_NEW_PART = 1e-6  # of a vector that extends the basis
MIN_ENTRY = 1e-10  # of a unit eigenvector; less is rounding, which would move a variable off its minimizer
SHIFTS = 10.0 ** np.arange(1, 11)  # of the allowance; the last makes the Hessian diagonally dominant


class Pairs(NamedTuple):
    """Eigenvalues, in rising order, and eigenvectors of the Hessian within an orthonormal basis."""

    values: Vector
    vectors: Vector
    basis: Vector


class SaddleSearch:
    """Only the variables with a positive scale move. `project` keeps a scaled step on the constraints."""

    def __init__(
        self,
        functions: Evaluator,
        x: Vector,
        scales: Vector,
        project: Product | None = None,
        is_confined: bool = False,
    ) -> None:
        """`is_confined` says that the method has kept to a subspace, though the variables may not show it."""
        self.is_confined = is_confined
        self.functions, self.x, self.scales, self.project = functions, x, scales, project
        self.n, self.is_free = functions.problem.n, scales > 0
        self.change = x[: self.n] - functions.noise.start

    def direction(self) -> Vector | None:
        """Of about the length of the scales, and of either sign. None if none was found."""
        if (pairs := self._search()) is None or not pairs.values[0] < 0:
            return None
        v = pairs.vectors[:, 0] @ pairs.basis
        return self._scaled(v * (np.abs(v) > MIN_ENTRY))

    def curves_down(self) -> bool:
        """By a full basis of differences, whatever the solve has cost so far."""
        pairs = self._from_gradients(np.zeros(len(self.x)), MAX_BASIS + 1) if self.is_free.any() else None
        return pairs is not None and bool(pairs.values[0] < -DIFFERENCE_ERROR * np.abs(pairs.values).max())

    def _scaled(self, v: Vector) -> Vector:
        return np.nan_to_num(self.scales * v / np.abs(v).max())

    def _search(self) -> Pairs | None:
        functions, x = self.functions, self.x[: self.n]
        if not self.is_free[: self.n].any():
            return None
        if (H := functions.hessian(x)) is not None:
            return self._from_matrix(H)
        unexplored = self._unexplored()
        budget = max(int(EVALUATION_SHARE * functions.nfev), MIN_EVALUATIONS * bool(unexplored.any()))
        if budget < 2:
            return None
        if functions.problem.hess is not None or functions.problem.hessp is not None:
            return self._krylov(lambda d: functions.hessian_product(x, d), unexplored, min(budget, MAX_BASIS))
        if functions.differences is not None:
            return self._from_values(unexplored, functions.differences.curvatures, budget)
        pairs = self._from_gradients(unexplored, budget)
        if (pairs is not None and pairs.values[0] < 0) or functions.try_estimate is None:
            return pairs
        is_still = np.mean(self.change[self.is_free[: self.n]] == 0) > MIN_STILL_SHARE
        return self._from_matrix(H) if is_still and (H := functions.try_estimate(x)) is not None else pairs

    def newton_direction(self, gradient: Vector, damping: float) -> Vector:
        """Downhill, and of about the length of the scales. It runs along the floor of a valley."""
        first, H = self.scales * gradient, self.functions.hessian(self.x[: self.n])
        found = self._from_gradients(first, MAX_BASIS) if H is None else self._krylov(H.dot, first, MAX_BASIS)
        if found is None:
            return np.zeros(len(first))
        values, vectors, basis = found
        return self._scaled(vectors @ (basis @ -first @ vectors / (np.abs(values) + damping)) @ basis)

    def _unexplored(self, seed: int = 0) -> Vector:
        """A random vector of the variables at their start or a bound, and of differences of equal ones."""
        x, free = self.x[: self.n], np.flatnonzero(self.is_free[: self.n])
        order = free[x[free].argsort()]
        values, moved = x[order], np.abs(self.change[order])
        # Among many variables some lie close together, or close to their start, by chance.
        count = max(len(order), 1)
        is_new = values[1:] - values[:-1] > min(max(CHANCE / count**2, 4 * EPS), SAME_VALUE) * moved[1:]
        is_still = moved <= min(CHANCE / count, SAME_VALUE) * self.scales[order]
        domain = self.functions.domain  # a bound that exerts no force may have ended a move as well
        is_still |= (values == domain.lb[order]) | (values == domain.ub[order])
        v = np.zeros(len(self.x))
        if is_still.any() or not is_new.all():
            groups, random = np.append(0, np.cumsum(is_new)), _random(len(order), seed)
            v[order] = random - ~is_still * (np.bincount(groups, random) / np.bincount(groups))[groups]
        return _random(len(v), seed) if self.is_confined and not v.any() else v

    def _from_matrix(self, H: Sparse) -> Pairs | None:
        """Of a large matrix, only the part that belongs to the variables that have not moved is factored."""
        monitor, is_large = self.functions.monitor, H.nnz > MAX_FACTORED_ENTRIES
        free = np.flatnonzero(self.is_free[: self.n] & ((self.change == 0) | (not is_large)))
        part = Hessian(H if len(free) == self.n else submatrix(Csr(H), free, free), 1)
        least = norm_allowance(part, part.scale, SADDLE_CURVATURE)
        is_dominant = not len(free) or part.objective.dominant
        if not is_dominant and self._fills_in(part.csr):
            return self._krylov(H.dot, self._unexplored(), MAX_MATRIX_BASIS)
        if is_dominant or has_factor(part, monitor, least > 0, least):
            is_proved = len(free) == self.is_free[: self.n].sum() or Hessian(H, 1).objective.dominant
            return None if is_proved else self._krylov(H.dot, self._unexplored(), LARGE_MATRIX_BASIS)
        if self.project is not None:  # the curvature may be negative only across the constraints
            return self._krylov(H.dot, self._unexplored(), MAX_MATRIX_BASIS)
        # Inverse iteration, with nearly the least shift that makes the Hessian definite, finds a faint one.
        system = FaceSystem(monitor)
        system.load(part.csr)
        if not system.factor(shift * least for shift in SHIFTS):
            return None

        def inverse(v: Vector) -> Vector:
            whole = np.zeros(self.n)
            whole[free] = system.solve(least * self.scales[free] * v[free]) / self.scales[free]
            return whole

        return self._krylov(H.dot, np.zeros(self.n), MAX_BASIS, inverse)

    def _fills_in(self, H: Csr) -> bool:
        """Then its graph has a small diameter, and a Krylov basis soon finds the least eigenvalue."""
        return (
            H.rows**3 > 3 * MAX_FLOPS
            and Orderings(H, self.functions.monitor, uses=0).best().flops > MAX_FLOPS
        )

    def _from_gradients(self, first: Vector, budget: int) -> Pairs | None:
        functions, base = self.functions, self._inside(GRADIENT_STEP)
        gradient = functions.exact_gradient if functions.differences is None else functions.differences.aside
        at_base = gradient(base)
        return self._krylov(
            lambda d: (gradient(self._moved(base, GRADIENT_STEP * d)) - at_base) / GRADIENT_STEP,
            first,
            min(budget - 1, MAX_BASIS),
        )

    def _from_values(self, unexplored: Vector, diagonal: Vector, budget: int) -> Pairs | None:
        """Second differences. A basis of k vectors costs (k + 1)(k + 2) / 2 values."""
        size = max(min(int(np.sqrt(2 * budget + 0.25) - 1.5), MAX_BASIS), 0)
        basis, count = np.empty((size, len(self.x))), 0
        if (diagonal := diagonal * self.scales[: self.n] ** 2).min() < 0 < size:
            count += self._extend(basis, count, np.eye(1, len(self.x), int(diagonal.argmin()))[0])
        for seed in range(size - count if unexplored.any() else 0):
            count += self._extend(basis, count, self._unexplored(seed))
        for seed in range(count, size):
            count += self._extend(basis, count, _random(len(self.x), seed))
        if not len(basis := basis[:count]):
            return None
        base, steps = self._inside(2 * VALUE_STEP), VALUE_STEP * (basis * self.scales)[:, : self.n]

        def value(step: Vector | float) -> float:
            return self.functions.value(self._moved(base, step))

        f, singles, curvatures = value(0.0), [value(step) for step in steps], np.zeros((len(basis),) * 2)
        for i, j in zip(*np.tril_indices(len(basis)), strict=True):
            curvatures[i, j] = (value(steps[i] + steps[j]) - singles[i]) - (singles[j] - f)
        return _ritz_pairs(basis, curvatures)

    def _krylov(
        self, product: Callable[..., Vector | None], first: Vector, size: int, grow: Product | None = None
    ) -> Pairs | None:
        """Each vector is the latest one times the Hessian, or what `grow` makes of it, or else random."""
        size = min(size, max(MAX_BASIS_ENTRIES // len(self.x), 2))
        basis, v, curvatures, count = np.empty((size, len(self.x))), first, np.zeros((size, size)), 0
        for k in range(min(size, int(self.is_free.sum()))):
            self.functions.monitor.check_time()
            if not (self._extend(basis, k, v) or self._extend(basis, k, _random(len(self.x), k + 1))):
                break
            v, count = np.zeros(len(self.x)), k + 1
            v[: self.n] = product((self.scales * basis[k])[: self.n])
            v[~self.is_free] = 0
            v *= self.scales
            curvatures[k, :count] = basis[:count] @ v
            v = v if grow is None else grow(basis[k])
        return _ritz_pairs(basis[:count], curvatures[:count, :count])

    def _extend(self, basis: Vector, k: int, v: Vector) -> bool:
        """Make the part of v that is new, if there is one, row k of the orthonormal `basis`."""
        v, known = v * self.is_free, basis[:k]
        first = length = np.linalg.norm(v)
        for _ in range(2):
            v -= (known @ v) @ known
            v = v if self.project is None else self.project(v)
            if (length := np.linalg.norm(v)) > first / 10 and self.project is None:  # little has cancelled
                break
        if not MIN_NEW_PART * first < length < np.inf:
            return False
        np.divide(v, length, out=basis[k])
        return True

    def _inside(self, share: float) -> Vector:
        """The nearest point from which the box allows any step of this share of the scales."""
        domain, margins = self.functions.domain, share * self.scales[: self.n]
        return np.clip(self.x[: self.n], domain.lb + margins, domain.ub - margins)

    def _moved(self, x: Vector, step: Vector | float) -> Vector:
        return np.clip(x + step, self.functions.domain.lb, self.functions.domain.ub)


def _ritz_pairs(basis: Vector, curvatures: Vector) -> Pairs | None:
    """It reads the lower triangle."""
    if not (len(basis) and np.isfinite(curvatures).all()):
        return None
    values, vectors = np.linalg.eigh(curvatures)
    return Pairs(values, vectors, basis)


def _random(size: int, seed: int) -> Vector:
    return np.random.default_rng(seed).standard_normal(size)
