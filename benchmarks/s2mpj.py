"""The CUTEst problems, in the Python translation S2MPJ (Gratton and Toint) that `optiprofiler` carries."""

import contextlib
import functools
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from benchmarks.measure import Unavailable
from sparsebox._types import Sparse, Vector

TOLERANCE = 1e-5  # of ‖clip(x − g, lb, ub) − x‖∞


class OutOfTime(BaseException):
    """Not an Exception, which a problem's own code might swallow."""


@contextlib.contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Leave the block after so much processor time, even from inside one long evaluation."""
    is_late = False

    def interrupt(*_: Any) -> None:
        nonlocal is_late
        is_late = True
        if sys.exc_info()[0] is not OutOfTime:  # a second one would escape from the cleanup
            raise OutOfTime

    signal.signal(signal.SIGPROF, interrupt)
    with contextlib.suppress(OutOfTime):
        signal.setitimer(signal.ITIMER_PROF, seconds, 0.1)
        try:
            yield
        except Exception:  # a bare `except` of the problem may swallow the interrupt, and leave it broken
            if not is_late:
                raise
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


@dataclass(frozen=True)
class Run:
    solved: bool
    evaluations: int
    hessians: int
    fun: float
    out_of_time: bool = False


@functools.cache
def _library() -> Any:
    try:
        from optiprofiler.problem_libs.s2mpj import s2mpj_tools
    except ImportError:
        raise Unavailable("the CUTEst problems need `pip install optiprofiler`") from None
    return s2mpj_tools


def bound_constrained() -> list[str]:
    return list(_library().s2mpj_select({"ptype": "b"}))


def linearly_constrained() -> list[str]:
    return list(_library().s2mpj_select({"ptype": "l"}))


class Cutest:
    """One problem. The public loader is not used: it evaluates f twice, and makes the Hessian dense."""

    def __init__(self, name: str, *parameters: int) -> None:
        self.native = native = getattr(_library()._import_native_problem(name), name)(*parameters)
        self.lb = np.where(native.xlower <= -1e20, -np.inf, native.xlower).ravel()
        self.ub = np.where(native.xupper >= 1e20, np.inf, native.xupper).ravel()
        self.bounds = Bounds(self.lb, self.ub)
        self.x0 = np.clip(native.x0.ravel(), self.lb, self.ub)
        self.quadratic = native.pbclass.startswith("C-CQ")  # CUTEst's own classification
        self.evaluations = self.hessians = 0

    def _call(self, function: Callable[[Vector], Any], x: Vector) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(x.reshape(-1, 1).copy())

    def fun_and_grad(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        try:
            f, g = self._call(self.native.fgx, x)
        except (ArithmeticError, TypeError):  # the second from a complex power
            return np.nan, np.full(len(x), np.nan)
        return float(np.ravel(f)[0]), np.ravel(g)

    def hess(self, x: Vector) -> Sparse:
        self.hessians += 1
        H = sp.csr_array(self._call(self.native.fgHx, x)[2])
        return (H + H.T) / 2

    def constraints(self) -> LinearConstraint:
        """For a problem whose constraints are linear."""
        values, A = self._call(self.native.cJx, np.zeros(len(self.x0)))
        lower, upper = (np.ravel(bound) for bound in (self.native.clower, self.native.cupper))
        lower, upper = np.where(lower <= -1e20, -np.inf, lower), np.where(upper >= 1e20, np.inf, upper)
        return LinearConstraint(sp.csr_array(A), lower - np.ravel(values), upper - np.ravel(values))

    def attempt(self, solver: Callable[["Cutest"], Any], seconds: float) -> Run:
        """Run a solver for at most so much processor time, and judge the point that it returns."""
        self.evaluations = self.hessians = 0
        x = None
        with at_most(seconds):
            x = solver(self).x
        counts = self.evaluations, self.hessians
        if x is None:
            return Run(False, *counts, np.nan, out_of_time=True)
        f, g = self.fun_and_grad(x)
        inside = ((self.lb <= x) & (x <= self.ub)).all()
        residual = np.abs(np.clip(-g, self.lb - x, self.ub - x)).max()
        return Run(bool(inside and residual <= TOLERANCE), *counts, f)
