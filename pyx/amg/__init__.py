"""Algebraic multigrid: coarsening, Galerkin products, smoothers and the V-cycle."""
