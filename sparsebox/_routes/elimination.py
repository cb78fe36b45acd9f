"""A QP whose rows a change of variables removes: solve the problem that remains, and verify the given one."""

from typing import Any

import numpy as np

from sparsebox import _costs as costs
from sparsebox._box.curvature_search import CurvatureSearch
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import inner
from sparsebox._methods.face_inverse import whole_inverse
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._monitor.observer import log, shown_as
from sparsebox._multilevel.linear_system import LinearSystem, TooSlow
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._planning.row_stats import column_pairs
from sparsebox._problem import QuadraticProblem, start, unchecked
from sparsebox._result import Status
from sparsebox._routes.task import Memory, QpTask
from sparsebox._transforms.states import ReducedSpace, find_states
from sparsebox._transforms.substitution import Substitution, find_basis, structure
from sparsebox._types import Mask, Operator, Sparse
from sparsebox._verify.candidate import Answer
from sparsebox._verify.convexity import Convexity, convexity
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.tolerance import MARGIN

METHOD = "elimination"
MAX_VIOLATION = 1e-5  # of the rows that a state equation is to imply, relative to their terms
MAX_REFINEMENTS = 2  # after the verifier refuses


def run(task: QpTask) -> Answer | None:
    if task.hessian.is_operator or not task.problem.m:
        return None
    setups = task.memory.setups
    if METHOD not in setups or not setups[METHOD].fits(task):
        setups.pop(METHOD, None)  # frees it
        setups[METHOD] = Setup(task)
    setup = setups[METHOD]
    try:
        answer = None if setup.transform is None else _solve(task, setup, setup.transform)
    except TooSlow:
        answer = None
    except CutShort:
        del setups[METHOD]  # its products may have been left halfway
        raise
    if answer is None and setup.transform is not None:
        log(task.monitor, "no answer was verified: returning to the given variables")
        setup.give_up()
    return answer


class Setup:
    """The change of variables, if there is one, with the new Hessian and what its route has set up."""

    def __init__(self, task: QpTask) -> None:
        self.structure = structure(task.problem)
        self.hessian = task.hessian
        self.P: Operator = None  # in the new variables
        self.is_convex = False  # whether P is known to be
        self.inverse: Any = "auto"  # the preconditioner for P
        self.system: LinearSystem | None = None
        self.transform: Substitution | ReducedSpace | None = self._reduced_space(task) or _substitution(task)
        # A box QP that will be solved again is searched for negative curvature among all its variables.
        self.memory = Memory(is_reused=True)

    def fits(self, task: QpTask) -> bool:
        """Without a change of variables, another P gets another look."""
        is_kept = self.transform is not None or task.hessian is self.hessian
        return is_kept and all(map(np.array_equal, structure(task.problem), self.structure))

    def give_up(self) -> None:
        self.transform = self.system = self.P = None
        self.memory = Memory()

    def prepare_controls(self, task: QpTask, space: ReducedSpace) -> bool:
        """Their own block of P preconditions the new one. False if it does so poorly, or P is not convex."""
        H, system = task.hessian.csr, self.system
        assert system is not None
        own = Csr(submatrix(H, space.controls, space.controls))
        # Trials with a smooth control and a rough one, each of about unit cost in every variable.
        rough = np.random.default_rng(0).standard_normal(own.rows)
        trials = [(u, space.T @ u) for u in (own.scale**-0.5, rough * own.scale**-0.5)]
        A, x = task.problem.A, trials[1][1]
        if (abs(A @ x) > MAX_VIOLATION * (abs(A) @ abs(x))).any():  # a further row says something new
            return False
        ratios = [inner(x, H.dot(x)) / np.float64(inner(u, own.dot(u))) for u, x in trials]
        cost = costs.SOLVES_PER_ROOT * max(ratios) ** 0.5 * system.spent / len(ratios)
        if not (min(ratios) > 0 and cost < np.inf) or (
            task.options.method == "auto" and system.interior.is_below(cost)
        ):
            return False
        self.inverse, self.is_convex = (
            whole_inverse("lin-more", own, task.threads, task.monitor),
            _is_convex(task),
        )
        return self.is_convex

    def _reduced_space(self, task: QpTask) -> ReducedSpace | None:
        if (found := find_states(task.problem)) is None:
            return None
        system = LinearSystem(found.K, task.threads, task.monitor)
        is_dearer = not system.is_factored and system.interior.is_below(system.cost)
        if is_dearer and task.options.method == "auto":
            return None
        self.system = system
        return ReducedSpace(task.problem, found, system.solve)


def _substitution(task: QpTask) -> Substitution | None:
    H, A, is_auto = task.hessian, task.problem.A, task.options.method == "auto"
    if is_auto and H.csr.nnz <= H.size and column_pairs(A) < costs.MIN_OVERLAP * A.nnz:
        return None
    basis = find_basis(task.problem, H.scale, np.diff(H.matrix.indptr), costs.MAX_FEW_ROWS)
    if basis is None:
        return None
    stats, node = MatrixStats(H.matrix, H.csr), None
    if (component := stats.components).any():
        node = np.empty(H.size, int)
        node[np.argsort(component, kind="stable")] = np.arange(H.size) % np.count_nonzero(component == 0)
    transform = Substitution(task.problem, basis, node)
    is_left = is_auto and transform.changes_variables and _is_contact(A, basis.is_bounded, stats)
    return None if is_left or not len(transform.kept) else transform


def _is_contact(A: Sparse, is_bounded: Mask, stats: MatrixStats) -> bool:
    """Coarse levels in the new variables would glue two bodies together, which projected CG keeps apart.

    That method needs a sparse Gram matrix, so no variable may be in many rows, as a rigid punch's height is.
    """
    counts = np.bincount(A.indices, minlength=stats.n)
    is_on_interface = np.mean(is_bounded | (counts > 0)) < costs.MAX_INTERFACE_SHARE
    return bool(counts.max() <= costs.MAX_SHORT_ROW and (is_on_interface or stats.is_solid))


def _solve(task: QpTask, setup: Setup, transform: Substitution | ReducedSpace) -> Answer | None:
    problem, hessian, monitor, incumbent = task.problem, task.hessian, task.monitor, task.incumbent()
    if setup.system is not None:
        setup.system.spent = 0
    if setup.P is None or setup.hessian is not hessian:
        setup.P, setup.hessian = transform.hessian(hessian.csr), hessian
        setup.is_convex = hessian.is_convex or hessian.objective.dominant
        if isinstance(transform, ReducedSpace) and not setup.prepare_controls(task, transform):
            return None
    fields = transform.load(problem)
    at_origin = incumbent.verifier.gradient(transform.origin)
    reduced = unchecked(QuadraticProblem, P=setup.P, q=transform.T.T @ at_origin.g, **fields)
    log(monitor, f"a change of variables leaves {reduced.n:,} of them")
    parameters = {**task.options.parameters, "assume_convex": setup.is_convex, "rtol": incumbent.rtol}
    if "near_nullspace" in parameters:
        parameters["near_nullspace"] = transform.forward(parameters["near_nullspace"])
    z = None if task.x0 is None and problem.x0 is None else transform.forward(start(problem, task.x0))
    products = 0
    for _ in range(MAX_REFINEMENTS + 1):
        options = task.options.changed(
            method="auto", x0=None, preconditioner=setup.inverse, parameters=dict(parameters)
        )
        with shown_as(monitor, lambda z, f: (transform.back_point(z), f + at_origin.f)):
            found = task.solve(reduced, options, monitor, z, setup.memory)
        z, status, products = found.x, found.verdict.status, products + found.nhev
        if status == Status.NOT_CONVEX or _has_curvature(found, setup.memory.hessian, monitor):
            return None
        x = transform.back_point(z)
        gradient = incumbent.verifier.gradient(x)
        point = transform.back(found, x, gradient.g)
        check = incumbent.verifier.check(x, point.y, point.z_box, gradient)
        if status in (Status.LIMIT, Status.STOPPED):
            incumbent.withdraw(point, check)
            break
        if incumbent.accepts(point, METHOD, METHOD, check) or status != Status.SOLVED:
            break
        parameters["rtol"] /= MARGIN * max(min(incumbent.tolerance.error(check), 1e3), 1)
    if incumbent.verdict is None and not monitor.limit:
        return None
    preconditioner = found.preconditioner if setup.system is None else setup.system.preconditioner
    return incumbent.answer(
        METHOD, monitor.limit or Stop.STALLED, preconditioner=preconditioner, nhev=products
    )


def _has_curvature(found: Answer, hessian: Hessian | None, monitor: Monitor) -> bool:
    """In a box the answer is then a local minimizer, which does not do with constraints."""
    if hessian is None or monitor.limit:
        return False
    if found.method == "dense":
        return convexity(hessian, monitor) is Convexity.INDEFINITE
    return hessian.findings.get("box") is False


def _is_convex(task: QpTask) -> bool:
    """Of P itself, whose products cost far less than those in the reduced space."""
    problem, hessian, options = task.problem, task.hessian, Options("pasa", "jacobi", threads=task.threads)
    box = BoxTask(
        hessian.objective, start(problem, None), problem.lb, problem.ub, task.monitor, hessian.matrix
    )
    search = CurvatureSearch(
        hessian, MethodRunner(box, options), options, task.monitor, np.zeros(problem.n, bool)
    )
    return convexity(hessian, task.monitor, search.passes) is Convexity.CONVEX
