cimport cython

from ..base.csr cimport Csr
from ..base.types cimport offset_t


@cython.final
cdef class Rows:
    cdef readonly Csr A
    cdef readonly object shape, lengths
    cdef offset_t[:, ::1] start  # for each tile of columns and each row, the position of its first entry
    cdef Py_ssize_t tiles
