"""A feasible two-phase method for a QP on a polyhedron onto which it is cheap to project.

As in ASA, gradient projection finds a face and conjugate gradients explore it. Here both keep the linear
constraints: the first by projecting onto the polyhedron, the second by a preconditioner in the null space.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.verifier.optimality import optimality
from sparsebox._projected_cg.null_space import NullSpace, null_space_of
from sparsebox._projected_cg.polyhedron import EPSILON, Polyhedron, Projection
from sparsebox._projected_cg.sparse_polyhedron import SparseGram, SparsePolyhedron, polyhedron_of
from sparsebox._types import Vector
from sparsebox._verify.rays import recession

SUFFICIENT_DECREASE = 1e-4
MAX_PROJECTIONS = 5  # in one phase
MIN_PROJECTION_GAIN = 0.25  # a step's decrease, relative to the best one of its phase
MAX_FACE_STEPS = 10  # of the projection on a given face; one that takes more is probably empty
MAX_STEP_GROWTH = 100  # of the step length, where there is no curvature to limit it
MAX_BACKTRACKS = 4  # of a projected search, before it settles for the first bound that it meets
MAX_TINY_STEPS = 10  # consecutive steps within the rounding of x that count as a stall
MIN_FLATTENING_STEPS = 200  # that `flatten` may take, or else as many as the solve has
FLAT = 1e-15  # a curvature that is rounding, relative to the diagonal


class _Halt(Exception):
    def __init__(self, stop: Stop) -> None:
        self.stop = stop


class ProjectedCg:
    """Minimizes ½xᵀHx + qᵀx by changing x in place. g is the gradient of the Lagrangian, Hx + q + Aᵀy.

    Use: `start`, and then `run` any number of times.
    """

    def __init__(
        self,
        product: Callable[[Vector], Vector],
        q: Vector,
        x: Vector,
        null_space: NullSpace,
        monitor: Monitor,
        mu: float,
    ) -> None:
        self.product, self.q, self.x, self.monitor = product, q, x, monitor
        self.null_space, self.mu = null_space, mu  # a face is solved when ‖g_F‖ < μ‖projected gradient‖
        self.polyhedron: Polyhedron = null_space.polyhedron
        self.box, self.rows = self.polyhedron.box, self.polyhedron.rows
        self.q_norm = self.box.squared_norms(x, q)[2] ** 0.5
        self.y = np.zeros(len(self.polyhedron.row_lb))
        self.allowance: Vector | None = None  # if given, dᵀHd < −Σ allowanceᵢdᵢ² ends a run
        self.is_concave, self.products = False, 0
        self.step = 1.0  # of gradient projection
        self.ray: Vector | None = None  # a direction without curvature that met no bound
        self.residual = np.inf
        self.active = np.zeros(len(self.y), bool)  # the rows at a bound

    def start(self, y: Vector | None, is_warm: bool = False) -> Projection:
        """Make x feasible. With its multipliers y, it counts as near the solution, and keeps its face.

        If it `is_warm`, the rows with a multiplier follow their bounds.
        """
        polyhedron, x = self.polyhedron, self.x
        self._use_multipliers(np.zeros(len(self.y)) if y is None else y)
        point = None
        if y is not None:
            bounds = np.where(self.y > 0, polyhedron.row_ub, polyhedron.row_lb)
            face = polyhedron.face(self.box.face(x), is_warm & (self.y != 0), bounds)
            face.most_steps = MAX_FACE_STEPS
            point = face.project(x.copy())
        if point is None or not point.feasible:
            self.evaluate()
            d = self.box.scaled(self.g)
            length, curvature = self.box.squared_length(d), inner(d, self.product(d))
            self.step = length / max(curvature, length / MAX_STEP_GROWTH) if length else 1.0
            point = self._gradient_projection()
            if point.feasible:
                self.y = point.y / self.step
        x[:], self.values = point.x, point.values
        self.evaluate()
        return point

    def _use_multipliers(self, y: Vector) -> None:
        self.y = np.where(
            np.isfinite(np.where(y > 0, self.polyhedron.row_ub, self.polyhedron.row_lb)), y, 0.0
        )

    def evaluate(self) -> None:
        """Compute f and g afresh, since their updates drift."""
        g = self.product(self.x) + self.q
        self.f = 0.5 * (inner(self.x, g) + inner(self.x, self.q))
        self.g = self.rows.add_transposed(self.y, g)

    def run(self, level: float, budget: float = np.inf) -> Stop:
        """Iterate until the residual is `level` times the multipliers."""
        self.level, self.last_iteration = level, self.monitor.nit + budget
        self.tiny_steps = 0
        try:
            while True:
                self._explore_face()
                self._find_face()
        except _Halt as halt:
            return halt.stop
        except CutShort:
            return Stop.TIME_LIMIT

    def _find_face(self) -> None:
        """Gradient projection, with the step of Barzilai and Borwein."""
        best = 0.0
        for _ in range(MAX_PROJECTIONS):
            self._check_limits()
            self._move_multipliers(self.signed_multipliers() - self.y)
            point = self._gradient_projection()
            if not point.feasible:
                raise _Halt(Stop.STALLED)
            self._move_multipliers(point.y / self.step - self.y)
            s = point.x - self.x
            Hs, length, curvature = self._curvature(s)
            slope = min(self._slope(s, point), -length / self.step)  # the second is free of cancellation
            if slope + 0.5 * curvature > SUFFICIENT_DECREASE * slope:
                t = -slope / curvature
                point = self._along(s, t, point.values - self.values)
            else:
                t = 1.0
            change = t * (slope + 0.5 * t * curvature)
            self._accept(point, t, Hs, length, change, "projection")
            if length:
                self.step = length / max(curvature, length / (MAX_STEP_GROWTH * self.step))
            best = max(best, -change)
            self._measure()
            if not self._is_face_solved() or -change <= MIN_PROJECTION_GAIN * best:
                return

    def _gradient_projection(self) -> Projection:
        v = self.x.copy()
        self.box.push(v, self.g, self.step)
        return self.polyhedron.project(v, self.step * self.y)

    def _explore_face(self) -> None:
        """Conjugate gradients, which restart on a smaller face whenever a step meets a bound."""
        space, d, gz, has_stepped = self.null_space, None, 0.0, False
        while True:
            if d is None or space.stale():
                d, self.active = None, self._active_rows()
                space.prepare(self.x, self.active)
                self._move_multipliers(np.where(self.active, 0.0, -self.y))
            self._move_multipliers(space.multiplier_step(self.g))
            self._measure()
            if self.residual <= self.target:
                raise _Halt(Stop.CONVERGED)
            is_exhausted = space.dimension <= 0 or self.free_norm <= self.noise
            if is_exhausted or (has_stepped and self._is_face_solved()):
                return
            self._check_limits()
            z = space.solve(self.g)
            old_gz, gz = gz, inner(self.g, z)
            if d is None:
                d = np.negative(z, out=z)
            else:
                d *= gz / old_gz
                d -= z
            slope = inner(self.g, d)
            if not (slope < 0 < gz):
                return
            self.monitor.ncg += 1
            d, has_stepped = d if self._search(d, slope) else None, True

    def _search(self, d: Vector, slope: float) -> bool:
        """Step along d, or along its projection onto the face. Returns whether the face stays the same."""
        Hd, length, curvature = self._curvature(d)
        rates = np.where(self.active, 0.0, 0.0 if self.active.all() else self.rows.dot(d)[0])
        kink = min(self.box.first_kink(self.x, d), self._first_row_kink(rates)) * (1 + 4 * EPSILON)
        t = -slope / curvature if curvature > FLAT * length else MAX_STEP_GROWTH * kink
        if t == np.inf:
            self.ray = d
            raise _Halt(Stop.DIVERGED)
        is_inside = t < kink
        if not is_inside and self._projected_search(d, t, kink):
            return False
        t = min(t, kink)
        self._accept(self._along(d, t, rates), t, Hd, length, t * (slope + 0.5 * t * curvature), "cg")
        return is_inside

    def _projected_search(self, d: Vector, t: float, kink: float) -> bool:
        """Backtrack from t toward the first kink. Returns whether a step was taken."""
        face = self.polyhedron.face(self.null_space.face, self.active, self.values)
        for trial in range(MAX_BACKTRACKS, 0, -1):
            point = face.project(self.x + t * d)
            if not point.feasible:
                break
            s = point.x - self.x
            Hs, length, curvature = self._curvature(s)
            slope = self._slope(s, point)
            if slope + 0.5 * curvature < SUFFICIENT_DECREASE * min(slope, 0):
                self._accept(point, 1.0, Hs, length, slope + 0.5 * curvature, "cg")
                return True
            t *= 0.5 if trial > 2 else min(0.5, (kink / t) ** (1 / 3))
            if t <= kink:
                break
        return False

    def _first_row_kink(self, rates: Vector) -> float:
        room = np.where(rates > 0, self.polyhedron.row_ub, self.polyhedron.row_lb) - self.values
        return float(
            np.divide(room, rates, out=np.full(len(rates), np.inf), where=rates != 0).min(initial=np.inf)
        )

    def _along(self, d: Vector, t: float, rates: Vector) -> Projection:
        values = (self.values + t * rates).clip(self.polyhedron.row_lb, self.polyhedron.row_ub)
        return Projection(self.box.clipped(self.x + t * d), self.y, values)

    def _slope(self, s: Vector, point: Projection) -> float:
        """Of f along the step s to a point. The rows that stay active add no rounding to it."""
        return inner(self.g, s) - float(self.y @ (point.values - self.values))

    def _curvature(self, d: Vector) -> tuple[Vector, float, float]:
        """(Hd, dᵀD⁻¹d, dᵀHd)"""
        Hd, self.products = self.product(d), self.products + 1
        curvature = inner(d, Hd)
        if not np.isfinite(curvature):
            raise _Halt(Stop.DIVERGED)
        if curvature < 0 and self.allowance is not None and curvature < -inner(d * self.allowance, d):
            self.is_concave = True
            raise _Halt(Stop.DIVERGED)
        return Hd, self.box.squared_length(d), curvature

    def _accept(
        self, point: Projection, t: float, Hd: Vector, length: float, change: float, phase: str
    ) -> None:
        """Move to a point that lies t times along d."""
        self.x[:], self.values = point.x, point.values
        self.g += Hd if t == 1 else t * Hd
        self.f += change
        self.tiny_steps = self.tiny_steps + 1 if t * length**0.5 <= EPSILON * self.x_norm else 0
        lb, ub = self.polyhedron.lb, self.polyhedron.ub
        self.monitor.report(
            self.x, self.f, optimality(self.x, self.g, lb, ub) if self.monitor.observed else 0, phase
        )

    def _move_multipliers(self, change: Vector) -> None:
        self.y = self.y + change
        self.rows.add_transposed(change, self.g)

    def _active_rows(self) -> NDArray[np.bool_]:
        return (self.values <= self.polyhedron.row_lb) | (self.values >= self.polyhedron.row_ub)

    def signed_multipliers(self) -> Vector:
        """y, without the entries whose sign points to a bound that the row is not at."""
        bounds = np.where(self.y > 0, self.polyhedron.row_ub, self.polyhedron.row_lb)
        return np.where(self.values == bounds, self.y, 0.0)

    def _measure(self) -> None:
        free, projected, whole = self.box.squared_norms(self.x, self.g)
        row_norms = self.polyhedron.row_norms
        self.free_norm = free**0.5
        self.residual = (projected + inner((self.y - self.signed_multipliers()) ** 2, row_norms)) ** 0.5
        self.x_norm = self.box.squared_length(self.x) ** 0.5
        self.forces = (whole + inner(self.y**2, row_norms)) ** 0.5
        self.noise = EPSILON * (self.x_norm + self.q_norm)
        self.target = max(self.level * self.forces, self.noise)

    def _is_face_solved(self) -> bool:
        return self.free_norm < self.mu * self.residual

    def _check_limits(self) -> None:
        if not self.monitor.within_limits():
            raise _Halt(self.monitor.limit)
        if self.tiny_steps >= MAX_TINY_STEPS:
            raise _Halt(Stop.STALLED)
        if self.monitor.nit >= self.last_iteration:
            raise _Halt(Stop.PAUSED)


def flatten(method: ProjectedCg, weights: Vector, g: Vector, d: Vector) -> bool:
    """For `rays`: minimize ½dᵀHd over the d that meet no bound or constraint, and keep the slope gᵀd."""
    polyhedron, monitor, slope = method.polyhedron, method.monitor, inner(g, d)
    if not slope < 0:
        return False
    A = sp.vstack([polyhedron.rows.A.as_scipy(), sp.csr_array(g[None])], format="csr")
    low, high = (np.append(recession(end), slope) for end in (polyhedron.row_lb, polyhedron.row_ub))
    rows = SparseGram(A, monitor) if isinstance(polyhedron, SparsePolyhedron) else A
    cone = polyhedron_of(
        rows, low, high, recession(polyhedron.lb), recession(polyhedron.ub), weights, monitor
    )
    search = ProjectedCg(method.product, np.zeros(len(d)), d, null_space_of(cone), monitor.nested(), 0.1)
    if not search.start(np.zeros(len(low))).feasible:
        return False
    search.run(0, max(MIN_FLATTENING_STEPS, monitor.nit))
    return True
