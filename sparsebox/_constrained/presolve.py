"""The smaller, well-scaled problem that the methods with rows see, and the way back to the caller's."""

from dataclasses import replace

import numpy as np

from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.optimality import Floors, KktConditions, likely_cost, likely_length
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.presolve import Presolve, submatrix
from sparsebox._core.constrained.scaling import (
    balance,
    geometric_factors,
    product_with_magnitudes,
    scaled_entries,
)
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector


class Reduction:
    """Removes fixed variables and the rows that say nothing, or no more than a bound would.

    `problem` is what is left, scaled by powers of two so that its entries, limits and costs are near 1.
    """

    def __init__(self, conditions: KktConditions, presolve: bool, monitor: Monitor) -> None:
        self._conditions = conditions
        whole = conditions.problem
        self._steps = Presolve(conditions.P, whole.q, conditions.A, conditions.lower, conditions.upper)
        if presolve:
            self._steps.run(conditions.floors()[whole.n :], monitor)
        lb, ub = np.asarray(self._steps.lb), np.asarray(self._steps.ub)
        self._columns, self._rows = np.flatnonzero(lb != ub), np.flatnonzero(self._steps.kept)
        self._fixed = np.where(lb == ub, lb, 0)

        Px, Ax = (
            product_with_magnitudes(conditions.P, self._fixed)[0],
            product_with_magnitudes(conditions.A, self._fixed)[0],
        )
        P = submatrix(conditions.P, self._columns, self._columns)
        A = submatrix(conditions.A, self._rows, self._columns)
        q = (whole.q + Px)[self._columns]
        box = np.array([lb, ub])[:, self._columns]
        limits = np.array([whole.row_lb - Ax, whole.row_ub - Ax])[:, self._rows]

        # x = x_unit · scaled x, and likewise for the values of the rows and the objective.
        self.x_unit, self.row_unit, self.cost_unit = _units(Csr(P), q, Csr(A), box, limits)
        P.data = scaled_entries(Csr(P), self.x_unit / self.cost_unit, self.x_unit)
        A.data = scaled_entries(Csr(A), 1 / self.row_unit, self.x_unit)
        box, limits = np.divide(box, self.x_unit, order="C"), np.divide(limits, self.row_unit, order="C")
        self.problem = QuadraticProblem(
            P=P,
            q=q * self.x_unit / self.cost_unit,
            constant=float(self._fixed @ (0.5 * Px + whole.q)) / self.cost_unit,
            A=A,
            row_lb=limits[0],
            row_ub=limits[1],
            lb=box[0],
            ub=box[1],
        )

    def conflict(self) -> Vector | None:
        """A certificate, if some row was found that cannot be met."""
        if self._steps.conflict < 0:
            return None
        y = np.zeros(self._conditions.problem.m)
        y[self._steps.conflict] = self._steps.conflict_side
        return self._completed(y)

    def floors(self) -> Floors:
        units = np.concatenate([self.x_unit, self.row_unit])
        return Floors.of(1 / units, units / self.cost_unit, 1 / self.cost_unit)

    def reduce_point(self, x: Vector) -> Vector:
        return x[self._columns] / self.x_unit

    def reduce(self, candidate: Candidate) -> Candidate:
        """The part of an answer to the whole problem that concerns the reduced one."""
        y = candidate.y.copy()
        y[self._rows] = 0
        z_box = (
            candidate.z_box + product_with_magnitudes(self._conditions.A, y, True)[0]
        )  # some rows have become bounds
        return Candidate(
            x=self.reduce_point(candidate.x),
            y=candidate.y[self._rows] * self.row_unit / self.cost_unit,
            z_box=z_box[self._columns] * self.x_unit / self.cost_unit,
        )

    def restore_point(self, x: Vector) -> Vector:
        whole = self._fixed.copy()
        whole[self._columns] = self.x_unit * np.minimum(np.maximum(x, self.problem.lb), self.problem.ub)
        return whole

    def restore(self, candidate: Candidate) -> Candidate:
        """The same answer for the whole problem."""
        whole = self._conditions
        x, y = self.restore_point(candidate.x), self._spread(candidate.y * self.cost_unit)
        z_box = -(
            product_with_magnitudes(whole.P, x)[0]
            + whole.problem.q
            + product_with_magnitudes(whole.A, y, True)[0]
        )
        z_box[self._columns] = candidate.z_box * self.cost_unit / self.x_unit
        self._steps.restore_multipliers(y, z_box)
        multipliers = whole.signed(np.concatenate([z_box, y]))
        z_box, y = multipliers[: len(x)], multipliers[len(x) :]
        ray = farkas = None
        if candidate.ray is not None:
            ray = np.zeros(len(x))
            ray[self._columns] = self.x_unit * candidate.ray
        if candidate.farkas is not None:
            farkas = self._completed(self._spread(candidate.farkas))
        return replace(candidate, x=x, y=y, z_box=z_box, ray=ray, farkas=farkas)

    def _spread(self, y: Vector) -> Vector:
        whole = np.zeros(self._conditions.problem.m)
        whole[self._rows] = y / self.row_unit
        return whole

    def _completed(self, farkas: Vector) -> Vector:
        self._steps.restore_multipliers(farkas, -product_with_magnitudes(self._conditions.A, farkas, True)[0])
        return farkas


def _units(P: Csr, q: Vector, A: Csr, box: Vector, limits: Vector) -> tuple[Vector, Vector, float]:
    rows, columns = geometric_factors(A, passes=2)
    balance(A, rows, columns, passes=2)
    slopes, curvatures = q * columns, product_with_magnitudes(P, columns)[1] * columns
    length = likely_length(np.hstack([limits * rows, box / columns]), slopes, curvatures)
    cost = likely_cost(length, slopes, curvatures)
    return _power_of_two(length * columns), _power_of_two(length / rows), float(_power_of_two(cost))


def _power_of_two(values: Vector | float) -> Vector:
    """Scaling by these is exact."""
    return np.ldexp(1.0, np.frexp(values * 0.5**0.5)[1])
