"""Fast, verified solvers for large sparse optimization."""

import pkgutil

# In a source checkout this folder hides the installed package, which alone holds `_core` and `problems`.
__path__ = pkgutil.extend_path(__path__, __name__)

from sparsebox import problems
from sparsebox._files import read, write
from sparsebox._linprog import solve_lp
from sparsebox._minimize import minimize
from sparsebox._plot import plot
from sparsebox._result import Status
from sparsebox._solve import solve, solve_qp

__version__ = "0.1.0"

__all__ = ["Status", "minimize", "plot", "problems", "read", "solve", "solve_lp", "solve_qp", "write"]
