"""The caller's residual function and Jacobian, made safe to call."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._callables.noise import EPS
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._nonlinear_fits.problem import NonlinearFit
from sparsebox._types import Operator, Vector


class Residuals:
    """Each call gets its own copy of x, and what it returns is checked and copied.

    Once the first point is complete, a call beyond the caller's limits raises `CutShort`.
    """

    def __init__(self, problem: NonlinearFit, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.nfev = 0  # as in SciPy, without the calls for differences
        self.m: int | None = None
        self.precision = self.type_precision = EPS  # of a residual relative to its terms, and of its type
        self.has_limits = False

    def __call__(self, x: Vector) -> Vector:
        if self.has_limits:
            self.monitor.check_time()
            if self.nfev >= self.problem.max_nfev:
                raise CutShort
        self.nfev += 1
        return self._checked(self.problem.fun(x.copy()))

    def at_each(self, points: Iterable[Any], is_complex: bool = False) -> Iterator[Any]:
        """For differences. The points are the function's to keep. Complex ones give the imaginary parts."""
        for value in self.problem.workers(self.problem.fun, points):
            if self.has_limits:
                self.monitor.check_time()
            yield self._checked(np.imag(value) if is_complex else value)

    def _checked(self, value: Any) -> Vector:
        if type(value) is np.ndarray and value.shape == (self.m,) and value.dtype == float:
            return value.copy()
        if np.iscomplexobj(value):
            raise ValueError("fun(x) must be real; return the real and imaginary parts as separate residuals")
        residuals = np.array(_checks.real_array(value, "fun(x)"), ndmin=1)
        if residuals.ndim > 1 or not residuals.size:
            raise ValueError(f"fun(x) must return a vector of residuals, but has shape {residuals.shape}")
        if self.m is None:
            self.m, kind = len(residuals), np.asarray(value).dtype
            self.precision = self.type_precision = (
                max(float(np.finfo(kind).eps), EPS) if kind.kind == "f" else EPS
            )
        if len(residuals) != self.m:
            raise ValueError(f"fun(x) returned {self.m} residuals at first, and now {len(residuals)}")
        return residuals

    def jacobian(self, x: Vector) -> Operator:
        """The caller's: an array, a `csr_array` or an operator. Its entries may not be finite."""
        assert callable(self.problem.jac)
        J = self.problem.jac(x.copy())
        if sp.issparse(J):
            J = _checks.matrix(J, "jac(x)", self.m, len(x), finite=False).copy()
        elif not isinstance(J, LinearOperator):
            J = np.array(_checks.real_array(J, "jac(x)"), ndmin=2)
        if J.shape != (self.m, len(x)):
            raise ValueError(f"jac(x) must have shape ({self.m}, {len(x)}), but has shape {J.shape}")
        return J
