"""Changes of basis that make B⁻¹N smaller. They change the coordinates, not the point."""

from libc.math cimport fabs

from ..base.checks cimport check_indices, check_sizes
from ..base.types cimport index_t
from .basis cimport Basis


cdef double MIN_GAIN = 2  # the least factor by which an exchange must raise the volume
cdef double MAX_SEARCH_WORK = 5e7  # between exchanges; a candidate can cost m, so all of them m²


def improve_basis(Basis basis, const double[::1] weight, const index_t[::1] candidates):
    """Exchange each candidate for the variable that most raises |det B| times the weights of B's variables.

    List the likeliest first. A row of the weighted B⁻¹N that offers no exchange has no entry above MIN_GAIN.
    Returns the number of exchanges.
    """
    cdef index_t j, k, p, s, best, exchanges = 0, last_exchange = 0
    cdef double volume
    check_sizes(len(weight) == basis.size)
    check_indices(candidates, basis.size)
    with nogil:
        for s in range(candidates.shape[0]):
            if <double>(s - last_exchange) * basis.m > MAX_SEARCH_WORK or basis.monitor.interrupted():
                break
            p = basis.position[candidates[s]]
            if p < 0:
                continue
            basis.load_row(p)
            best, volume = -1, MIN_GAIN * weight[candidates[s]]
            for k in range(basis.row.count):
                j = basis.row.index[k]
                if fabs(basis.row.value[j]) * weight[j] > volume:
                    best, volume = j, fabs(basis.row.value[j]) * weight[j]
            if best >= 0:
                basis.load_column(best)
                if basis.trusts(p, best):
                    basis.exchange(p, best)
                    exchanges, last_exchange = exchanges + 1, s
        if exchanges:
            basis.refactor()
    return exchanges
