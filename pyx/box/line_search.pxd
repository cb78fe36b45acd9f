from .path cimport Path


cdef int MAX_TRIALS, MAX_NOISY_TRIALS
cdef double MAX_STEP, MIN_WIDTH

cdef double noise(Path path) noexcept nogil
cdef bint within_noise(Path path) noexcept nogil
cdef double estimated_change(Path path) noexcept nogil
cdef bint too_short(Path path) noexcept nogil
cdef double bisect(double a, double b) noexcept nogil
cdef bint decreases(Path path, double delta, double allowance) except -1 nogil
cdef bint armijo_search(Path path, double delta, double allowance) except -1 nogil
cdef bint wolfe_search(Path path, double alpha) except -1 nogil
