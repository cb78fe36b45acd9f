"""The first point of the interior method: after Mehrotra (1992), section 7, or near an earlier solution."""

from libc.math cimport fabs, sqrt


cdef double MIN_SHIFT = 1e-2  # of the first slacks and multipliers away from 0
cdef double MIN_MU = 1e-14  # of a start near a given point


cdef int find_start(
    QpIterate now, double max_distance, ShiftedSolver solver, double[::1] b, double[::1] u, Monitor monitor
) except -2 nogil:
    """Estimate v and y by least squares. b and u are workspace.

    A bound that is `max_distance` times further away than the point is large does not shape the start.
    Returns how many there are, or -1 if the monitor cut it short.
    """
    cdef Py_ssize_t j, n = now.n, size = now.n + now.m
    for j in range(size):
        b[j] = 1 if j < n else -1e-8 if now.equality[j - n] else -1
    if not solver.factor(b, monitor):
        return -1

    now.reset()
    solver.solve(now.point.v, u)  # minimizes ½xᵀPx + ½‖v - v₀‖² with Ax = s
    for j in range(size):
        if j < n:
            now.point.v[j] = u[j]
        elif not now.equality[j - n]:
            now.point.v[j] += u[j]
    now.measure()

    solver.solve(now.dual_residual, u)  # leaves the least of the gradient to the bounds
    for j in range(n, size):
        now.point.y[j - n] = -u[j]
    now.measure()
    return move_inside(now, max_distance)


cdef int move_inside(QpIterate now, double max_distance) noexcept nogil:
    """Take t and z from the residuals, and shift them until they are positive, with similar products."""
    cdef double[::1] t = now.point.t, z = now.point.z
    cdef Py_ssize_t j, k, near = 0
    cdef double far = max_distance, t_shift = MIN_SHIFT, z_shift = MIN_SHIFT
    cdef double products = 0, t_sum = 0, z_sum = 0
    for j in range(now.n + now.m):
        far = max(far, max_distance * (1 + fabs(now.point.v[j])))
    for k in range(now.n_bounds):
        t[k], z[k] = now.bound_residual[k], now.sign[k] * now.dual_residual[now.owner[k]]
        if t[k] < far:
            t_shift, z_shift = max(t_shift, -1.5 * t[k]), max(z_shift, -1.5 * z[k])
    for k in range(now.n_bounds):
        if t[k] < far:
            products += (t[k] + t_shift) * (z[k] + z_shift)
            t_sum += t[k] + t_shift
            z_sum += z[k] + z_shift
            near += 1
    for k in range(now.n_bounds):
        if t[k] < far:
            t[k] += t_shift + 0.5 * products / z_sum
            z[k] += z_shift + 0.5 * products / t_sum
        else:
            z[k] = (2 * products / near if near else 1) / t[k]
    return <int>(now.n_bounds - near)


cdef double centre_start(QpIterate now) noexcept nogil:
    """Make all the products t z equal and at least 1, and return their value."""
    cdef Py_ssize_t k
    now.measure()
    cdef double mu = max(now.mu, 1)
    for k in range(now.n_bounds):
        now.point.t[k] = max(now.point.t[k], 1)
        now.point.z[k] = mu / now.point.t[k]
    return mu


cdef void place_at(QpIterate now, const double[::1] v, const double[::1] multipliers) noexcept nogil:
    """Take (x, Ax) and (z_box, y), which may lie on the boundary."""
    cdef double[::1] t = now.point.t, z = now.point.z
    cdef Py_ssize_t j, k
    for j in range(now.n + now.m):
        if j < now.n or not now.equality[j - now.n]:
            now.point.v[j] = v[j]
    now.point.y[:] = multipliers[now.n:]
    for k in range(now.n_bounds):
        t[k] = max(now.sign[k] * (v[now.owner[k]] - now.bound[k]), 0)
        z[k] = max(-now.sign[k] * multipliers[now.owner[k]], 0)


cdef void resume_from(QpIterate now) noexcept nogil:
    """Move an earlier solution inside by as much as it is now in error."""
    cdef double[::1] t = now.point.t, z = now.point.z
    cdef Py_ssize_t k
    cdef double mu, larger
    now.measure()
    mu = max(now.gap_error * now.objective_size / max(now.n_bounds, 1), MIN_MU)
    for k in range(now.n_bounds):  # t z = μ, and t - z stays
        larger = 0.5 * (fabs(t[k] - z[k]) + sqrt((t[k] - z[k]) ** 2 + 4 * mu))
        t[k] = larger if t[k] > z[k] else mu / larger
        z[k] = mu / t[k]
