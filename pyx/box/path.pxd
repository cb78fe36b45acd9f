from ..base.types cimport index_t
from ..objectives.objective cimport Objective
from .point cimport Face, Point, is_free, measure_span


cdef class Path:
    cdef Objective objective
    cdef Point point
    cdef Face face
    cdef bint quadratic  # values along the path are exact, and `curvature` is known from `set_direction`

    # The direction: zero off the face. A method writes it and then calls `set_direction`.
    cdef double[::1] d
    cdef double initial_slope  # φ′(0)
    cdef double d_norm
    cdef double curvature  # dᵀHd

    # The trial step s = P(x + alpha d) - x, from `try_step`.
    cdef double alpha
    cdef double change  # φ(alpha) - φ(0); NaN or infinite where f is
    cdef double linear  # g(x)ᵀs
    cdef index_t clipped  # variables that the projection clipped
    cdef double[::1] trial_x, trial_g
    cdef double trial_f

    # From `differentiate`.
    cdef bint differentiated
    cdef double slope  # φ′(alpha), from the right
    cdef double end_linear  # g(x + s)ᵀs

    # From `accept`, with y the change in the gradient.
    cdef double sy, yy  # yᵀy is in the point's metric
    cdef double distance  # Euclidean ‖s‖
    cdef index_t activated, released  # variables that reached, and that left, a bound
    cdef double terms  # the size of those that may cancel inside f, as the latest positive curvature shows it

    cdef void estimate_terms(self, const double[::1] x) noexcept nogil
    cdef int resize(self, index_t n) except -1
    cdef void follow(self) noexcept nogil
    cdef int set_direction(self, double slope, double d_norm, bint feasible) except -1 nogil
    cdef int aim_inward(self) except -1 nogil
    cdef int try_step(self, double alpha) except -1 nogil
    cdef int differentiate(self) except -1 nogil
    cdef int accept(self) except -1 nogil
    cdef void record(self, const double* sums) noexcept nogil
    cdef double first_kink(self) noexcept nogil
    cdef double rounding(self) noexcept nogil


cdef enum:  # the sums of a kernel that takes a step; they follow those of `measure_span`
    YY = 4, DISTANCE, ACTIVATED, RELEASED


cdef struct Moves:  # sums over the variables of one span
    double yy, distance, activated, released


cdef inline void move(Point point, Py_ssize_t i, double x, double y, Moves* moves) noexcept nogil:
    """Put variable i at x. Its gradient is about to change by y."""
    cdef double freed = is_free(x, point.lb[i], point.ub[i]) - is_free(point.x[i], point.lb[i], point.ub[i])
    moves.yy += y * y * point.metric[i]
    moves.distance += (x - point.x[i]) * (x - point.x[i])
    moves.activated += 1.0 if freed < 0 else 0.0
    moves.released += 1.0 if freed > 0 else 0.0
    point.x[i] = x


cdef inline int measure_moves(
    Point point, Py_ssize_t lo, Py_ssize_t hi, Moves moves, double* sums
) noexcept nogil:
    sums[<int>YY] += moves.yy
    sums[<int>DISTANCE] += moves.distance
    sums[<int>ACTIVATED] += moves.activated
    sums[<int>RELEASED] += moves.released
    return measure_span(point, lo, hi, sums)
