from .monitor cimport Monitor


cdef int poll(Monitor monitor) except -1 nogil
