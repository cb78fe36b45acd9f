"""The kernels of the Levenberg–Marquardt method."""
