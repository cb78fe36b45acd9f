"""Coarse-to-fine starting points, and the matrix statistics that decide on them."""
