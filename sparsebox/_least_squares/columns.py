"""`lsq_linear` with a matrix b: a fit for each column, with stacked results."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.verifier.fits import FitJudge
from sparsebox._costs import ALWAYS_DIRECT_SIZE, MAX_DIRECT_ENTRIES
from sparsebox._fits.design_matrix import column_lengths, dense
from sparsebox._fits.problem import FitProblem
from sparsebox._fits.refinement import MAX_ROUNDS
from sparsebox._monitor.blas import limit_blas
from sparsebox._problem import QuadraticProblem, changed, compiled_rows
from sparsebox._result import Result
from sparsebox._routes.normal_equations import as_qp
from sparsebox._routes.small import METHOD
from sparsebox._solver import Solver
from sparsebox._types import Vector
from sparsebox._verify.tolerance import DEFAULT_RTOL

_FIELDS = ("x", "fun", "cost", "optimality", "y", "z_box", "nit", "success", "status")


def fit_columns(
    problem: FitProblem, B: Vector, fit_one: Callable[[Vector], Result], is_plain: bool, threads: int | None
) -> Result:
    """B has the data of a fit in each row. `fit_one` takes those that are not solved together.

    `is_plain` says that `problem` has all the constraints, and that no option asks for more than the answers.
    """
    clock, (k, m), n = Monitor(), B.shape, problem.n
    shapes = {"x": (n,), "fun": (m,), "y": (problem.m,), "z_box": (n,)}
    types = {"nit": int, "status": int, "success": bool}
    found = {name: np.zeros((k, *shapes.get(name, ())), types.get(name, float)) for name in _FIELDS}
    is_small = 0 < n <= ALWAYS_DIRECT_SIZE and m * n <= MAX_DIRECT_ENTRIES
    if is_plain and k and problem.has_entries and is_small:
        with limit_blas(threads), np.errstate(all="ignore"):
            found.update(_together(changed(problem, matrix=dense(problem.matrix)), B, threads, clock))
    methods = [METHOD] * k
    certificates: list[Vector | None] = [None] * k
    for column in np.flatnonzero(~found["success"]):
        result = fit_one(B[column])
        methods[column], certificates[column] = result["method"], result["certificate"]
        for name in _FIELDS:
            found[name][column] = result[name]
    message = f"{np.count_nonzero(found['success']):,} of {k:,} fits are solved."
    stacked = {name: values.T for name, values in found.items()}
    active_mask = np.where(found["x"] <= problem.lb, -1, found["x"] >= problem.ub).T
    return Result(
        stacked,
        active_mask=active_mask,
        method=methods,
        certificate=certificates,
        message=message,
        seconds=clock.seconds,
    )


def _together(problem: FitProblem, B: Vector, threads: int | None, monitor: Monitor) -> dict[str, Any]:
    """As a batch of QPs with P = AᵀA, if that is well enough conditioned. The verifier reads A itself."""
    A, normal = problem.matrix, as_qp(problem, monitor)
    if normal is None or normal.rounds > MAX_ROUNDS or not np.isfinite(Q := -B @ A).all():
        return {}
    solver = Solver(normal.qp, threads=threads)
    batch = solver.solve_batch(q=Q)
    X, nit = batch.x, batch.nit
    if normal.rounds > 1 and batch.success.all():
        X, batch = _refined(solver, normal.qp, X, (X @ A.T - B) @ A)
        nit = nit + batch.nit
    residuals = X @ A.T - B
    norms, Z = column_lengths(residuals.T), np.ascontiguousarray(batch.z_box)
    judge = FitJudge(A, compiled_rows(problem), problem)
    errors, optimality = judge.measure_all(B, X, norms, np.ascontiguousarray(batch.y), Z)
    is_inside = ((problem.lb < X) & (problem.ub > X)).all(axis=1) & (problem.m == 0)
    return {
        "x": X,
        "fun": residuals,
        "cost": 0.5 * norms**2,
        "optimality": optimality,
        "y": batch.y,
        "z_box": Z,
        "nit": nit,
        "success": batch.success & (errors <= DEFAULT_RTOL),
        "status": np.where(is_inside, 3, 2),
    }


def _refined(solver: Solver, qp: QuadraticProblem, X: Vector, gradients: Vector) -> tuple[Vector, Result]:
    """A round of iterative refinement: the QPs for the changes in X."""
    lb, ub, values = qp.lb - X, qp.ub - X, (qp.A @ X.T).T
    batch = solver.solve_batch(
        q=gradients, lb=lb, ub=ub, row_lb=qp.row_lb - values, row_ub=qp.row_ub - values
    )
    inside = np.clip(X + batch.x, qp.lb, qp.ub)
    return np.where(batch.x <= lb, qp.lb, np.where(batch.x >= ub, qp.ub, inside)), batch
