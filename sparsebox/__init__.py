"""Fast, verified solvers for large sparse optimization."""

import importlib
import pkgutil
from types import ModuleType

# In a source checkout this folder hides the installed package, which alone holds `_core` and `problems`.
__path__ = pkgutil.extend_path(__path__, __name__)

from sparsebox import problems
from sparsebox._files import read, write
from sparsebox._least_squares import lsq_linear
from sparsebox._least_squares.curve_fit import curve_fit
from sparsebox._least_squares.nonlinear import least_squares
from sparsebox._least_squares.nonnegative import nnls
from sparsebox._linprog import solve_lp
from sparsebox._minimize import minimize
from sparsebox._plot import plot
from sparsebox._problem import QuadraticProblem, SmoothProblem
from sparsebox._result import Basis, Ranging, Result, Status
from sparsebox._scipy_method import fmin_l_bfgs_b, scipy_method
from sparsebox._solve import solve, solve_qp
from sparsebox._solver import Solver
from sparsebox._sweep import solve_many

__version__ = "0.2.0"

__all__ = [
    "Basis",
    "QuadraticProblem",
    "Ranging",
    "Result",
    "SmoothProblem",
    "Solver",
    "Status",
    "curve_fit",
    "fmin_l_bfgs_b",
    "least_squares",
    "lsq_linear",
    "minimize",
    "nnls",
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


def __getattr__(name: str) -> ModuleType:
    """The plug-ins are imported on first use, since each needs its own library."""
    if name not in ("cvxpy", "pulp", "pyomo", "torch"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
