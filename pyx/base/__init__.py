"""Types, sparse matrices, threads and the monitor."""
