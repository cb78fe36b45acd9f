"""What the driver hands to a route."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sparsebox._caching import cached_property
from sparsebox._callables.evaluator import Evaluator
from sparsebox._constrained.kept_factor import KeptFactor
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.routes.verified import Verified
from sparsebox._costs import steps_worth_entries
from sparsebox._fits.fit import Fit
from sparsebox._fits.problem import FitProblem
from sparsebox._options import RULE_OPTIONS, Options, thread_count
from sparsebox._probing.estimator import Sparsity
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, renumbered, start, stored_hessian
from sparsebox._result import INFEASIBLE, SOLVED, Verdict
from sparsebox._transforms.minimization import Minimization
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Answer, Candidate
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.incumbent import Incumbent
from sparsebox._verify.tolerance import tolerance_of

SomeProblem = TypeVar("SomeProblem", bound=Problem)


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
    pivots: NDArray[np.int64]


class Resolver:
    """A route leaves one in `Memory.resolver`. The driver then asks it first, for every minimization."""

    # The fields that all the answers of its kernel share.
    method: ClassVar[str]
    attempt: ClassVar[str]
    vertex: ClassVar[bool] = False
    kernel: Verified | None = None  # for the last P and A; the driver may call it directly
    blas_threads: int | None = None  # the limit under which that must run

    def solve(self, problem: QuadraticProblem, options: Options, monitor: Monitor) -> Answer | None:
        """A verified answer, or None to leave the problem to the routes.

        Any of the data may have changed, even in size, and bounds may cross. An array that is the same
        object as before has the same values.
        """
        raise NotImplementedError

    def fits(self, problem: QuadraticProblem) -> bool:
        """Whether it is set up for this P and A, and so should stay though it has not solved the problem."""
        return False

    def by_kernel(self, problem: QuadraticProblem, options: Options, monitor: Monitor) -> Answer | None:
        assert self.kernel is not None
        found = self.kernel.solve(problem, tolerance_of(options, len(problem.row_lb)), monitor)
        return found and self.answer(*found, self.kernel.pivots)

    @classmethod
    def answer(
        cls,
        x: Any = None,
        y: Any = None,
        z_box: Any = None,
        fun: Any = None,
        optimality: Any = None,
        farkas: Vector | None = None,
        conflict: float = 0,
        pivots: Any = 0,
    ) -> Answer:
        """For one problem, or with stacked fields for several."""
        return Answer(
            verdict=SOLVED if farkas is None else INFEASIBLE,
            method=cls.method,
            attempt=cls.attempt,
            vertex=cls.vertex,
            x=x,
            y=y,
            z_box=z_box,
            fun=fun,
            optimality=optimality,
            farkas=farkas,
            conflict=conflict,
            pivots=pivots,
        )

    def renumbered(self, earlier: Problem, variables: Indices, rows: Indices) -> "Resolver | None":
        """The one to keep after a change of size. The numbers are those in `earlier`, or -1 if new."""
        return None


@dataclass
class Memory:
    """What one solve leaves for the next. A `Solver` keeps one, and never pickles it."""

    is_reused: bool = False  # whether later solves are expected
    minimization: Minimization | None = None
    hessian: Hessian | None = None
    solution: Candidate | None = None  # the last one that a kernel has not kept to itself
    setups: dict[str, Any] = field(default_factory=dict)  # by route; each decides whether its own still fits
    resolver: Resolver | None = None  # of the route that is to try the next problem first
    factor: KeptFactor | None = None  # of the last sparse QP
    is_cheap: bool = False  # whether the interior-point method has solved that without a plan

    def hessian_of(self, problem: QuadraticProblem, options: Options) -> Hessian:
        if self.hessian is None or self.hessian.stored is not stored_hessian(problem):
            is_convex = options.parameters.get("assume_convex", False)
            self.hessian = Hessian(stored_hessian(problem), thread_count(options), is_convex)
        return self.hessian

    def forget_setups(self) -> None:
        """After an exception, which may have left one halfway through a factorization."""
        self.setups, self.resolver, self.factor = {}, None, None

    def solution_of(self, problem: Problem) -> Candidate | None:
        """The last one, unless it is of another size, as when other rows have become bounds since."""
        point = self.solution
        return point if point is not None and (len(point.y), len(point.x)) == (problem.m, problem.n) else None

    def renumber(self, earlier: Problem, variables: Indices, rows: Indices) -> None:
        """Keep what outlasts a change of size. The arguments are those of `Resolver.renumbered`."""
        resolver = self.resolver
        self.forget_setups()
        self.resolver = resolver and resolver.renumbered(earlier, variables, rows)
        point, self.solution = self.solution_of(earlier), None
        if point is not None:
            x, z_box = renumbered(point.x, variables), renumbered(point.z_box, variables)
            self.solution = Candidate(x=x, y=renumbered(point.y, rows), z_box=z_box)


@dataclass
class Task(Generic[SomeProblem]):
    """A minimization without a constant term, whose options are checked and whose bounds do not cross."""

    problem: SomeProblem
    options: Options
    monitor: Monitor
    x0: Vector | None  # the caller's start, or the last solution
    memory: Memory
    solve: Callable[..., Answer]  # the driver, for a subproblem: (problem, options, monitor, x0, memory)

    @property
    def threads(self) -> int:
        return thread_count(self.options)

    def at_start(self, verdict: Verdict) -> Answer:
        """The answer of a solve that ends before any method runs."""
        raise NotImplementedError

    def start(self) -> Candidate:
        return starting_point(self.problem, self.x0)

    def violation(self, x: Vector) -> float:
        problem = self.problem
        if not problem.m:
            return 0.0
        values = problem.A @ x
        return float(np.maximum(problem.row_lb - values, values - problem.row_ub).max(initial=0))

    @property
    def earlier(self) -> Candidate | None:
        return self.memory.solution_of(self.problem)


class QpTask(Task[QuadraticProblem]):
    @property
    def hessian(self) -> Hessian:
        return self.memory.hessian_of(self.problem, self.options)

    @property
    def operator_budget(self) -> float:
        """The iterations after which an operator is left to the route that finds its entries."""
        options = self.options
        is_free = (
            options.method == options.preconditioner_name == "auto"
            and options.parameters.keys() <= RULE_OPTIONS
        )
        return steps_worth_entries(self.problem.n) if is_free and self.hessian.is_operator else np.inf

    def incumbent(self, start: Candidate | None = None) -> Incumbent:
        verifier, tolerance = self.hessian.verifier(self.problem), tolerance_of(self.options, self.problem.m)
        return Incumbent(verifier, start or self.start(), tolerance)

    def at_start(self, verdict: Verdict) -> Answer:
        return self.incumbent().answer("presolve", Stop.STALLED, verdict)


class FitTask(Task[FitProblem]):
    @cached_property
    def fit(self) -> Fit:
        """All the routes improve this one."""
        return Fit(self.problem, start(self.problem, self.x0), self.options.tol, self.monitor)

    def at_start(self, verdict: Verdict) -> Answer:
        return self.fit.answer(False, verdict=verdict)


class SmoothTask(Task[SmoothProblem]):
    earlier_calls: Evaluator | None = None  # of a route that has handed over; they count in the answer

    @property
    def sparsity(self) -> Sparsity:
        if "sparsity" not in self.memory.setups:
            self.memory.setups["sparsity"] = Sparsity(self.options.parameters.get("hess_sparsity"))
        return self.memory.setups["sparsity"]

    def at_start(self, verdict: Verdict, x: Vector | None = None) -> Answer:
        """It does not evaluate f, which may be undefined there."""
        point = self.start()
        x = point.x if x is None else x
        own = {"jac": np.full(len(x), np.nan), "constr_violation": self.violation(x)}
        return Answer(
            verdict=verdict,
            method="barrier" if isinstance(self.problem, SmoothProblem) else "none",
            x=x,
            y=point.y,
            z_box=point.z_box,
            fun=np.nan,
            optimality=np.nan,
            own=own,
        )


def starting_point(problem: Problem, x0: Vector | None) -> Candidate:
    return Candidate(x=start(problem, x0), y=np.zeros(problem.m), z_box=np.zeros(problem.n))


def task_class(problem: Problem) -> type[Task[Any]]:
    if isinstance(problem, QuadraticProblem):
        return QpTask
    return FitTask if isinstance(problem, FitProblem) else SmoothTask
