"""The interior-point method on a small QP as it stands. Presolve and scaling would cost more than it does."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import first_above
from sparsebox._core.constrained.interior import Interior
from sparsebox._core.constrained.interior_iterate import PrimalDual, QpIterate
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._costs import KKT_INTERIOR, MAX_UNPLANNED_COST
from sparsebox._problem import all_bounds
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.certificates import conflict_of
from sparsebox._verify.rays import cleaned
from sparsebox._verify.verifier import Verifier

TOLERANCE = 1e-8  # of the method's error, at which the active set is usually right
FIRST_EVIDENCE = 1e4  # of infeasibility, at which the iterate is tried as a certificate
EVIDENCE_GROWTH = 100  # from one such try to the next
LAST_EVIDENCE = 1e9
MAX_ITERATIONS = 30  # a problem that needs more is likely to need scaling


def is_cheap(rows: int, nnz: int, factor_entries: float, flops: float, inequalities: int = 0) -> bool:
    """Each variable or constraint that has an inequality adds to the iterations."""
    share = 0.5 + 0.5 * inequalities / rows
    return share * KKT_INTERIOR.cost(rows, nnz, factor_entries, flops) < MAX_UNPLANNED_COST


def solve_unplanned(
    verifier: Verifier, P: Csr, is_convex: Callable[[], bool], monitor: Monitor
) -> tuple[Candidate, int] | None:
    """A polished point or a Farkas vector, and the iterations. It may raise CutShort."""
    problem = verifier.problem
    lower, upper = all_bounds(problem)
    size, nnz = len(lower), P.nnz + 2 * verifier.A.nnz
    inequalities = int(
        np.count_nonzero(np.minimum(upper, -lower) < np.inf) - np.count_nonzero(lower == upper)
    )
    if first_above(lower, upper) >= 0 or not is_cheap(size, nnz, nnz / 2, 0, inequalities):
        return None
    K, own = Csr(assemble(P, verifier.A)), monitor.nested(MAX_ITERATIONS)
    tree = EliminationTree(K, minimum_degree(K, own), own)
    if not (is_cheap(size, nnz, tree.entries, tree.flops, inequalities) and is_convex()):
        return None
    iterate = QpIterate(K, P, problem.q, lower, upper)
    method = Interior(iterate, Ldl(K, Supernodes(K, tree, own), P.rows), False)

    def candidate(point: PrimalDual) -> Candidate:
        y, z_box = iterate.multipliers(point)
        x = np.minimum(np.maximum(point.v[: P.rows], problem.lb), problem.ub)
        return Candidate(x=x, y=y + 0.0, z_box=z_box + 0.0)

    evidence = FIRST_EVIDENCE
    while (stop := method.run(own, TOLERANCE, evidence)) == Stop.DIVERGED and evidence < LAST_EVIDENCE:
        best, latest = candidate(method.best), iterate.multipliers(iterate.point)[0]
        for farkas in chain(cleaned(method.exact_farkas(monitor)), cleaned(latest)):
            if conflict_of(verifier, farkas, best.x)[0]:
                return replace(best, farkas=farkas), own.nit
        evidence *= EVIDENCE_GROWTH
    return (candidate(method.polished(monitor, True)), own.nit) if stop == Stop.CONVERGED else None
