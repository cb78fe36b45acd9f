"""Kernels for many short constraint rows."""
