"""The dual simplex method from the slack basis, with pauses, so that another method can take over."""

import numpy as np

from sparsebox import _costs as costs
from sparsebox._constrained.crossover import Crossover, StandardForm, most_pivots
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.simplex.dual import DualSimplex, Verdict
from sparsebox._core.simplex.tableau import Tableau
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate

TOLERANCE = 1e-7  # until the basis is optimal for the perturbed costs; crossover's tolerance then applies
PERTURBATION = 5e-7  # of each cost, against degeneracy
FREE_WIDTH = 1000  # in phase 1, of the box of a free variable, so that it enters the basis early


class ColdSimplex:
    """Phase 1 minimizes the dual infeasibility: the same LP in a box around 0 (Koberstein and Suhl 2007)."""

    def __init__(self, problem: QuadraticProblem, monitor: Monitor) -> None:
        self.form = form = StandardForm(problem)
        self.monitor, self.forecast, self.most_errors = monitor, 0.0, 0
        size = form.matrix.nnz + len(form.cost)
        self.min_interval = max(costs.MIN_SIMPLEX_PRODUCTS * size, costs.MIN_SIMPLEX_INTERVAL)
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

    def run_while_cheaper(self, other_cost: float) -> Candidate | None:
        """Go on for as long as that is likely to end sooner than another method would."""
        basis, monitor = self.basis, self.monitor
        while self._is_promising(other_cost) and monitor.within_limits():
            work, pivots = basis.work_done, self.tableau.pivots
            answer = self.run(work + max(costs.SIMPLEX_INTERVAL * work, self.min_interval))
            if monitor.observed:
                x = self.tableau.point[0][: self.form.n]
                monitor.report(x, float(x @ self.form.cost[: len(x)]), self.dual.infeasibilities, "simplex")
            else:
                monitor.nit += 1
            if answer is not None:
                return answer
            self._update_forecast(basis.work_done - work, self.tableau.pivots - pivots)
        return None

    def _is_promising(self, other_cost: float) -> bool:
        """Later pivots cost more, so a narrow advantage is trusted only while little has been spent."""
        spent, forecast = self.basis.work_done, self.forecast
        if not forecast or (spent < costs.SIMPLEX_TRIAL_SHARE * other_cost and forecast < other_cost):
            return True
        is_clear = forecast - spent < costs.SIMPLEX_CLEAR_SHARE * other_cost
        return is_clear and spent < costs.MAX_SIMPLEX_SHARE * other_cost

    def _update_forecast(self, work: float, pivots: int) -> None:
        """The pivots to come, at the cost of the latest. While infeasibilities multiply, both will grow."""
        errors, done = self.dual.infeasibilities, self.tableau.pivots
        remaining = costs.PIVOTS_PER_ERROR * errors + max(
            self.equalities - done / costs.PIVOTS_PER_ROW, costs.MIN_REMAINING_SHARE * done
        )
        remaining *= costs.RISING_FACTOR if errors > self.most_errors > 0 else 1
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
        return self.crossover.reoptimize(v, d, most_pivots(len(v)), self.tableau.pivots)


def _perturbed(form: StandardForm) -> Vector:
    """The costs, each moved a little in the direction that helps dual feasibility."""
    cost, has_lower, has_upper = form.cost, np.isfinite(form.lower), np.isfinite(form.upper)
    sides = np.where(has_lower & has_upper, np.where(cost < 0, -1.0, 1.0), 1.0 * has_lower - has_upper)
    sides[form.n :] = 0
    return cost + sides * PERTURBATION * (1 + abs(cost)) * np.random.default_rng(0).uniform(1, 2, len(cost))
