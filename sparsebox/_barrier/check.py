"""The final check of a smooth solve, applied to the Lagrangian and along the constraints."""

from collections.abc import Callable
from functools import cache

import numpy as np

from sparsebox._barrier.lagrangian import MIN_SCALE
from sparsebox._barrier.newton import BarrierEquations, Breakdown, HessianModel
from sparsebox._barrier.slack_form import ROW_ROUNDING
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._callables.noise import MAX_FLOAT, NOISE_MARGIN
from sparsebox._types import Mask, Vector
from sparsebox._verify.final_check import FIRST_PROBE, FinalCheck
from sparsebox._verify.own_terms import Slopes
from sparsebox._verify.saddle import SaddleSearch

# All are tuned.
MIN_PROJECTION = 1e-6  # of a direction on the constraints; less may be the error of projecting
MIN_MULTIPLIER = 1e-6  # that holds a bound, relative to the largest slopes of f
MAX_ACTIVE_ROOM = 1e-6  # from a bound that counts as active, relative to the scale
MAX_APPROACH = 0.99  # of the way to a bound, on which f may be infinite
START_MARGIN = 1e-12  # of the sizes: the caller's start is evaluated that far inside its bounds


class LagrangianCheck(FinalCheck):
    """Along the projected gradient the Lagrangian may curve down, where that leaves the constraints."""

    def __init__(self, stopping: BarrierStopping, project: Callable[[Vector, Vector], Vector]) -> None:
        """`project` takes a direction, with the rounding of its rows, onto the constraints."""
        self.lagrangian = lagrangian = stopping.lagrangian
        self.stopping, self.project, self.on_constraints = stopping, project, True
        v, form = lagrangian.v, lagrangian.form
        self.stopping.publish()
        lb, ub = v + MAX_APPROACH * (form.lb - v), v + MAX_APPROACH * (form.ub - v)
        super().__init__(
            lagrangian.functions,
            stopping.objective,
            stopping.test,
            v,
            lagrangian.f,
            lagrangian.reduced_gradient(),
            lb,
            ub,
        )
        self.row_gradient = form.Bt @ lagrangian.y
        row_terms = form.magnitudes.T @ np.abs(lagrangian.y)
        self.row_rounding = ROW_ROUNDING * float(row_terms @ np.maximum(np.abs(v), self.scales))

    @property
    def negligible(self) -> float:
        """The rows hold only to their rounding, for which f pays at the price of the multipliers."""
        return max(super().negligible, self.row_rounding)

    def optimality(self) -> float:
        return self.lagrangian.optimality() if self.lagrangian.is_feasible() else np.inf

    def is_above_start(self) -> bool:
        """The method began away from the bounds, and may have left the valley of a feasible x0."""
        lagrangian, form = self.lagrangian, self.lagrangian.form
        v, margins = form.extended(lagrangian.x0), START_MARGIN * lagrangian.sizes * (form.lb < form.ub)
        v = np.clip(v, form.lb + margins, form.ub - margins)
        if not form.is_feasible(v, MIN_SCALE * np.minimum(lagrangian.sizes, np.abs(self.x) + self.scales)):
            return False
        is_known = np.array_equal(v[: form.n], self.start[: form.n])
        f = self.test.first_f if is_known else lagrangian.value(v)
        gap = np.abs(np.asarray(self.stopping.point.g)) @ self.scales
        infeasibility = np.abs(lagrangian.y) @ (np.abs(form.residual(v)) + np.abs(form.residual(self.x)))
        if not self.f > f + self.negligible + 2 * (gap + infeasibility):
            return False
        self.lower = v
        return True

    def may_fall_off_bounds(self) -> bool:
        """Whether f curves down somewhere, once the active bounds without a multiplier are released.

        No line need show whether it does so within those bounds. Iterates that come from inside find out.
        """
        scales, is_near = self._near_bounds(self._saddle_scales())
        is_firm = np.abs(self.g) * scales > MIN_MULTIPLIER * (self.lagrangian.largest_gradient @ scales)
        is_loose = (self._room() < MAX_ACTIVE_ROOM * scales) & ~is_firm
        return bool(is_loose.any()) and self._search_along_rows(scales * ~(is_near & is_firm)).curves_down()

    def _slopes(self) -> Slopes:
        """The residual of a slack is an error in its row's multiplier, and counts for the row's variables."""
        lagrangian, form, n = self.lagrangian, self.lagrangian.form, self.n
        residual, errors = np.abs(self.stopping.point.g), np.zeros(len(form.b))
        errors[form.inequalities] = residual[n:]
        residual += (form.magnitudes.T @ errors) * self.stopping.residual.shares
        # The multipliers of dependent rows may be huge and cancel, so each counts up to its row's slopes.
        y = np.minimum(np.abs(lagrangian.y), form.magnitudes @ np.abs(lagrangian.g))
        g, terms = lagrangian.g[:n], np.maximum(form.magnitudes.T @ y, np.abs(self.row_gradient))[:n]
        return Slopes(self.f, g, lagrangian.largest_gradient[:n], residual[:n] * (g != 0), np.abs(g) + terms)

    def _limits(self) -> Vector:
        limits = np.where(self.own.g != 0, self.own.allowed(), np.inf)
        return 1 / self._with_slacks(np.minimum(1 / limits, MAX_FLOAT))

    def _is_level(self) -> Mask:
        """Only a variable that no active row ties to others."""
        form, is_level = self.lagrangian.form, super()._is_level()
        if is_level.any():
            is_active = np.ones(len(form.b))
            is_active[form.inequalities] = (self._room() < FIRST_PROBE * self.scales)[self.n :]
            is_level &= (form.magnitudes.T @ is_active == 0)[: self.n]
        return is_level

    def _rise_after(self, step: Vector) -> float:
        return self._probe(self.lagrangian.form.extended(step))[1]

    def _saddle_scales(self) -> Vector:
        return np.maximum(self.scales, self.lagrangian.sizes)

    def _with_slacks(self, scales: Vector) -> Vector:
        return self.lagrangian.form.with_slacks(scales)

    def _saddle_search(self, scales: Vector) -> SaddleSearch:
        scales, is_near = self._near_bounds(scales)
        return self._search_along_rows(scales * ~(is_near & self._has_slope(scales)))

    def _near_bounds(self, scales: Vector) -> tuple[Vector, Mask]:
        """The scales within the box, and the variables that are near a bound by them."""
        form = self.lagrangian.form
        scales = np.minimum(scales, form.ub - form.lb)
        return scales, self._room() < FIRST_PROBE * scales

    def _room(self) -> Vector:
        form = self.lagrangian.form
        return np.minimum(self.x - form.lb, form.ub - self.x)

    def _search_along_rows(self, scales: Vector) -> SaddleSearch:
        functions, form = self.functions, self.lagrangian.form
        units, zeros = np.where(scales > 0, scales, 1.0), np.zeros(len(scales))

        @cache
        def system() -> BarrierEquations:
            made = BarrierEquations(form.B, scales > 0, functions.monitor)
            made.factor(HessianModel(units**-2), zeros, zeros)
            return made

        def project(v: Vector) -> Vector:
            v = units * v
            if not v[self.n :].any():  # the free slacks follow, so that no stiff variable need be mixed in
                v = form.extended(v[: self.n]) * (scales > 0)
            rounding = form.rounding(v)
            if (np.abs(form.B @ v) <= rounding).all():
                return v / units
            try:
                return system().project(v, rounding) / units
            except Breakdown:
                return zeros.copy()

        return SaddleSearch(functions, self.x, scales, project, self.is_confined)

    def _passes(self, tol_met: bool) -> bool:
        passed, self.on_constraints = self.lagrangian.is_feasible(), False
        residual = np.asarray(self.stopping.point.g)
        is_noise = (np.abs(residual) <= NOISE_MARGIN * self.stopping.residual.noise).all()
        if not (tol_met or is_noise):
            passed &= self._search(self._within_domain(self._steepest(residual)))
        self.on_constraints = True
        inside = np.minimum(self.x - self.lb, self.ub - self.x)
        scales = np.minimum(np.maximum(self.scales, self.lagrangian.sizes), inside)
        d = scales * np.cos(np.arange(len(scales)))
        d = self.project(d, self.lagrangian.form.rounding(d))
        d *= -1 if self.g @ d > 0 else 1
        if (np.abs(d) > FIRST_PROBE * np.maximum(self.scales, MIN_SCALE * self.lagrangian.sizes)).any():
            self._search(d)
        return passed

    def _within_domain(self, d: Vector) -> Vector:
        """Where f is not defined beyond some rows, the direction must follow the constraints."""
        if not (len(self.lagrangian.form.kept) and d.any()):
            return d
        self.on_constraints = True
        d = self.project(d / np.abs(d).max(), 0 * self.lagrangian.y)
        return d * (np.abs(d).max() > MIN_PROJECTION)

    def _probe(self, step: Vector) -> tuple[Vector, float]:
        if self.on_constraints:
            room = np.where(step > 0, self.ub - self.x, self.lb - self.x)
            step = step * np.fmin.reduce(np.abs(room / step), initial=1.0)
        trial = np.clip(self.x + step, self.lb, self.ub)
        rise = self.lagrangian.value(trial) - self.f + self.row_gradient @ (trial - self.x)
        if self.on_constraints and self.fall < -rise < np.inf:
            self.lower, self.fall = trial, -rise
        return trial, rise
