"""What the method needs for one P: its order, metric, preconditioner and levels, as for a box QP."""

import numpy as np
import scipy.sparse as sp

from sparsebox._box.quadratic import quadratic_objective
from sparsebox._core.base.graph import permuted
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face, Point
from sparsebox._core.few_constraints.face_preconditioner import FacePreconditioner
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._few_constraints.null_space import DiagonalNullSpace, NullSpace
from sparsebox._few_constraints.polyhedron import Polyhedron
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import BoxTask, is_uneven
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options, thread_count
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._planning.routes import given_route, jacobi_route, plan_routes
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Operator, Vector

LIN_MORE_MEMORY = 5
EXTRA_STEP_COST = 45  # for each variable, of an iteration beyond that of a method for a box (measured)


class Setup:
    """It serves any problem that it `fits`. `task` holds the method's vectors, in `order`."""

    def __init__(self, problem: QuadraticProblem, P: Operator, options: Options, monitor: Monitor) -> None:
        """P is the Hessian of the problem as a minimization."""
        n, threads = problem.n, thread_count(options)
        self.given_P, self.P, self.fixed = problem.P, P, problem.lb == problem.ub
        self.objective = objective = quadratic_objective(P, np.zeros(n), 0, threads)
        self.is_convex = bool(objective.dominant)  # as far as has been found
        self.order, self.hierarchy, self.multilevel = None, AmgHierarchy(self.fixed, threads), False
        H = P if sp.issparse(P) else None
        self.stats = None if H is None else MatrixStats(H, objective.H)
        extra = EXTRA_STEP_COST * n
        if self.stats is None or options.preconditioner_name != "auto":
            preconditioners.choose(options.preconditioner, H)
            self.routes = [given_route(options, n, 0 if H is None else H.nnz, extra)]
        elif self.stats.is_diagonal:
            self.routes = [jacobi_route(self.stats, extra)]
        else:
            self.routes = plan_routes(self.stats, extra)
            self.multilevel = self.routes[0].preconditioner == "multigrid"
            levels = MultilevelSetup(self.stats, self.fixed, threads, self.multilevel)
            self.order, self.hierarchy = levels.order, levels.hierarchy
        if self.order is not None:
            objective = Quadratic(permuted(objective.H, self.order), np.zeros(n), 0, threads)
        self.task = BoxTask(objective, np.zeros(n), np.zeros(n), np.zeros(n), monitor, H)
        self.product = objective.product if isinstance(objective, OperatorQuadratic) else objective.H.dot
        scale = np.asarray(objective.scale)
        is_scaled = options.preconditioner_name != "none" and (H is not None or is_uneven(objective))
        self.weights = 1 / scale if is_scaled else np.full(n, 1 / scale.mean())
        self.use_route()

    def fits(self, problem: QuadraticProblem) -> bool:
        return problem.P is self.given_P and np.array_equal(problem.lb == problem.ub, self.fixed)

    def in_order(self, v: Vector) -> Vector:
        return v if self.order is None else v[self.order]

    def in_given_order(self, v: Vector) -> Vector:
        """A copy."""
        given = np.empty_like(v)
        given[slice(None) if self.order is None else self.order] = v
        return given

    def load(self, problem: QuadraticProblem) -> Polyhedron:
        """The problem's constraints, in `order`."""
        _, _, lb, ub, *_ = self.task
        lb[:], ub[:] = self.in_order(problem.lb), self.in_order(problem.ub)
        A = problem.A if self.order is None else problem.A.tocsc()[:, self.order].tocsr()
        return Polyhedron(A, problem.row_lb, problem.row_ub, lb, ub, self.weights, self.task.monitor)

    def null_space(self, polyhedron: Polyhedron) -> DiagonalNullSpace:
        return (
            DiagonalNullSpace(polyhedron) if self._inverse is None else NullSpace(polyhedron, self._inverse)
        )

    def use_route(self) -> None:
        """Set up the preconditioner of the first route."""
        objective, x, lb, ub, monitor, H = self.task
        requested = self.routes[0].preconditioner
        self.preconditioner, self._inverse = preconditioners.choose(requested, H), None
        if self.preconditioner not in ("none", "jacobi"):
            face = Face(Point(x, lb, ub, self.weights, self.hierarchy.threads))
            self._inverse = FacePreconditioner(
                preconditioners.make(
                    self.preconditioner, requested, face, objective, monitor, LIN_MORE_MEMORY, self.hierarchy
                )
            )
