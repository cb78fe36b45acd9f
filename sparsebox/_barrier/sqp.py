"""Sequential quadratic programming, for few variables: each step goes toward the minimizer of a dense model.

M. J. D. Powell (1978), "A fast algorithm for nonlinearly constrained optimization calculations". The
constraints are linear, so the iterates stay feasible, and the line search needs no penalty.
"""

import numpy as np

from sparsebox._barrier.check import LagrangianCheck
from sparsebox._barrier.method import ARMIJO, MAX_STEP, MAX_TRIALS, backtracking_factor
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._core.base.conversions import compress
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.stopping import variable_scales
from sparsebox._core.dense.sqp_model import SqpModel
from sparsebox._types import Vector

PUSHES = (1e-2, 1e-6)  # of the start away from the bounds, relative to the sizes; the first that is feasible
PROJECTIONS = 3  # each removes the rounding of the one before
ITERATIONS_PER_VARIABLE = 10
MIN_ITERATIONS = 200
LAST_STEP = 1e-8  # relative to the scale of x
LAST_CONTRACTION = 0.1  # from one step to the next
ABRUPT_CONTRACTION = 1e-9  # likewise, as when a quadratic's minimizer is reached exactly
MIN_TELLING_STEP = 1e-5  # relative to the sizes; the direction of a shorter one is blurred by rounding
MIN_INDEPENDENCE = 1e-12  # of steps, relative to the longest


def make_model(form: SlackForm, sizes: Vector, monitor: Monitor) -> SqpModel:
    return SqpModel(Csr(compress(form.B[:, : form.n])), form, sizes, monitor)


def nearest_start(model: SqpModel, form: SlackForm, x: Vector, sizes: Vector) -> Vector | None:
    """A feasible point near x and inside the bounds, if there is one."""
    model.reset(sizes[: form.n] ** -2)
    v = form.extended(x)
    for push in PUSHES:
        start: Vector | None = v
        for _ in range(PROJECTIONS):
            if start is None or (start := model.nearest(start, push)) is None:
                break
            if form.is_feasible(start, 1e-3 * sizes):
                return start
    return None


class SqpMethod:
    def __init__(self, stopping: BarrierStopping, model: SqpModel, monitor: Monitor) -> None:
        self.lagrangian = lagrangian = stopping.lagrangian
        self.stopping, self.test, self.model, self.monitor = stopping, stopping.test, model, monitor
        self.form, self.n = lagrangian.form, lagrangian.form.n
        self.iterations_left = MIN_ITERATIONS + ITERATIONS_PER_VARIABLE * self.n
        self.last_reach = 0.0  # of the last step
        self.steps_on_face: list[Vector] = []
        self.freedom = -1  # of the face
        sizes, f, g = lagrangian.sizes[: self.n], lagrangian.f, lagrangian.g[: self.n]
        model.reset((float(np.abs(g) @ sizes) / self.n or abs(f) or 1.0) / sizes**2)

    def move_to(self, v: Vector) -> None:
        nearest = None if np.array_equal(v, self.lagrangian.v) else self.model.nearest(v, 0)
        self.lagrangian.evaluate(self.lagrangian.v if nearest is None else nearest)

    def final_check(self) -> LagrangianCheck:
        self.check = LagrangianCheck(self.stopping, self._project)
        self.check.is_confined = self._was_confined()
        return self.check

    def _project(self, d: Vector, _rounding: Vector) -> Vector:
        return self.form.extended(self.model.project(d[: self.n]))

    def run(self) -> Stop:
        lagrangian, monitor, first, moved = self.lagrangian, self.monitor, True, False
        while lagrangian.is_finite and self.iterations_left:
            self.iterations_left -= 1
            g = lagrangian.g
            if (found := self.model.target(lagrangian.v, g)) is None:
                break
            target, lagrangian.y = found
            met = self.stopping.passes(first, 0.0)
            if not met and self._has_arrived(target):
                self.test.settle()
                met = self.stopping.passes(False, 0.0)
            if moved and lagrangian.report(monitor, "sqp"):
                return monitor.limit
            first = moved = False
            if met and not self.model.is_approaching:
                return Stop.CONVERGED
            if limit := self.stopping.limit(monitor):
                return limit
            if lagrangian.g is not g:  # the test has asked for a more accurate gradient
                continue
            moved = not self.test.has_stagnated and self._search(target)
            if not (moved or (not met and self.stopping.recovers(self.model))):
                return Stop.CONVERGED if met else Stop.STALLED
        return monitor.limit or Stop.DIVERGED

    def _has_arrived(self, target: Vector) -> bool:
        """Whether the steps have shrunk superlinearly to nothing. The test would wait for f's noise."""
        lagrangian = self.lagrangian
        if not self.model.reach < min(LAST_STEP, LAST_CONTRACTION * self.last_reach):
            return False
        limit = LAST_STEP * max_abs(variable_scales(lagrangian.v, lagrangian.start))
        return max_abs(target - lagrangian.v) <= limit

    def _was_confined(self) -> bool:
        """Whether the steps on the last face have kept to a part of it, and so may have missed a saddle."""
        steps = np.array(self.steps_on_face).reshape(-1, self.n) / self.lagrangian.sizes[: self.n]
        is_abrupt = self.model.reach <= ABRUPT_CONTRACTION * self.last_reach
        rank = np.linalg.matrix_rank(steps, MIN_INDEPENDENCE * max_abs(steps)) if len(steps) else 0
        return bool(rank < self.model.freedom and (is_abrupt or rank < len(steps)))

    def _search(self, target: Vector) -> bool:
        """Backtrack on the Lagrangian, and move."""
        lagrangian, model = self.lagrangian, self.model
        v, f, g, slope, noise = lagrangian.v, lagrangian.f, lagrangian.g, model.slope, self.test.f_noise()
        if not model.reach > 0:
            return False
        alpha = min(1.0, MAX_STEP / model.reach)
        for count in range(MAX_TRIALS):
            if alpha < model.min_share:
                break
            trial = target if alpha == 1 else v + alpha * (target - v)
            value = lagrangian.value(trial)
            change, allowed = (
                value - f + alpha * model.row_slope,
                alpha * slope * (ARMIJO if slope < 0 else 2),
            )
            if change <= allowed + noise and lagrangian.move(trial, value):
                self.last_reach = alpha * model.reach
                if model.freedom != self.freedom or model.is_approaching:
                    self.steps_on_face, self.freedom = [], model.freedom
                elif model.reach > MIN_TELLING_STEP:
                    self.steps_on_face.append((trial - v)[: self.n])
                model.learn(trial - v, lagrangian.g - g, change, alpha * slope)
                return True
            if alpha * abs(slope) <= noise and np.isfinite(change):
                break
            alpha *= backtracking_factor(alpha * slope, change, 0.1 if count < 2 else 1e-3)
        return False
