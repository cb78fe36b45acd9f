"""Products with the Hessian, as differences of gradients inside the bounds."""

from typing import NamedTuple

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._types import Vector

# All are tuned. A step is relative to the size of its variable.
FIRST_STEP = 3e-8
FIRST_SINGLE_STEP = 3e-3  # for a gradient in single precision
STEP_FACTOR = 10
MIN_STEP = 1e-11
MAX_STEP = 1e-2
MAX_SIZE_RATIO = 100  # of a size to the change since the start
MIN_SIZE_SHARE = 1e-4  # of the size that x alone suggests
GOOD_ERROR = 1e-5  # no better step is looked for
MAX_ERROR = 2e-2
ERROR_QUANTILE = 0.75  # of the rows
SHORTER = 0.382  # a product with this share of the step shows the error


class NoEstimate(Exception):
    """The Hessian is not sparse, or the gradient is too rough, or no evaluations are left."""


class OutsideDomain(NoEstimate):
    """The function is not finite at a probe."""


class Accuracy(NamedTuple):
    step: float
    error: float  # of an entry of a product, relative to the terms of its row


class Products:
    """Around the nearest point to x from which each variable can take its step in either direction."""

    is_symmetric = True

    def __init__(self, functions: Evaluator, x: Vector, step: float) -> None:
        self.functions, self.lb, self.ub = functions, functions.domain.lb, functions.domain.ub
        self.monitor, self.step, self.steps = functions.monitor, step, steps_at(functions, x, step)
        self.x = np.clip(x, self.lb + self.steps, self.ub - self.steps)
        self.is_movable = self.steps > 0
        self.fixed = np.flatnonzero(~self.is_movable)
        self.g = self._gradient(self.x)
        self.rank_one: tuple[float, Vector] | None = None  # c and a of a term caaᵀ that is left out

    def __call__(self, v: Vector) -> Vector:
        """Hv, for a v within the steps. The rows of fixed variables are 0."""
        change = self._gradient(self.x + v)
        change -= self.g
        change[self.fixed] = 0
        if self.rank_one is not None:
            c, a = self.rank_one
            change -= c * inner(a, v) * a
        return change

    def random_steps(self, rng: np.random.Generator) -> Vector:
        """With random signs, the errors of the differences do not add up over a smooth vector."""
        shares = rng.uniform(-0.5, 0.5, len(self.x))
        return self.steps * (shares + np.copysign(0.5, shares))

    def _gradient(self, x: Vector) -> Vector:
        """It clips x in place, against rounding."""
        if not self.functions.nfev < self.functions.max_evaluations:
            raise NoEstimate("no evaluations are left")
        g = self.functions.probe(np.minimum(np.maximum(x, self.lb, out=x), self.ub, out=x))
        if not max_abs(g) < np.inf:
            raise OutsideDomain("the gradient is not finite near x")
        return g


def steps_at(functions: Evaluator, x: Vector, step: float) -> Vector:
    """A variable's size is limited by the way that x has come, so that an offset does not inflate it."""
    lb, ub = functions.domain.lb, functions.domain.ub
    sizes, changes = (v + v.mean(where=lb < ub) for v in (np.abs(x), np.abs(x - functions.noise.start)))
    if changes.all():
        sizes = np.clip(MAX_SIZE_RATIO * changes, MIN_SIZE_SHARE * sizes, sizes)
    return np.minimum(step * np.where(sizes > 0, sizes, 1.0), (ub - lb) / 2)


def find_accuracy(
    functions: Evaluator, x: Vector, rng: np.random.Generator, rank_one: tuple[float, Vector] | None
) -> Accuracy:
    """A step at which neither rounding nor the change of the Hessian is large."""

    def measured(step: float) -> Accuracy:
        products = Products(functions, x, step)
        v, products.rank_one = products.random_steps(rng), rank_one
        whole, part = products(v), products(SHORTER * v) / SHORTER
        sizes = np.maximum(np.abs(whole), np.abs(part))
        if 2 * np.count_nonzero(sizes) <= np.count_nonzero(products.is_movable):  # rounding hides the step
            return Accuracy(step, 1.0)
        errors = np.abs(whole - part)[sizes > 0] / sizes[sizes > 0]
        return Accuracy(step, float(np.quantile(errors, ERROR_QUANTILE)))

    g = functions.best[2]
    best = first = measured(FIRST_SINGLE_STEP if np.array_equal(g, g.astype(np.float32)) else FIRST_STEP)
    for factor in (STEP_FACTOR, 1 / STEP_FACTOR):
        while best.error > GOOD_ERROR and MIN_STEP <= best.step * factor <= MAX_STEP:
            trial = measured(best.step * factor)
            if trial.error >= best.error and (best.error <= MAX_ERROR or factor < 1):
                break
            best = trial
        if best is not first and best.error <= MAX_ERROR:
            break
        best = first
    if not best.error <= MAX_ERROR:
        raise NoEstimate("the gradient is too noisy")
    return best
