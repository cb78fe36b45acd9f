cimport cython

from ..base.csr cimport Csr, Rows, rows_of
from ..base.types cimport flag_t, index_t, offset_t


cdef enum:  # in `label`; a coarse variable has its number on the coarse level
    FINE = -1
    UNDECIDED = -2
    ISOLATED = -3  # smoothing alone solves for it, so its error counts as 0


cdef struct Couplings:
    Rows A
    const double* v  # the near-nullspace vector
    const flag_t* component  # NULL if there is only one
    double* threshold  # row i depends strongly on j if its coupling is at least this
    float* leak  # the row's sum over its diagonal; it is positive next to a fixed boundary
    index_t* label


@cython.final
cdef class Coarsening:
    cdef Csr A
    cdef const double[::1] near_nullspace, diagonal
    cdef const flag_t[::1] component
    cdef bint has_components, is_dense
    cdef double[::1] threshold
    cdef float[::1] leak
    cdef flag_t[::1] degree  # its positive couplings, up to 255
    cdef index_t[::1] label
    cdef readonly object coarse  # the coarse variables, in order

    cdef int classify(self, int threads) except -1
    cdef int choose(self, double share, monitor) except -1

    cdef inline Couplings couplings(self) noexcept nogil:
        cdef Couplings G
        G.A, G.v, G.component = rows_of(self.A), &self.near_nullspace[0], NULL
        G.threshold, G.leak, G.label = &self.threshold[0], &self.leak[0], &self.label[0]
        if self.has_components:
            G.component = &self.component[0]
        return G


cdef inline bint same_component(Couplings G, index_t i, index_t j) noexcept nogil:
    return G.component == NULL or G.component[i] == G.component[j]


cdef inline double coupling(Couplings G, index_t i, offset_t k) noexcept nogil:
    """-aᵢⱼvⱼ for entry k of row i; 0 between components. On the diagonal it is negative."""
    cdef index_t j = G.A.indices[k]
    return -G.A.data[k] * G.v[j] if same_component(G, i, j) else 0
