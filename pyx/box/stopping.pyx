"""When a method on a smooth function stops. `sparsebox._verify.final_check` then judges the point."""
# build: reorder sums

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt

from ..base.checks cimport check_sizes
from .point cimport clip, projected_gradient

import numpy as np


# All are tuned, and relative to the scale of x or of f.
cdef double SETTLED_X = 1e-4  # a negligible change in x during a tenfold fall of the residual
cdef double SETTLED_F = 1e-8  # and in f
cdef double SETTLED_SLOPE = 1e-4  # a larger `slope` shows a valley, whose walls alone lower the residual
cdef double FORWARD_SLOPE = 1e-5  # a smaller one needs central differences
cdef double ZERO_SLOPE = 1e-10  # a `slope` that counts as none
cdef double ZERO_VALUE = 1e-12  # the least scale of f, relative to its fall or to 1
cdef double MIN_PROGRESS = 1e-10  # a smaller fall of f is none
cdef double MIN_SCALE = 1e-6  # of a magnitude, for a quantity that has hardly changed
cdef double NOISE_MARGIN = 10  # standard deviations
cdef double ABRUPT_FALL = 1e3  # of the residual, in one step
cdef double MAX_RESCALING = 1e50  # against overflow
cdef int MIN_WINDOW = 10  # iterations without progress; half as many with differences
cdef int MAX_IDLE_WINDOWS = 4


cdef inline double scale(double size, double change) noexcept nogil:
    """The lesser of a magnitude and ten times its change since the start, so that no offset loosens a test.

    Either may tend to 0, so each keeps a share of the other.
    """
    return clip(10 * change, MIN_SCALE * size, max(size, 1e-3 * change))


def variable_scales(const double[::1] x, const double[::1] start):
    """The scale of each variable."""
    cdef Py_ssize_t i
    check_sizes(len(x) == len(start))
    cdef double[::1] scales = np.empty(len(x))
    for i in range(len(x)):
        scales[i] = scale(fabs(x[i]), fabs(x[i] - start[i]))
    return np.asarray(scales)


def shares_of_room(
    const double[::1] x, const double[::1] start, const double[::1] g, const double[::1] lb,
    const double[::1] ub,
):
    """The share of its scale, up to 1, by which each variable can go downhill within the box."""
    cdef Py_ssize_t i
    cdef double room, length
    check_sizes(len(x) == len(start) == len(g) == len(lb) == len(ub))
    found = np.empty(len(x))
    cdef double[::1] shares = found
    for i in range(len(x)):
        room, length = x[i] - lb[i] if g[i] > 0 else ub[i] - x[i], scale(fabs(x[i]), fabs(x[i] - start[i]))
        shares[i] = room / length if room < length else room > 0
    return found


cdef class StoppingTest:
    def __init__(self, Objective objective, Point point):
        check_sizes(objective.n == point.n)
        self.objective, self.point = objective, point

    cdef int begin(self) except -1 nogil:
        """Start a solve, at an evaluated point."""
        self.stagnated, self.calls = False, 0
        return 0

    cdef bint met(self) except -1 nogil:
        raise NotImplementedError

    cdef bint retry(self) except -1 nogil:
        """The method is stuck. Get a more accurate gradient and start afresh, if there is one."""
        raise NotImplementedError


@cython.final
cdef class SmoothTest(StoppingTest):
    """With `tol`, the test is ‖clip(x - g) - x‖∞ ≤ tol. With `ftol`, a small change in f passes as well.

    Without `tol`, x and f must have settled while the residual fell a hundredfold, or the projected gradient
    must be zero to within its noise. The method has stagnated when neither f nor the residual falls any more.
    """

    cdef readonly double tol  # negative for none
    cdef public double ftol
    cdef public bint absolute_ftol  # otherwise it is relative to max(|f|, 1)
    cdef public const double[::1] gradient_noise  # the objective keeps it up to date
    cdef public bint ftol_met
    cdef readonly bint abrupt  # the latest step all but zeroed the residual, which a maximizer can do too
    cdef readonly double[::1] largest_gradient  # of each variable, so far
    cdef const double[::1] limits  # of each entry of the projected gradient, beyond its noise
    cdef bint has_limits
    cdef public bint stays_settled  # the next run goes on from the same point, only to meet the limits
    cdef readonly double[::1] start
    cdef readonly double first_f
    cdef readonly double negligible_move  # relative to the scale of x
    cdef double latest_f, latest_residual
    cdef double[::1] checkpoint_x, checkpoint_g  # at the latest tenfold fall of the residual
    cdef double checkpoint_f, checkpoint_residual
    cdef int settled_falls  # such falls in a row that left x and f as they were
    cdef int rises  # steps since the checkpoint in which f did not fall
    cdef double best_f, best_residual  # at the latest progress
    cdef int64_t window_end  # in calls of `met`
    cdef int idle_windows
    cdef bint noise_measured

    def __init__(self, Objective objective, Point point, tol=None):
        super().__init__(objective, point)
        self.tol, self.first_f = -1 if tol is None else tol, NAN
        self.negligible_move = SETTLED_X * min(1.0, sqrt(point.n + 1.0) / 100)  # cheap digits for small n
        self.start, self.checkpoint_x, self.checkpoint_g = np.empty((3, point.n))
        self.largest_gradient, self.gradient_noise = np.zeros((2, point.n))

    @property
    def settled(self):
        return self.settled_falls >= 2

    @property
    def excess_slope(self):
        """The part of `slope` that noise does not explain."""
        return self.slope(NOISE_MARGIN)

    def require(self, const double[::1] limits):
        """From now on no point passes whose projected gradient exceeds these limits."""
        check_sizes(len(limits) == self.point.n)
        self.limits, self.has_limits = limits, True

    def rescale(self, sizes):
        """Give the point the metric in which gradients of these sizes are all alike."""
        scales = np.divide(sizes.max(), sizes, np.ones(self.point.n), where=sizes > 0).clip(1, MAX_RESCALING)
        self.point.metric.base[:] = scales ** 2  # in place, since a preconditioner may share it
        self.discard_history = True

    # For a method that is written in Python.

    @property
    def has_stagnated(self):
        return self.stagnated

    def take_point(self, double f, double noise_scale):
        """The method has written x and g to the point."""
        self.point.f, self.objective.noise_scale = f, noise_scale
        self.point.measure()

    def restart(self):
        self.begin()

    def settle(self):
        """The method knows by other means that x has."""
        self.settled_falls = 2

    def note_point(self):
        """In place of `is_met`, for a method that decides by itself when to stop."""
        if self.first_f != self.first_f:
            self.begin()
        if self.point.f != self.latest_f or self.point.residual != self.latest_residual:
            self.note_step()
        if self.point.residual < 0.1 * self.checkpoint_residual:
            self.note_fall()

    def is_met(self):
        return self.met()

    def try_again(self):
        return self.retry()

    cdef int begin(self) except -1 nogil:
        StoppingTest.begin(self)
        if self.first_f != self.first_f:
            self.start[:] = self.point.x
            self.first_f = self.point.f
        self.latest_f, self.latest_residual = self.point.f, self.point.residual
        self.settled_falls *= self.stays_settled
        self.stays_settled, self.ftol_met, self.best_f = False, False, INFINITY
        self.note_gradient()
        self.checkpoint()
        return 0

    cdef bint met(self) except -1 nogil:
        cdef bint fell = self.point.residual < 0.1 * self.checkpoint_residual
        self.calls += 1
        if self.point.f != self.latest_f or self.point.residual != self.latest_residual:
            self.note_step()
        if self.tol < 0 and self.suspects_noise(fell) and self.measure_noise():
            self.discard_history = self.objective.differenced
        if fell:
            self.note_fall()
        self.watch_progress()
        if self.objective.differenced and self.needs_accuracy() and self.objective.refine():
            self.start_afresh()
        if self.passes() or self.ftol_met:
            return True
        return self.tol < 0 and (fell or self.objective.differenced or self.noise_measured) and self.flat()

    cdef bint retry(self) except -1 nogil:
        cdef bint noisier = self.measure_noise()
        if self.objective.refine() or noisier and self.objective.differenced:
            self.discard_history = True
            return self.start_afresh()
        return noisier and not (self.stagnated or self.flat())  # the search now allows for the noise

    cdef bint passes(self) noexcept nogil:
        if self.tol >= 0:
            return self.point.optimality() <= self.tol
        return self.settled_falls >= 2 and self.within_limits() or self.point.residual == 0

    cdef bint within_limits(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.point.n if self.has_limits else 0):
            if self.excess(i, NOISE_MARGIN) > self.limits[i]:
                return False
        return True

    cdef bint needs_accuracy(self) noexcept nogil:
        """Whether forward differences no longer serve. They are biased, so no point passes on them."""
        cdef double least = FORWARD_SLOPE * self.f_scale() if self.tol < 0 else 0
        return self.passes() or self.slope(NOISE_MARGIN) <= least

    cdef bint flat(self) noexcept nogil:
        """Whether the projected gradient is zero, to within its noise."""
        return self.slope(NOISE_MARGIN) <= ZERO_SLOPE * self.f_scale() and self.within_limits()

    cdef bint suspects_noise(self, bint fell) noexcept nogil:
        """f has missed a move that it should show, or has twice failed to fall where x hardly moves."""
        if fell and self.point.f >= self.checkpoint_f:
            return self.movement() > self.negligible_move
        return self.rises == 2 and self.movement() <= SETTLED_X

    cdef void note_step(self) noexcept nogil:
        cdef double f = self.point.f, change = fabs(f - self.latest_f)
        cdef double unit = 1.0 if self.absolute_ftol else max(fabs(f), fabs(self.latest_f), 1.0)
        self.ftol_met = self.ftol > 0 and change <= self.ftol * unit
        self.ftol_met &= change > 0 or not self.objective.differenced  # else the differences may be noise
        self.abrupt = ABRUPT_FALL * self.point.residual < self.latest_residual and not self.on_a_parabola()
        self.rises += f >= self.latest_f
        self.latest_f, self.latest_residual = f, self.point.residual
        self.note_gradient()

    cdef void note_gradient(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.point.n):
            self.largest_gradient[i] = max(self.largest_gradient[i], fabs(self.point.g[i]))

    cdef bint on_a_parabola(self) noexcept nogil:
        """Whether the trapezoid rule gives the change in f since the checkpoint."""
        cdef Py_ssize_t i
        cdef double total = 0, change = self.point.f - self.checkpoint_f
        for i in range(self.point.n):
            total += 0.5 * (self.point.g[i] + self.checkpoint_g[i]) * (self.point.x[i] - self.checkpoint_x[i])
        return fabs(total - change) <= SETTLED_F * fabs(change)

    cdef int note_fall(self) except -1 nogil:
        """The residual has fallen tenfold."""
        cdef double moved = self.movement(), decrease = self.checkpoint_f - self.point.f, f = self.f_scale()
        cdef bint settled
        if decrease <= max(SETTLED_F * f, self.f_noise()):
            settled = moved <= self.negligible_move and self.slope(0) <= SETTLED_SLOPE * f
        else:  # if f tends to 0, it is no guide
            settled = fabs(self.point.f) <= decrease and moved <= SETTLED_X * self.negligible_move
        self.settled_falls = self.settled_falls + 1 if settled else 0
        self.checkpoint()
        return 0

    cdef void checkpoint(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.point.n):
            self.checkpoint_x[i], self.checkpoint_g[i] = self.point.x[i], self.point.g[i]
        self.checkpoint_f, self.checkpoint_residual, self.rises = self.point.f, self.point.residual, 0

    cdef int watch_progress(self) except -1 nogil:
        """Progress is a fall of f beyond its noise, or a halving of the residual."""
        cdef double least = max(self.f_noise(), MIN_PROGRESS * self.f_scale() if self.tol < 0 else 0)
        if self.point.f < self.best_f - least or self.point.residual < 0.5 * self.best_residual:
            self.best_f, self.best_residual = min(self.best_f, self.point.f), self.point.residual
            self.idle_windows = 0
        elif self.calls < self.window_end:
            return 0
        elif self.objective.differenced:  # they know no more than f does
            self.stagnated = True
        else:
            self.idle_windows += 1
            self.measure_noise()
            self.stagnated = self.idle_windows >= MAX_IDLE_WINDOWS or self.flat()
        self.window_end = self.calls + max(MIN_WINDOW // (1 + self.objective.differenced), self.calls // 4)
        return 0

    cdef bint measure_noise(self) except -1 nogil:
        """True if f is far noisier than was assumed."""
        cdef double assumed = self.f_noise()
        self.objective.estimate_noise(self.point.x, self.point.f)
        self.noise_measured = True
        return self.f_noise() > NOISE_MARGIN * assumed

    cdef bint start_afresh(self) except -1 nogil:
        self.point.evaluate(self.objective)
        self.begin()
        return True

    cpdef double f_scale(self) noexcept nogil:
        """As `scale`. Its floor ends the descent of a function that tends to 0 for ever, such as exp(-x)."""
        cdef double size = fabs(self.point.f), gain = fabs(self.first_f - self.point.f)
        return max(clip(10 * gain, MIN_SCALE * size, size), ZERO_VALUE * min(gain, 1.0))

    cpdef double f_noise(self) noexcept nogil:
        """The largest change in f that may be noise."""
        return NOISE_MARGIN * DBL_EPSILON * max(fabs(self.point.f), self.objective.noise_scale)

    cdef double slope(self, double margin) noexcept nogil:
        """Σ (|rᵢ| - margin noiseᵢ) scaleᵢ, for the projected gradient r. It has the units of f."""
        cdef Py_ssize_t i
        cdef double x, total = 0
        for i in range(self.point.n):
            x = self.point.x[i]
            total += self.excess(i, margin) * (scale(fabs(x), fabs(x - self.start[i])) or 1.0)
        return total

    cdef inline double excess(self, Py_ssize_t i, double margin) noexcept nogil:
        cdef double x = self.point.x[i]
        cdef double r = projected_gradient(x, self.point.g[i], self.point.lb[i], self.point.ub[i])
        return fabs(r) - margin * self.gradient_noise[i] if r != 0 else 0.0

    cdef double movement(self) noexcept nogil:
        """The distance from the checkpoint, relative to the scale of x."""
        cdef Py_ssize_t i
        cdef double moved = 0, change = 0
        for i in range(self.point.n):
            moved += (self.point.x[i] - self.checkpoint_x[i]) ** 2
            change += (self.point.x[i] - self.start[i]) ** 2
        return sqrt(moved) / scale(self.point.x_norm, sqrt(change)) if moved > 0 else 0
