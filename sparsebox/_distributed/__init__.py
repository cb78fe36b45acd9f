"""A box QP whose rows are spread over MPI ranks. A NumPy array here is one rank's part of a vector."""
