from .scales cimport Scales


cdef struct Conflict:  # both are 0 unless it is beyond rounding
    double size  # in the caller's units, or beside the constraints' terms where those are below 1
    double violation  # the least by which some row fails, wherever x is in the box


cdef Conflict measure_conflict(
    Scales scales, const double* lower, const double* upper, const double* y, const double* x, double* scratch
) noexcept nogil
