cdef double HELD  # on the diagonal, this takes an unknown out of a factor
