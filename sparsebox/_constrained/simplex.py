"""The dual simplex method from the slack basis, with pauses, so that another method can take over."""

import numpy as np

from sparsebox._constrained.crossover import Crossover, StandardForm, most_pivots
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.simplex.dual import DualSimplex, Verdict
from sparsebox._core.simplex.tableau import Tableau
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate

# All are tuned.
TOLERANCE = 1e-7  # until the basis is optimal for the perturbed costs; it is then mended to that of crossover
PERTURBATION = 5e-7  # of each cost, against degeneracy
FREE_WIDTH = 1000  # in phase 1, of the box of a free variable, so that it enters the basis early
# Work counts entries of sparse matrices. It pauses after a multiple of the size, or a share of that so far.
FIRST_INTERVAL, MIN_INTERVAL, INTERVAL = 40, 3e5, 0.3
PIVOTS_PER_ERROR, PIVOTS_PER_ROW, MIN_REMAINING_SHARE, RISING_FACTOR = 2, 1.3, 0.2, 2  # in the forecast
TRIAL_SHARE, CLEAR_SHARE, MAX_SHARE = 0.2, 0.5, 2  # of another method's work


class ColdSimplex:
    """Phase 1 minimizes the dual infeasibility: the same LP in a box around 0 (Koberstein and Suhl 2007)."""

    def __init__(self, problem: QuadraticProblem, monitor: Monitor) -> None:
        self.form = form = StandardForm(problem)
        self.monitor, self.forecast, self.most_errors = monitor, 0.0, 0
        self.first_interval = max(FIRST_INTERVAL * (form.matrix.nnz + len(form.cost)), MIN_INTERVAL)
        self.equalities = np.count_nonzero(problem.row_lb == problem.row_ub)  # their slacks leave the basis
        self.crossover = Crossover(form, monitor)
        self.basis, zeros = self.crossover.basis, np.zeros(len(form.cost))
        self.tableau = Tableau(self.basis, form.lower, form.upper, zeros, zeros.copy(), TOLERANCE, TOLERANCE)
        self.dual = DualSimplex(self.tableau)
        self.dual.costs[:] = _perturbed(form)
        has_lower, has_upper = np.isfinite(form.lower), np.isfinite(form.upper)
        self.in_phase_one = bool((np.where(form.cost > 0, ~has_lower, ~has_upper) & (form.cost != 0)).any())
        if self.in_phase_one:
            widths = np.where(has_lower | has_upper, 1.0, FREE_WIDTH)
            self.tableau.set_bounds(-widths * ~has_lower, widths * ~has_upper)

    def race(self, rival_cost: float) -> Candidate | None:
        """Go on for as long as that is likely to end sooner than another method would."""
        basis, monitor = self.basis, self.monitor
        while self._is_promising(rival_cost) and monitor.within_limits():
            work, pivots = basis.work_done, self.tableau.pivots
            answer = self.run(work + max(INTERVAL * work, self.first_interval))
            if monitor.observed:
                x = self.tableau.point[0][: self.form.n]
                monitor.report(x, float(x @ self.form.cost[: len(x)]), self.dual.infeasibilities, "simplex")
            else:
                monitor.nit += 1
            if answer is not None:
                return answer
            self._update_forecast(basis.work_done - work, self.tableau.pivots - pivots)
        return None

    def _is_promising(self, rival_cost: float) -> bool:
        """Pivots grow dearer, so a forecast that only just wins is trusted only while little is at stake."""
        spent = self.basis.work_done
        if not self.forecast or (spent < TRIAL_SHARE * rival_cost and self.forecast < rival_cost):
            return True
        return self.forecast - spent < CLEAR_SHARE * rival_cost and spent < MAX_SHARE * rival_cost

    def _update_forecast(self, work: float, pivots: int) -> None:
        """The pivots to come, at the cost of the latest. While infeasibilities multiply, both will grow."""
        errors, done = self.dual.infeasibilities, self.tableau.pivots
        remaining = PIVOTS_PER_ERROR * errors + max(
            self.equalities - done / PIVOTS_PER_ROW, MIN_REMAINING_SHARE * done
        )
        remaining *= RISING_FACTOR if errors > self.most_errors > 0 else 1
        self.most_errors = max(self.most_errors, errors)
        self.forecast = self.basis.work_done + remaining * work / max(pivots, 1)

    def run(self, work: float) -> Candidate | None:
        """Go on until the work so far is this much. None if that is not enough, or a limit is reached."""
        form, verdict = self.form, self.dual.run(work)
        if verdict != Verdict.UNDECIDED and self.in_phase_one:
            self.in_phase_one = False
            self.tableau.set_bounds(form.lower, form.upper)
            verdict = self.dual.run(work)
        if verdict == Verdict.UNDECIDED:
            return None
        v, d = self.tableau.point
        if verdict == Verdict.INFEASIBLE:
            farkas = -self.dual.certificate[form.n :]
            return form.candidate(v, 0 * d, farkas=farkas, pivots=self.tableau.pivots)
        return self.crossover.mend(v, d, most_pivots(form), self.tableau.pivots)


def _perturbed(form: StandardForm) -> Vector:
    """The costs, each moved a little in the direction that helps dual feasibility."""
    cost, has_lower, has_upper = form.cost, np.isfinite(form.lower), np.isfinite(form.upper)
    sides = np.where(has_lower & has_upper, np.where(cost < 0, -1.0, 1.0), 1.0 * has_lower - has_upper)
    sides[form.n :] = 0
    return cost + sides * PERTURBATION * (1 + abs(cost)) * np.random.default_rng(0).uniform(1, 2, len(cost))
