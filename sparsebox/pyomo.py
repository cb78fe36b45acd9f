"""sparsebox as a Pyomo solver. Importing this module registers it as `SolverFactory("sparsebox")`."""

import importlib.metadata
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from sparsebox._adapters import from_triplets, has_solution, same_options, timed_out
from sparsebox._problem import QuadraticProblem
from sparsebox._result import Result, Status
from sparsebox._solver import Solver
from sparsebox._types import Indices, Vector

try:
    import pyomo.environ as pyo
    from pyomo.common.collections import ComponentMap
    from pyomo.common.tee import TeeStream, capture_output
    from pyomo.common.timing import HierarchicalTimer
    from pyomo.contrib.solver.common import util
    from pyomo.contrib.solver.common.base import Availability, SolverBase
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
    from pyomo.contrib.solver.common.solution_loader import SolutionLoader
    from pyomo.core.base.block import BlockData
    from pyomo.core.staleflag import StaleFlagManager
    from pyomo.network import Port
    from pyomo.repn import generate_standard_repn
    from pyomo.repn.util import categorize_valid_components
except ImportError:
    raise ImportError('sparsebox.pyomo needs Pyomo 6.10.1 or later: pip install "sparsebox[pyomo]"') from None

__all__ = ["Sparsebox"]

CONSTANT_RTOL = 1e-12  # rounding error in the sum of a constraint's constant terms
_TERMINATION = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.LIMIT: TerminationCondition.iterationLimit,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.STOPPED: TerminationCondition.interrupted,
}
_COMPONENTS = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Expression),
    *(pyo.Param, pyo.Set, pyo.RangeSet, pyo.Suffix, pyo.ExternalFunction, Port),
}


@SolverFactory.register("sparsebox", doc="sparsebox, for linear and quadratic programs")
class Sparsebox(SolverBase):
    """A Pyomo solver for continuous models with linear constraints and a linear or quadratic objective.

    Get it from `pyomo.environ.SolverFactory("sparsebox")`, or use this class with the interface of
    `pyomo.contrib.solver`. A solve fills the import suffixes `dual` and `rc`. Any other kind of model
    raises `IncompatibleModelError`. When the same instance solves a changed model, it starts warm.

    Parameters
    ----------
    **config
        Pyomo's `SolverConfig`: `tee`, `time_limit`, `threads`, `load_solutions` and
        `raise_exception_on_nonoptimal_result`. Its `solver_options`, which the classic interface calls
        `options`, are those of `sparsebox.solve`.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import sparsebox.pyomo
    >>> model = pyo.ConcreteModel()
    >>> model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, None))
    >>> model.profit = pyo.Objective(expr=3 * model.x + 2 * model.y, sense=pyo.maximize)
    >>> model.hours = pyo.Constraint(expr=model.x + model.y <= 4)
    >>> model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    >>> results = pyo.SolverFactory("sparsebox").solve(model)
    >>> pyo.check_optimal_termination(results), model.profit(), model.dual[model.hours]
    (True, 11.0, 2.0)
    """

    _last: "_Solved | None" = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in importlib.metadata.version("sparsebox").split(".")[:3])

    def solve(self, model: pyo.Block, **config: Any) -> Results:
        """Solve the model. `results.solution_loader.result` is sparsebox's own `Result`."""
        settings, results = self.config(value=config, preserve_implicit=True), Results()
        results.timing_info.start_timestamp, started = datetime.now(timezone.utc), time.perf_counter()
        timer = results.timing_info.timer = settings.timer or HierarchicalTimer()
        options = {
            "time_limit": settings.time_limit,
            "threads": settings.threads or None,
            "verbose": bool(settings.tee),
            **settings.solver_options.value(),
        }
        StaleFlagManager.mark_all_as_stale()
        problem, variables, constraints = _translate(model)
        timer.start("solve")
        with capture_output(TeeStream(*settings.tee)) if settings.tee else nullcontext():
            last, self._last = self._last, None  # until this solve has ended
            solver = _warm_solver(last, problem, variables, constraints, options)
            result = solver.solve()
        self._last = _Solved(solver, problem.maximize, variables, constraints, options)
        timer.stop("solve")

        found = has_solution(problem, result)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.extra_info.message = settings, result.message
        results.solution_loader = _Loader(model, variables, constraints, result, found)
        results.termination_condition = (
            TerminationCondition.maxTimeLimit
            if timed_out(result, options["time_limit"])
            else _TERMINATION.get(result.status, TerminationCondition.error)
        )
        if found:
            results.solution_status = SolutionStatus.optimal if result.success else SolutionStatus.feasible
            results.incumbent_objective = result.fun
        if result.success and not problem.P.nnz:  # the solution of a nonconvex box QP is only local
            results.objective_bound = result.fun
        if settings.raise_exception_on_nonoptimal_result and not result.success:
            raise util.NoOptimalSolutionError(result.message)
        if settings.load_solutions and found:
            results.solution_loader.load_solution()
        elif settings.load_solutions:
            logging.getLogger("pyomo.solvers").warning(
                "sparsebox has no solution to load. %s", result.message
            )
        results.timing_info.wall_time = time.perf_counter() - started
        return results


class _Solved(NamedTuple):
    solver: Solver
    maximize: bool
    variables: list[Any]
    constraints: list[Any]
    options: dict[str, Any]


def _warm_solver(
    last: _Solved | None,
    problem: QuadraticProblem,
    variables: list[Any],
    constraints: list[Any],
    options: dict[str, Any],
) -> Solver:
    """The last one, if it has solved for some of these variables in the same way."""
    is_alike = last is not None and last.maximize == problem.maximize and same_options(options, last.options)
    if last is None or not is_alike or ((columns := _earlier_places(variables, last.variables)) < 0).all():
        return Solver(problem, **options)
    last.solver._follow(problem, columns, _earlier_places(constraints, last.constraints))
    return last.solver


def _earlier_places(components: list[Any], earlier: list[Any]) -> Indices:
    """-1 for a new one."""
    places = {id(component): k for k, component in enumerate(earlier)}
    return np.array([places.get(id(component), -1) for component in components], dtype=np.int64)


class _Loader(SolutionLoader):
    """Gives Pyomo the values, and the derivatives of the optimal value by right-hand sides and bounds."""

    def __init__(
        self, model: pyo.Block, variables: list[Any], constraints: list[Any], result: Result, found: bool
    ) -> None:
        self._pyomo_model, self.variables, self.constraints = model, variables, constraints
        self.result, self.found = result, found

    def get_number_of_solutions(self) -> int:
        return int(self.found)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        return self._select(self.variables, self.result.x, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(self._select(self.constraints, 0.0 - self.result.y, cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        return self._select(self.variables, 0.0 - self.result.z_box, vars_to_load)

    def load_import_suffixes(self) -> None:
        """The classic interface calls this whatever the outcome."""
        if self.found:
            super().load_import_suffixes()
        else:
            self._collect_and_clear_import_suffixes()

    def _select(self, components: list[Any], values: Vector, wanted: Sequence[Any] | None) -> ComponentMap:
        if not self.found:
            raise util.NoSolutionError(self.result.message)
        table = ComponentMap(zip(components, values.tolist(), strict=True))
        return table if wanted is None else ComponentMap((c, table[c]) for c in wanted if c in table)


def _translate(model: pyo.Block) -> tuple[QuadraticProblem, list[Any], list[Any]]:
    """The problem, with the variable of each column and the constraint of each row."""
    if not isinstance(model, BlockData):
        raise util.IncompatibleModelError(
            f"sparsebox takes a pyomo.environ model, not a {type(model).__name__}"
        )
    for kind, blocks in categorize_valid_components(model, active=True, valid=_COMPONENTS)[1].items():
        raise util.IncompatibleModelError(f"sparsebox does not take the {kind.__name__} in {blocks[0].name}")
    objective = util.get_objective(model)
    cost = generate_standard_repn(0 if objective is None else objective.expr)
    if cost.nonlinear_expr is not None:
        raise util.IncompatibleModelError(f"objective {objective.name} is neither linear nor quadratic")
    columns = ComponentMap()

    def column(variable: Any) -> int:
        return columns.setdefault(variable, len(columns))

    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    entries, row_lb, row_ub = [], [], []
    for i, constraint in enumerate(constraints):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        row = generate_standard_repn(body, quadratic=False)
        if not row.is_linear():
            raise util.IncompatibleModelError(f"constraint {constraint.name} is not linear")
        entries += [(i, column(v), a) for v, a in zip(row.linear_vars, row.linear_coefs, strict=True)]
        row_lb.append(_less_constant(lower, row))
        row_ub.append(_less_constant(upper, row))
    linear = [(0, column(v), a) for v, a in zip(cost.linear_vars, cost.linear_coefs, strict=True)]
    products = zip(cost.quadratic_vars, cost.quadratic_coefs, strict=True)
    quadratic = [(column(u), column(v), a) for (u, v), a in products]

    variables, n = list(columns), len(columns)
    for variable in variables:
        if not variable.is_continuous():
            raise util.IncompatibleModelError(
                f"variable {variable.name} is integer, but sparsebox takes continuous variables only; "
                "fix it, or apply the transformation core.relax_integer_vars"
            )
    half = from_triplets(quadratic, (n, n))
    problem = QuadraticProblem(
        P=half + half.T,
        q=from_triplets(linear, (1, n)),
        A=from_triplets(entries, (len(constraints), n)),
        row_lb=row_lb,
        row_ub=row_ub,
        lb=[variable.lb for variable in variables],
        ub=[variable.ub for variable in variables],
        constant=cost.constant,
        maximize=objective is not None and objective.sense == pyo.maximize,
    )
    return problem, variables, constraints


def _less_constant(bound: float | None, row: Any) -> float | None:
    """Move the constant to the right-hand side. Fixed variables in 0.1 + 0.2 == 0.3 must leave 0."""
    if bound is None:
        return None
    scale = abs(row.constant) + (0 if row.linear_vars else 1)
    return 0.0 if abs(bound - row.constant) <= CONSTANT_RTOL * scale else bound - row.constant
