cimport cython
from libc.math cimport fabs, isfinite

from ..base.types cimport index_t, offset_t
from .linked_matrix cimport LinkedMatrix


cdef struct Range:
    double lower, upper


cdef enum Kind:  # of a step, with what it saves
    FIXED  # xⱼ = value. Column j and its cost.
    BOUNDED  # row i, where its entry is `entry`, set the bounds of xⱼ that `sides` names. The rest of row i.
    FORCED  # row i fixed all its variables, to meet the bound that `sides` names. Row i.
    SUBSTITUTED  # the equation i, with the right side `value`, eliminated xⱼ. The rest of both, and the cost.
    SLACK  # xⱼ, without cost, left its only row i, whose bounds were `outer`. The rest of row i.
    FREED  # likewise one of several rows, all of which xⱼ can satisfy by moving one way
    MERGED_ROW  # row j, `entry` times row i, set the bounds of row i that `sides` names.
    MERGED_COLUMN  # column j is `entry` times column i, whose bounds were `outer`; xᵢ stands for both.


cdef enum:  # the bits of `sides`
    LOWER = 1
    UPPER = 2


cdef struct Step:
    Kind kind
    int sides
    index_t i, j
    double entry, value, cost
    Range bounds, outer  # the first are those of xⱼ
    offset_t saved[3]  # where the saved row starts, where the saved column does, and where that ends


@cython.final
cdef class Postsolve:
    cdef index_t m, n  # of the whole problem
    cdef unsigned char[::1] storage
    cdef Step* steps
    cdef Py_ssize_t count
    cdef index_t[::1] index  # of the saved entries
    cdef double[::1] value
    cdef offset_t used

    cdef Step* record(self, Kind kind, LinkedMatrix A, index_t i, index_t j) except NULL nogil
    cdef int save(self, LinkedMatrix A, int axis, index_t k, index_t skipped) except -1 nogil
    cdef double remainder(self, Step* step, int axis, double total, const double[::1] v) noexcept nogil
    cdef void subtract_row(self, Step* step, double weight, double[::1] z) noexcept nogil


cdef inline double rounding(double size) noexcept nogil:
    """The error that a short sum may have whose terms have this size."""
    return 1e-14 * size


cdef inline double difference(double a, double b) noexcept nogil:
    """a - b, and exactly 0 if they agree to their last digits."""
    return 0 if fabs(a - b) < 0.1 * rounding(fabs(b)) else a - b


cdef inline Range scaled(Range r, double factor) noexcept nogil:
    return Range(min(factor * r.lower, factor * r.upper), max(factor * r.lower, factor * r.upper))


cdef inline Range divided(Range r, double divisor) noexcept nogil:
    return Range(min(r.lower / divisor, r.upper / divisor), max(r.lower / divisor, r.upper / divisor))


cdef inline double nearer_end(Range r) noexcept nogil:
    """The end nearer to 0, or 0 if neither is finite."""
    cdef double end = r.lower if fabs(r.lower) <= fabs(r.upper) else r.upper
    return end if isfinite(end) else 0


cdef inline double clipped(double value, Range r) noexcept nogil:
    return min(max(value, r.lower), r.upper)
