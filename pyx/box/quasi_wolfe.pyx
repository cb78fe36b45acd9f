"""The quasi-Wolfe and quasi-Armijo searches on ψ(α) = f(P(x + αd)), which has a kink at each bound.

M. W. Ferry, P. E. Gill, E. Wong and M. Zhang (2021), "Projected-search methods for bound-constrained
optimization": definition 3.1, algorithm 2 and section 3.3.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from ..objectives.quadratic cimport Quadratic
from .line_search cimport (
    MAX_NOISY_TRIALS,
    MAX_STEP,
    MAX_TRIALS,
    MIN_WIDTH,
    bisect,
    estimated_change,
    noise,
    too_short,
    within_noise,
)
from .point cimport clip


cdef double GAMMA_E = 4  # growth of the step in stage one
cdef double SIGMA = 0.5  # decay of a quasi-Armijo step
cdef double AT_KINK = 4 * DBL_EPSILON  # a step this much past a kink is sure to land on the bound


@cython.final
cdef class ProjectedSearch:
    """Each search leaves the path at the step that it found, and returns whether it found one."""

    def __init__(self, Path path, double eta_a=1e-4, double eta_w=0.9):
        self.path, self.eta_a, self.eta_w = path, eta_a, eta_w
        self.quadratic = isinstance(path.objective, Quadratic)

    cdef bint quasi_wolfe(self, double alpha, double longest) except -1 nogil:
        """Start from `alpha`, and go no farther than `longest`."""
        self.fallback = 0
        if self.two_stages(alpha, longest):
            return True
        if self.fallback > 0:
            self.path.try_step(self.fallback)
        return self.fallback > 0

    cdef bint quasi_armijo(self, double alpha) except -1 nogil:
        """Backtrack from `alpha` until (1.4) holds."""
        cdef double line = self.eta_a * self.path.initial_slope
        cdef int trial
        for trial in range(MAX_TRIALS):
            self.path.try_step(alpha)
            if too_short(self.path):
                break
            if self.quadratic or self.path.change <= noise(self.path):
                self.path.differentiate()
                if isfinite(self.path.slope) and self.change() <= alpha * line:
                    # Slopes alone are believed only if they rise as true ones would.
                    if self.path.change < 0 or self.path.end_linear >= self.eta_w * self.path.linear:
                        return True
            alpha *= SIGMA if trial < 20 else SIGMA ** 4
        return False

    cdef bint two_stages(self, double alpha, double longest) except -1 nogil:
        """Stage one: lengthen the step until it is acceptable, or an interval holds one that is."""
        cdef double slope = (1 - self.eta_a) * self.path.initial_slope, growth = GAMMA_E
        cdef Trial old = Trial(0, 0, slope, slope), new
        self.trials = 0
        while self.trials < MAX_TRIALS:
            alpha = min(alpha, longest)
            if self.acceptable(alpha, &new):
                return True
            if not too_short(self.path):
                if not new.omega < old.omega:
                    return self.stage_two(old, new)
                if new.left >= 0:
                    return self.stage_two(new, old)
                if alpha == longest or alpha * self.path.d_norm > MAX_STEP:
                    return True
                old = new
            alpha *= growth
            growth *= 1 if self.trials < 3 else 2
        return False

    cdef bint stage_two(self, Trial low, Trial high) except -1 nogil:
        """Shrink the interval; `low` is the end with the lesser ω, and ω falls from it towards `high`."""
        cdef double alpha, width, earlier = INFINITY, latest = INFINITY
        cdef int first = self.trials, noisy_trials = 0
        cdef Trial new
        while self.trials < MAX_TRIALS:
            width = fabs(high.alpha - low.alpha)
            noisy_trials += within_noise(self.path)
            if width <= MIN_WIDTH * low.alpha or noisy_trials > MAX_NOISY_TRIALS:
                break
            alpha = only_kink(self.path, low.alpha, high.alpha)
            if alpha != alpha:
                alpha = bisect(low.alpha, high.alpha) if width > 0.66 * earlier else interpolate(low, high)
                if low.alpha == 0 and self.trials - first >= 3:  # the step is wrong by orders of magnitude
                    alpha = min(alpha, high.alpha * 0.1 ** (self.trials - first - 2))
            earlier, latest = latest, width
            if self.acceptable(alpha, &new):
                return True
            if too_short(self.path):
                if alpha > 0.1 * high.alpha:
                    break
                low.alpha = alpha
            elif not new.omega < low.omega:
                high = new
            elif new.right < 0 if low.alpha < high.alpha else new.left > 0:
                low = new
            else:
                low, high = new, low
        return False

    cdef bint acceptable(self, double alpha, Trial* trial) except -1 nogil:
        """Try a step. True if it meets C₁ and one of C₂, C₃ and C₄."""
        cdef double line = self.eta_a * self.path.initial_slope, flat = -self.eta_w * self.path.initial_slope
        cdef double left, right
        self.trials += 1
        self.path.try_step(alpha)
        trial[0] = Trial(alpha, self.path.change - alpha * line, NAN, NAN)
        if self.path.change == -INFINITY:
            return True
        if not isfinite(self.path.change):
            return False
        if self.path.change > noise(self.path) and self.path.objective.differenced:
            return False  # a slope would cost n more values
        self.path.differentiate()
        left = right = self.path.slope
        if not isfinite(right):
            trial.omega = NAN
            return False
        if not (self.path.terms > 0 or self.path.clipped):  # `noise` needs one before the first step
            self.path.estimate_terms(self.path.point.x)
        trial.omega = self.change() - alpha * line
        if trial.omega <= 0 and fabs(right) <= flat:
            return True
        if self.path.clipped:
            left += jump(self.path)
        trial.left, trial.right = left - line, right - line
        if trial.omega <= 0 and self.path.change < 0:
            self.fallback = alpha
        return trial.omega <= 0 and (fabs(left) <= flat or left <= 0 <= right)

    cdef double change(self) noexcept nogil:
        """ψ(α) - ψ(0). On a quadratic the trapezoid rule is exact, and free of the cancellation in f."""
        if self.quadratic:
            return 0.5 * (self.path.linear + self.path.end_linear)
        return estimated_change(self.path)


cdef inline double kink(Path path, Py_ssize_t i) noexcept nogil:
    """The step at which a moving variable reaches its bound."""
    return ((path.point.ub[i] if path.d[i] > 0 else path.point.lb[i]) - path.point.x[i]) / path.d[i]


cdef double jump(Path path) noexcept nogil:
    """ψ′₋ - ψ′₊ at the trial step."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(path.point.n):
        if path.d[i] != 0 and not path.point.lb[i] < path.trial_x[i] < path.point.ub[i]:
            if kink(path, i) >= path.alpha * (1 - 4 * AT_KINK):
                total += path.trial_g[i] * path.d[i]
    return total


cdef double only_kink(Path path, double low, double high) noexcept nogil:
    """The kink between two steps. NaN unless there is exactly one."""
    cdef Py_ssize_t i
    cdef double step, found = NAN
    cdef double first = min(low, high) * (1 + 4 * AT_KINK), last = max(low, high) * (1 - 4 * AT_KINK)
    for i in range(path.point.n):
        if path.d[i] != 0:
            step = kink(path, i) * (1 + AT_KINK)
            if first < step < last and not fabs(step - found) <= AT_KINK * step:
                if found == found:
                    return NAN
                found = step
    return found


cdef double interpolate(Trial low, Trial high) noexcept nogil:
    """A safeguarded minimizer of the cubic or the parabola that fits the ends, from inside the interval."""
    cdef double width = high.alpha - low.alpha, rise = high.omega - low.omega
    cdef double a = width * (low.right if width > 0 else low.left)  # slopes, on the unit interval
    cdef double b = width * (high.left if width > 0 else high.right)
    cdef double parabola = 0.5 * a / (a - rise), theta = a + b - 3 * rise
    cdef double size = max(fabs(theta), fabs(a), fabs(b))
    cdef double gamma = size * sqrt((theta / size) ** 2 - (a / size) * (b / size))
    cdef double fraction = (gamma - a + theta) / (2 * gamma - a + b)
    if not isfinite(rise):
        return low.alpha + 0.1 * width
    if not 0 < fraction < 1:
        fraction = parabola
    elif fraction > parabola and not b > 0 > rise:  # a steep wall misleads the cubic (Moré and Thuente 1994)
        fraction = 0.5 * (fraction + parabola)
    return low.alpha + width * (clip(fraction, 1e-3, 0.9) if fraction == fraction else 0.5)
