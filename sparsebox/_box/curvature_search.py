"""Finds negative curvature among given variables of a sparse P or an operator, with a solve's own setup."""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.few_constraints.face_preconditioner import FacePreconditioner
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.solver import HELD_DIAGONAL
from sparsebox._core.methods.curvature_probe import CurvatureProbe
from sparsebox._core.precond.preconditioner import Preconditioner, Supplied
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import BoxSetup, is_uneven
from sparsebox._options import Options
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._planning.iteration_cost import step_cost
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._transforms.permutation import back, forward
from sparsebox._types import Mask, Vector
from sparsebox._verify.convexity import MAX_TINY_SIZE, has_factor, is_negative
from sparsebox._verify.curvature_probe import Effort, face_of, rounds, toward_eigenvector
from sparsebox._verify.hessian import Hessian

SMALL_STEPS = 100  # of the first round, on a small problem
LARGE_STEPS = {"jacobi": 32, "lin-more": 18, "multigrid": 8, "aggregation": 10}  # and on a large one
MAX_LARGE_STEPS = 80  # with any other preconditioner
SEARCH_SHARE = 0.25  # of a solve's iterations, that the search is expected to take
MAX_SEARCH_SHARE = 2  # and that it may take among the variables that the solve has moved
STEPS_PER_VARIABLE = 20  # that it may take among the others
PATIENCE = 4e6  # steps times variables, for which it goes on among those even without progress
RISK = 1e-3  # that CG converges without meeting a given direction
LARGE_RISK = 1e-2  # the same in a large problem, if the solve has moved every variable and met none either
FACTORIZATIONS_PER_SOLVE = 8  # with their orderings, that cost as much as an interior-point solve
MIN_CURVATURE = 1e-13  # of a definite matrix, relative to its diagonal
SHIFTS = 10.0 ** np.arange(-13, 2)  # relative to the row sums; the last makes any matrix definite
MIN_IMPROVING_STEPS = 10  # of a direction; it gets as many more as it took to find
FACTORED_STEPS = 50  # of CG with the factor of a shifted P


def first_steps(n: int, preconditioner: str) -> int:
    return SMALL_STEPS if n <= costs.MAX_SMALL_SIZE else LARGE_STEPS.get(preconditioner, MAX_LARGE_STEPS)


class CurvatureSearch:
    """CG with the solve's preconditioner, and then a factorization, once that is the cheaper."""

    _latest: tuple[
        Preconditioner, NDArray[np.int32] | None, int
    ]  # of the last search: with its order and steps

    def __init__(
        self, hessian: Hessian, setup: BoxSetup, options: Options, monitor: Monitor, idle: Mask
    ) -> None:
        """The solve has neither moved nor held the `idle` variables, so its length says nothing of them."""
        self.hessian, self.setup, self.options, self.monitor, self.idle = (
            hessian,
            setup,
            options,
            monitor,
            idle,
        )
        self.is_conclusive = True  # False after a search that gave up

    def passes(self, variables: Mask, allowance: Vector) -> bool:
        """A `Test` for `convexity`."""
        return self._first_direction(variables, allowance) is None

    def is_definite(self, variables: Mask) -> bool:
        """Whether a matrix has more curvature among these variables than rounding could give it."""
        allowance, most = -MIN_CURVATURE * self.hessian.scale, MAX_SEARCH_SHARE * self.monitor.nit
        if self.setup.preconditioner in ("cholesky", "cholmod"):
            return self._by_factoring(variables, allowance) is None and self.is_conclusive
        return self._by_cg(variables, allowance, Effort(most, most, most)) is None and self.is_conclusive

    def direction(self, variables: Mask) -> Vector | None:
        """Negative curvature among these variables, near an eigenvector. It may raise CutShort."""
        hessian = self.hessian
        if (d := self._first_direction(variables, hessian.allowance)) is None:
            return None
        preconditioner, order, steps = self._latest
        own = FacePreconditioner(preconditioner)
        own.prepare()

        def inverse(r: Vector) -> Vector:
            self.monitor.check_time()
            return back(own.solve(forward(r, order)), order)

        better = toward_eigenvector(d, hessian.product, inverse, hessian.scale, MIN_IMPROVING_STEPS + steps)
        return better if is_negative(hessian, better, hessian.allowance) else d

    def _first_direction(self, variables: Mask, allowance: Vector) -> Vector | None:
        """A d on these variables with dᵀPd < −Σ allowanceᵢdᵢ²."""
        hessian = self.hessian
        variables = variables & (np.asarray(hessian.objective.row_size) > 0)
        d = self._direction(variables, allowance)
        while d is not None and hessian.is_operator and hessian.read_columns(d):
            allowance = np.maximum(allowance, hessian.allowance)
            if is_negative(hessian, d, allowance):
                break
            d = self._direction(variables, allowance)
        return d

    def _direction(self, variables: Mask, allowance: Vector) -> Vector | None:
        hessian, idle, self.is_conclusive = self.hessian, variables & self.idle, True
        if not (variables & hessian.doubtful_rows).any():
            return None
        if not hessian.is_operator and hessian.size <= MAX_TINY_SIZE:
            is_convex = has_factor(hessian, self.monitor, variables, allowance)
            return None if is_convex else self._by_factoring(variables, allowance)
        if self.setup.preconditioner in ("cholesky", "cholmod"):
            return self._by_factoring(variables, allowance)
        nit, most = self.monitor.nit, STEPS_PER_VARIABLE * idle.sum()
        if not np.array_equal(idle, variables):
            effort = Effort(SEARCH_SHARE * nit, SEARCH_SHARE * nit, MAX_SEARCH_SHARE * nit)
            d = self._by_cg(variables, allowance, effort)
            if d is not None or self.is_conclusive or not (idle & hessian.doubtful_rows).any():
                return d
        # The flat directions of the other variables may have stalled that search.
        return self._by_cg(idle, allowance, Effort(PATIENCE / hessian.size, most, most))

    def _by_cg(self, variables: Mask, allowance: Vector, effort: Effort) -> Vector | None:
        hessian, setup, monitor, name = self.hessian, self.setup, self.monitor, self.setup.preconditioner
        objective, order, n = setup.task.objective, setup.order, hessian.size
        allowance = forward(allowance, order)
        scale = np.asarray(objective.scale) + allowance
        is_even = hessian.is_operator and not is_uneven(objective)
        weights = np.full(n, 1 / scale.mean()) if is_even else 1 / scale
        face = face_of(forward(variables, order), weights, setup.hierarchy.threads)
        options = self.options.changed(
            preconditioner=getattr(setup, "cycle", None) or self.options.preconditioner
        )
        preconditioner = preconditioners.make(name, options, face, objective, monitor, setup.hierarchy)
        H = objective.product if hessian.is_operator else objective.H
        risk = LARGE_RISK if n > costs.MAX_SMALL_SIZE and not (variables & self.idle).any() else RISK
        probe = CurvatureProbe(H, preconditioner, scale, allowance, risk)
        should_factor = False
        try:
            for _ in rounds(probe, effort, first_steps(n, name), monitor):
                if should_factor := not hessian.is_operator and self._factoring_is_below(probe.steps):
                    break
        finally:
            hessian.products += probe.steps
        if should_factor:
            return self._by_factoring(variables, allowance)
        self.is_conclusive &= probe.is_finished
        self._latest = preconditioner, order, probe.steps
        return None if probe.direction is None else back(probe.direction, order)

    def _factoring_is_below(self, steps: int) -> bool:
        cost = steps * step_cost(self.setup.preconditioner, self.hessian.size, self.hessian.csr.nnz)
        return self._interior_cost.is_below(FACTORIZATIONS_PER_SOLVE * cost)

    @cached_property
    def _interior_cost(self) -> InteriorCost:
        """It holds the ordering."""
        own = getattr(self.setup, "interior_cost", None)
        return own or InteriorCost(MatrixStats(self.hessian.matrix, self.hessian.csr), self.monitor)

    def _by_factoring(self, variables: Mask, allowance: Vector) -> Vector | None:
        """If there is no factor, the one with the least shift leads CG to the negative curvature."""
        H, monitor, scale = self.hessian.csr, self.monitor, self.hessian.scale
        ldl = Ldl(H, self._interior_cost.orderings.pattern, H.rows)
        sizes, diagonal = (
            np.asarray(self.hessian.objective.row_size),
            np.where(variables, allowance, HELD_DIAGONAL * scale),
        )
        if ldl.is_definite(diagonal, monitor):
            return None
        self.is_conclusive = False  # if no direction is found

        def is_definite(shift: float) -> bool:
            return ldl.is_definite(diagonal + shift * sizes, monitor)

        is_definite(SHIFTS[bisect_left(SHIFTS, True, hi=len(SHIFTS) - 1, key=is_definite)])
        preconditioner = Supplied(face_of(variables, 1 / scale, 1), ldl.solution)
        probe, self._latest = CurvatureProbe(H, preconditioner, scale, allowance), (preconditioner, None, 0)
        probe.run(FACTORED_STEPS, monitor)
        self.hessian.products += probe.steps
        return probe.direction
