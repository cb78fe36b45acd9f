"""How a `Solver` reaches what a route has kept, without the driver's setup."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import Monitor
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer


class Batch(NamedTuple):
    """Minimizations that share P and A. Each array is C-contiguous, and has a row or an entry for each.

    A vector that they all share has a single row. The data are checked, but bounds may cross.
    """

    q: Vector
    lb: Vector
    ub: Vector
    row_lb: Vector
    row_ub: Vector
    # The solutions, as in an `Answer`.
    x: Vector
    y: Vector
    z_box: Vector
    fun: Vector
    optimality: Vector
    nit: NDArray[np.int64]


class Resolver:
    """A route leaves one in `Memory.resolver`. The driver then asks it first, for every minimization."""

    def solve(self, problem: QuadraticProblem, options: Options, monitor: Monitor) -> Answer | None:
        """A verified answer, or None to leave the problem to the routes.

        Any of the data may have changed, even in size, and bounds may cross. An array that is the same
        object as before has the same values.
        """
        raise NotImplementedError

    def solve_batch(
        self, problem: QuadraticProblem, batch: Batch, members: range, options: Options, monitor: Monitor
    ) -> int:
        """Solve and verify the members in turn, in compiled code. Return the first one that is not solved.

        They have the P and A of `problem`. The driver solves that member, and the rest are offered again.
        """
        return members.start
