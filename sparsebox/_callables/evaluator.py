"""The caller's functions, made safe to call: each gets its own copy of x, and what it returns is checked."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._callables.finite_differences import Differences
from sparsebox._callables.hess_inv import InverseHessianEstimate
from sparsebox._callables.noise import EPS, Noise
from sparsebox._core.base.reductions import max_abs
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
    "noise_suffices",
)


class Evaluator:
    """Serves the compiled `Callables` objective, and counts the calls."""

    def __init__(self, problem: SmoothProblem, start: Vector) -> None:
        self.problem = problem
        self.nfev = self.njev = self.nhev = 0
        self.first_value = self.latest_value = np.nan
        self.latest_gradient: Any = None
        self.latest_hessian: tuple[Vector, Operator] | None = None
        self.hessian_size = 1.0  # the largest entry so far, if that is more
        self.ftol = 0.0
        self.noise_suffices = False  # for success, where noise puts `tol` out of reach
        self.noise = Noise(start, problem.lb, problem.ub)
        self.secants: InverseHessianEstimate | None = None
        self.differences: Differences | None = None
        if problem.grad is None and problem.fun_and_grad is None:
            self.differences = Differences(self._call, self.noise)

    def configure(self, options: Options, objective: Objective) -> Options:
        """Take the options that concern evaluation, and return the rest."""
        rest = dict(options.parameters)
        limit = rest.pop("max_evaluations", np.inf)
        if limit != np.inf:
            objective.max_evaluations = min(_checks.count(limit, "max_evaluations"), 2**62)
        steps = [
            None if name not in rest else np.abs(_checks.bound(rest.pop(name), name, objective.n, np.inf))
            for name in ("eps", "finite_diff_rel_step")
        ]
        three_point = bool(rest.pop("three_point", False))
        if self.differences is not None:
            self.differences.forward_step, self.differences.relative_step = steps
            self.differences.three_point = three_point
        self.ftol = _checks.number(rest.pop("ftol", 0), "ftol")
        self.noise_suffices = bool(rest.pop("noise_suffices", False)) or self.ftol > 0
        if rest.pop("hess_inv", False):
            self.secants = InverseHessianEstimate(
                objective.n, _checks.count(rest.get("maxcor", 10), "maxcor", 1, 10_000)
            )
        return options.changed(parameters=rest)

    def _call(self, x: Vector) -> float:
        self.nfev += 1
        if self.problem.fun_and_grad is None:
            return _checks.scalar(self.problem.fun(x.copy()), "fun(x)")
        pair = self.problem.fun_and_grad(x.copy())
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError("with jac=True, fun(x) must return the pair (value, gradient)")
        self.latest_gradient = pair[1]
        return _checks.scalar(pair[0], "fun(x)[0]")

    def value(self, x: Vector) -> float:
        self.latest_value = self._call(x)
        if self.nfev == 1:
            self.first_value = self.latest_value
        return self.latest_value

    def gradient(self, x: Vector) -> Vector:
        """At the x of the latest `value`. It may be the caller's buffer: copy it at once."""
        if not np.isfinite(self.latest_value):
            return np.full(len(x), np.nan)
        if self.differences is not None and not self.njev:  # their steps and their errors depend on it
            self.measure_noise(x, self.latest_value)
        g = self._gradient(x)
        if self.secants is not None:
            self.secants.add(x, g)
        return g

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
        return np.r_[f, self._gradient(x) if np.isfinite(f) else np.full(len(x), np.nan)]

    def _gradient(self, x: Vector) -> Vector:
        self.njev += 1
        if self.differences is not None:
            return self.differences.gradient(x, self.latest_value)
        if self.problem.fun_and_grad is None and self.problem.grad is not None:
            return _checks.shaped(self.problem.grad(x.copy()), "jac(x)", len(x))
        return _checks.shaped(self.latest_gradient, "the gradient from fun(x)", len(x))

    def hessian(self, x: Vector) -> Sparse | None:
        """The Hessian's entries, or None if the caller gives none."""
        H = self._hess(x)
        return None if isinstance(H, LinearOperator) else H

    def hessian_product(self, x: Vector, v: Vector) -> Vector | None:
        """H(x) v, or None if the caller gives neither `hess` nor `hessp`."""
        if self.problem.hess is not None:
            return _checks.shaped(self._hess(x) @ v.copy(), "(hess(x) @ v)", len(x))
        if self.problem.hessp is None:
            return None
        self.nhev += 1
        return _checks.shaped(self.problem.hessp(x.copy(), v.copy()), "hessp(x, v)", len(x))

    def _hess(self, x: Vector) -> Operator:
        if self.problem.hess is None:
            return None
        if self.latest_hessian is None or not np.array_equal(self.latest_hessian[0], x):
            self.nhev += 1
            H = self.problem.hess(x.copy())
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
