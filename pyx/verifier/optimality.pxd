cdef (double, double) find_multipliers(
    const double[:] x, const double[:] g, const double[:] lb, const double[:] ub, const double* scale,
    double[::1] z,
) noexcept nogil
