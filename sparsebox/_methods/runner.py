"""Combines an objective, a method, a preconditioner and a stopping test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.box.point import Face, Point
from sparsebox._core.box.quadratic_stopping import QuadraticTest
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._core.methods.asa import Asa
from sparsebox._core.methods.asa_bcp import AsaBcp
from sparsebox._core.methods.chopped_gradient import ChoppedGradient
from sparsebox._core.methods.method import BoxMethod
from sparsebox._core.methods.projected_interior import ProjectedInterior
from sparsebox._core.methods.projected_lbfgs import ProjectedLbfgs
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods import preconditioners
from sparsebox._methods.inertia_correction import ShiftedNewton
from sparsebox._options import Options, thread_count
from sparsebox._types import Sparse, Vector

MAX_EVEN_SPREAD = 30  # of a diagonal; that of an operator may vary this much by sampling error alone


@dataclass(frozen=True)
class MethodSpec:
    compiled: Callable[..., BoxMethod]
    preconditioned: bool  # whether preconditioner="auto" looks for one
    parameters: Mapping[str, Any] = field(default_factory=dict)  # its own options, with their defaults
    searches: tuple[str, ...] = ()  # the values of its option `search`


BOX_METHODS = {
    "asa": MethodSpec(Asa, False, {"mu": 0.1}),
    "pasa": MethodSpec(Asa, True, {"mu": 0.1}),
    "projected-lbfgs": MethodSpec(
        ProjectedLbfgs, False, {"search": "quasi-wolfe", "maxcor": None}, ("quasi-wolfe", "quasi-armijo")
    ),
    "asa-bcp": MethodSpec(AsaBcp, True, {"lookback": 99}),
    "projected-interior": MethodSpec(
        partial(ProjectedInterior, system=ShiftedNewton),
        True,
        {"search": "quasi-wolfe"},
        ("quasi-wolfe", "wolfe"),
    ),
    "chopped-gradient": MethodSpec(ChoppedGradient, False, {"lipschitz": None}),
}


class BoxTask(NamedTuple):
    """Minimize an objective in a box, by changing x in place. x must lie in the box."""

    objective: Any  # a compiled `Objective`
    x: Vector
    lb: Vector
    ub: Vector
    monitor: Monitor
    H: Sparse | None = None  # the Hessian at the start, where its entries are known

    def with_data(self, q: Vector, lb: Vector, ub: Vector) -> "BoxTask":
        """For a QP. The objective is shared, and changes in both tasks."""
        self.objective.set_linear_term(q)
        return self._replace(lb=lb, ub=ub)


class BoxSetup(Protocol):
    """What another run with the same Hessian can reuse."""

    preconditioner: str
    hierarchy: AmgHierarchy
    task: BoxTask  # the given one, or a copy of it with the variables in `order`
    order: NDArray[np.int32] | None


class BoxSolver(BoxSetup, Protocol):
    """A method, or a strategy that combines methods, set up on one task."""

    method: str

    @property
    def test(self) -> QuadraticTest | SmoothTest: ...

    @property
    def point(self) -> Point: ...

    def run(self, budget: float = np.inf) -> Stop:
        """Minimize for at most `budget` iterations, and return why it stopped.

        It may be called again after x, the linear term and the bounds have been changed in place.
        """


class QuadraticSolver(BoxSolver, Protocol):
    def set_data(self, q: Vector, lb: Vector, ub: Vector) -> None:
        """Use these vectors from the next run on. The same variables are fixed."""


class MethodRunner:
    """A `BoxSolver` that runs one method with one preconditioner. On a QP it is a `QuadraticSolver`."""

    order: NDArray[np.int32] | None = None

    def __init__(
        self,
        task: BoxTask,
        options: Options,
        hierarchy: AmgHierarchy | None = None,
        shared: "MethodRunner | None" = None,
    ) -> None:
        """It takes the point and the stopping test of `shared`, a runner on the same task."""
        objective, x, lb, ub, monitor, H = task
        self.task, self.hierarchy = task, hierarchy or AmgHierarchy(lb == ub, thread_count(options))
        self.method = "pasa" if options.method == "auto" else options.method
        method = BOX_METHODS[self.method]
        own = {name: options.parameters.get(name, default) for name, default in method.parameters.items()}
        plain = not method.preconditioned and options.preconditioner_name == "auto"
        self.preconditioner = "none" if plain else preconditioners.choose(options.preconditioner, H)
        if method.compiled is Asa:
            self.method = self._asa_name

        # On a QP every method works in variables scaled to a unit diagonal, unless the caller forbids it.
        may_scale = isinstance(objective, Quadratic) and options.preconditioner_name != "none"
        is_scaled = may_scale and (H is not None or is_uneven(objective))
        metric = 1 / np.asarray(objective.scale) if is_scaled else None
        self.point: Point = shared.point if shared else Point(x, lb, ub, metric, thread_count(options))
        self.test: QuadraticTest | SmoothTest
        if shared:
            self.test = shared.test
        elif isinstance(objective, Quadratic):
            self.test = QuadraticTest(objective, self.point, options.tol)
        else:
            self.test = SmoothTest(objective, self.point, options.tol)
        preconditioner = preconditioners.make(
            self.preconditioner, options, Face(self.point), objective, monitor, self.hierarchy
        )
        self.parts = objective, preconditioner, self.test, monitor
        self.compiled = method.compiled(*self.parts, **own)

    def set_data(self, q: Vector, lb: Vector, ub: Vector) -> None:
        self.task, self.point.lb, self.point.ub = self.task.with_data(q, lb, ub), lb, ub

    def run(self, budget: float = np.inf, resume: bool = False) -> Stop:
        """With `resume`, nothing has changed since the last run, so a paused method keeps its state."""
        try:
            stop = self.compiled.run(budget, resume)
        except CutShort:
            if not isinstance(self.task.objective, Quadratic):
                raise  # from inside a line search, so x may be a trial point
            stop = self.task.monitor.limit
        if isinstance(self.compiled, ProjectedInterior):
            self.method = self._asa_name if self.compiled.only_asa else "projected-interior"
        return stop

    @property
    def _asa_name(self) -> str:
        return "asa" if self.preconditioner == "none" else "pasa"


def is_uneven(objective: Quadratic) -> bool:
    scale = np.asarray(objective.scale)
    return bool(scale.max(initial=0) / MAX_EVEN_SPREAD > scale.min(initial=np.inf))
