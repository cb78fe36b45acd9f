"""What the method needs for one P: its order, metric, preconditioner and levels, as for a box QP."""

import numpy as np

from sparsebox import _costs as costs
from sparsebox._core.base.csr import same_pattern
from sparsebox._core.base.graph import permuted
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods import preconditioners
from sparsebox._methods.face_inverse import FaceInverse
from sparsebox._methods.runner import BoxTask, is_uneven
from sparsebox._multilevel.setup import MultilevelSetup, aggregation_cycle
from sparsebox._options import Options
from sparsebox._planning.iteration_cost import (
    IterationCost,
    aggregation_cost,
    given_cost,
    incomplete_cost,
    jacobi_cost,
    plan_preconditioners,
)
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._planning.row_stats import column_pairs
from sparsebox._problem import QuadraticProblem
from sparsebox._projected_cg.null_space import NullSpace, null_space_of
from sparsebox._projected_cg.polyhedron import Polyhedron
from sparsebox._projected_cg.sparse_polyhedron import SparseGram, polyhedron_of
from sparsebox._transforms.permutation import forward
from sparsebox._types import Sparse
from sparsebox._verify.hessian import Hessian


class ProjectedCgSetup:
    """It serves any problem that it `fits`. `task` holds the method's vectors, in `order`."""

    def __init__(
        self, problem: QuadraticProblem, hessian: Hessian, options: Options, monitor: Monitor
    ) -> None:
        n, threads, objective = problem.n, hessian.threads, hessian.objective
        self.hessian, self.options, self.fixed = hessian, options, problem.lb == problem.ub
        self.order, self.hierarchy, self.multilevel = None, AmgHierarchy(self.fixed, threads), False
        self.A, self.is_sparse = problem.A, has_sparse_gram(problem.A)
        self.cycle: AggregationCycle | None = None
        H = None if hessian.is_operator else hessian.matrix
        self.stats = None if H is None else MatrixStats(H, objective.H)
        self.solve_cost = 0.0  # of one Newton system of a projection
        self.gram = SparseGram(problem.A, monitor) if self.is_sparse else None
        self.plan = self._plan(self._row_step_cost())
        if self.stats is not None and options.preconditioner_name == "auto":
            first, last = self.plan[0].preconditioner, self.plan[-1].preconditioner
            self.multilevel = first == "multigrid" and not self.is_sparse
            levels = MultilevelSetup(
                self.stats, self.fixed, threads, first == "multigrid", last == "aggregation"
            )
            self.order, self.hierarchy = levels.order, levels.hierarchy
        if self.order is not None:
            objective = Quadratic(permuted(objective.H, self.order), np.zeros(n), threads)
            if self.gram is not None:
                self.gram.use(self._in_order(problem.A))
        self.task = BoxTask(objective, np.zeros(n), np.zeros(n), np.zeros(n), monitor, H)
        self.product = objective.product if isinstance(objective, OperatorQuadratic) else objective.H.dot
        scale = np.asarray(objective.scale)
        is_scaled = options.preconditioner_name != "none" and (H is not None or is_uneven(objective))
        self.weights = 1 / scale if is_scaled else np.full(n, 1 / scale.mean())
        self.preconditioner = preconditioners.choose(self.plan[0].preconditioner, H)
        self._inverse: FaceInverse | None = None

    def _row_step_cost(self) -> float:
        """What the rows add to a step in a box."""
        m, n = self.A.shape
        if self.gram is None:
            further = max(m - costs.MAX_FEW_ROWS, 0)
            return costs.PROJECTION_STEP_COST * n + further * (costs.LONG_ROW_STEP_COST * n + m * m)
        cost = costs.SWEEP_STEP_COST * n + costs.GRAM_STEP_COST * column_pairs(self.A)
        if self.gram.system is None:
            return cost
        tree = self.gram.system.orderings.best()
        factors = costs.GRAM_FACTORS.cost(entries=tree.entries, flops=tree.flops)
        self.solve_cost = costs.GRAM_OVERHEAD + (cost + factors) / costs.GRAM_FACTORS.iterations
        return cost + factors

    def _plan(self, extra_step: float) -> list[IterationCost]:
        """Rows on an interface need springs, which only aggregation takes. Rows at every node do without."""
        stats, options = self.stats, self.options
        if stats is None or options.preconditioner_name != "auto":
            return [given_cost(options, self.hessian.size, 0 if stats is None else stats.nnz, extra_step)]
        if stats.is_diagonal:
            return [jacobi_cost(stats, extra_step)]
        aggregation = aggregation_cost(stats)
        aggregation = aggregation._replace(step=aggregation.step + extra_step)
        if "near_nullspace" in options.parameters:
            return [aggregation]
        is_on_interface = (
            self.is_sparse
            and np.count_nonzero(np.bincount(self.A.indices)) < costs.MAX_INTERFACE_SHARE * stats.n
        )
        if not (is_on_interface or stats.is_solid):
            return plan_preconditioners(stats, extra_step)
        plan = [jacobi_cost(stats, extra_step), incomplete_cost(stats, extra_step), aggregation]
        return plan[plan.index(min(plan, key=lambda stage: stage.cost)) :]

    def fits(self, problem: QuadraticProblem, hessian: Hessian) -> bool:
        A = problem.A
        if self.is_sparse:
            suits_rows = same_pattern(A, self.A) and np.array_equal(A.data, self.A.data)
        else:
            suits_rows = not has_sparse_gram(A)
        return suits_rows and hessian is self.hessian and np.array_equal(problem.lb == problem.ub, self.fixed)

    def load(self, problem: QuadraticProblem) -> Polyhedron:
        """The problem's constraints, in `order`."""
        _, _, lb, ub, *_ = self.task
        lb[:], ub[:] = forward(problem.lb, self.order), forward(problem.ub, self.order)
        rows = self.gram or self._in_order(problem.A)
        return polyhedron_of(rows, problem.row_lb, problem.row_ub, lb, ub, self.weights, self.task.monitor)

    def _in_order(self, A: Sparse) -> Sparse:
        return A if self.order is None else A.tocsc()[:, self.order].tocsr()

    def null_space(self, polyhedron: Polyhedron) -> NullSpace:
        """With the first preconditioner of the plan. It may raise CutShort."""
        objective, *_, monitor, H = self.task
        name = preconditioners.choose(self.plan[0].preconditioner, H)
        if name not in ("none", "jacobi") and (self._inverse is None or name != self.preconditioner):
            options = (
                self.options.changed(preconditioner=self._aggregate())
                if name == "aggregation"
                else self.options
            )
            self._inverse = FaceInverse(name, options, objective, self.weights, self.hierarchy, monitor)
        self.preconditioner = name
        return null_space_of(polyhedron, self._inverse)

    def _aggregate(self) -> AggregationCycle:
        assert self.stats is not None
        modes, rows = self.options.parameters.get("near_nullspace"), self.gram and self.gram.A
        modes = None if modes is None else forward(modes, self.order)
        self.cycle = aggregation_cycle(self.task, self.stats, modes, self.hierarchy.threads, rows)
        return self.cycle


def has_sparse_gram(A: Sparse) -> bool:
    """Whether forming it anew for each face costs less than the eigenvectors of a dense one."""
    return A.shape[0] > costs.MAX_FEW_ROWS and column_pairs(A) < A.shape[0] ** 3
