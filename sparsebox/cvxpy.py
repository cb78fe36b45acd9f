"""sparsebox as a CVXPY solver for LPs and QPs: importing it lets `solver="SPARSEBOX"` name it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._adapters import same_options
from sparsebox._problem import QuadraticProblem, stacked_rows
from sparsebox._result import Result, Status
from sparsebox._solver import Solver
from sparsebox._types import Vector

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ImportError:
    raise ImportError('sparsebox.cvxpy needs CVXPY: pip install "sparsebox[cvxpy]"') from None

__all__ = ["Sparsebox"]

_STATUS = {
    Status.SOLVED: settings.OPTIMAL,
    Status.LIMIT: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
}
_CVXPY_OPTIONS = ("use_quad_obj",)


class Sparsebox(QpSolver):
    """A CVXPY solver for the models that it reduces to an LP or a QP without integer variables.

    Give an instance as ``solver``, or the name "SPARSEBOX". Keywords of ``problem.solve`` are the options of
    `sparsebox.solve`, and ``solver_stats.extra_stats`` is sparsebox's own `Result`. After a ``Parameter``
    changes, the next solve starts warm. The dual values of an infeasible model are a certificate of that, in
    CVXPY 1.9 and later.

    Parameters
    ----------
    method : str, default "auto"
        As in `sparsebox.solve`. It is given here because CVXPY keeps that keyword for itself.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from sparsebox.cvxpy import Sparsebox
    >>> x = cp.Variable(2, nonneg=True)
    >>> budget = cp.sum(x) <= 1
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [2, 0])), [budget])
    >>> print(f"{problem.solve(solver=Sparsebox(), time_limit=10):.4f} {budget.dual_value:.4f}")
    1.0000 2.0000
    """

    BOUNDED_VARIABLES = True

    def __init__(self, method: str = "auto") -> None:
        super().__init__()
        self.method = method

    def name(self) -> str:
        return "SPARSEBOX"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{sparsebox, title = {sparsebox: solvers for large sparse optimization}}"

    # CVXPY drops its compiled problem, and the warm start, when it is given a solver that differs.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sparsebox) and other.method == self.method

    def __hash__(self) -> int:
        return hash((Sparsebox, self.method))

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        options = {name: value for name, value in solver_opts.items() if name not in _CVXPY_OPTIONS}
        options |= {"method": self.method, "verbose": verbose}
        P = sp.csr_array((data[settings.P] + data[settings.P].T) / 2)
        A, b = _checks.equalities(data[settings.A], data[settings.B], ("A", "b"), P.shape[0])
        G, h = _checks.inequalities(data[settings.F], data[settings.G], ("G", "h"), P.shape[0])
        lb, ub = data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS)
        arrays = {
            "q": data[settings.Q],
            "lb": -np.inf if lb is None else lb,  # to `update`, None means "as before"
            "ub": np.inf if ub is None else ub,
            **stacked_rows(A, b, G, h),
        }
        cache = {} if solver_cache is None else solver_cache
        solver, old_P, old_options = cache.get(self.name(), (None, None, None))
        if (
            warm_start
            and solver is not None
            and old_P.shape == P.shape
            and same_options(options, old_options)
        ):
            solver.update(**arrays, P=P)
        else:
            solver = Solver(QuadraticProblem(P=P, **arrays), **options)
        cache[self.name()] = solver, P, options
        result = solver.solve()
        result["y"], result["z"] = np.split(result.y, [len(b)])
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        status = _STATUS.get(solution.status, settings.SOLVER_ERROR)
        attributes = {
            settings.SOLVE_TIME: solution.seconds,
            settings.NUM_ITERS: solution.nit,
            settings.EXTRA_STATS: solution,
        }
        if status in settings.SOLUTION_PRESENT:
            duals = self._dual_values(np.concatenate([solution.y, solution.z]), inverse_data)
            value = solution.fun + inverse_data[settings.OFFSET]
            return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, attributes)
        failure = failure_solution(status, attributes)
        if status == settings.INFEASIBLE and solution.certificate is not None:
            failure.dual_vars = self._dual_values(solution.certificate, inverse_data)
        return failure

    def _dual_values(self, multipliers: Vector, inverse_data: Any) -> dict[Any, Any]:
        try:
            constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
        except KeyError:  # before 1.8, CVXPY splits the vector itself
            return {self.DUAL_VAR_ID: multipliers}
        return get_dual_values(multipliers, extract_dual_value, constraints)


# It comes last in CVXPY's lists, so that the default solver stays.
if "SPARSEBOX" not in defines.QP_SOLVERS:
    defines.SOLVER_MAP_QP["SPARSEBOX"] = Sparsebox()
    defines.QP_SOLVERS.append("SPARSEBOX")
    defines.INSTALLED_SOLVERS.append("SPARSEBOX")
