cimport cython

from .types cimport flag_t, index_t, offset_t


cdef extern from "platform.h":
    ctypedef int vectorized "VECTORIZED int"  # return type of a kernel built for each instruction set
    long atomic_add(long* counter, long amount) nogil
    void wait_for(long* flag) nogil


cdef enum:
    BLOCK_BITS = 5
    BLOCK = 32  # an IndexSet consists of whole blocks of this many indices
    TILE = 1024  # the longest span; it fits in the cache, so a kernel may loop over it twice
    SUMS = 16  # accumulators for a kernel; enough to give each thread its own cache lines

# Works on indices lo ≤ i < hi of its owner, a cdef class, and adds to `sums`.
ctypedef int (*kernel_t)(void* owner, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil


@cython.final
cdef class IndexSet:
    cdef readonly index_t n, blocks
    cdef readonly int threads
    cdef index_t size, spans  # the numbers of indices and of contiguous spans
    cdef index_t[::1] start, stop
    cdef int parts
    cdef index_t[::1] first  # part p has spans first[p] ≤ s < first[p + 1]
    cdef double[:, ::1] partial
    cdef kernel_t kernel
    cdef void* owner

    cdef void select(self, const flag_t[::1] marks, bint wanted) noexcept nogil
    cdef double* run(self, kernel_t kernel, void* owner) noexcept nogil
    cdef double* run_in_order(self, kernel_t kernel, void* owner) noexcept nogil


cdef int start_team(int size) except -1
cdef void run_tasks(void (*task)(void*, int) noexcept nogil, void* owner, int parts) noexcept nogil


cdef inline index_t part_start(index_t size, int part, int parts) noexcept nogil:
    return <index_t>(<offset_t>size * part // parts)
