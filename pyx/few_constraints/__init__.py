"""Kernels of the method for bounds with a few linear constraints."""
