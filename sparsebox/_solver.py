"""`Solver`: change a problem's data and solve again, from the last answer and with the last setup."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks, _options
from sparsebox._box.quadratic import BoxQuadratic
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.observer import restart
from sparsebox._options import Options
from sparsebox._problem import Problem, QuadraticProblem, changed, stacked_rows, standard_form
from sparsebox._result import Result, Status
from sparsebox._solve import check_problem, dispatch, monitor_for, split_multipliers
from sparsebox._types import Vector

_BOX = ("lb", "ub")
_FIELDS = ("P", "q", "A", "row_lb", "row_ub", *_BOX)
_ROWS = ("G", "h", "A", "b")
_ARRAYS = ("P", "q", *_ROWS, *_BOX)
_GOOD_STARTS = (Status.SOLVED, Status.LIMIT, Status.STOPPED)


class Solver:
    """Takes a problem, or the arrays of `solve_qp` as keywords, and the options of `solve`.

    It holds its own copy of the data. docs/how-to/warm-starts.md says what is kept between solves.
    """

    def __init__(self, problem: Problem | None = None, **options: Any) -> None:
        self._equalities: int | None = None  # how many rows are those of A, when made from arrays
        self._triangle = options.pop("triangle", None)
        if problem is None:
            if "P" not in options or "q" not in options:
                raise TypeError("Solver needs a problem, or the keywords P and q")
            arrays = {name: options.pop(name, None) for name in _ARRAYS}
            problem, self._equalities = standard_form(**arrays, triangle=self._triangle)
        check_problem(problem)
        if isinstance(problem, QuadraticProblem):
            problem = changed(problem, P=_copy(problem.P), A=problem.A.copy(), q=problem.q.copy())
        self._problem = changed(problem, lb=problem.lb.copy(), ub=problem.ub.copy())
        self._options = _options.parse(options)
        self._start = self._checked_start(self._options.x0)
        self._set_up()

    def _set_up(self) -> None:
        self._monitor = monitor_for(self._problem, self._options)
        self._box: BoxQuadratic | None = None
        self._memory = WarmStart()
        self._busy = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_monitor", "_box", "_memory", "_busy")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._set_up()

    def __repr__(self) -> str:
        return f"Solver({self._problem!r})"

    def update(self, **data: Any) -> None:
        """Replace any of q, lb, ub, P and the rows; sizes stay. If it raises, nothing has changed.

        The rows are G, h, A and b for a solver made from arrays, and A, row_lb and row_ub otherwise.
        """
        old: Any = self._problem
        known = (
            _BOX
            if not isinstance(old, QuadraticProblem)
            else _FIELDS
            if self._equalities is None
            else _ARRAYS
        )
        new, rows = {}, {}
        for name, value in data.items():
            if name not in known:
                raise TypeError(f"cannot update {name!r}; this problem has {', '.join(known)}")
            if value is None:
                continue
            if known is _ARRAYS and name in _ROWS:
                rows[name] = value
            else:
                new[name] = self._checked(name, value)
        if rows:
            new.update(_rows_from_arrays(old, self._equalities or 0, rows))
        problem = changed(old, **new)
        if known is not _FIELDS and ("lb" in new or "ub" in new):  # a model may be infeasible, as in `solve`
            _checks.ordered(problem.lb, problem.ub)
        self._problem = problem

    def _checked(self, name: str, value: Any) -> Any:
        old = getattr(self._problem, name)
        if name == "q":
            return _checks.vector(value, name, len(old))
        if name == "P":
            return _copy(_checks.symmetric(value, name, old.shape[0], self._triangle))
        if name == "A":
            return _checks.matrix(value, name, *old.shape).copy()
        return _checks.limit(value, name, len(old), -np.inf if name.endswith("lb") else np.inf)

    def solve(self, x0: Any = None) -> Result:
        """Start from x0 if it is given, and otherwise from the last answer."""
        start = self._start if x0 is None else self._checked_start(x0)
        if not self._busy.acquire(blocking=False):
            raise RuntimeError("this Solver is solving already; give each thread one of its own")
        try:
            restart(self._monitor)
            if x0 is not None:
                self._memory.solution = None
            result = dispatch(
                self._problem, self._options, self._monitor, start, self._solve_box, self._memory
            )
        except BaseException:
            self._box = None  # it may have been left halfway through a factorization
            raise
        finally:
            self._busy.release()
        if result["status"] in _GOOD_STARTS:
            self._start = result["x"].copy()
        return result if self._equalities is None else split_multipliers(result, self._equalities)

    def _solve_box(self, problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Any) -> Result:
        if self._box is None or not self._box.can_reuse(problem):
            setup, self._box = getattr(self._box, "setup", None), None  # frees the rest of it
            self._box = BoxQuadratic(problem, options, monitor, setup)
        return self._box.solve(problem, x0)

    def _checked_start(self, x0: Any) -> Vector | None:
        return None if x0 is None else _checks.vector(x0, "x0", self._problem.n)


def _rows_from_arrays(old: QuadraticProblem, k: int, data: dict[str, Any]) -> dict[str, Any]:
    b = _checks.vector(data.get("b", old.row_ub[:k]), "b", k)
    h = _checks.vector(data.get("h", old.row_ub[k:]), "h", old.m - k, finite=False)
    _checks.refuse(h == -np.inf, h, "h")
    A = _checks.matrix(data["A"], "A", k, old.n) if "A" in data else old.A[:k]
    G = _checks.matrix(data["G"], "G", old.m - k, old.n) if "G" in data else old.A[k:]
    return stacked_rows(A, b, G, h)


def _copy(P: Any) -> Any:
    return P.copy() if sp.issparse(P) else P
