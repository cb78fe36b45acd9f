"""Everyday fits in scikit-learn and statsmodels.

Each library fits a model to seeded synthetic data. Its call of L-BFGS-B is intercepted, and both solvers get
the same function, start, bounds and options: the library's own. "No gradient" withholds the gradient;
statsmodels gives none for ARIMA, ETS and Holt-Winters. "float32" fits scikit-learn's models to
single-precision data. An evaluation is one call of the objective.

The optimum is the least value that either solver finds, or that L-BFGS-B then finds from there with no
tolerance. A solver reaches it if it reports success within 1e-5·(1 + |f|) of that value. The ratios of
evaluations are over the fits where L-BFGS-B does. The stopping rules were developed on some of these models,
with other seeds.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import scipy.optimize
from scipy.optimize import fmin_l_bfgs_b, minimize
from scipy.signal import lfilter
from scipy.special import expit

import sparsebox as sb
from benchmarks import report
from benchmarks.measure import Unavailable, note
from sparsebox._types import Vector

SEEDS = range(100, 106)
TOLERANCE = 1e-5

Random = np.random.Generator


class Outcome(NamedTuple):
    x: Vector
    fun: float
    success: bool
    evaluations: int


class Fit(NamedTuple):
    peer: Outcome
    ours: Outcome
    optimum: float

    def reached(self, outcome: Outcome) -> bool:
        return outcome.success and outcome.fun <= self.optimum + TOLERANCE * (1 + abs(self.optimum))


def regression_data(random: Random) -> tuple[Vector, Vector]:
    """(correlated features whose scales differ up to tenfold, a linear predictor)."""
    n = random.choice([4, 10, 25])
    X = random.normal(size=(500, n)) + 0.5 * random.normal(size=(500, 1))
    return X * 10 ** random.uniform(-0.5, 0.5, n), X @ random.normal(size=n) / np.sqrt(n)


def logistic(random: Random, dtype: type = float, classes: int = 2) -> None:
    from sklearn.linear_model import LogisticRegression

    X, z = regression_data(random)
    y = random.binomial(classes - 1, expit(2 * z))
    LogisticRegression(max_iter=1000).fit(X.astype(dtype), y)


def poisson(random: Random, dtype: type = float) -> None:
    from sklearn.linear_model import PoissonRegressor

    X, z = regression_data(random)
    y = random.poisson(np.exp(0.5 * z))
    PoissonRegressor(alpha=0.01, max_iter=1000).fit(X.astype(dtype), y.astype(dtype))


def gaussian_process(random: Random, classify: bool = False) -> None:
    from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    X = random.uniform(0, 5, (40, 2))
    y = np.sin(X[:, 0]) + 0.3 * X[:, 1] + 0.2 * random.normal(size=40)
    kernel = ConstantKernel() * (RBF([1, 1]) if random.random() < 0.5 else Matern([1, 1]))
    if classify:
        GaussianProcessClassifier(kernel).fit(X, y > np.median(y))
    else:
        GaussianProcessRegressor(kernel + WhiteKernel()).fit(X, y)


def arima(random: Random) -> None:
    from statsmodels.tsa.arima.model import ARIMA

    y = lfilter([1, random.uniform(-0.3, 0.6)], [1, -random.uniform(0.3, 0.9), 0.2], random.normal(size=150))
    d = random.integers(2)
    ARIMA(y.cumsum() if d else y + 10, order=(random.integers(1, 3), d, 1)).fit()


def seasonal_series(random: Random) -> Vector:
    level = 10 + np.cumsum(0.05 + 0.2 * random.normal(size=60))
    return level * np.tile([1.1, 0.9, 0.95, 1.05], 15) + 0.2 * random.normal(size=60)


def ets(random: Random) -> None:
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    y, kind = seasonal_series(random), str(random.choice(["add", "mul"]))
    ETSModel(y, error=kind, trend="add", seasonal=kind, seasonal_periods=4).fit(disp=False)


def holt_winters(random: Random) -> None:
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    y, kind = seasonal_series(random), str(random.choice(["add", "mul"]))
    ExponentialSmoothing(y, trend="add", seasonal=kind, seasonal_periods=4).fit()


def counts(random: Random) -> None:
    from statsmodels.discrete import discrete_model as models

    X, z = regression_data(random)
    y = random.poisson(np.exp(0.5 * z) * random.gamma(3, 1 / 3, len(z)))
    model = [models.Poisson, models.NegativeBinomial, models.GeneralizedPoisson][random.integers(3)]
    model(y, np.c_[np.ones(len(y)), X[:, :10]]).fit(method="lbfgs", maxiter=1000, disp=False)


# Each model, and whether its library supplies a gradient.
MODELS: dict[str, tuple[Callable[[Random], None], bool]] = {
    "logistic": (logistic, True),
    "logistic, float32": (partial(logistic, dtype=np.float32), True),
    "multinomial": (partial(logistic, classes=3), True),
    "Poisson": (poisson, True),
    "Poisson, float32": (partial(poisson, dtype=np.float32), True),
    "Gaussian process": (gaussian_process, True),
    "Gaussian process classifier": (partial(gaussian_process, classify=True), True),
    "count models": (counts, True),
    "ARIMA": (arima, False),
    "ETS": (ets, False),
    "Holt-Winters": (holt_winters, False),
}


class Interceptor:
    """Stands in for SciPy's two entry points. It runs both solvers, and gives the library our result."""

    def __init__(self, gradient: bool) -> None:
        self.gradient, self.calls = gradient, 0
        self.fits: list[Fit] = []

    def minimize(
        self, fun: Any, x0: Any, args: Any = (), method: Any = None, jac: Any = None, **rest: Any
    ) -> Any:
        if method != "L-BFGS-B":
            return minimize(fun, x0, args, method, jac, **rest)
        fun, jac = self._counted(fun, jac is True), jac if self.gradient else None
        outcomes = []
        for solver in (method, sb.scipy_method):
            self.calls = 0
            result = minimize(fun, x0, args, solver, jac, **rest)
            outcomes.append(Outcome(result.x, result.fun, result.success, self.calls))
        self._record(*outcomes, partial(minimize, fun, args=args, jac=jac, bounds=rest.get("bounds")))
        return result

    def fmin_l_bfgs_b(self, func: Any, x0: Any, fprime: Any = None, **rest: Any) -> Any:
        func = self._counted(func, fprime is None and not rest.get("approx_grad"))
        rest["approx_grad"] = rest.get("approx_grad") or not self.gradient
        outcomes = []
        for solver in (fmin_l_bfgs_b, sb.fmin_l_bfgs_b):
            self.calls = 0
            x, f, details = solver(func, x0, fprime, **rest)
            outcomes.append(Outcome(x, f, details["warnflag"] == 0, self.calls))
        jac = None if rest["approx_grad"] else fprime or True
        self._record(*outcomes, partial(minimize, func, args=rest["args"], jac=jac, bounds=rest["bounds"]))
        return x, f, details

    def _counted(self, fun: Any, returns_pair: bool) -> Any:
        def counted(x: Vector, *args: Any) -> Any:
            self.calls += 1
            return fun(x, *args)[0] if returns_pair and not self.gradient else fun(x, *args)

        return counted

    def _record(self, peer: Outcome, ours: Outcome, solve: Callable[..., Any]) -> None:
        best = peer if peer.fun < ours.fun else ours
        polished = solve(x0=best.x, method="L-BFGS-B", options={"ftol": 0, "gtol": 0, "maxiter": 30})
        self.fits.append(Fit(peer, ours, np.fmin(best.fun, polished.fun)))

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        with (
            mock.patch.multiple(scipy.optimize, minimize=self.minimize, fmin_l_bfgs_b=self.fmin_l_bfgs_b),
            mock.patch("statsmodels.tsa.holtwinters.model.minimize", self.minimize),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            yield


def compare(model: Callable[[Random], None], gradient: bool, seeds: range) -> list[Fit]:
    """The last solve of each fit; earlier ones only find its start."""
    fits = []
    for seed in seeds:
        interceptor = Interceptor(gradient)
        with interceptor.installed():
            model(np.random.default_rng(seed))
        fits.append(interceptor.fits[-1])
    return fits


def summary(name: str, fits: list[Fit]) -> list[object]:
    solved = [fit for fit in fits if fit.reached(fit.peer)]
    ratios = [fit.ours.evaluations / fit.peer.evaluations for fit in solved]
    ours, missed = (
        sum(fit.reached(fit.ours) for fit in fits),
        sum(not fit.reached(fit.ours) for fit in solved),
    )
    spread = [float(np.median(ratios)), max(ratios)] if ratios else [None, None]
    return [name, len(fits), len(solved), ours, missed, *spread]


def run(quick: bool) -> str:
    try:
        import sklearn  # noqa: F401
        import statsmodels.tsa.holtwinters  # noqa: F401
    except ImportError:
        raise Unavailable("the fits need `pip install scikit-learn statsmodels`") from None
    groups = {}
    for name, (model, has_gradient) in MODELS.items():
        for gradient in (True, False) if has_gradient and not quick else (has_gradient,):
            note(label := name if gradient else f"{name}, no gradient")
            groups[label] = compare(model, gradient, SEEDS[:1] if quick else SEEDS)
    groups["all"] = [fit for fits in groups.values() for fit in fits]
    header = ["model", "fits", "L-BFGS-B reaches", "sparsebox reaches", "only L-BFGS-B"]
    header += ["evaluations / L-BFGS-B's, median", "worst"]
    return report.table(header, [summary(name, fits) for name, fits in groups.items()])
