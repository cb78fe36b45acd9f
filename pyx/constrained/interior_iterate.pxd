cimport cython

from ..base.csr cimport Csr
from ..base.types cimport flag_t, index_t


@cython.final
cdef class PrimalDual:  # or a direction
    cdef readonly double[::1] v  # the variables x, then the values s of the constraints
    cdef readonly double[::1] y
    cdef readonly double[::1] t, z  # the slack and the multiplier of each finite bound

    cdef void assign(self, PrimalDual other) noexcept nogil


@cython.final
cdef class QpIterate:
    cdef index_t n, m, n_bounds
    cdef Csr K, P
    cdef const double[::1] q
    cdef const index_t[::1] owner  # bound k says sign[k] (v[owner[k]] - bound[k]) >= 0
    cdef const double[::1] sign, bound
    cdef const flag_t[::1] equality  # for each constraint; it has no slack, and its s never moves

    cdef readonly PrimalDual point
    cdef double[::1] dual_residual  # (Px + q + Aᵀy, -y) - Σ sign z
    cdef double[::1] row_residual  # Ax - s
    cdef double[::1] bound_residual  # sign (v - bound) - t
    cdef double[::1] size  # 1 + the size of the terms of each equation of K
    cdef double[::1] xy, bound_multipliers
    cdef double objective, mu
    cdef double primal_error, dual_error, gap_error, complementarity_error  # all relative
    cdef double primal_norm, dual_norm  # the largest residuals
    cdef double priced_primal, priced_dual  # the residuals times their multipliers, and times v
    cdef double objective_size
    cdef double infeasibility_measure  # how good a certificate of infeasibility or unboundedness the point is

    cdef void reset(self) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef double error(self) noexcept nogil
