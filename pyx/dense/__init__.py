"""Kernels for dense matrices: coordinate descent, and active-set steps that update a triangular factor."""
