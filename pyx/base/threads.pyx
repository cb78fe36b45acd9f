"""Runs a kernel over a set of indices, on a team of threads. The only module that uses OpenMP."""
# build: openmp

cimport cython

from .checks cimport require

import os
import threading

import numpy as np

from . import INHERITED_OPENMP


cdef extern from "platform.h" nogil:
    bint threads_granted(int count)
    void run_parts(void (*task)(void*, int) noexcept nogil, void* owner, int parts)


cdef index_t MIN_PART_SIZE = 8192  # indices; less work does not repay waking a thread (tuned)
cdef bint forked = INHERITED_OPENMP
_team = threading.local()  # OpenMP keeps a team for each calling thread


def _note_fork():
    global forked
    forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


cdef void run_tasks(void (*task)(void*, int) noexcept nogil, void* owner, int parts) noexcept nogil:
    """Call task(owner, part) for each part, in parallel where possible."""
    cdef int part
    if parts > 1 and not forked:  # a forked child would wait for ever on its parent's OpenMP threads
        run_parts(task, owner, parts)
    else:
        for part in range(parts):
            task(owner, part)


cdef void do_nothing(void* _owner, int _part) noexcept nogil:
    pass


cdef int start_team(int size) except -1:
    """Start the threads now, while a failure can still raise an exception; OpenMP would abort."""
    cdef int present = getattr(_team, "size", 1)
    if size > present and not forked:
        if not threads_granted(size - present):
            raise MemoryError(f"the system refuses to run {size} threads; ask for fewer with threads=")
        run_tasks(do_nothing, NULL, size)
        _team.size = size
    return 0


@cython.final
cdef class IndexSet:
    """A subset of range(n), at first all of it.

    Its split into parts depends only on the subset and `threads`, so sums are reproducible.
    """

    def __init__(self, index_t n, int threads=1):
        require(n >= 0 and threads > 0, "the size or the number of threads is out of range")
        self.n, self.threads = n, threads
        if threads > 1 and n >= 2 * MIN_PART_SIZE:
            start_team(min(threads, n // MIN_PART_SIZE))
        self.blocks = (n + BLOCK - 1) >> BLOCK_BITS
        self.start = np.empty(self.blocks, np.int32)
        self.stop = np.empty(self.blocks, np.int32)
        self.first = np.empty(threads + 1, np.int32)
        self.partial = np.empty((threads, SUMS))
        self.select(np.zeros(self.blocks, np.uint8), False)

    cdef void select(self, const flag_t[::1] marks, bint wanted) noexcept nogil:
        """Set the subset to the blocks whose mark equals `wanted`."""
        cdef index_t block, lo, s = 0
        cdef Py_ssize_t covered = 0
        cdef int part = 0
        self.size = 0
        for block in range(self.blocks):
            if (marks[block] != 0) == wanted:
                lo = block << BLOCK_BITS
                if s == 0 or self.stop[s - 1] != lo or lo - self.start[s - 1] == TILE:
                    self.start[s] = lo
                    s += 1
                self.stop[s - 1] = min(lo + BLOCK, self.n)
                self.size += self.stop[s - 1] - lo
        self.spans = s
        self.parts = max(1, min(self.threads, self.size // MIN_PART_SIZE))
        for s in range(self.spans):
            while covered * self.parts >= <Py_ssize_t>part * self.size:
                self.first[part] = s
                part += 1
            covered += self.stop[s] - self.start[s]
        for part in range(part, self.parts + 1):
            self.first[part] = self.spans

    cdef double* run(self, kernel_t kernel, void* owner) noexcept nogil:
        """Run the kernel on every span. Returns its sums, which are valid until the next run."""
        cdef int part, k
        self.kernel, self.owner = kernel, owner
        run_tasks(run_part, <void*>self, self.parts)
        for part in range(1, self.parts):
            for k in range(SUMS):
                self.partial[0, k] += self.partial[part, k]
        return &self.partial[0, 0]

    cdef double* run_in_order(self, kernel_t kernel, void* owner) noexcept nogil:
        """`run` on one thread, from the first span to the last."""
        self.kernel, self.owner = kernel, owner
        run_spans(self, 0, self.spans, &self.partial[0, 0])
        return &self.partial[0, 0]


cdef void run_part(void* indices, int part) noexcept nogil:
    run_spans(
        <IndexSet>indices,
        (<IndexSet>indices).first[part],
        (<IndexSet>indices).first[part + 1],
        &(<IndexSet>indices).partial[part, 0],
    )


cdef void run_spans(IndexSet indices, index_t first, index_t last, double* sums) noexcept nogil:
    cdef index_t s
    for s in range(SUMS):
        sums[s] = 0
    for s in range(first, last):
        indices.kernel(indices.owner, indices.start[s], indices.stop[s], sums)
