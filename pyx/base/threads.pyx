"""Runs a kernel over a set of indices, on a pool of threads.

A part of the work is only offered to a worker. The caller takes back any that has not been begun when its own
is done, so on a busy machine it never waits for a thread to be given a processor, as it would with OpenMP.
"""

cimport cython
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_start_new_thread, PyThread_type_lock,
)

from .checks cimport require

import os

import numpy as np


cdef extern from "platform.h" nogil:
    double monotonic_seconds()


cdef index_t MIN_PART_SIZE = 8192  # indices; less work does not repay waking a thread (tuned)
cdef double SPIN_SECONDS = 2e-4  # for which a thread polls before it sleeps (tuned)

cdef enum:
    MAX_WORKERS = 1024

cdef struct Worker:
    PyThread_type_lock idle  # held by the caller that it works for
    PyThread_type_lock offer, done  # signals: one thread releases them, and another acquires them
    void (*task)(void*, int) noexcept nogil
    void* owner
    int part
    bint has_begun
    Worker* next  # of the same caller

cdef Worker workers[MAX_WORKERS]
cdef long started = 0  # workers
cdef long wanted = 0  # by the calls that are running
cdef long most_wanted = 0  # at any time, so that concurrent solves get workers of their own


def _forget_workers():
    global started, wanted, most_wanted
    started = wanted = most_wanted = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)  # they do not survive it


cdef void run_tasks(void (*task)(void*, int) noexcept nogil, void* owner, int parts) noexcept nogil:
    """Call task(owner, part) for each part, in parallel where possible."""
    global most_wanted
    cdef Worker* team = NULL
    cdef Worker* worker
    cdef int k, own = parts  # the number of parts that are left to this thread
    if parts > 1:
        most_wanted = max(most_wanted, atomic_add(&wanted, parts - 1) + parts - 1)
        for k in range(atomic_add(&started, 0)):
            worker = &workers[k]
            if own > 1 and PyThread_acquire_lock(worker.idle, NOWAIT_LOCK):
                own -= 1
                worker.task, worker.owner, worker.part, worker.next = task, owner, own, team
                team = worker
                PyThread_release_lock(worker.offer)
    for k in range(own):
        task(owner, k)
    if parts > 1:
        finish(team)
        atomic_add(&wanted, 1 - parts)


cdef void finish(Worker* team) noexcept nogil:
    cdef Worker* worker = team
    while worker:
        worker.has_begun = not PyThread_acquire_lock(worker.offer, NOWAIT_LOCK)
        if not worker.has_begun:
            worker.task(worker.owner, worker.part)
        worker = worker.next
    while team:
        worker, team = team, team.next
        if worker.has_begun:
            receive(worker.done)
        PyThread_release_lock(worker.idle)


cdef void serve(void* address) noexcept nogil:
    cdef Worker* worker = <Worker*>address
    while True:
        receive(worker.offer)
        worker.task(worker.owner, worker.part)
        PyThread_release_lock(worker.done)


cdef void receive(PyThread_type_lock signal) noexcept nogil:
    cdef double end = monotonic_seconds() + SPIN_SECONDS
    while not PyThread_acquire_lock(signal, NOWAIT_LOCK if monotonic_seconds() < end else WAIT_LOCK):
        pass


cdef int start_team(int size) except -1:
    """If the system refuses a thread, the others do its work."""
    while started < min(max(size - 1, most_wanted), <long>MAX_WORKERS) and start_worker(&workers[started]):
        atomic_add(&started, 1)
    return 0


cdef bint start_worker(Worker* worker) noexcept:
    cdef PyThread_type_lock locks[3]
    cdef int k
    for k in range(3):
        locks[k] = PyThread_allocate_lock()
    worker.idle, worker.offer, worker.done = locks[0], locks[1], locks[2]
    if worker.idle and worker.offer and worker.done:
        PyThread_acquire_lock(worker.offer, WAIT_LOCK)
        PyThread_acquire_lock(worker.done, WAIT_LOCK)
        if <long>PyThread_start_new_thread(serve, worker) != -1:
            return True
    for k in range(3):
        if locks[k]:
            PyThread_free_lock(locks[k])
    return False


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
