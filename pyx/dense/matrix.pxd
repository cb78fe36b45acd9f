from ..base.threads cimport vectorized


cdef vectorized axpy(Py_ssize_t n, double alpha, const double* x, double* y) noexcept nogil
cdef vectorized add_dot(Py_ssize_t n, const double* x, const double* y, double* total) noexcept nogil
cdef void gather(
    const double[:, ::1] P, Py_ssize_t i, const Py_ssize_t* columns, Py_ssize_t count, double* out
) noexcept nogil
