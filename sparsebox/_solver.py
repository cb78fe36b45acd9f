"""`Solver`: change a problem's data and solve again, from the last answer and with the last setup."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks, _options
from sparsebox._box_quadratic import BoxQuadratic
from sparsebox._core.monitor import Monitor
from sparsebox._observer import restart
from sparsebox._options import Options
from sparsebox._problem import Problem, QuadraticProblem, changed, stacked_rows, standard_form
from sparsebox._result import Result, Status
from sparsebox._solve import check_problem, dispatch, monitor_for, split_multipliers
from sparsebox._types import Vector

_BOX = ("lb", "ub")
_FIELDS = ("P", "q", "A", "row_lb", "row_ub", *_BOX)
_ROWS = ("G", "h", "A", "b")
_ARRAYS = ("P", "q", *_ROWS, *_BOX)
_LIMITS = (("lb", -np.inf), ("ub", np.inf), ("row_lb", -np.inf), ("row_ub", np.inf))
_GOOD_STARTS = (Status.SOLVED, Status.LIMIT, Status.STOPPED)


class Solver:
    """Takes a problem, or the arrays of `solve_qp` as keywords, and the options of `solve`.

    It holds its own copy of the data. docs/solving-again.md says what is kept between solves.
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
        self._busy = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_monitor", "_box", "_busy")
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
        for name in data:
            if name not in known:
                raise TypeError(f"cannot update {name!r}; this problem has {', '.join(known)}")
        data = {name: value for name, value in data.items() if value is not None}
        new = {}
        if "q" in data:
            new["q"] = _checks.vector(data["q"], "q", old.n)
        if "P" in data:
            new["P"] = _copy(_checks.symmetric(data["P"], "P", old.n, self._triangle))
        for name, missing in _LIMITS:
            if name in data:
                new[name] = _checks.limit(data[name], name, len(getattr(old, name)), missing)
        if self._equalities is not None:
            new.update(_rows_from_arrays(old, self._equalities, data))
        elif "A" in data:
            new["A"] = _checks.matrix(data["A"], "A", old.m, old.n).copy()
        problem = changed(old, **new)
        may_cross = self._equalities is None and isinstance(old, QuadraticProblem)  # and then is infeasible
        if not may_cross and ("lb" in new or "ub" in new):
            _checks.ordered(problem.lb, problem.ub)
        self._problem = problem

    def solve(self, x0: Any = None) -> Result:
        """Start from x0 if it is given, and otherwise from the last answer."""
        start = self._start if x0 is None else self._checked_start(x0)
        if not self._busy.acquire(blocking=False):
            raise RuntimeError("this Solver is solving already; give each thread one of its own")
        try:
            restart(self._monitor)
            result = dispatch(self._problem, self._options, self._monitor, start, self._solve_box)
        except BaseException:
            self._box = None  # it may have been left halfway through a factorization
            raise
        finally:
            self._busy.release()
        if result["status"] in _GOOD_STARTS:
            self._start = result["x"].copy()
        return result if self._equalities is None else split_multipliers(result, self._equalities)

    def _solve_box(self, problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Any) -> Result:
        if self._box is None or not self._box.serves(problem):
            self._box = BoxQuadratic(problem, options, monitor)
        return self._box.solve(problem, x0)

    def _checked_start(self, x0: Any) -> Vector | None:
        return None if x0 is None else _checks.vector(x0, "x0", self._problem.n)


def _rows_from_arrays(old: QuadraticProblem, k: int, data: dict[str, Any]) -> dict[str, Any]:
    if data.keys().isdisjoint(_ROWS):
        return {}
    b = _checks.vector(data.get("b", old.row_ub[:k]), "b", k)
    h = _checks.vector(data.get("h", old.row_ub[k:]), "h", old.m - k, finite=False)
    _checks.refuse(h == -np.inf, h, "h")
    A = _checks.matrix(data["A"], "A", k, old.n) if "A" in data else old.A[:k]
    G = _checks.matrix(data["G"], "G", old.m - k, old.n) if "G" in data else old.A[k:]
    return stacked_rows(A, b, G, h)


def _copy(P: Any) -> Any:
    return P.copy() if sp.issparse(P) else P
