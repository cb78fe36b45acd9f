"""sparsebox as a PuLP solver: `prob.solve(Sparsebox())`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sparsebox._adapters import from_triplets, has_solution, timed_out
from sparsebox._problem import QuadraticProblem
from sparsebox._result import Result, Status
from sparsebox._solve import solve

try:
    import pulp
except ImportError:
    raise ImportError('sparsebox.pulp needs PuLP: pip install "sparsebox[pulp]"') from None

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from sparsebox._options import SolveOptions

__all__ = ["Sparsebox"]

# Members of LpSolveStatus. Before PuLP 4, the first three follow "LpStatus" and the rest are "NotSolved".
_STATUS = {
    Status.SOLVED: "Optimal",
    Status.INFEASIBLE: "Infeasible",
    Status.UNBOUNDED: "Unbounded",
    Status.LIMIT: "IterationLimit",
    Status.STOPPED: "Interrupted",
}


class Sparsebox(pulp.LpSolver):
    """A PuLP solver for linear programs.

    A solve sets `varValue` and `dj` of each variable, and `pi` and `slack` of each constraint. `pi` is the
    derivative of the optimal value by the right-hand side, and `slack` is the right-hand side less the left.
    They are None if no feasible point was found. `prob.solverModel` is sparsebox's own `Result`.

    Parameters
    ----------
    mip : bool
        If true, an integer variable or a special ordered set raises `PulpSolverError`. If false, integer
        variables are taken as continuous.
    msg : bool
        Print a line for each iteration.
    timeLimit : float, optional
        In seconds.
    **options
        The options of `sparsebox.solve`, such as `method`, `tol` and `threads`.

    Examples
    --------
    >>> import pulp
    >>> from sparsebox.pulp import Sparsebox
    >>> prob = pulp.LpProblem("shop", pulp.LpMaximize)
    >>> x, y = prob.add_variable("x", 0, 3), prob.add_variable("y", 0)
    >>> prob += 3 * x + 2 * y
    >>> prob += x + y <= 4, "hours"
    >>> _ = prob.solve(Sparsebox(msg=False))
    >>> x.varValue, y.varValue, prob.get_constraint_by_name("hours").pi
    (3.0, 1.0, 2.0)
    """

    name = "SPARSEBOX"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        **options: Unpack[SolveOptions],
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **options)

    def available(self) -> bool:
        return True

    def copy(self) -> Sparsebox:
        return type(self)(self.mip, self.msg, self.timeLimit, **self.optionsDict)

    def actualSolve(self, lp: pulp.LpProblem) -> Any:
        """Called by `lp.solve`. Returns an `LpSolveStats` in PuLP 4, and a status code before it."""
        is_pulp_4 = hasattr(self, "buildStats")
        start = pulp.apis.core.clocks() if is_pulp_4 else None
        variables = lp.variables()
        constraints = lp.constraints() if callable(lp.constraints) else list(lp.constraints.values())
        if lp.has_sos() if is_pulp_4 else lp.sos1 or lp.sos2:
            raise pulp.PulpSolverError("sparsebox does not take special ordered sets")
        for variable in variables:
            if self.mip and variable.cat != pulp.LpContinuous:
                raise pulp.PulpSolverError(
                    f"variable {variable.name} is integer, but sparsebox takes continuous variables only; "
                    "Sparsebox(mip=False) solves the relaxation"
                )
        problem = _problem(lp, variables, constraints)
        options = {"verbose": bool(self.msg), "time_limit": self.timeLimit, **self.optionsDict}
        result = lp.solverModel = solve(problem, **options)
        found = has_solution(problem, result)
        _assign(variables, constraints, problem, result, found)

        name = _STATUS.get(result.status, "NumericalError")
        if is_pulp_4:
            name = "TimeLimit" if timed_out(result, options["time_limit"]) else name
            return self.buildStats(lp, pulp.LpSolveStatus[name], found, start=start)
        status = getattr(pulp, f"LpStatus{name}", pulp.LpStatusNotSolved)
        lp.assignStatus(status, pulp.LpSolutionIntegerFeasible if found and not result.success else None)
        return status


if hasattr(pulp.apis, "addSolver"):  # PuLP 4, where getSolver("SPARSEBOX") then works
    pulp.apis.addSolver(Sparsebox)


def _problem(lp: pulp.LpProblem, variables: list[Any], constraints: list[Any]) -> QuadraticProblem:
    column = {variable: j for j, variable in enumerate(variables)}
    cost = dict(lp.objective.items())
    entries = ((i, column[v], value) for i, row in enumerate(constraints) for v, value in row.items())
    return QuadraticProblem(
        P=None,
        q=[cost.get(variable, 0) for variable in variables],
        A=from_triplets(entries, (len(constraints), len(variables))),
        row_lb=[row.getLb() for row in constraints],
        row_ub=[row.getUb() for row in constraints],
        lb=[variable.lowBound for variable in variables],
        ub=[variable.upBound for variable in variables],
        constant=lp.objective.constant,
        maximize=lp.sense == pulp.LpMaximize,
    )


def _assign(
    variables: list[Any], constraints: list[Any], problem: QuadraticProblem, result: Result, found: bool
) -> None:
    for variable, x, z in zip(variables, result.x.tolist(), result.z_box.tolist(), strict=True):
        variable.varValue, variable.dj = (x, 0.0 - z) if found else (None, None)
    for row, y, activity in zip(constraints, result.y.tolist(), (problem.A @ result.x).tolist(), strict=True):
        row.pi, row.slack = (0.0 - y, -row.constant - activity) if found else (None, None)
