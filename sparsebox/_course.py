"""`auto` and `multilevel` for a box QP: choose from measurements, and change course when progress is poor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsebox._cascade import MU, cascade
from sparsebox._core.graph import renumbered
from sparsebox._core.monitor import Monitor, Stop
from sparsebox._core.quadratic import Quadratic
from sparsebox._descent import Descent, thread_count
from sparsebox._hierarchy import Hierarchy, components
from sparsebox._observer import also_show_as, announce
from sparsebox._optimality import bound_multipliers, optimality
from sparsebox._options import Options
from sparsebox._survey import SMALL, Survey, wants_multilevel
from sparsebox._types import Sparse, Vector

WARM = 0.05  # a start whose residual is this share of the load needs no cascade
WARM_STEPS = 15
FAST = 100  # a stage that cuts the residual by this factor gets its budget again
# The cost of an iteration, in products with H.
ITERATION_COST = {"jacobi": 2.5, "lin-more": 4.5, "multigrid": 12}


class Course:
    """Stands in for a `Descent`. `run` may be repeated after q, the box and x have been changed in place."""

    def __init__(
        self,
        objective: Quadratic,
        x: Vector,
        lb: Vector,
        ub: Vector,
        options: Options,
        monitor: Monitor,
        H: Sparse,
    ) -> None:
        self.survey, self.monitor, self.outer = Survey(H, objective.H), monitor, objective
        self.given = self.own = (np.asarray(objective.q), lb, ub, x)
        self.objective, self.order = objective, None
        self.multilevel = wants_multilevel(options, self.survey)
        own = {"mu": MU, **options.parameters}
        self.options = replace(options, method="pasa", threads=thread_count(options), parameters=own)
        kind = None
        if (
            self.multilevel
            and len(x) > SMALL
            and self.survey.scattered
            and options.preconditioner_name != "supplied"
        ):
            self.order = self.survey.breadth_first[0]
            self.own = tuple(vector[self.order] for vector in self.given)
            kind = components(objective.H)[self.order]
            matrix = renumbered(objective.H, self.order)
            self.objective = Quadratic(matrix, self.own[0], objective.constant, thread_count(options))
        self.hierarchy = Hierarchy(self.own[1] == self.own[2], thread_count(options), kind)
        self.stages = self._stages()
        self._advance()
        self.method = "multilevel" if self.multilevel else self.descent.method

    def _stages(self) -> Iterator[tuple[str, float]]:
        """Each preconditioner to try, and the work, in products, after which the next is worth its cost."""
        survey = self.survey
        if self.options.preconditioner_name != "auto":
            yield self.options.preconditioner, np.inf
        if self.multilevel:
            yield "multigrid", 600
        elif survey.n > SMALL or survey.incomplete_cost > 200:
            yield "jacobi", 5 * survey.incomplete_cost
        if not self.multilevel or not self.hierarchy.levels:
            yield "lin-more", 1000
        yield self.preconditioner, 10 * survey.complete_cost
        yield "cholesky", np.inf

    def _advance(self) -> None:
        name, work = next(self.stages)
        if not hasattr(self, "descent") or name != self.preconditioner:
            _, lb, ub, x = self.own
            options = replace(self.options, preconditioner=name)
            self.descent = Descent(
                self.objective, x, lb, ub, options, self.monitor, self.survey.H, self.hierarchy
            )
            self.test, self.preconditioner = self.descent.test, self.descent.preconditioner
        self.budget = work / ITERATION_COST.get(self.preconditioner, 1)

    def run(self) -> None:
        if self.order is None:
            return self._run()
        for given, own in zip(self.given, self.own, strict=True):
            np.take(given, self.order, out=own)
        with also_show_as(self.monitor, self._in_given_order):
            self._run()
        self.given[3][self.order] = self.own[3]
        for count in ("nfev", "njev", "nhev"):
            setattr(self.outer, count, getattr(self.objective, count))

    def _in_given_order(self, x: Vector, f: float) -> tuple[Vector, float]:
        given = np.empty_like(x)
        given[self.order] = x
        return given, f

    def _run(self) -> None:
        if self.multilevel:
            announce(self.monitor, f"multilevel with preconditioner {self.preconditioner}")
            q, lb, ub, x = self.own
            f, g = self.objective.evaluate(x)
            z_box = bound_multipliers(x, g, lb, ub)
            if np.linalg.norm(g + z_box) <= WARM * np.linalg.norm(q * (z_box == 0)):
                if not self._pauses_after(WARM_STEPS):
                    return
                f = self.descent.point.f
            self._cascade(f)
        else:
            announce(self.monitor, f"pasa with preconditioner {self.preconditioner}")
        before = np.inf
        while self._pauses_after(self.budget / 2):
            if not self.descent.point.residual * FAST**0.5 < before:
                earlier = self.preconditioner
                self._advance()
                if self.preconditioner != earlier:
                    announce(
                        self.monitor, f"progress is poor: changing to preconditioner {self.preconditioner}"
                    )
                before = np.inf
            else:
                before = self.descent.point.residual

    def _cascade(self, f: float) -> None:
        """Replace x by the cascade's answer, if that is better."""
        q, lb, ub, x = self.own
        if not self.monitor.resume():
            return
        self.hierarchy.update(self.objective.H)
        with np.errstate(all="ignore"):  # a coarse problem may be unbounded
            candidate = cascade(self.hierarchy, q, lb, ub, self.monitor)
        value, g = self.objective.evaluate(candidate)
        if -np.inf < value < f:
            x[:] = candidate
            self.monitor.report(x, value, optimality(x, g, lb, ub) if self.monitor.observed else 0, "cascade")

    def _pauses_after(self, iterations: float) -> bool:
        """Run for that long. True if the solve can go on."""
        monitor, limit = self.monitor, self.monitor.max_iter
        monitor.max_iter = int(min(limit - monitor.nit, iterations + 1, 2**60)) + monitor.nit
        try:
            self.descent.run()
        finally:
            monitor.max_iter = limit
        return monitor.stop == Stop.ITERATION_LIMIT and monitor.resume()


def plan(
    objective: Quadratic,
    x: Vector,
    lb: Vector,
    ub: Vector,
    options: Options,
    monitor: Monitor,
    H: Sparse | None,
) -> Course | Descent:
    """What runs a box QP: a `Course`, unless the caller has fixed the choices or H has no entries to measure."""
    free_choice = options.method == options.preconditioner_name == "auto"
    if H is None:
        wants_multilevel(options, None)
    elif free_choice or options.method == "multilevel":
        return Course(objective, x, lb, ub, options, monitor, H)
    return Descent(objective, x, lb, ub, options, monitor, H)
