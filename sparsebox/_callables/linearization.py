"""Finds the matrix of a constraint that is given as a function, and refuses one that is not linear.

A difference of a linear function has no truncation error. So the steps are as long as the box allows, which
makes rounding negligible too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._callables.entries import from_columns
from sparsebox._callables.noise import EPS
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._types import Sparse, Vector

LONG_STEP = 2.0**26  # relative to the size of x and of the values
MAX_STEP = 2.0**200  # against overflow
FIRST_STEP = 0.25  # relative to x
MAX_FIRST_BEND = 1e-3  # relative to the change along that step
# The deviation from linearity that rounding may explain.
VALUE_ROUNDING = 1e-13  # relative to a row's terms
CHANGE_ROUNDING = 1e-10  # relative to their change; more, since terms may cancel unseen inside the function
# The distances, relative to x, at which the function is compared with its matrix.
START_DISTANCES = (1e-2, 1.0, 1e2)
ANSWER_DISTANCES = (1e-6, 1e-3)


class Linearization:
    """fun(x) = Ax + offset in the box. The functions are called only within the box."""

    A: Sparse
    offset: Vector

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | None,
        name: str,
        start: Vector,
        lb: Vector,
        ub: Vector,
    ) -> None:
        self.fun, self.jac, self.name = fun, jac, name
        self.start, self.lb, self.ub = start, lb, ub
        self.origin = np.clip(0.0, lb, ub)  # where the offset has the least rounding error
        self.random = np.random.default_rng(0)
        with np.errstate(all="ignore"):
            self.first_values = _checks.real_array(fun(start.copy()), f"{name}.fun(x)").flatten()
        self.m, self.nfev = len(self.first_values), 1

    def find_rows(self, monitor: Monitor) -> None:
        """Set `A` and `offset`. It raises `CutShort` when the time is up."""
        self.monitor = monitor
        with np.errstate(all="ignore"):
            self._screen()
            size = max(1.0, max_abs(self.start), max_abs(self.first_values))
            far = min(np.ldexp(LONG_STEP, np.frexp(size)[1]), MAX_STEP)
            at_origin = self._values(self.origin)
            self.A = self._differences(at_origin, far) if self.jac is None else self._given_matrix(self.jac)
            self.offset, self.magnitudes = at_origin - self.A @ self.origin, abs(self.A)
            self._compare(self.start, self.first_values)
            self._compare_around(self.start, [share * _sizes(self.start) for share in START_DISTANCES])
            self._compare_around(self.origin, [1.0, far])

    def confirm(self, x: Vector) -> None:
        """At the answer and around it, since its multipliers rest on the slopes too."""
        with np.errstate(all="ignore"):
            self._compare(x, self._values(x))
            self._compare_around(x, [share * _sizes(x) for share in ANSWER_DISTANCES])

    def _values(self, x: Vector) -> Vector:
        self.monitor.check_time()
        self.nfev += 1
        values = _checks.real_array(self.fun(x.copy()), f"{self.name}.fun(x)").flatten()
        return self._finite(_checks.shaped(values, f"{self.name}.fun(x)", self.m))

    def _finite(self, values: Vector) -> Vector:
        if not max_abs(values) < np.inf:
            k = int(np.isfinite(values).argmin())
            raise self._refusal(f"entry {k} of its value is, or overflows to, {values[k]} within the bounds")
        return values

    def _screen(self) -> None:
        """Refuse most nonlinear functions after three calls, before they are called far from the start."""
        x, first = self.start, self._finite(self.first_values)
        lengths = FIRST_STEP * _sizes(x) * self.random.uniform(0.5, 1, len(x))
        step = self._longest_steps(x, np.minimum(lengths, MAX_STEP))
        middle, last = (self._values(np.clip(x + share * step, self.lb, self.ub)) for share in (0.5, 1))
        blur = 100 * EPS * max_abs(np.abs(x[step != 0] / step[step != 0]))  # from the rounding of the points
        allowed = max(MAX_FIRST_BEND, blur) * (np.abs(middle - first) + np.abs(last - middle))
        allowed += CHANGE_ROUNDING * max_abs(np.concatenate([first, last]))
        if (is_bent := np.abs((last - middle) - (middle - first)) > allowed).any():
            raise self._refusal(f"entry {is_bent.argmax()} of its value bends near x0")

    def _longest_steps(self, x: Vector, lengths: Vector | float) -> Vector:
        """Upward, unless the box allows a longer step downward."""
        up, down = np.minimum(self.ub - x, lengths), np.minimum(x - self.lb, lengths)
        return np.where(up >= down, up, -down)

    def _given_matrix(self, jac: Callable[[Vector], Any]) -> Sparse:
        matrix, name = jac(self.start.copy()), f"{self.name}.jac(x)"
        if not sp.issparse(matrix) and (matrix := _checks.real_array(matrix, name)).ndim < 2:
            matrix = matrix.reshape((-1, 1) if len(self.start) == 1 else (1, -1))
        return _checks.matrix(matrix, name, self.m, len(self.start)).copy()

    def _differences(self, at_origin: Vector, length: float) -> Sparse:
        """One call for each variable that can move. Only the nonzeros are kept."""
        x = self.origin.copy()
        ends = np.clip(x + self._longest_steps(x, length), self.lb, self.ub)

        def column(j: int) -> Vector:
            if ends[j] == x[j]:
                return np.empty(0)
            x[j] = ends[j]
            change = self._values(x) - at_origin
            x[j] = self.origin[j]
            return change / (ends[j] - x[j])

        matrix = from_columns(map(column, range(len(x))), self.m)
        return _checks.matrix(matrix, f"the Jacobian of {self.name}")

    def _compare_around(self, x: Vector, distances: list[Any]) -> None:
        """At each distance every variable moves both up and down, since a kink may lie on either side."""
        for distance in distances:
            shares, is_up = self.random.uniform(0.5, 1, len(x)), self.random.random(len(x)) < 0.5
            up, down = (
                np.minimum(room, np.minimum(distance, MAX_STEP)) for room in (self.ub - x, x - self.lb)
            )
            for rises in (is_up, ~is_up):
                point = np.clip(x + shares * np.where(rises, up, -down), self.lb, self.ub)
                self._compare(point, self._values(point))

    def _compare(self, x: Vector, values: Vector) -> None:
        expected = self.A @ x + self.offset
        terms = self.magnitudes @ np.abs(x) + np.abs(self.offset)
        changes = self.magnitudes @ (np.abs(x - self.origin) + np.minimum(self.ub - self.lb, 1))
        allowed = (VALUE_ROUNDING + 4 * EPS * np.diff(self.A.indptr)) * terms + CHANGE_ROUNDING * changes
        if (differs := np.abs(values - expected) > allowed).any():
            k = int(differs.argmax())
            source = "a linear function would give" if self.jac is None else "its jac at x0 implies"
            raise self._refusal(
                f"entry {k} of its value is {values[k]} at a point where {source} {expected[k]}"
            )

    def _refusal(self, evidence: str) -> ValueError:
        return ValueError(f"only linear constraints are supported, and {self.name} is not linear: {evidence}")


def _sizes(x: Vector) -> Vector:
    return np.where(x != 0, np.abs(x), max_abs(x) or 1.0)
