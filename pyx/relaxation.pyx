"""Projected Gauss–Seidel."""

from .csr cimport Csr
from .point cimport clip
from .types cimport offset_t


def relax(Csr A, const double[::1] q, const double[::1] lb, const double[::1] ub, double[::1] x, int sweeps):
    """Lower ½xᵀAx + qᵀx within the box, in place."""
    cdef const double[::1] scale = A.scale
    cdef Py_ssize_t i
    cdef offset_t k
    cdef double g, recent, weight
    if not A.rows == A.columns == len(q) == len(lb) == len(ub) == len(x):
        raise ValueError("the matrix and the vectors differ in size")
    with nogil:
        for _ in range(sweeps):
            for i in range(A.rows):
                g, recent, weight = q[i], 0, 1 / scale[i]
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    if A.indices[k] == i - 1:  # the entry just changed is kept out of the long sum
                        recent = A.data[k] * weight * x[i - 1]
                    else:
                        g += A.data[k] * x[A.indices[k]]
                x[i] = clip(x[i] - weight * g - recent, lb[i], ub[i])
