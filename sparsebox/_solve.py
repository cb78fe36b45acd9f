"""`solve` and `solve_qp`: the choice between the methods for a box and those for linear constraints."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sparsebox import _options
from sparsebox._box.quadratic import solve_quadratic
from sparsebox._box.smooth import solve_smooth
from sparsebox._constrained.driver import solve_constrained
from sparsebox._constrained.singleton_rows import RowBounds
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import Monitor
from sparsebox._dense.driver import DenseMemory, try_dense
from sparsebox._few_constraints.choice import row_limit, try_few
from sparsebox._few_constraints.driver import FewMemory
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import make_monitor
from sparsebox._options import Options, SolveOptions, document_options
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, standard_form
from sparsebox._result import Result, Status
from sparsebox._small import try_small
from sparsebox._types import BoundLike, MatrixLike, OperatorLike

if TYPE_CHECKING:
    from typing_extensions import Unpack

_CONSTRAINED_METHODS = ("interior", "penalty", "projected-cg")
_CONSTRAINED_OPTIONS = frozenset({"presolve", "vertex", "rtol"})


@document_options
def solve(problem: Problem, **options: Unpack[SolveOptions]) -> Result:
    """Solve a problem object: one that you built, one from `read`, or one from `sparsebox.problems`.

    Parameters
    ----------
    problem : QuadraticProblem or SmoothProblem
        With bounds alone, a nonconvex problem gets a local solution. With constraints it must be convex.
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
    checked = _options.parse(options)
    return dispatch(problem, checked, monitor_for(problem, checked), checked.x0)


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
        The symmetric Hessian; None gives an LP. With G or A it must be positive semidefinite, and an
        operator suits only a few constraints. With bounds alone it may be indefinite, in which case the
        solution is a local one.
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
    checked = _options.parse(options)
    monitor = make_monitor(checked, len(problem.lb) + len(problem.row_lb))
    return split_multipliers(dispatch(problem, checked, monitor, checked.x0), equalities)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, (QuadraticProblem, SmoothProblem)):
        raise TypeError(
            f"problem must be a QuadraticProblem or a SmoothProblem, not {type(problem).__name__}"
        )


def monitor_for(problem: Problem, options: Options) -> Monitor:
    return make_monitor(options, problem.n + getattr(problem, "m", 0))


def dispatch(
    problem: Any,
    options: Options,
    monitor: Monitor,
    x0: Any,
    solve_box: Callable[[QuadraticProblem, Options, Monitor, Any], Result] = solve_quadratic,
    memory: WarmStart | None = None,
    few_memory: FewMemory | None = None,
    dense_memory: DenseMemory | None = None,
) -> Result:
    """Hand the problem to the family of methods that suits it."""
    if isinstance(problem, SmoothProblem):
        with limit_blas(options.threads):
            return solve_smooth(problem, options.changed(x0=x0), monitor)
    if (result := try_small(problem, options, monitor, x0 is not None)) is not None:
        return result
    # Before the others, since reading `problem.P` converts a dense one.
    if (result := try_dense(problem, options, monitor, x0, dense_memory)) is not None:
        return result
    # The code behind an operator may use the BLAS at any size.
    size = problem.n + problem.m if hasattr(problem.P, "nnz") else math.inf
    with limit_blas(options.threads, size), np.errstate(all="ignore"):  # what overflows fails its tests
        bounds = RowBounds(problem, row_limit(problem, options))
        reduced = bounds.reduced
        is_box = not (reduced.m or np.count_nonzero(reduced.lb > reduced.ub))
        if is_box and not _wants_constrained_method(problem, options):
            result = solve_box(reduced, options, monitor, x0)
            if result["status"] == Status.NUMERICAL and _may_retry(problem, options):
                # Its search for a ray, which is a problem with constraints, decides what a box method cannot.
                other = solve_constrained(problem, options.changed(x0=x0), monitor, memory)
                if other["status"] in (Status.SOLVED, Status.UNBOUNDED):
                    return other
            return bounds.restore(result)
        if (result := try_few(reduced, options.changed(x0=x0), monitor, few_memory)) is not None:
            return bounds.restore(result)
        return solve_constrained(problem, options.changed(x0=x0), monitor, memory)


def _wants_constrained_method(problem: QuadraticProblem, options: Options) -> bool:
    """Whether the options ask for one, or `auto` has an LP with constraints, which should end at a vertex."""
    if options.method != "auto":
        return options.method in _CONSTRAINED_METHODS
    linear = problem.m > 0 and getattr(problem.P, "nnz", None) == 0
    return linear or not _CONSTRAINED_OPTIONS.isdisjoint(options.parameters)


def _may_retry(problem: QuadraticProblem, options: Options) -> bool:
    """Whether the caller has left every choice to us, and P can be factored."""
    is_free_choice = options.method == options.preconditioner_name == "auto" and not options.parameters
    return is_free_choice and options.tol is None and hasattr(problem.P, "nnz")


def split_multipliers(result: Result, equalities: int) -> Result:
    """`y` for the equalities, which come first, and `z` for the inequalities."""
    result["y"], result["z"] = result["y"][:equalities], result["y"][equalities:]
    return result
