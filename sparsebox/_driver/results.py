"""The one builder of results, so that all have the same fields."""

import numpy as np

from sparsebox._core.base.monitor import Monitor
from sparsebox._result import Result, Status
from sparsebox._verify.candidate import Answer

_HISTORY = [("nit", int), ("fun", float), ("optimality", float), ("seconds", float)]
_SOLVED = Status.SOLVED  # looking up a member would slow a tiny solve


def make_result(answer: Answer, monitor: Monitor) -> Result:
    if monitor.progress is not None:
        monitor.progress.clear()
    status, message = answer.verdict
    fields = {
        "x": answer.x,
        "fun": answer.fun,
        "success": status is _SOLVED,
        "status": status,
        "message": message,
        "optimality": answer.optimality,
        "y": answer.y,
        "z_box": answer.z_box,
        "certificate": answer.ray if answer.farkas is None else answer.farkas,
        "method": answer.method,
        "preconditioner": answer.preconditioner,
        "attempt": answer.attempt,
        "vertex": answer.vertex,
        "pivots": answer.pivots,
        "nit": monitor.nit,
        "ncg": monitor.ncg,
        "nfev": answer.nfev,
        "njev": answer.njev,
        "nhev": answer.nhev,
        "seconds": monitor.seconds,
        "jac": None,
        "hess_inv": None,
        "constr_violation": None,
    }
    if answer.own is not None:
        fields.update(answer.own)
    if monitor.history is not None:
        fields["history"] = np.array(monitor.history, dtype=_HISTORY)
    return Result(fields)
