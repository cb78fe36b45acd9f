"""Changes of basis that make B⁻¹N smaller. They change the coordinates, not the point."""

from libc.math cimport fabs

from .basis cimport Basis
from .types cimport index_t


cdef double GAIN = 2  # the least factor by which an exchange must raise the volume


def enlarge(Basis basis, const double[::1] weight, const index_t[::1] suspects):
    """Exchange each suspect for the variable that most raises |det B| times the weights of B's variables.

    Where no exchange is left, every entry of the weighted B⁻¹N is at most GAIN. Returns the exchanges made.
    """
    cdef index_t j, k, p, s, best, exchanges = 0
    cdef double volume
    with nogil:
        for s in range(suspects.shape[0]):
            p = basis.position[suspects[s]]
            if p < 0 or basis.monitor.interrupted():
                continue
            basis.load_row(p)
            best, volume = -1, GAIN * weight[suspects[s]]
            for k in range(basis.row.count):
                j = basis.row.index[k]
                if fabs(basis.row.value[j]) * weight[j] > volume:
                    best, volume = j, fabs(basis.row.value[j]) * weight[j]
            if best >= 0:
                basis.load_column(best)
                if basis.trusts(p, best):
                    basis.exchange(p, best)
                    exchanges += 1
        if exchanges:
            basis.refactor()
    return exchanges
