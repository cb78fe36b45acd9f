from libc.stdint cimport int32_t, int64_t, uint8_t

ctypedef int32_t index_t  # a row or column
ctypedef int64_t offset_t  # a position among the entries of a matrix
ctypedef uint8_t flag_t


cdef enum Outcome:  # why a method stopped; `monitor.Stop` is the same list for Python
    RUNNING
    CONVERGED
    ITERATION_LIMIT
    EVALUATION_LIMIT
    TIME_LIMIT
    CALLBACK
    STALLED  # no step makes progress
    DIVERGED  # ‖x‖ is huge, or the objective is -∞ or NaN
    NOT_FINITE  # the objective or its gradient is NaN or infinite at the start
    PAUSED  # the work budget of this run is spent; the method can go on
