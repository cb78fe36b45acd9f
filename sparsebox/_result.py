"""Statuses and results."""

import enum
from typing import Any

from scipy.optimize import OptimizeResult

from sparsebox._core.monitor import Monitor, Stop


class Status(enum.IntEnum):
    """How a solve ended. Codes 0 to 4 are those of `scipy.optimize.linprog`."""

    SOLVED = 0
    LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL = 4
    NOT_CONVEX = 5
    STOPPED = 99  # by the callback, as in SciPy


class Result(OptimizeResult):
    """The outcome of a solve; docs/interface.md lists the fields."""


SOLVED = Status.SOLVED, "The optimality conditions hold."

_UNFINISHED = {
    Stop.ITERATION_LIMIT: (Status.LIMIT, "The iteration limit was reached."),
    Stop.EVALUATION_LIMIT: (Status.LIMIT, "The limit on function evaluations was reached."),
    Stop.TIME_LIMIT: (Status.LIMIT, "The time limit was reached."),
    Stop.CALLBACK: (Status.STOPPED, "The callback raised StopIteration."),
    Stop.STALLED: (Status.NUMERICAL, "No step makes progress, and the optimality conditions do not hold."),
    Stop.DIVERGED: (Status.NUMERICAL, "The iterates diverged."),
}


def unsolved(monitor: Monitor) -> tuple[Status, str]:
    """The status and message of a solve whose last point has not been verified."""
    refuted = Status.NUMERICAL, "The optimality conditions, recomputed from the data, do not hold."
    return _UNFINISHED.get(monitor.stop, refuted)


def make_result(status: Status, message: str, method: str, monitor: Monitor, **fields: Any) -> Result:
    """`fields` holds at least x, fun, optimality and the multipliers."""
    return Result(
        {"nfev": 0, "njev": 0, **fields},
        success=status == Status.SOLVED,
        status=status,
        message=message,
        method=method,
        nit=monitor.nit,
        ncg=monitor.ncg,
        seconds=monitor.seconds,
    )
