"""Algebraic multigrid: coarsening, interpolation, Galerkin products, smoothers and the V-cycle."""
