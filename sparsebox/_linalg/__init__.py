"""Sparse factorizations and the multigrid hierarchy."""
