"""A fit as the QP with P = AᵀA, wherever that is as accurate. The driver chooses the route of that QP.

Forming AᵀA squares the condition number. Each round of refinement divides the error by about the reciprocal
of that square times the rounding, so an estimate of it says how many rounds are needed.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesdd, dlange, dpocon, dpotrf, dpotrs

from sparsebox import _checks
from sparsebox._core.base.conversions import compress
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.verifier.fits import FitJudge
from sparsebox._costs import ALWAYS_DIRECT_SIZE, MAX_QUICK_FIT_WORK, MAX_TINY_FIT_ENTRIES, MAX_TINY_FIT_SIZE
from sparsebox._fits.design_matrix import MIN_SQUARE, DenseMatrix
from sparsebox._fits.fit import MAX_UNBOUNDED_SOLUTION, norm, residuals
from sparsebox._fits.problem import FitProblem
from sparsebox._fits.refinement import MAX_ROUNDS, Correction, refine
from sparsebox._linalg.dense_cholesky import cholesky_in_place
from sparsebox._monitor.interrupt import MAX_BRIEF_ENTRIES
from sparsebox._options import DEFAULTS
from sparsebox._problem import QuadraticProblem, compiled_rows, quadratic_term, unchecked
from sparsebox._routes.task import FitTask, Memory
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.tolerance import DEFAULT_RTOL

# The least reciprocal condition number of AᵀA, with unit columns, for which so many rounds are enough.
ONE_ROUND = 1e-5
TWO_ROUNDS = 1e-10
FIRM_COSINE = 1e-4  # between a column and the residual; a bound with a smaller multiplier may not hold x


class NormalEquations(NamedTuple):
    qp: QuadraticProblem
    lengths: Vector  # of the columns
    factor: Vector  # of AᵀA with unit columns
    rounds: int


def try_first(
    problem: FitProblem, monitor: Monitor, solve_small: Callable[..., Answer | None]
) -> Answer | None:
    """For a tiny dense fit with the default options: one round from 0, before the driver sets anything up."""
    A, n = problem.matrix, len(problem.lb)
    if not (type(A) is np.ndarray and 0 < n <= MAX_TINY_FIT_SIZE and A.size <= MAX_TINY_FIT_ENTRIES):
        return None
    with np.errstate(all="ignore"):
        if (normal := as_qp(problem, monitor)) is None or normal.rounds > 1:
            return None
        found = solve_small(normal.qp, DEFAULTS, monitor)
        if found is None or found.farkas is not None:
            return None
        x, y, z_box, residual = found.x, found.y, found.z_box, A @ found.x - problem.b
        size, judge = norm(residual), FitJudge(A, compiled_rows(problem), problem)
        measures = judge.measure_all(problem.b[None], x[None], np.array([size]), y[None], z_box[None])
        if not measures[0, 0] <= DEFAULT_RTOL:
            return None
        unbounded = None
        if n <= MAX_UNBOUNDED_SOLUTION and not len(y):
            vars(problem)["design"] = DenseMatrix(A, problem.ridge, normal.lengths)
            unbounded = _unbounded_solution(problem, normal.factor, normal.qp.q / normal.lengths, 1)
    cost = 0.5 * size * size
    return Answer(
        verdict=found.verdict,
        method=found.method,
        x=x,
        y=y,
        z_box=z_box,
        fun=cost,
        optimality=float(measures[1, 0]),
        nfev=1,
        njev=1,
        own={"fun": residual, "cost": cost, "unbounded_sol": unbounded},
    )


def as_qp(problem: FitProblem, monitor: Monitor) -> NormalEquations | None:
    """Of a small, dense fit without a ridge term, in the caller's units. None if those do not allow it."""
    A = problem.matrix
    if len(A) < A.shape[1] or np.count_nonzero(problem.ridge):
        return None
    gram = A.T @ A
    squares = gram.diagonal()
    if not MIN_SQUARE < min(squares.tolist()) <= max_abs(gram) < np.inf:
        return None
    lengths, rows = np.sqrt(squares), {"A": problem.A, "row_lb": problem.row_lb, "row_ub": problem.row_ub}
    qp = unchecked(
        QuadraticProblem, P=compress(gram), q=-(problem.b @ A), lb=problem.lb, ub=problem.ub, **rows
    )
    return NormalEquations(qp, lengths, *_factored(gram / lengths / lengths[:, None], monitor))


def run(task: FitTask) -> Answer | None:
    problem, is_named = task.problem, task.options.method != "auto"
    if not (problem.has_entries and problem.n):
        return None
    is_dense = isinstance(problem.design, DenseMatrix) or problem.n <= ALWAYS_DIRECT_SIZE
    if not is_named and (not (is_dense or problem.m) or problem.design.gram_cost == np.inf):
        return None
    fit = task.fit
    if not problem.m and (fit.is_exact() or fit.is_within_tol()):
        return fit.answer(True)
    if not is_named and _is_quick_from_vertex(task):
        return None
    with suppress(CutShort):
        is_solved = _solve(task, is_dense, is_named)
        if not (is_solved or fit.conflict or task.monitor.limit):
            return None
        return fit.answer(is_solved)
    return fit.answer(False)


def _is_quick_from_vertex(task: FitTask) -> bool:
    """Whether the direct method for fits is likely to end before the dense route has been set up."""
    design = task.problem.design
    if task.problem.m or not isinstance(design, DenseMatrix) or design.has_ridge:
        return False
    is_small = design.n > MAX_TINY_FIT_SIZE and design.m * design.n**2 <= MAX_QUICK_FIT_WORK
    return is_small and not task.fit.is_inside().any()


def _solve(task: FitTask, is_dense: bool, is_named: bool) -> bool:
    fit, design, monitor, n = task.fit, task.problem.design, task.monitor, task.problem.n
    if is_dense:
        gram = design.dense_gram(monitor)
        factor, rounds = _factored(gram, monitor)
        if rounds > MAX_ROUNDS and not (is_named or task.problem.m):
            return False
        P = quadratic_term(gram, n, None)
    else:
        design.form_gram(monitor)
        P, rounds = _checks.symmetric(design.gram, "AᵀA", n), 1
    memory = Memory(hessian=Hessian(P, task.threads, is_convex=True))
    options = task.options if task.options is DEFAULTS else task.options.changed(tol=None, x0=None)

    def solve(correction: Correction) -> Answer:
        q, shift = correction.q, correction.shift
        if (
            correction.is_first
            and n <= MAX_UNBOUNDED_SOLUTION
            and not task.problem.m
            and rounds <= MAX_ROUNDS
        ):
            fit.unbounded_solution = _unbounded_solution(task.problem, factor, q * correction.unit, rounds)
        x0 = shift.forward_point(fit.x) if task.x0 is not None or not correction.is_first else None
        return task.solve(correction.problem(P=P, q=q), options, monitor, x0, memory)

    def rounds_on_face() -> int:
        """If firm multipliers hold the other variables, only the columns of the loose ones matter."""
        if rounds <= MAX_ROUNDS or fit.is_exact():
            return min(rounds, 2)
        forces = fit.z_box if task.problem.m else fit.gradient()
        loose = np.flatnonzero(abs(forces) <= FIRM_COSINE * fit.size * design.lengths)
        return _factored(gram[np.ix_(loose, loose)], monitor)[1] if len(loose) else 1

    return refine(fit, solve, rounds_on_face)


def _factored(gram: Vector, monitor: Monitor) -> tuple[Vector, int]:
    """The lower Cholesky factor, and the rounds that its condition calls for."""
    if gram.size <= MAX_BRIEF_ENTRIES:
        factor, failure = dpotrf(gram.T, lower=True)
    else:
        failure = not cholesky_in_place(factor := gram.copy().T, monitor)
    reciprocal = 0 if failure else dpocon(factor, dlange("1", gram.T), "L")[0]
    return factor, 1 if reciprocal >= ONE_ROUND else 2 if reciprocal >= TWO_ROUNDS else MAX_ROUNDS + 1


def _unbounded_solution(problem: FitProblem, factor: Vector, q: Vector, rounds: int) -> tuple[Any, ...]:
    """What `numpy.linalg.lstsq` returns: x, the squared residual, the rank and the singular values."""
    design = problem.design
    x = -dpotrs(factor, q, lower=True)[0] / design.lengths
    residual, damped, size = residuals(problem, x)
    if rounds > 1:
        gradient = design.transposed_times(residual) / design.lengths + design.damping * damped
        x -= dpotrs(factor, gradient, lower=True)[0] / design.lengths
    return x, np.array([size * size]), len(x), dgesdd(factor.T * design.lengths, compute_uv=False)[1]
