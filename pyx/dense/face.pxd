from ..base.monitor cimport Monitor


cdef class DenseFace:
    cdef readonly Py_ssize_t size, capacity  # the number of free variables, and the most that fit
    cdef Py_ssize_t width  # of a row of Qt
    cdef object numbers, indices  # own the memory
    cdef Py_ssize_t* free  # the variable of each column of R
    cdef double* R  # upper triangular, in rows of `capacity` entries
    cdef double* z  # the step to the minimizer on the face is R⁻¹z
    cdef double* direction
    cdef double* Qt  # in least squares: the free columns are QR, and the residual is Qz + `rest`
    cdef double* rest

    cdef int allocate(self, Py_ssize_t capacity, Py_ssize_t width) except -1
    cdef double descend(
        self, double* x, const double* lb, const double* ub, double* step, Monitor monitor
    ) except -1 nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
