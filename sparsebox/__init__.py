"""Fast, verified solvers for large sparse optimization."""

import pkgutil

# In a source checkout this folder hides the installed package, which alone holds `_core` and `problems`.
__path__ = pkgutil.extend_path(__path__, __name__)

from sparsebox import problems
from sparsebox._files import read, write
from sparsebox._least_squares import lsq_linear
from sparsebox._linprog import solve_lp
from sparsebox._minimize import minimize
from sparsebox._plot import plot
from sparsebox._problem import QuadraticProblem, SmoothProblem
from sparsebox._result import Result, Status
from sparsebox._scipy_method import scipy_method
from sparsebox._solve import solve, solve_qp
from sparsebox._solver import Solver
from sparsebox._sweep import solve_many

__version__ = "0.1.0"

__all__ = [
    "QuadraticProblem",
    "Result",
    "SmoothProblem",
    "Solver",
    "Status",
    "lsq_linear",
    "minimize",
    "plot",
    "problems",
    "read",
    "scipy_method",
    "solve",
    "solve_lp",
    "solve_many",
    "solve_qp",
    "write",
]
