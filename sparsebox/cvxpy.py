"""sparsebox as a CVXPY solver for LPs and QPs: `problem.solve(solver=Sparsebox())`."""

from typing import Any

import scipy.sparse as sp

from sparsebox._result import Result, Status
from sparsebox._solver import Solver

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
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
    """Keywords of `problem.solve` are sparsebox's options. `solver_stats.extra_stats` is its result.

    CVXPY keeps the keyword `method` for itself, so that one option is given here.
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
        P = data[settings.P]
        arrays = {
            "q": data[settings.Q],
            "G": data[settings.F],
            "h": data[settings.G],
            "A": data[settings.A],
            "b": data[settings.B],
            "lb": _given(data.get(settings.LOWER_BOUNDS), -float("inf")),
            "ub": _given(data.get(settings.UPPER_BOUNDS), float("inf")),
        }
        cache = {} if solver_cache is None else solver_cache
        solver, old_P, old_options = cache.get(self.name(), (None, None, None))
        P = sp.csr_array((P + P.T) / 2)
        if warm_start and solver is not None and old_P.shape == P.shape and _same(options, old_options):
            solver.update(**arrays, P=P if (old_P != P).nnz else None)
        else:
            solver = Solver(P=P, **arrays, **options)
        cache[self.name()] = solver, P, options
        return solver.solve()

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        status = _STATUS.get(solution.status, settings.SOLVER_ERROR)
        attributes = {
            settings.SOLVE_TIME: solution.seconds,
            settings.NUM_ITERS: solution.nit,
            settings.EXTRA_STATS: solution,
        }
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, attributes)
        duals = get_dual_values(solution.y, extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(solution.z, extract_dual_value, inverse_data[self.NEQ_CONSTR])
        value = solution.fun + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, attributes)


def _given(bound: Any, missing: float) -> Any:
    """To `update`, None would mean "as before"."""
    return missing if bound is None else bound


def _same(new: dict[str, Any], old: dict[str, Any]) -> bool:
    plain = str | int | float
    return new.keys() == old.keys() and all(
        value is old[name] or (isinstance(value, plain) and value == old[name]) for name, value in new.items()
    )
