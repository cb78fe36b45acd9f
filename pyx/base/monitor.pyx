"""Iteration counts, the caller's limits, the observer and Ctrl-C, for every method."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX

from .types cimport (
    CALLBACK,
    CONVERGED,
    DIVERGED,
    EVALUATION_LIMIT,
    ITERATION_LIMIT,
    NOT_FINITE,
    PAUSED,
    RUNNING,
    STALLED,
    TIME_LIMIT,
)

import enum

import numpy as np


cdef extern from "platform.h" nogil:
    double monotonic_seconds()


cdef double SIGNAL_INTERVAL = 0.1  # seconds between checks for Ctrl-C, each of which takes the GIL

Stop = enum.IntEnum("Stop", {
    "RUNNING": RUNNING,
    "CONVERGED": CONVERGED,
    "ITERATION_LIMIT": ITERATION_LIMIT,
    "EVALUATION_LIMIT": EVALUATION_LIMIT,
    "TIME_LIMIT": TIME_LIMIT,
    "CALLBACK": CALLBACK,
    "STALLED": STALLED,
    "DIVERGED": DIVERGED,
    "NOT_FINITE": NOT_FINITE,
    "PAUSED": PAUSED,
}, module=__name__)
cdef list STOPS = sorted(Stop)  # indexing is far quicker than calling an enum


cdef object as_stop(Outcome outcome):
    return STOPS[outcome]


cdef class Monitor:
    """Shared by all phases of one solve, each of which returns its own outcome.

    The clock starts on construction. A limit that has been reached stays reached until `restart`.
    """

    def __init__(self, max_iter=None, time_limit=None, observer=None):
        self.reached = RUNNING
        self.max_iter = INT64_MAX if max_iter is None else min(max_iter, INT64_MAX)
        self.started = monotonic_seconds()
        self.deadline = INFINITY if time_limit is None else self.started + time_limit
        self.next_signal_check = self.started + SIGNAL_INTERVAL
        self.observer = observer
        self.observed = observer is not None
        self.latest_phase = ""

    @property
    def limit(self):
        """The limit that has been reached, or RUNNING."""
        return STOPS[self.reached]

    @property
    def seconds(self):
        return monotonic_seconds() - self.started

    def restart(self):
        """Reset for another solve with the same limits."""
        cdef double now = monotonic_seconds()
        self.reached, self.nit, self.ncg, self.latest_phase = RUNNING, 0, 0, ""
        self.deadline += now - self.started
        self.started, self.next_signal_check = now, now + SIGNAL_INTERVAL

    def within_limits(self):
        """Whether the solve may go on. It also checks for Ctrl-C."""
        return not self.interrupted()

    def check_time(self):
        """For long work without a partial result: raise CutShort at the deadline, and check for Ctrl-C."""
        cdef double now = monotonic_seconds()
        if now >= self.next_signal_check:
            self.next_signal_check = now + SIGNAL_INTERVAL
            self.check_signals()
        if is_late(self, now):
            raise CutShort

    def nested(self, max_iter=None, observer=None):
        """A monitor for an inner solve, with its own counts and the same deadline."""
        cdef Monitor inner = Monitor(max_iter, None, observer)
        inner.root = self if self.root is None else self.root
        inner.deadline = self.deadline
        inner.next_signal_check = self.next_signal_check
        return inner

    def report(self, x, double f, double optimality, str phase):
        """`step`, for a loop that is written in Python."""
        return self.step(x, f, optimality, phase.encode())

    def latest_step(self):
        """(optimality, phase) of a recent step, or an empty phase. Asks the next step to record them."""
        self.observed = True
        return self.latest_optimality, self.latest_phase

    cdef int check_signals(self) except -1:
        """Raise if Ctrl-C was pressed, and redraw the progress line."""
        cdef Monitor root = self if self.root is None else self.root
        try:
            PyErr_CheckSignals()
            if root.progress is not None:
                root.progress.draw(root)
        except BaseException:
            if root.progress is not None:
                root.progress.clear()
            raise
        return 0

    cdef bint interrupted(self) except -1 nogil:
        """Whether the method must stop now. Call it before each iteration and inside long ones."""
        cdef double now = monotonic_seconds()
        if now >= self.next_signal_check:
            self.next_signal_check = now + SIGNAL_INTERVAL
            with gil:
                self.check_signals()
        if self.nit >= self.max_iter:
            self.reach(ITERATION_LIMIT)
        is_late(self, now)
        return self.reached != RUNNING

    cdef bint step(self, const double[::1] x, double f, double optimality, const char* phase) except -1 nogil:
        """Count a finished iteration and show it to the observer. True if that asks to stop."""
        self.nit += 1
        if self.observed:
            with gil:
                self.latest_optimality, self.latest_phase = optimality, phase.decode()
                self.observed = self.observer is not None
                if self.observed and self.observer(np.asarray(x), f, optimality, self.latest_phase):
                    return self.reach(CALLBACK)
        return False

    cdef bint reach(self, Outcome limit) noexcept nogil:
        """Record that a limit ends the solve; the first one is kept. Returns True."""
        if self.reached == RUNNING:
            self.reached = limit
        return True


cdef inline bint is_late(Monitor monitor, double now) noexcept nogil:
    """The deadline ends the whole solve, whichever of its monitors sees it pass."""
    if now < monitor.deadline:
        return False
    if monitor.root is not None:
        monitor.root.reach(TIME_LIMIT)
    return monitor.reach(TIME_LIMIT)


class CutShort(Exception):
    """A limit ended work that has no usable partial result, such as a setup or a factorization."""


cdef int poll(Monitor monitor) except -1 nogil:
    """Raise CutShort if a limit has been reached."""
    if monitor.interrupted():
        with gil:
            raise CutShort
    return 0
