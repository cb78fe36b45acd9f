cimport cython

from ..base.threads cimport IndexSet
from ..base.types cimport flag_t, index_t
from ..objectives.objective cimport Objective


cdef enum:  # the sums of `measure_span`
    FREE_NORM, STEP_NORM, RESIDUAL, X_NORM, MEASURES


@cython.final
cdef class Point:
    cdef index_t n
    cdef public const double[::1] lb, ub
    cdef const double[::1] metric  # D⁻²: gradient steps and norms are those of the scaled variables Dx
    cdef readonly double[::1] x, g
    cdef readonly double f
    cdef bint exact  # f and g were evaluated, not updated, so they have not drifted
    cdef double unit_step  # the step length along -g that replaces 1 in d¹
    cdef double free_norm  # ‖g_I‖: the gradient of the variables off their bounds
    cdef double step_norm  # ‖d¹‖ = ‖P(x - unit_step g) - x‖ / unit_step
    cdef readonly double residual  # the norm of the projected gradient
    cdef double x_norm  # Euclidean
    cdef IndexSet everything

    cdef int evaluate(self, Objective objective) except -1 nogil
    cdef void measure(self) noexcept nogil
    cdef void set_measures(self, const double* sums) noexcept nogil
    cdef double optimality(self) noexcept nogil
    cdef double scaled_norm(self) noexcept nogil


@cython.final
cdef class Face:
    cdef Point point
    cdef flag_t[::1] free  # the variables that may move
    cdef flag_t[::1] occupied  # the blocks that hold any
    cdef IndexSet region  # those blocks
    cdef index_t size
    cdef bint release  # as passed to the latest `identify`

    cdef void identify(self, bint release) noexcept nogil
    cdef void shrink(self) noexcept nogil
    cdef void adopt(self) noexcept nogil


cdef int measure_span(Point point, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil


cdef inline double clip(double value, double low, double high) noexcept nogil:
    value = low if value < low else value
    return high if value > high else value


cdef inline double moved(double x, double step, double low, double high) noexcept nogil:
    """P(x + step). A step of exactly the distance to a bound lands on it despite rounding."""
    cdef double inside = clip(x + step, low, high)
    inside = low if step <= low - x else inside
    return high if step >= high - x else inside


cdef inline double is_free(double x, double low, double high) noexcept nogil:
    return 1.0 if (x > low) & (x < high) else 0.0


cdef inline double projected_gradient(double x, double g, double low, double high) noexcept nogil:
    """The gradient entry, or 0 where x is at a bound and -g points out of the box."""
    g = 0.0 if (x <= low) & (g > 0) else g
    return 0.0 if (x >= high) & (g < 0) else g
