cimport cython

from ..base.csr cimport Csr
from ..base.types cimport flag_t, index_t


@cython.final
cdef class PrimalDual:  # or a direction
    cdef readonly double[::1] v  # the variables x, then the values s of the rows
    cdef readonly double[::1] y
    cdef readonly double[::1] t, z  # the slack and the multiplier of each side

    cdef void assign(self, PrimalDual other) noexcept nogil


@cython.final
cdef class Iterate:
    cdef index_t n, m, n_bounds
    cdef Csr K, P
    cdef const double[::1] q
    cdef const index_t[::1] owner  # side k says sign[k] (v[owner[k]] - limit[k]) >= 0
    cdef const double[::1] sign, limit
    cdef const flag_t[::1] equality  # for each row; it has no sides, and its s never moves
    cdef const double[::1] primal_floor, dual_floor  # for each entry of v
    cdef double objective_floor, offset

    cdef readonly PrimalDual point
    cdef double[::1] dual_residual  # (Px + q + Aᵀy, -y) - Σ sign z
    cdef double[::1] row_residual  # Ax - s
    cdef double[::1] side_residual  # sign (v - limit) - t
    cdef double[::1] size  # of the terms of each equation of K, with its floor
    cdef double[::1] xy, bound_multipliers
    cdef double objective, mu
    cdef double primal_error, dual_error, gap_error, complementarity_error  # all relative
    cdef double primal_norm, dual_norm  # the largest residuals
    cdef double objective_size
    cdef double infeasibility_measure  # how good a certificate of infeasibility or unboundedness the point is

    cdef void measure(self) noexcept nogil
    cdef double error(self) noexcept nogil
