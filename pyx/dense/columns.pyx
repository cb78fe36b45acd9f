"""Matrix-vector operations for matrices so small that calling the BLAS, or waking its threads, would show.

They skip the columns whose weight is 0.
"""
# build: reorder sums

from ..base.types cimport offset_t


cdef vectorized add_product(Columns M, const double* weights, double* out) noexcept nogil:
    """out += M weights, four columns at a time."""
    cdef Py_ssize_t i, j, held = 0
    cdef const double* kept[4]
    cdef double w[4]
    for j in range(M.count):
        kept[held], w[held] = M.data + j * M.stride, weights[j]
        held += weights[j] != 0
        if held == 4:
            held = 0
            for i in range(M.rows):
                out[i] += w[0] * kept[0][i] + w[1] * kept[1][i] + w[2] * kept[2][i] + w[3] * kept[3][i]
    for j in range(held):
        add_multiple(M.rows, w[j], kept[j], out)
    return 0


cdef vectorized transposed_product(Columns M, const double* v, double* out) noexcept nogil:
    """out = Mᵀv"""
    cdef Py_ssize_t i, j = 0
    cdef const double* column
    cdef double a, b, c, d
    while j + 4 <= M.count:
        column, a, b, c, d = M.data + j * M.stride, 0, 0, 0, 0
        for i in range(M.rows):
            a += column[i] * v[i]
            b += column[i + M.stride] * v[i]
            c += column[i + 2 * M.stride] * v[i]
            d += column[i + 3 * M.stride] * v[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = a, b, c, d
        j += 4
    for j in range(j, M.count):
        out[j] = dot(M.rows, M.data + j * M.stride, v)
    return 0


cdef vectorized add_outer(Columns M, const double* v, const double* weights) noexcept nogil:
    """M += v weightsᵀ"""
    cdef Py_ssize_t j
    for j in range(M.count):
        if weights[j] != 0:
            add_multiple(M.rows, weights[j], v, M.data + j * M.stride)
    return 0


cdef vectorized rotate(Py_ssize_t n, double c, double s, double* u, double* v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        u[i], v[i] = c * u[i] + s * v[i], c * v[i] - s * u[i]
    return 0


cdef vectorized solve_lower(Columns L, double* v) noexcept nogil:
    """v = L⁻¹v"""
    cdef Py_ssize_t j
    cdef const double* diagonal
    for j in range(L.count):
        if v[j] != 0:
            diagonal = L.data + j * L.stride + j
            v[j] /= diagonal[0]
            add_multiple(L.count - j - 1, -v[j], diagonal + 1, v + j + 1)
    return 0


cdef vectorized solve_transposed(Columns L, double* v) noexcept nogil:
    """v = L⁻ᵀv"""
    cdef Py_ssize_t j
    cdef const double* diagonal
    for j in range(L.count - 1, -1, -1):
        diagonal = L.data + j * L.stride + j
        v[j] = (v[j] - dot(L.count - j - 1, diagonal + 1, v + j + 1)) / diagonal[0]
    return 0


cdef vectorized row_products(
    Rows A, Py_ssize_t count, const index_t* chosen, const double* v, double* out
) noexcept nogil:
    """out[i] = aᵢᵀv for the chosen rows of a sparse matrix; NULL chooses the first ones."""
    cdef Py_ssize_t place, i
    cdef offset_t k, start, end
    cdef double total
    for place in range(count):
        i = chosen[place] if chosen else place
        start, end, total = A.indptr[i], A.indptr[i + 1], 0
        if end > start and A.indices[end - 1] - A.indices[start] == end - start - 1:  # it has no gaps
            total = dot(end - start, A.data + start, v + A.indices[start])
        else:
            for k in range(start, end):
                total += A.data[k] * v[A.indices[k]]
        out[i] = total
    return 0


cdef inline double dot(Py_ssize_t n, const double* u, const double* v) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += u[i] * v[i]
    return total


cdef inline void add_multiple(Py_ssize_t n, double weight, const double* v, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += weight * v[i]
