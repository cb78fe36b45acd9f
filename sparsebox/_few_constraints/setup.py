"""What the method needs for one P: its order, metric, preconditioner and levels, as for a box QP."""

import numpy as np

from sparsebox._core.base.graph import permuted
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face, Point
from sparsebox._core.few_constraints.face_preconditioner import FacePreconditioner
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._costs import PROJECTION_STEP_COST
from sparsebox._few_constraints.null_space import DiagonalNullSpace, NullSpace
from sparsebox._few_constraints.polyhedron import Polyhedron
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import BoxTask, is_uneven
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options
from sparsebox._planning.iteration_cost import given_cost, jacobi_cost, plan_preconditioners
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._problem import QuadraticProblem
from sparsebox._transforms.permutation import forward
from sparsebox._verify.hessian import Hessian


class ProjectedCgSetup:
    """It serves any problem that it `fits`. `task` holds the method's vectors, in `order`."""

    def __init__(
        self, problem: QuadraticProblem, hessian: Hessian, options: Options, monitor: Monitor
    ) -> None:
        n, threads, objective = problem.n, hessian.threads, hessian.objective
        self.hessian, self.options, self.fixed = hessian, options, problem.lb == problem.ub
        self.order, self.hierarchy, self.multilevel = None, AmgHierarchy(self.fixed, threads), False
        H = None if hessian.is_operator else hessian.matrix
        self.stats = None if H is None else MatrixStats(H, objective.H)
        extra = PROJECTION_STEP_COST * n
        if self.stats is None or options.preconditioner_name != "auto":
            self.plan = [given_cost(options, n, 0 if H is None else H.nnz, extra)]
        elif self.stats.is_diagonal:
            self.plan = [jacobi_cost(self.stats, extra)]
        else:
            self.plan = plan_preconditioners(self.stats, extra)
            self.multilevel = self.plan[0].preconditioner == "multigrid"
            levels = MultilevelSetup(self.stats, self.fixed, threads, self.multilevel)
            self.order, self.hierarchy = levels.order, levels.hierarchy
        if self.order is not None:
            objective = Quadratic(permuted(objective.H, self.order), np.zeros(n), threads)
        self.task = BoxTask(objective, np.zeros(n), np.zeros(n), np.zeros(n), monitor, H)
        self.product = objective.product if isinstance(objective, OperatorQuadratic) else objective.H.dot
        scale = np.asarray(objective.scale)
        is_scaled = options.preconditioner_name != "none" and (H is not None or is_uneven(objective))
        self.weights = 1 / scale if is_scaled else np.full(n, 1 / scale.mean())
        self.use_preconditioner()

    def fits(self, problem: QuadraticProblem, hessian: Hessian) -> bool:
        return hessian is self.hessian and np.array_equal(problem.lb == problem.ub, self.fixed)

    def load(self, problem: QuadraticProblem) -> Polyhedron:
        """The problem's constraints, in `order`."""
        _, _, lb, ub, *_ = self.task
        lb[:], ub[:] = forward(problem.lb, self.order), forward(problem.ub, self.order)
        A = problem.A if self.order is None else problem.A.tocsc()[:, self.order].tocsr()
        return Polyhedron(A, problem.row_lb, problem.row_ub, lb, ub, self.weights, self.task.monitor)

    def null_space(self, polyhedron: Polyhedron) -> DiagonalNullSpace:
        return (
            DiagonalNullSpace(polyhedron) if self._inverse is None else NullSpace(polyhedron, self._inverse)
        )

    def use_preconditioner(self) -> None:
        """Set up the first preconditioner of the plan."""
        objective, x, lb, ub, monitor, H = self.task
        requested = self.plan[0].preconditioner
        self.preconditioner, self._inverse = preconditioners.choose(requested, H), None
        if self.preconditioner not in ("none", "jacobi"):
            face = Face(Point(x, lb, ub, self.weights, self.hierarchy.threads))
            self._inverse = FacePreconditioner(
                preconditioners.make(
                    self.preconditioner, self.options, face, objective, monitor, self.hierarchy
                )
            )
