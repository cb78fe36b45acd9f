"""`solve` and `solve_qp`, and what the other entry points share with them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sparsebox import _driver, _options
from sparsebox._callables.constraints import Constraints
from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import make_monitor
from sparsebox._options import DEFAULTS, Options, SolveOptions, document_options
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, changed, standard_form
from sparsebox._result import Result, unsolved
from sparsebox._types import BoundLike, MatrixLike, OperatorLike

if TYPE_CHECKING:
    from typing_extensions import Unpack


@document_options
def solve(problem: Problem, **options: Unpack[SolveOptions]) -> Result:
    """Solve a problem object: one that you built, one from `read`, or one from `sparsebox.problems`.

    Parameters
    ----------
    problem : QuadraticProblem or SmoothProblem
        A nonconvex problem gets a local solution, but a QP with constraints must be convex.
    **options
        See Other Parameters. An option that the method does not take is a `TypeError`.

    Returns
    -------
    Result
        Test ``success`` first; ``status`` and ``message`` say why a solve ended. ``x`` is the solution, or
        else the best point reached, and ``fun`` its objective. ``y`` has one multiplier for each row of A and
        ``z_box`` one for each variable, with ∇f(x) + Aᵀy + z_box = 0. In a minimization they are negative at
        a lower bound and positive at an upper one.

    {options}

    Examples
    --------
    >>> import sparsebox as sb
    >>> problem = sb.QuadraticProblem(q=[3, 2], A=[[1, 1], [1, 3]], row_ub=[4, 9], lb=0, maximize=True)
    >>> result = sb.solve(problem, time_limit=10)
    >>> result.success, round(result.fun, 6)
    (True, 12.0)
    """
    check_problem(problem)
    return solve_checked(problem, options)


@document_options
def solve_qp(
    P: OperatorLike | None,
    q: ArrayLike,
    G: MatrixLike | None = None,
    h: ArrayLike | None = None,
    A: MatrixLike | None = None,
    b: ArrayLike | None = None,
    lb: BoundLike = None,
    ub: BoundLike = None,
    *,
    triangle: str | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Minimize ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    The arguments are those of the qpsolvers package. Matrices may be dense or in any `scipy.sparse` format,
    and are never changed. For two-sided constraints l ≤ Ax ≤ u, use `QuadraticProblem` and `solve`.

    Parameters
    ----------
    P : (n, n) sparse or dense matrix, LinearOperator, or None
        The symmetric Hessian; None gives an LP. With G or A it must be positive semidefinite. With bounds
        alone it may be indefinite, in which case the solution is a local one. An operator is fast only with
        a few constraints: with many, its entries are found first, by n products.
    q : (n,) array_like
        The linear term.
    G : (k, n) sparse or dense matrix, optional
        The matrix of the inequalities.
    h : (k,) array_like, optional
        Their right-hand side, which may hold +inf.
    A : (m, n) sparse or dense matrix, optional
        The matrix of the equalities. Its rows may be dependent.
    b : (m,) array_like, optional
        Their right-hand side.
    lb, ub : float or (n,) array_like, optional
        Bounds on x. None, or a magnitude of 1e20 or more, means no bound.
    triangle : {"upper", "lower"}, optional
        Says that P holds only that triangle.
    **options
        See Other Parameters. An option that the method does not take is a `TypeError`.

    Returns
    -------
    Result
        Test ``success`` first; ``status`` and ``message`` say why a solve ended. ``x`` is the solution, or
        else the best point reached, and ``fun`` its objective. The multipliers ``y`` of the equalities,
        ``z`` ≥ 0 of the inequalities and ``z_box`` of the bounds satisfy Px + q + Aᵀy + Gᵀz + z_box = 0, so
        ``z_box`` is negative at a lower bound and positive at an upper one. If the problem is infeasible or
        unbounded, ``certificate`` holds the proof.

    {options}

    Raises
    ------
    ValueError, TypeError
        For bad input, naming the argument and its first bad entry. A numerical outcome is never raised.

    Examples
    --------
    >>> import sparsebox as sb
    >>> P, q = [[2, 1], [1, 2]], [-4, -5]
    >>> result = sb.solve_qp(P, q, lb=0, ub=[3, 1])
    >>> result.success, result.x.round(6)
    (True, array([1.5, 1. ]))

    With the constraint x₀ + x₁ ≤ 2:

    >>> result = sb.solve_qp(P, q, G=[[1, 1]], h=[2], lb=0)
    >>> result.x.round(4), result.z.round(4)
    (array([0.5, 1.5]), array([1.5]))
    """
    problem, equalities = standard_form(P, q, G, h, A, b, lb, ub, triangle)
    return split_multipliers(solve_checked(problem, options), equalities)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, (QuadraticProblem, SmoothProblem)):
        raise TypeError(
            f"problem must be a QuadraticProblem or a SmoothProblem, not {type(problem).__name__}"
        )


def solve_checked(problem: Problem, keywords: Mapping[str, Any]) -> Result:
    """The problem is checked already, and the keywords are the caller's."""
    return solve_with(problem, _options.parse(keywords) if keywords else DEFAULTS)


def solve_with(problem: Problem, options: Options) -> Result:
    """The options are parsed, but not yet checked against the problem."""
    options = options if options is DEFAULTS else _driver.check_options(problem, options)
    size = len(problem.lb) + (0 if problem.row_lb is None else len(problem.row_lb))
    return _driver.solve(problem, options, make_monitor(options, size), options.x0)


def solve_with_rows(problem: Problem, rows: Constraints, options: Options, monitor: Monitor) -> Result:
    """With SciPy's constraints. Those given as functions are linearized, and confirmed at the answer."""
    if not rows.has_functions:
        return _driver.solve(changed(problem, **rows.rows()), options, monitor, options.x0)
    with limit_blas(options.threads):
        has_rows = rows.find_rows(monitor)
        problem = changed(problem, **rows.rows())
        if not has_rows:
            return _driver.unstarted(problem, options, monitor)
        result = _driver.solve(problem, options, monitor, options.x0)
        if not rows.confirm(result.x):
            result["status"], result["message"] = unsolved(monitor.limit)
            result.update(success=False, certificate=None)
    rows.mark_unknown(result.z_box)
    result["seconds"] = monitor.seconds
    return result


def split_multipliers(result: Result, equalities: int) -> Result:
    """`y` for the equalities, which come first, and `z` for the inequalities."""
    result["y"], result["z"] = result["y"][:equalities], result["y"][equalities:]
    return result
