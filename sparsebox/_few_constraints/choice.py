"""When `auto` takes the method for few constraints, and how long it stays with it."""

import scipy.sparse as sp

from sparsebox._core.base.monitor import Monitor
from sparsebox._few_constraints.driver import METHOD, FewMemory, FewSolve
from sparsebox._monitor.observer import log
from sparsebox._options import Options
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._problem import QuadraticProblem
from sparsebox._result import Result, Status

MAX_ROWS, MIN_SIZE = 64, 2000  # tuned: constraints, and variables
# Measured: the work of an iteration of the interior-point method for each variable, and for each entry of A.
INTERIOR_ROW_WORK, INTERIOR_ENTRY_WORK = 170, 35


def row_limit(problem: QuadraticProblem, options: Options) -> int:
    """The most rows, apart from bounds, with which `try_few` would take this problem."""
    is_operator = not sp.issparse(problem.P)
    if options.method == METHOD or (options.method == "auto" and is_operator):
        return problem.m
    return MAX_ROWS if options.method == "auto" and problem.P.nnz and problem.n >= MIN_SIZE else 0


def try_few(
    problem: QuadraticProblem, options: Options, monitor: Monitor, memory: FewMemory | None
) -> Result | None:
    """None if the interior-point method should solve the problem, from the start or after all."""
    if options.method == METHOD or (options.method == "auto" and not sp.issparse(problem.P)):
        return FewSolve(problem, options, monitor, memory).result()
    if not 0 < problem.m <= row_limit(problem, options):
        return None
    few = FewSolve(problem, options, monitor, memory)
    assert few.setup.stats is not None
    row_work = INTERIOR_ROW_WORK + INTERIOR_ENTRY_WORK * problem.A.nnz / problem.n
    result = few.result(InteriorCost(few.setup.stats, monitor, row_work))
    if result["status"] != Status.NUMERICAL:
        return result
    if not few.schedule.wants_interior:
        log(monitor, "no solution was verified: changing to the interior-point method")
    return None
