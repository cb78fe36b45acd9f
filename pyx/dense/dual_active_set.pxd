cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport index_t
from .dual_factors cimport DualFactors


cdef enum Finding:
    SUCCESS
    CONFLICT  # of the entering constraint with the active ones
    FAILURE


@cython.final
cdef class DualActiveSet:
    cdef Csr A, sparse_P  # the latter is None if P is dense
    cdef const double[:, ::1] dense_P
    cdef Monitor monitor  # the caller sets it before any work
    cdef DualFactors factors
    cdef Py_ssize_t n, m, steps, max_steps
    cdef bint is_factored
    cdef bint is_hasty  # it stops at the first feasible point, and leaves the refinement to another `run`
    cdef double share  # of `diagonal`, that is the weight of the proximal term
    cdef double noise  # the rounding of x, in the units of `length`
    cdef Py_ssize_t entering, candidate_count
    cdef int entering_side
    cdef const double* q  # these three are the caller's
    cdef const double* lower  # of each constraint
    cdef const double* upper
    cdef double* x
    cdef double* centre  # of the proximal term
    cdef double* diagonal  # of P, with a positive substitute for 0
    cdef double* u  # the multipliers, in the order of `active`
    cdef double* r  # R⁻¹d₁: the entering normal's part in the span of the active ones, in their terms
    cdef double* work
    cdef double* values  # of the rows
    cdef double* length  # of each constraint's normal, in variables with unit curvature
    cdef double* spread  # Σⱼ |aⱼ| ‖row j of J‖, to which the rounding of Jᵀa is proportional
    cdef double* waived  # the violation that each constraint is allowed
    cdef index_t* active
    cdef index_t* candidates  # the rows that have been violated since all were last tested
    cdef index_t* side  # of each constraint: 1 at its lower bound, -1 at its upper one, or 0

    cdef bint factor(self) except -1 nogil
    cdef bint is_definite(self, double share) except -1 nogil
    cdef bint measure_diagonal(self) noexcept nogil
    cdef void measure_normals(self) noexcept nogil
    cdef bint refactor(self, double share) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef void guess(self, const double* x, const double* lower, const double* upper) noexcept nogil
    cdef bint start(self, const double* q, const double* lower, const double* upper) except -1 nogil
    cdef void admit(self, Py_ssize_t k, int side) noexcept nogil
    cdef int run(self) except -1 nogil
    cdef int iterate(self) except -1 nogil
    cdef void release(self, double tolerance) noexcept nogil
    cdef void list_candidates(self) noexcept nogil
    cdef bint choose_entering(self) noexcept nogil
    cdef int enforce(self) except -1 nogil
    cdef bint is_dependent(self, Py_ssize_t k) noexcept nogil
    cdef bint is_implied(self, Py_ssize_t k, int side) noexcept nogil
    cdef void discard_noise(self, Py_ssize_t k) noexcept nogil
    cdef void waive(self) noexcept nogil
    cdef void add(self, Py_ssize_t k, int side, double multiplier) noexcept nogil
    cdef void drop(self, Py_ssize_t place) noexcept nogil
    cdef double refine(self) noexcept nogil
    cdef void write_solution(self, double* x, double* multipliers) noexcept nogil
    cdef void write_conflict(self, double* weights) noexcept nogil
    cdef void transform(self, Py_ssize_t k, int side) noexcept nogil
    cdef void add_normal(self, Py_ssize_t k, double weight, double* out) noexcept nogil
    cdef double violation(self, Py_ssize_t k, int side) noexcept nogil
    cdef double terms(self, Py_ssize_t k) noexcept nogil

    cdef inline double bound(self, Py_ssize_t k, int side) noexcept nogil:
        return self.lower[k] if side > 0 else self.upper[k]

    cdef inline bint is_equality(self, Py_ssize_t k) noexcept nogil:
        return self.lower[k] == self.upper[k]
