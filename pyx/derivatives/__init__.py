"""The kernels of the derivatives of a solution."""
