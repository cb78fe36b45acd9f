from .types cimport index_t


ctypedef fused place_t:
    index_t
    Py_ssize_t


cdef int refuse(const char* message) except -1
cdef int check_indices(const place_t[::1] indices, Py_ssize_t size, Py_ssize_t least=*) except -1
cdef int check_rising(const Py_ssize_t[::1] indices, Py_ssize_t size) except -1
cdef int invert(const index_t[::1] order, index_t[::1] rank) except -1
cdef int blas_size(Py_ssize_t size) except -1


cdef inline int require(bint holds, const char* message) except -1:
    return 0 if holds else refuse(message)


cdef inline int check_sizes(bint agree) except -1:
    return require(agree, "the sizes of the arguments do not fit together")
