"""The interior-point method on a small QP as it stands. Presolve and scaling would cost more than it does."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.constrained.interior import Interior
from sparsebox._core.constrained.interior_iterate import PrimalDual, QpIterate
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._costs import KKT_INTERIOR, MAX_UNPLANNED_COST
from sparsebox._problem import QuadraticProblem, all_bounds
from sparsebox._verify.candidate import Candidate

TOLERANCE = 1e-8  # of the method's error, at which the active set is usually right
EVIDENCE = 1e6  # of infeasibility, at which the iterate is tried as a certificate
MAX_ITERATIONS = 20  # a problem that needs more is likely to need scaling


def is_cheap(rows: int, nnz: int, factor_entries: float, flops: float) -> bool:
    return KKT_INTERIOR.cost(rows, nnz, factor_entries, flops) < MAX_UNPLANNED_COST


def solve_unplanned(
    problem: QuadraticProblem, P: Csr, A: Csr, is_convex: Callable[[], bool], monitor: Monitor
) -> tuple[Candidate, int] | None:
    """A polished point or a Farkas vector, and the iterations. It may raise CutShort."""
    if not (problem.lb < problem.ub).all() or (problem.row_lb > problem.row_ub).any():
        return None
    K, own = Csr(assemble(P, A)), monitor.nested(MAX_ITERATIONS)
    tree = EliminationTree(K, minimum_degree(K, own), own)
    if not (is_cheap(K.rows, K.nnz, tree.entries, tree.flops) and is_convex()):
        return None
    lower, upper = all_bounds(problem)
    iterate = QpIterate(K, P, problem.q, lower, upper)
    method = Interior(iterate, Ldl(K, Supernodes(K, tree, own), P.rows), False)

    def candidate(point: PrimalDual) -> Candidate:
        y, z_box = iterate.multipliers(point)
        x = np.minimum(np.maximum(point.v[: P.rows], problem.lb), problem.ub)
        return Candidate(x=x, y=y + 0.0, z_box=z_box + 0.0)

    stop = method.run(own, TOLERANCE, EVIDENCE)
    if stop == Stop.CONVERGED:
        return candidate(method.polished(monitor, True)), own.nit
    if stop == Stop.DIVERGED and 0 < (size := max_abs(y := candidate(iterate.point).y)) < np.inf:
        return replace(candidate(method.best), farkas=y / size), own.nit
    return None
