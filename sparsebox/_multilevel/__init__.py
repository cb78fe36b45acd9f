"""Coarse-to-fine starting points."""
