from .path cimport Path


cdef int MAX_TRIALS
cdef double FAR

cdef double noise(Path path) noexcept nogil
cdef bint decreases(Path path, double delta, double allowance) except -1 nogil
cdef bint armijo_search(Path path, double delta, double allowance) except -1 nogil
cdef bint wolfe_search(Path path, double alpha) except -1 nogil
