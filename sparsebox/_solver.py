"""`Solver`: change a problem's data and solve again, from the last solution and with the last setup."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks, _driver, _options
from sparsebox._monitor.observer import make_monitor, restart
from sparsebox._options import SolveOptions, document_options
from sparsebox._problem import Problem, QuadraticProblem, changed, quadratic_term, stacked_rows, standard_form
from sparsebox._result import Result, Status
from sparsebox._solve import check_problem, split_multipliers
from sparsebox._types import BoundLike, MatrixLike, OperatorLike

if TYPE_CHECKING:
    from typing_extensions import Unpack

_BOUNDS = ("lb", "ub")
_CONSTRAINTS = ("G", "h", "A", "b")
_POLYHEDRON = ("A", "row_lb", "row_ub", *_BOUNDS)
_PROBLEM_FIELDS = ("P", "q", *_POLYHEDRON)
_QP_ARGUMENTS = ("P", "q", *_CONSTRAINTS, *_BOUNDS)
_WARM_START_STATUSES = (Status.SOLVED, Status.LIMIT, Status.STOPPED)


class _QpArguments(TypedDict, total=False):
    P: OperatorLike | None
    q: ArrayLike | None
    G: MatrixLike | None
    h: ArrayLike | None
    A: MatrixLike | None
    b: ArrayLike | None
    lb: BoundLike
    ub: BoundLike


class _SolverKeywords(_QpArguments, SolveOptions, total=False):
    triangle: str | None


class _Updates(_QpArguments, total=False):
    row_lb: BoundLike
    row_ub: BoundLike


@document_options
class Solver:
    """Solves a problem repeatedly as its data changes, with warm starts.

    It keeps the last solution and, where the change allows, the orderings, factors and multigrid levels. It
    holds its own copy of the data, can be pickled, and serves one thread at a time.

    Parameters
    ----------
    problem : QuadraticProblem or SmoothProblem, optional
        Without it, give ``P``, ``q`` and any of ``G``, ``h``, ``A``, ``b``, ``lb``, ``ub`` and ``triangle``
        by keyword, as for `solve_qp`.
    **options
        See Other Parameters. They hold for every solve, and the limits apply to each one separately.

    {options}

    Examples
    --------
    >>> import sparsebox as sb
    >>> solver = sb.Solver(P=[[2, 1], [1, 2]], q=[-4, -5], lb=0, ub=[3, 1])
    >>> solver.solve().x.round(6)
    array([1.5, 1. ])
    >>> solver.update(q=[-2, -5])
    >>> solver.solve().x.round(6)
    array([0.5, 1. ])
    """

    def __init__(self, problem: Problem | None = None, **options: Unpack[_SolverKeywords]) -> None:
        keywords: dict[str, Any] = dict(options)
        self._equalities: int | None = None  # how many rows are those of A, when made from arrays
        self._triangle = keywords.pop("triangle", None)
        if problem is None:
            if "P" not in keywords or "q" not in keywords:
                raise TypeError("Solver needs a problem, or the keywords P and q")
            arrays = {name: keywords.pop(name, None) for name in _QP_ARGUMENTS}
            problem, self._equalities = standard_form(**arrays, triangle=self._triangle)
        check_problem(problem)
        self._problem = changed(problem, **{name: _copy(vars(problem)[name]) for name in _fields(problem)})
        self._options = _options.parse(keywords)
        self._set_up()
        self._start = self._checked_options.x0

    def _set_up(self) -> None:
        problem = self._problem
        self._checked_options = _driver.check_options(problem, self._options)
        self._monitor = make_monitor(self._options, problem.n + problem.m)
        self._memory, self._busy = _driver.Memory(is_reused=True), threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: vars(self)[name] for name in ("_equalities", "_triangle", "_problem", "_options", "_start")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._set_up()

    def __repr__(self) -> str:
        return f"Solver({self._problem!r})"

    def update(self, **data: Unpack[_Updates]) -> None:
        """Replace some of the data. Shapes must stay; sparsity patterns may change.

        None leaves an entry as it is, so remove a bound with ``inf``. If this raises, nothing has changed.

        Parameters
        ----------
        lb, ub : float or array_like, optional
            The bounds.
        P, q : matrix and array_like, optional
            The Hessian and the linear term.
        G, h, A, b : matrices and array_like, optional
            The constraints of a solver that was made from the arguments of `solve_qp`.
        A, row_lb, row_ub : matrix and array_like, optional
            The constraints of a solver that was made from a problem object with constraints.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=1, lb=0))
        >>> solver.update(row_lb=3, ub=2)
        >>> solver.solve().x.round(6)
        array([2., 1.])
        """
        old: Any = self._problem
        known = _fields(old) if self._equalities is None else _QP_ARGUMENTS
        new, rows = {}, {}
        for name, value in data.items():
            if name not in known:
                raise TypeError(f"cannot update {name!r}; this problem has {', '.join(known)}")
            if value is None:
                continue
            if known is _QP_ARGUMENTS and name in _CONSTRAINTS:
                rows[name] = value
            else:
                new[name] = self._checked(name, value)
        if rows:
            new.update(_rows_from_arrays(old, self._equalities or 0, rows))
        problem = changed(old, **new)
        # Crossed bounds make a QuadraticProblem infeasible, as in `solve`; elsewhere they are an error.
        if known is not _PROBLEM_FIELDS and ("lb" in new or "ub" in new):
            _checks.ordered(problem.lb, problem.ub)
        if "P" in new and self._options is not _options.DEFAULTS:  # the method may not suit another kind of P
            _driver.check_options(problem, self._options)
        self._problem = problem

    def _checked(self, name: str, value: Any) -> Any:
        old = vars(self._problem)[name]  # a dense P stays so
        if name == "q":
            return _checks.vector(value, name, len(old))
        if name == "P":
            return _copy(quadratic_term(value, self._problem.n, self._triangle))
        if name == "A":
            return _checks.matrix(value, name, *old.shape).copy()
        return _checks.bound(value, name, len(old), -np.inf if name.endswith("lb") else np.inf)

    def solve(self, x0: ArrayLike | None = None) -> Result:
        """Solve the problem as it now stands.

        Parameters
        ----------
        x0 : (n,) array_like, optional
            The start. By default the last solution; the point of an infeasible, unbounded or numerically
            failed solve is not used.

        Returns
        -------
        Result
            As from `solve_qp` for a solver that was made from its arguments, and otherwise as from `solve`.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.problems.torsion(20))
        >>> first, second = solver.solve(), solver.solve()
        >>> second.success and second.nit < first.nit
        True
        """
        start, options = self._start, self._checked_options
        if x0 is not None:
            start = _checks.vector(x0, "x0", self._problem.n)
            options = options.changed(x0=start)
        if not self._busy.acquire(blocking=False):
            raise RuntimeError("this Solver is solving already; give each thread one of its own")
        try:
            restart(self._monitor)
            if x0 is not None:
                self._memory.solution = None
            result = _driver.solve(self._problem, options, self._monitor, start, self._memory)
        except BaseException:
            self._memory.setups.clear()  # one may have been left halfway through a factorization
            self._memory.resolver = None
            raise
        finally:
            self._busy.release()
        if result["status"] in _WARM_START_STATUSES:
            self._start = result["x"].copy()
        return result if self._equalities is None else split_multipliers(result, self._equalities)


def _fields(problem: Problem) -> tuple[str, ...]:
    """Those that `update` can change."""
    return _PROBLEM_FIELDS if isinstance(problem, QuadraticProblem) else _POLYHEDRON if problem.m else _BOUNDS


def _rows_from_arrays(old: QuadraticProblem, k: int, data: dict[str, Any]) -> dict[str, Any]:
    b = _checks.vector(data.get("b", old.row_ub[:k]), "b", k)
    h = _checks.vector(data.get("h", old.row_ub[k:]), "h", old.m - k, finite=False)
    _checks.refuse(h == -np.inf, h, "h")
    A = _checks.matrix(data["A"], "A", k, old.n) if "A" in data else old.A[:k]
    G = _checks.matrix(data["G"], "G", old.m - k, old.n) if "G" in data else old.A[k:]
    return stacked_rows(A, b, G, h)


def _copy(array: Any) -> Any:
    """An operator cannot be copied."""
    return array if isinstance(array, LinearOperator) else array.copy()
