"""A fit with linear constraints, or with rows so heavy that they act as such, without AᵀA.

With few constraints, projected CG needs only products with A and Aᵀ. Otherwise the residual becomes a
variable, and the interior-point method factors a matrix that holds A, or the R of its QR factorization.
"""

from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox._checks import no_rows
from sparsebox._core.base.monitor import CutShort
from sparsebox._costs import (
    ALWAYS_DIRECT_SIZE,
    MAX_DIRECT_SIZE,
    MAX_FEW_ROWS,
    MIN_LIGHT_ROW,
    STEPS_PER_UNKNOWN,
)
from sparsebox._fits.design_matrix import SparseMatrix
from sparsebox._fits.polish import polish
from sparsebox._fits.refinement import Correction, refine
from sparsebox._monitor.observer import log
from sparsebox._options import Options
from sparsebox._problem import changed
from sparsebox._routes.task import FitTask, Memory
from sparsebox._verify.candidate import Answer
from sparsebox._verify.hessian import Hessian


def run(task: FitTask) -> Answer:
    is_solved = False
    with suppress(CutShort):
        is_solved = _solve(task)
    return task.fit.answer(is_solved)


def _solve(task: FitTask) -> bool:
    fit, design, method = task.fit, task.problem.design, task.options.method
    can_factor = isinstance(design, SparseMatrix) or design.n <= MAX_DIRECT_SIZE or method == "interior"
    prefers_factor = (
        design.n <= ALWAYS_DIRECT_SIZE
        or not 0 < task.problem.m <= MAX_FEW_ROWS
        or design.light_row < MIN_LIGHT_ROW
    )
    if method == "projected-cg" or not can_factor:
        return refine(fit, partial(_by_products, task, np.inf))
    if method != "interior" and not prefers_factor:
        is_solved = refine(fit, partial(_by_products, task, STEPS_PER_UNKNOWN * design.n))
        if is_solved or fit.conflict is not None or task.monitor.limit:
            return is_solved
        log(task.monitor, "progress is poor: changing to the interior-point method")
    before = fit.state() if task.problem.m and fit.is_solved() else None
    is_solved = refine(fit, partial(_by_factoring, task), is_stable=True)
    if before is not None and fit.has_run_off(before):
        fit.return_to(before)
        is_solved = True
    if is_solved and fit.tol is None and design.n <= ALWAYS_DIRECT_SIZE:
        R = design.triangle(task.problem.b, task.monitor)
        if R is not None and np.isfinite(R).all():
            polish(fit, R)
    return is_solved


def _by_products(task: FitTask, iterations: float, correction: Correction) -> Answer:
    n, product = task.problem.n, task.problem.design.gram_product()
    P = LinearOperator((n, n), lambda u: product(u.ravel()), dtype=float)
    options = Options(
        "projected-cg", "none", threads=task.options.threads, parameters={"give_up_after": iterations}
    )
    memory = Memory(hessian=Hessian(P, task.threads, is_convex=True))
    return task.solve(correction.problem(P=P, q=correction.q), options, task.monitor, None, memory)


def _by_factoring(task: FitTask, correction: Correction) -> Answer:
    """Minimize ½‖r‖² and the ridge term, with Su − r = −residual."""
    design, n, residual, shift = task.problem.design, task.problem.n, correction.residual, correction.shift
    if isinstance(design, SparseMatrix) and (n > ALWAYS_DIRECT_SIZE or design.m <= n):
        S = design.S
    elif (R := design.triangle(residual, task.monitor)) is not None:
        S = R[:, :n] / design.lengths
        # With its rounding, a dependent column would seem to have a part of its own.
        S[abs(S) <= design.factor_noise] = 0
        kept = S.any(axis=1)  # any other row adds only a constant to the cost
        S, residual = sp.csr_array(S[kept]), R[kept, n]
    else:  # a limit has been reached
        S, residual = no_rows(n), residual[:0]
    given, ridge, free = correction.problem(), design.damping**2, np.full(len(residual), np.inf)
    problem = changed(
        given,
        P=sp.diags_array(np.append(ridge, np.ones(len(free))), format="csr"),
        q=np.append(ridge * shift.origin / shift.scales, np.zeros(len(free))),
        A=sp.csr_array(sp.bmat([[given.A, None], [S, -sp.eye_array(len(free))]])),
        row_lb=np.append(given.row_lb, -residual),
        row_ub=np.append(given.row_ub, -residual),
        lb=np.append(given.lb, -free),
        ub=np.append(given.ub, free),
    )
    return task.solve(problem, Options("interior", threads=task.options.threads), task.monitor)
