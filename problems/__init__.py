"""Test problems on a grid of any size, from MINPACK-2 and from Dembo and Tulowitzki.

The unknowns are the values of a function v at the nx × ny interior nodes of a rectangle, with x varying
fastest. v is linear on each half of a cell. Every problem has `fun`, `grad`, `hess`, `x0`, `lb` and `ub`.
"""

from sparsebox.problems._nonlinear import combustion, minimal_surface, optimal_design
from sparsebox.problems._quadratic import bearing, obstacle, torsion
from sparsebox.problems._suite import suite

__all__ = ["bearing", "combustion", "minimal_surface", "obstacle", "optimal_design", "suite", "torsion"]
