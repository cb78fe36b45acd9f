"""The interior-point method for a box QP, with the steps that finish a degenerate one.

On such a problem guesses at the active set cycle, though each misses by very little. What they leave is a
local error, which projected Gauss–Seidel removes at a fraction of the cost of another factorization.
"""

import numpy as np

from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._methods.runner import BoxTask
from sparsebox._monitor.blas import limit_blas
from sparsebox._problem import box_problem
from sparsebox._types import Vector
from sparsebox._verify.hessian import least_rounding
from sparsebox._verify.tolerance import DEFAULT_TOLERANCE
from sparsebox._verify.verifier import Verifier

SWEEPS = (20, 60, 200)  # between the tests; each batch lowers the error by about the same factor
FIRST_GAIN = 25  # the factor to hope for from the first batch
MIN_GAIN = 4.5  # and at least from a later one, since the factor is erratic


def solve_interior(task: BoxTask, pattern: Supernodes, threads: int) -> tuple[Stop, bool]:
    """(why it ended, whether H is proved convex). RUNNING if H is indefinite.

    It moves x only to a solution or to a lower point.
    """
    objective, x, lb, ub, monitor, P = task
    H, point = objective.H, x.copy()

    def relaxes(guess: Vector) -> bool:
        verifier = Verifier(box_problem(lb, ub, P=P, q=np.asarray(objective.q)), H)
        return relax_to_solution(H, verifier, monitor, guess)

    ldl = Ldl(H, pattern, len(x), threads)
    method = BoxInterior(H, ldl, objective.q, lb, ub, least_rounding(H.rows, H.nnz / H.rows))
    with limit_blas(1 if ldl.threads > 1 else None):
        stop = method.run(point, monitor, relaxes)
    if stop == Stop.CONVERGED or -np.inf < objective.evaluate(point)[0] < objective.evaluate(x)[0]:
        x[:] = point
    return stop, method.is_convex


def relax_to_solution(H: Csr, verifier: Verifier, monitor: Monitor, x: Vector) -> bool:
    """Move x into the box and relax it, in place. Returns whether the verifier then accepts it."""
    q, lb, ub = verifier.problem.q, verifier.problem.lb, verifier.problem.ub
    np.clip(x, lb, ub, out=x)
    error, gain = DEFAULT_TOLERANCE.error(verifier.check_box(x)), float(FIRST_GAIN)
    for done, sweeps in enumerate(SWEEPS):
        if not (1 < error < gain ** (len(SWEEPS) - done) and monitor.within_limits()):
            break
        relax(H, q, lb, ub, x, sweeps)
        previous, error = error, DEFAULT_TOLERANCE.error(verifier.check_box(x))
        gain = max(previous / max(error, 1), MIN_GAIN)
    return error <= 1
