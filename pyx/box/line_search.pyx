"""Line searches. Each leaves the path at the step that it found, and returns whether it found one."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt


# Hager and Zhang (2005), "A new conjugate gradient method with guaranteed descent and an efficient
# line search".
cdef double DELTA = 0.1  # sufficient decrease, in the Wolfe conditions
cdef double SIGMA = 0.9  # curvature
cdef double EPSILON = 1e-6  # the error in f that the approximate conditions allow, relative to f
cdef double GAMMA = 0.66  # a bracket that shrinks by less is bisected
cdef double RHO = 5  # growth of the step before there is a bracket

cdef double ETA = 0.5  # decay of an Armijo step

# The limits of every search; tuned.
MAX_TRIALS = 60
MAX_NOISY_TRIALS = 6  # steps so short that f shows nothing but noise
MIN_WIDTH = 1e-10  # of a bracket, relative to the step
cdef double MIN_KINK_RATIO = 10  # of a failed step to the first bound, for a trial between them
MAX_STEP = 1e60  # a step this long is taken as it is; the method then sees that it diverges


cdef double noise(Path path) noexcept nogil:
    """The largest change in f that the slopes may overrule. Differences of f know no more than f does."""
    if path.quadratic:
        return 0
    return path.rounding() + (0 if path.objective.differenced else EPSILON * fabs(path.point.f))


cdef bint within_noise(Path path) noexcept nogil:
    """Whether f cannot show the trial step. Terms that cancel, as in cosh(r) - 1, may leave f unchanged."""
    return max(fabs(path.change), fabs(path.linear)) <= noise(path) or path.change == 0


cdef double estimated_change(Path path) noexcept nogil:
    """The change in f at a differentiated trial step, or the trapezoid rule where noise has spoilt it.

    Over a short step the true change lies between those that the slopes at the two ends predict. They never
    overrule a rise that is beyond the known noise.
    """
    if path.change > path.rounding():
        return path.change
    if within_noise(path) and not path.linear < path.change < path.end_linear or path.change == 0:
        return 0.5 * (path.linear + path.end_linear)
    return path.change


cdef bint too_short(Path path) noexcept nogil:
    """Whether the trial step is lost in the rounding of x."""
    return path.linear == 0 and not path.clipped


cdef double bisect(double a, double b) noexcept nogil:
    """Geometrically, if the ends are orders of magnitude apart."""
    return sqrt(a) * sqrt(b) if 0 < 10 * min(a, b) < max(a, b) else 0.5 * (a + b)


cdef bint decreases(Path path, double delta, double allowance) except -1 nogil:
    """Whether the trial step has a finite gradient and changes f by at most allowance + δ gᵀs.

    Where f cannot show so small a change, the trapezoid rule on the slopes stands in for it. On a
    straight path that is the approximate Wolfe condition φ′(α) ≤ (2δ - 1) φ′(0).
    """
    if not (path.linear < 0 and path.change <= max(allowance, noise(path))):
        return False
    path.differentiate()
    if not isfinite(path.slope):
        return False
    if path.change <= allowance + delta * path.linear:
        return True
    # The slopes count only if they rise, as those of a wrong gradient need not.
    return estimated_change(path) <= delta * path.linear and (
        path.end_linear >= SIGMA * path.linear or path.clipped > 0 and path.change <= path.rounding()
    )


cdef bint armijo_search(Path path, double delta, double allowance) except -1 nogil:
    """Backtrack from α = 1. `allowance` is how far f may rise in a nonmonotone search."""
    cdef double alpha = 1
    cdef int trial
    for trial in range(MAX_TRIALS):
        path.try_step(alpha)
        if decreases(path, delta, allowance):
            return True
        if too_short(path):
            break
        alpha *= ETA if trial < 10 else ETA ** 4  # by then the step is wrong by orders of magnitude
    return False


cdef bint wolfe_search(Path path, double alpha) except -1 nogil:
    """Meet the Wolfe conditions or the approximate ones, by bracketing, secant steps and bisection."""
    cdef double low = 0, low_change = 0, low_slope = path.initial_slope
    cdef double high = INFINITY, high_change = NAN, high_slope = NAN
    cdef double best = 0, width = INFINITY, kink = NAN, growth = RHO
    cdef int trial, noisy_trials = 0
    for trial in range(MAX_TRIALS):
        path.try_step(alpha)
        if decreases(path, DELTA, 0):
            if path.slope >= SIGMA * path.initial_slope or alpha == kink or alpha * path.d_norm > MAX_STEP:
                return True
            best = low = alpha
            low_change, low_slope = path.change, path.slope
        elif too_short(path):
            low = alpha
        elif path.differentiated and path.slope < 0 and path.change <= path.rounding() and not path.clipped:
            low, low_change, low_slope = alpha, path.change, path.slope
        else:
            high, high_change = alpha, path.change
            high_slope = path.slope if path.differentiated else NAN

        noisy_trials += high < INFINITY and within_noise(path)
        if high == INFINITY:
            alpha *= growth
            growth *= 1 if trial < 3 else 2
        elif high - low <= MIN_WIDTH * high or noisy_trials > MAX_NOISY_TRIALS:
            break
        elif path.clipped and low == 0 and trial >= 2 and not high <= kink:
            # Past the first bound the path may lead uphill at once; the bound itself is progress. On a
            # quadratic a trial is cheap, so the steps in between come first: they meet many bounds.
            alpha = kink = path.first_kink() if kink != kink else kink
            if path.quadratic and 0 < MIN_KINK_RATIO * kink < high:
                alpha = bisect(kink, high)
        elif high - low > GAMMA * width:
            alpha = bisect(low, high)
        else:
            alpha = interpolate(low, low_change, low_slope, high, high_change, high_slope, trial)
        width = high - low
    if best > 0:
        path.try_step(best)
    return best > 0


cdef double interpolate(
    double low, double low_change, double low_slope, double high, double high_change, double high_slope,
    int trial,
) noexcept nogil:
    """The secant step on the slopes, or else the minimizer of a parabola, kept inside the bracket."""
    cdef double width = high - low, fraction = 0
    cdef double least = 0.1 if trial < 3 else 1e-3
    if high_slope > 0:
        fraction = low_slope / (low_slope - high_slope)
    elif isfinite(high_change):
        fraction = min(0.5, 0.5 * low_slope * width / (low_slope * width - (high_change - low_change)))
    return low + width * (min(fraction, 0.9) if fraction > least else least)
