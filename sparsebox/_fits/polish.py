"""The last digits of an ill-conditioned fit with constraints, by the null-space method on its active set.

The optimality conditions hardly feel an error along a small singular vector of A. So a point that meets them
can be far less accurate than a QR factorization allows (Lawson and Hanson 1974, chapter 20).
"""

import numpy as np
from scipy.linalg import lstsq, null_space, svd

from sparsebox._core.verifier.optimality import bound_multipliers
from sparsebox._fits.fit import Fit
from sparsebox._types import Vector

FIRM_FORCE = 1e-7  # of a multiplier, relative to the residual; a constraint with less is let go


def polish(fit: Fit, R: Vector) -> None:
    """R is [A b] in compressed form. The fit keeps its point unless the new one is verified too."""
    problem, lengths, n = fit.problem, fit.design.lengths, fit.problem.n
    M = np.vstack([R[:, :n] / lengths, np.diag(fit.design.damping)])
    data = np.append(R[:, n], np.zeros(n))
    # The bounds and then the rows, as unit normals in the variables u = lengths·x.
    C = np.vstack([np.eye(n), problem.A.toarray()]) / lengths
    norms = np.linalg.norm(C, axis=1)
    norms[norms == 0] = 1
    C /= norms[:, None]
    low, high = np.append(problem.lb, problem.row_lb) / norms, np.append(problem.ub, problem.row_ub) / norms
    forces = np.append(fit.z_box, fit.y) * norms
    is_active = (low == high) | (abs(forces) > FIRM_FORCE * fit.terms)
    side, u = np.sign(forces) * is_active, fit.x * lengths
    noise = fit.design.factor_noise * np.sqrt(n)
    for _ in range(n + 1):
        fit.monitor.check_time()
        Z = null_space(C[is_active]) if is_active.any() else np.eye(n)
        step = Z @ _shortest_solution(M @ Z, data - M @ u, noise) if Z.size else np.zeros(n)
        rates = np.where(is_active, 0, C @ step)
        room = np.where(rates != 0, (np.where(rates > 0, high, low) - C @ u) / rates, np.inf).clip(0)
        first = room.argmin()
        u = u + min(room[first], 1) * step
        if room[first] >= 1:
            break
        is_active[first], side[first] = True, np.sign(rates[first])
    x = np.select(
        [side[:n] < 0, side[:n] > 0], [problem.lb, problem.ub], np.clip(u / lengths, problem.lb, problem.ub)
    )
    forces[:], gradient = 0, (M @ u - data) @ M
    if is_active.any():
        forces[is_active] = lstsq(C[is_active].T, -gradient)[0]
    y = (np.where((side * forces > 0) | (low == high), forces, 0) / norms)[n:]
    before = fit.state()
    fit.move_to(x, is_stable=True)
    fit.y, fit.z_box = y, bound_multipliers(fit.x, fit.gradient() + y @ problem.A, problem.lb, problem.ub)
    if fit.x is before.x or fit.has_run_off(before) or not fit.is_solved():
        fit.return_to(before)


def _shortest_solution(M: Vector, data: Vector, noise: float) -> Vector:
    """Of least squares. M may be nothing but noise, so its own norm is no measure of its rank."""
    U, values, Vt = svd(M, full_matrices=False, lapack_driver="gesvd")
    kept = values > noise
    return (data @ U[:, kept] / values[kept]) @ Vt[kept]
