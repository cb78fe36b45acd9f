"""From a point that meets the tolerance to the face of the exact solution.

The error of x is its residual times the condition number, so it may touch a bound that the exact solution
only comes near. One such bound can change the derivative greatly.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.derivatives.face import touching_sides
from sparsebox._core.verifier.kkt_errors import RELATIVE_ROUNDING
from sparsebox._core.verifier.products import accurate_product
from sparsebox._derivatives.face import Points, Sides, guess_sides, with_vectors
from sparsebox._derivatives.systems import FaceSystems
from sparsebox._driver import Memory, find_answer
from sparsebox._options import Options
from sparsebox._result import Status
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer

EXACT = 1e-12  # an `rtol` that leaves little but rounding
UNCERTAINTY = 1e-2  # of a step, relative to its largest entry
MAX_STEPS = 3  # on one face
MAX_FACES = 10  # from one start


class Settled(NamedTuple):
    point: Points  # one, so its arrays are vectors
    sides: Sides
    systems: FaceSystems | None = None  # of that face, if they are set up
    is_met: bool = True  # whether the equations of the face have a solution


class Step(NamedTuple):
    point: Points
    sides: Sides  # a new array if some have proved wrong
    is_sure: bool = False  # whether no gap or multiplier is within the step's uncertainty of 0
    is_met: bool = False


class Settling:
    """For one minimization, with the P and A of `systems`."""

    def __init__(self, systems: FaceSystems, given: Points) -> None:
        self.problem = with_vectors(systems.problem, given.q, given.lower, given.upper)
        self.systems, self.given, self.A, self.n = systems, given, systems.A, len(given.x)
        self.verifier = systems.hessian.verifier(self.problem)
        self.transposed = self.A.transposed() if self.A.rows else self.A
        self.unit = np.asarray(self.verifier.scales.unit)

    def run(self, trusts_rounding: bool) -> Settled:
        """With `trusts_rounding`, a point that has no other errors is taken as it is."""
        start = self._guessed(self.given)
        if trusts_rounding and self._is_exact(start.point):
            return start
        if (found := self._corrected(start)) is not None and found.is_met:
            return found
        answer = self._solved_again()
        if answer.verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return start  # the data conflict within the tolerance, so there is no exact solution
        if answer.verdict.status in (Status.SOLVED, Status.NUMERICAL):
            multipliers = np.append(answer.z_box, answer.y)
            start = self._guessed(self.given._replace(x=answer.x, multipliers=multipliers))
            found = self._corrected(start)
        if found is None and not self._is_exact(start.point):
            raise np.linalg.LinAlgError(
                "the derivative depends on which constraints are active, and the problem is too "
                "ill-conditioned to settle that"
            )
        return found or start

    def _guessed(self, point: Points) -> Settled:
        return Settled(point, guess_sides(self.verifier, point))

    def _is_exact(self, point: Points) -> bool:
        z_box, y = np.split(point.multipliers, [self.n])
        return self.verifier.check(point.x, y, z_box).errors.relative <= EXACT

    def _solved_again(self) -> Answer:
        """The driver can follow a contact over many variables, which would take a face for each."""
        options = self.systems.options
        tight = Options(threads=options.threads, parameters={"rtol": EXACT})
        memory = Memory(hessian=self.systems.hessian)
        answer = find_answer(self.problem, tight, Monitor(), self.given.x, memory)
        self.verifier.problem = self.problem
        return answer

    def _corrected(self, start: Settled) -> Settled | None:
        """The primal-dual active-set method, with residuals in twice the precision. None if it fails."""
        step = Step(start.point, start.sides)
        with suppress(np.linalg.LinAlgError):
            for _ in range(MAX_FACES):
                sides = step.sides
                systems = self.systems.on(sides[None])
                for _ in range(MAX_STEPS):
                    step = self._step(systems, step.point, sides)
                    if step.sides is not sides or (step.is_sure and step.is_met):
                        break
                if step.sides is sides:
                    return self._with_touching(Settled(step.point, sides, systems, step.is_met))
        return None

    def _step(self, systems: FaceSystems, point: Points, sides: Sides) -> Step:
        """To the stationary point on the face."""
        x, n = point.x.copy(), self.n
        bounds = np.where(sides > 0, point.upper, np.where(sides < 0, point.lower, 0))
        np.copyto(x, bounds[:n], where=sides[:n] != 0)
        multipliers, g = point.multipliers * (sides != 0), np.zeros(len(sides))
        f, terms = self._imbalance(x, multipliers)
        g[n:] = -accurate_product(self.A, x, -bounds[n:])[0] * (sides[n:] != 0)
        (u,), (w,) = systems.solve(f[None], g[None], is_rough=True)
        x += u
        multipliers += w
        length = max(max_abs(u / self.unit[:n]), max_abs(self.A.dot(u) / self.unit[n:]))
        force = max(max_abs(w * self.unit), max_abs(f * self.unit[:n]))
        point = point._replace(x=x, multipliers=multipliers)
        return self._judged(systems, point, sides, terms, UNCERTAINTY * length, UNCERTAINTY * force)

    def _judged(
        self, systems: FaceSystems, point: Points, sides: Sides, terms: Vector, length: float, force: float
    ) -> Step:
        """An active constraint needs a multiplier of its sign, and the others need a gap.

        `length` and `force` are the point's uncertainties, in the verifier's units.
        """
        (x, multipliers, lower, upper, _), n, unit = point, self.n, self.unit
        values, room = map(np.append, (x, abs(x)), accurate_product(self.A, x))
        room *= RELATIVE_ROUNDING
        gaps, doubt, active = np.minimum(values - lower, upper - values), length * unit, np.flatnonzero(sides)
        near = np.flatnonzero((gaps <= room + doubt) & (sides == 0))
        violated = near[gaps[near] < -(room[near] + doubt[near])]
        pressures = np.where(lower[active] < upper[active], sides[active] * multipliers[active], np.inf)
        pressures += self._least_forces(terms)[active]
        spread = force / unit[active]
        slack = room[active] * max(1, systems.dependence / RELATIVE_ROUNDING)
        is_apart = gaps[active] > slack + doubt[active]  # as only dependent rows can be
        released = active[(pressures < -spread) | is_apart]
        if len(violated) or len(released):
            sides = sides.copy()
            sides[released], sides[violated] = 0, np.where(values[violated] > upper[violated], 1, -1)
            return Step(point, sides)
        is_sure = not ((doubt[near] > room[near]).any() or (pressures < spread).any())
        if systems.is_regular:
            return Step(point, sides, is_sure, True)
        left = (abs(self._imbalance(x, multipliers)[0]) - RELATIVE_ROUNDING * terms) * unit[:n]
        error = max(left.max(), ((abs(gaps[active]) - slack) / unit[active]).max(initial=0))
        return Step(point, sides, is_sure, error <= RELATIVE_ROUNDING * max_abs(x / unit[:n]))

    def _imbalance(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        """-(Px + q + Cᵀλ), and the size of its terms."""
        forces, terms = self.verifier.hessian_product(x, self.given.q)
        if self.A.rows:
            forces, pulls = accurate_product(self.transposed, multipliers[self.n :], forces)
            terms += pulls
        forces += multipliers[: self.n]
        return np.negative(forces, out=forces), terms

    def _least_forces(self, terms: Vector) -> Vector:
        """The multiplier of each constraint that is lost in the rounding of the forces on its variables."""
        if self.A.rows:
            weights = 1 / np.maximum(terms, np.finfo(float).tiny ** 0.5)
            terms = np.append(terms, 1 / accurate_product(self.A, weights)[1])
        return RELATIVE_ROUNDING * terms

    def _with_touching(self, found: Settled) -> Settled:
        """A constraint that the solution touches without force is active too."""
        (touching,), _ = touching_sides(self.A, *(vector[None] for vector in found.point[:4]))
        sides = np.where(touching != 0, touching, found.sides)
        is_same = np.count_nonzero(sides) == np.count_nonzero(found.sides)
        return found._replace(sides=sides, systems=found.systems if is_same else None)
