"""The caller's functions, made safe to call: each gets its own copy of x, and what it returns is checked."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._callables.domain import Domain
from sparsebox._callables.finite_differences import Differences
from sparsebox._callables.hess_inv import InverseHessianEstimate
from sparsebox._callables.noise import EPS, Noise
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._core.objectives.objective import Objective
from sparsebox._options import Options
from sparsebox._problem import SmoothProblem
from sparsebox._types import Operator, Sparse, Vector

# The options that `Evaluator.configure` takes.
EVALUATION_OPTIONS = (
    "max_evaluations",
    "eps",
    "finite_diff_rel_step",
    "three_point",
    "hess_inv",
    "ftol",
    "absolute_ftol",
    "noise_suffices",
)


REFUSED = object()  # in place of what a function would return where it must not be called


class Evaluator:
    """Serves the compiled `Callables` objective, and counts the calls.

    Once the time is up, every call raises `CutShort`. So no loop that evaluates can outlast the limit.
    """

    def __init__(
        self, problem: SmoothProblem, start: Vector, monitor: Monitor, domain: Domain | None = None
    ) -> None:
        self.problem, self.monitor = problem, monitor
        self.domain = domain or Domain(problem.lb, problem.ub)
        self.nfev = self.njev = self.nhev = 0
        self.max_evaluations = 2**62
        self.estimate: Callable[[Vector], Sparse] | None = None  # of a Hessian whose entries are not given
        self.try_estimate: Callable[[Vector], Sparse | None] | None = None  # likewise, at any cost
        self.has_value = self.has_gradient = False
        self.first_value = self.latest_value = np.nan
        self.latest_gradient: Any = None
        self.ahead: Vector | None = None  # the gradient from `look_ahead`, until the method asks for it
        self.best = start, np.nan, np.full(len(start), np.nan)  # x, f and g
        self.recent: deque[tuple[Vector, float, Vector]] = deque(maxlen=3)  # likewise
        self.latest_hessian: tuple[Vector, Operator] | None = None
        self.hessian_size = 1.0  # the largest entry so far, if that is more
        self.ftol, self.absolute_ftol = 0.0, False
        self.noise_suffices = False  # for success, where noise puts `tol` out of reach
        self.noise = Noise(start, self.domain)
        self.secants: InverseHessianEstimate | None = None
        self.differences: Differences | None = None
        if problem.grad is None and problem.fun_and_grad is None:
            self.differences = Differences(self._call, self.noise)
        self.relies_on_values = self.differences is not None  # so that no step gains less than the noise in f

    def configure(self, options: Options, objective: Objective) -> None:
        given = options.parameters
        self.max_evaluations = objective.max_evaluations = given.get("max_evaluations", self.max_evaluations)
        if self.differences is not None:
            self.differences.forward_step = given.get("eps")
            self.differences.relative_step = given.get("finite_diff_rel_step")
            self.differences.three_point = given.get("three_point", False)
        self.ftol, self.absolute_ftol = given.get("ftol", 0.0), given.get("absolute_ftol", False)
        self.noise_suffices = given.get("noise_suffices", False) or self.ftol > 0
        if given.get("hess_inv", False):
            self.secants = InverseHessianEstimate(self.problem.n, given.get("maxcor", 10))

    def mark_unknown(self, g: Vector, z_box: Vector) -> None:
        """Differences cannot move a fixed variable, so its slope and its multiplier become NaN."""
        if self.differences is not None:
            is_fixed = self.problem.lb == self.problem.ub
            g[is_fixed] = z_box[is_fixed] = np.nan

    def set_ftol(self, test: SmoothTest) -> None:
        test.ftol, test.absolute_ftol = self.ftol, self.absolute_ftol

    def _ask(self, function: Callable[..., Any], x: Vector, v: Vector | None = None) -> Any:
        """The only place that calls the caller's functions. They get copies, without NaN or infinity."""
        # The start's value and exact gradient are always taken, so that a result describes a point.
        if self.has_value and (self.has_gradient or self.differences is not None):
            self.monitor.check_time()
        if not (max_abs(x) < np.inf and (v is None or max_abs(v) < np.inf) and self.domain.contains(x)):
            return REFUSED
        return function(x.copy()) if v is None else function(x.copy(), v.copy())

    def _call(self, x: Vector) -> float:
        both = self.problem.fun_and_grad
        answer = self._ask(self.problem.fun if both is None else both, x)
        if answer is REFUSED:
            return np.nan
        self.nfev += 1
        if both is None:
            return _checks.scalar(answer, "fun(x)")
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError("with jac=True, fun(x) must return the pair (value, gradient)")
        self.latest_gradient = answer[1]
        return _checks.scalar(answer[0], "fun(x)[0]")

    def value(self, x: Vector) -> float:
        if self.ahead is not None and not np.array_equal(x, self.best[0]):
            self.ahead = None
        self.latest_value = self._call(x) if self.ahead is None else self.first_value
        if not self.has_value:
            self.first_value, self.has_value = self.latest_value, True
            self.best = x.copy(), self.latest_value, self.best[2]
        return self.latest_value

    def gradient(self, x: Vector) -> Vector:
        """At the x of the latest `value`. Do not change it."""
        if (g := self.ahead) is not None:
            self.ahead = None
            return g
        if not np.isfinite(self.latest_value):
            return np.full(len(x), np.nan)
        if (
            self.differences is not None and not self.has_gradient
        ):  # their steps and their errors depend on it
            self.differences.find_units(x, self.latest_value)
            self.measure_noise(x, self.latest_value)
        g = self._gradient(x)
        x, g = x.copy(), g.copy()
        self.recent.append((x, self.latest_value, g))
        if self.latest_value <= self.best[1] and max_abs(g) < np.inf:
            self.best = self.recent[-1]
        if self.secants is not None:
            self.secants.add(x, g)
        return g

    def look_ahead(self, x: Vector) -> tuple[float, Vector]:
        """f and g at the start. The method's own first evaluation then costs nothing."""
        f = self.value(x)
        self.ahead = self.gradient(x)
        return f, self.ahead

    def measure_noise(self, x: Vector, f: float) -> bool:
        """False if the last estimate still holds at x."""
        return self.noise.measure(self._sample, x, f)

    def noise_scale(self, x: Vector, f: float) -> float:
        """The size of a number whose rounding error is the noise in f."""
        return self.noise.value(x, f) / EPS

    def _sample(self, x: Vector) -> Vector:
        f = self._call(x)
        if self.differences is not None:
            return np.array([f])
        return np.append(f, self._gradient(x) if np.isfinite(f) else np.full(len(x), np.nan))

    def exact_gradient(self, x: Vector) -> Vector:
        """At any point, without f if the caller's functions allow that."""
        if self.problem.fun_and_grad is None:
            return self._gradient(x).copy()
        return self.probe(x)

    def probe(self, x: Vector) -> Vector:
        """The exact gradient at any point, or NaN where f is not finite. It counts as an evaluation."""
        return self._gradient(x).copy() if np.isfinite(self._call(x)) else np.full(len(x), np.nan)

    def _gradient(self, x: Vector) -> Vector:
        if self.differences is not None:
            g = self.differences.gradient(x, self.latest_value)
        elif self.problem.fun_and_grad is None and self.problem.grad is not None:
            g = _vector(self._ask(self.problem.grad, x), "jac(x)", len(x))
        else:
            g = _vector(self.latest_gradient, "the gradient from fun(x)", len(x))
        self.njev, self.has_gradient = self.njev + 1, True
        return g

    def hessian(self, x: Vector) -> Sparse | None:
        """The Hessian's entries, or None if the caller gives none."""
        H = self._hess(x)
        return None if isinstance(H, LinearOperator) else H

    def likely_changes(self, lengths: Vector) -> Vector | None:
        """An estimate of |H| lengths at the latest iterate, if there is one that takes no evaluation."""
        return None

    def model_hessian(self, x: Vector) -> Sparse | None:
        """For a method's steps, which an estimate may guide as well."""
        return self.hessian(x) if self.estimate is None else self.estimate(x)

    def hessian_product(self, x: Vector, v: Vector) -> Vector | None:
        """H(x) v, or None if the caller gives neither `hess` nor `hessp`."""
        if self.problem.hess is not None:
            H = self._hess(x)
            return _vector(self._ask(lambda _, v: H @ v, x, v), "(hess(x) @ v)", len(x))
        if self.problem.hessp is None:
            return None
        product = self._ask(self.problem.hessp, x, v)
        self.nhev += product is not REFUSED
        return _vector(product, "hessp(x, v)", len(x))

    def _hess(self, x: Vector) -> Operator:
        if self.problem.hess is None:
            return None
        if self.latest_hessian is None or not np.array_equal(self.latest_hessian[0], x):
            if (H := self._ask(self.problem.hess, x)) is REFUSED:
                return sp.csr_array((len(x), len(x)))
            self.nhev += 1
            if not isinstance(H, LinearOperator):
                earlier = self.latest_hessian and self.latest_hessian[1]
                H = _checks.hessian(H, len(x), 1e-10 * self.hessian_size, earlier)
                self.hessian_size = max(self.hessian_size, max_abs(H.data))
            elif H.shape != (len(x), len(x)):
                raise ValueError(f"hess(x) must have shape ({len(x)}, {len(x)}), but has shape {H.shape}")
            self.latest_hessian = x.copy(), H
        return self.latest_hessian[1]

    def refine(self) -> bool:
        return self.differences is not None and self.differences.refine()


def _vector(answer: Any, name: str, size: int) -> Vector:
    return np.full(size, np.nan) if answer is REFUSED else _checks.shaped(answer, name, size)
