"""`solve` and `solve_qp`: the choice between the methods for a box and those for constraint rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sparsebox import _options
from sparsebox._box.quadratic import solve_quadratic
from sparsebox._box.smooth import solve_smooth
from sparsebox._constrained.driver import solve_constrained
from sparsebox._constrained.singleton_rows import RowBounds
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.observer import make_monitor
from sparsebox._options import Options
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, standard_form
from sparsebox._result import Result

_ROW_METHODS = ("interior", "penalty")
_ROW_OPTIONS = frozenset({"presolve", "vertex", "rtol"})


def solve(problem: Problem, **options: Any) -> Result:
    """Solve a problem from `sparsebox.problems` or `sparsebox.read`."""
    check_problem(problem)
    checked = _options.parse(options)
    return dispatch(problem, checked, monitor_for(problem, checked), checked.x0)


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    triangle: str | None = None,
    **options: Any,
) -> Result:
    """Minimize ½xᵀPx + qᵀx with Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    P is symmetric: sparse, dense or, with bounds alone, a LinearOperator. If it holds one triangle, name
    that with `triangle`. The result's multipliers satisfy Px + q + Aᵀy + Gᵀz + z_box = 0.
    """
    problem, equalities = standard_form(P, q, G, h, A, b, lb, ub, triangle)
    return split_multipliers(solve(problem, **options), equalities)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, QuadraticProblem | SmoothProblem):
        raise TypeError(f"problem must come from sparsebox.problems or sparsebox.read, not {type(problem)}")


def monitor_for(problem: Problem, options: Options) -> Monitor:
    return make_monitor(options, problem.n + getattr(problem, "m", 0))


def dispatch(
    problem: Any,
    options: Options,
    monitor: Monitor,
    x0: Any,
    solve_box: Callable[[QuadraticProblem, Options, Monitor, Any], Result] = solve_quadratic,
    memory: WarmStart | None = None,
) -> Result:
    """Hand the problem to the family of methods that suits it."""
    if isinstance(problem, SmoothProblem):
        return solve_smooth(problem, replace(options, x0=x0), monitor)
    bounds = RowBounds(problem)
    if bounds.box is None or _wants_rows(problem, options):
        return solve_constrained(problem, replace(options, x0=x0), monitor, memory)
    result = solve_box(bounds.box, options, monitor, x0)
    if problem.m:
        result["y"], result["z_box"] = bounds.multipliers(result["z_box"])
    return result


def _wants_rows(problem: QuadraticProblem, options: Options) -> bool:
    """Whether the options name the methods for rows, or an LP with rows is left to `auto`."""
    if options.method != "auto":
        return options.method in _ROW_METHODS
    linear = problem.m > 0 and getattr(problem.P, "nnz", None) == 0
    return linear or not _ROW_OPTIONS.isdisjoint(options.parameters)


def split_multipliers(result: Result, equalities: int) -> Result:
    """`y` for the equalities, which come first, and `z` for the inequalities."""
    result["y"], result["z"] = result["y"][:equalities], result["y"][equalities:]
    return result
