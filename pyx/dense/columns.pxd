from ..base.csr cimport Rows
from ..base.threads cimport vectorized
from ..base.types cimport index_t


cdef struct Columns:  # part of a matrix that is stored by columns
    double* data
    Py_ssize_t rows, count, stride


cdef vectorized add_product(Columns M, const double* weights, double* out) noexcept nogil
cdef vectorized transposed_product(Columns M, const double* v, double* out) noexcept nogil
cdef vectorized add_outer(Columns M, const double* v, const double* weights) noexcept nogil
cdef vectorized rotate(Py_ssize_t n, double c, double s, double* u, double* v) noexcept nogil
cdef vectorized solve_lower(Columns L, double* v) noexcept nogil
cdef vectorized solve_transposed(Columns L, double* v) noexcept nogil
cdef vectorized row_products(
    Rows A, Py_ssize_t count, const index_t* chosen, const double* v, double* out
) noexcept nogil
