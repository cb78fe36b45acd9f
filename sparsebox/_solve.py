"""`solve` and `solve_qp`: the choice between the methods for a box and those for constraint rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks, _options
from sparsebox._box_quadratic import solve_quadratic
from sparsebox._box_smooth import solve_smooth
from sparsebox._observer import make_monitor
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, quadratic_problem
from sparsebox._result import Result
from sparsebox._types import Sparse, Vector


def solve(problem: Problem, **options: Any) -> Result:
    """Solve a problem from `sparsebox.problems` or `sparsebox.read`. docs/interface.md lists the options."""
    if not isinstance(problem, QuadraticProblem | SmoothProblem):
        raise TypeError(f"problem must come from sparsebox.problems or sparsebox.read, not {type(problem)}")
    checked = _options.parse(options)
    monitor = make_monitor(checked)
    if checked.max_iter is None:
        monitor.max_iter = max(100_000, 100 * problem.n)
    if isinstance(problem, SmoothProblem):
        return solve_smooth(problem, checked, monitor)
    return solve_quadratic(problem, checked, monitor)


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
    n = _checks.shaped(q, "q").size
    A, b = _rows(A, b, ("A", "b"), n)
    G, h = _rows(G, h, ("G", "h"), n)
    _checks.refuse(~np.isfinite(b), b, "b")
    _checks.refuse(h == -np.inf, h, "h")
    problem = quadratic_problem(
        P,
        q,
        lb=lb,
        ub=ub,
        A=sp.vstack([A, G], format="csr") if len(b) + len(h) else None,
        row_lb=np.concatenate([b, np.full(len(h), -np.inf)]),
        row_ub=np.concatenate([b, h]),
        triangle=triangle,
    )
    _checks.ordered(problem.lb, problem.ub)
    result = solve(problem, **options)
    result.update(y=result.y[: len(b)], z=result.y[len(b) :])
    return result


def _rows(matrix: Any, side: Any, names: tuple[str, str], n: int) -> tuple[Sparse, Vector]:
    if (matrix is None) != (side is None):
        raise ValueError(f"{names[0]} and {names[1]} must be given together")
    if matrix is None:
        return sp.csr_array((0, n)), np.empty(0)
    matrix = _checks.matrix(matrix, names[0], columns=n)
    return matrix, _checks.vector(side, names[1], matrix.shape[0], finite=False)
