cimport cython
from libc.math cimport fabs

from ..base.types cimport index_t, offset_t


@cython.final
cdef class Lists:
    cdef offset_t[::1] start
    cdef index_t[::1] count, room
    cdef index_t[::1] index
    cdef double[::1] value
    cdef offset_t used

    cdef void clear(self) noexcept nogil
    cdef int move(self, index_t k, offset_t room) except -1 nogil
    cdef int transpose(self, Lists out) except -1 nogil


@cython.final
cdef class SparseVector:
    cdef double[::1] value
    cdef index_t[::1] index  # where `value` may differ from zero, each place once
    cdef index_t count
    cdef double density  # of its recent contents, after solves

    cdef void clear(self) noexcept nogil
    cdef void gather(self) noexcept nogil
    cdef void copy(self, SparseVector other) noexcept nogil


cdef inline bint negligible(double value) noexcept nogil:
    """Whether an entry of a factor or a tableau of a scaled matrix is what cancellation left of a zero."""
    return fabs(value) <= 1e-14


cdef inline offset_t end(Lists lists, index_t k) noexcept nogil:
    return lists.start[k] + lists.count[k]


cdef inline int reserve(Lists lists, index_t k, index_t extra) except -1 nogil:
    """Make room for `extra` more entries in list k."""
    if lists.room[k] - lists.count[k] < extra:
        lists.move(k, 2 * <offset_t>lists.count[k] + extra)
    return 0


cdef inline void append(Lists lists, index_t k, index_t i, double value) noexcept nogil:
    """Add an entry to list k, which has room for it."""
    cdef offset_t at = end(lists, k)
    lists.index[at] = i
    lists.value[at] = value
    lists.count[k] += 1


cdef inline offset_t find(Lists lists, index_t k, index_t i) noexcept nogil:
    """Where list k keeps its entry i, which it must have."""
    cdef offset_t at = lists.start[k]
    while lists.index[at] != i:
        at += 1
    return at


cdef inline double remove(Lists lists, index_t k, offset_t at) noexcept nogil:
    """Take an entry out of list k and return its value. The last entry fills the gap."""
    cdef double value = lists.value[at]
    lists.count[k] -= 1
    lists.index[at] = lists.index[end(lists, k)]
    lists.value[at] = lists.value[end(lists, k)]
    return value


cdef inline void add(SparseVector v, index_t i, double amount) noexcept nogil:
    """v[i] += amount"""
    cdef double total = v.value[i] + amount
    if v.value[i] == 0:
        v.index[v.count] = i
        v.count += 1
    v.value[i] = total if total != 0 else 1e-100  # a listed entry is never zero, or it would be listed again
