"""The method for a smooth function: L-BFGS, until one that uses the Hessian is the cheaper way to finish."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from sparsebox import _costs as costs
from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.units import inverse_units
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._methods.preconditioners import choose, require_entries
from sparsebox._methods.runner import MAX_EVEN_SPREAD, BoxTask, MethodRunner
from sparsebox._monitor.observer import log
from sparsebox._multilevel.newton import MultilevelNewton
from sparsebox._options import Options
from sparsebox._planning.iteration_cost import jacobi_cost, plan_preconditioners
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._probing.estimator import Sparsity
from sparsebox._probing.probed_hessian import ProbedHessian, probed_hessian
from sparsebox._probing.products import NoEstimate
from sparsebox._probing.survey import MAX_ROW_LENGTH
from sparsebox._smooth.given_hessian import GivenHessian
from sparsebox._smooth.lbfgs_trial import LbfgsTrial
from sparsebox._smooth.solids import AggregationLbfgs
from sparsebox._types import Sparse

NEWTON_OPTIONS = frozenset({"mu", "memory", "lookback", "near_nullspace"})  # they ask for the Hessian's use
MAX_DENSE_ROWS = 20
NEAR_RESIDUAL = 1e-4  # relative to the largest gradient; a first stage that gets so far is run twice
MIN_COMPARED_FALL = 1e-6  # of f in an interval, relative to its whole fall; below it the end is near


class Method(Protocol):
    method: str
    preconditioner: str

    def run(self, budget: float = np.inf) -> Stop: ...


class MultigridFit(NamedTuple):
    """How well multigrid suits a Hessian."""

    is_best: bool = False
    is_possible: bool = False
    is_solid: bool = False
    jacobi_iterations: float = np.inf  # that are expected without it


class SmoothStrategy:
    """All its methods share one point and one stopping test. `current` is the one that the result names."""

    def __init__(self, task: BoxTask, functions: Evaluator, options: Options, sparsity: Sparsity) -> None:
        self.task, self.functions, self.options, self.monitor = task, functions, options, task.monitor
        self.is_auto = options.method == options.preconditioner_name == "auto"
        self.is_large = len(task.x) > costs.MAX_SMALL_SIZE
        self.sparsity = sparsity
        self.source = self._source()  # of the Hessian, until it has failed
        plain = options.changed(method="projected-lbfgs", preconditioner="auto")
        self.plain = MethodRunner(task, plain if self.source else _without_entries(options))
        self.current: Method = self.plain
        self.newton: Method | None = None  # the method that uses the Hessian
        self.successor: Callable[[], Method] | None = None  # it makes the one that takes over if that is slow
        assert isinstance(self.plain.test, SmoothTest)
        self.point, self.test = self.plain.point, self.plain.test
        self.fit: MultigridFit | None = None
        self.trial: LbfgsTrial | None = None  # while L-BFGS may still be the cheaper
        self.has_run = self.has_units = False
        self.doubts_hessian = False  # after it has led to a stall, L-BFGS gets the next run

    def _source(self) -> GivenHessian | ProbedHessian | None:
        functions, options = self.functions, self.options
        if options.preconditioner_name == "none" and options.method != "multilevel":
            return None
        if functions.problem.hess is not None:
            return GivenHessian(functions)
        return probed_hessian(functions, options, self.sparsity, self.is_auto)

    def run(self) -> Stop:
        is_first, self.has_run = not self.has_run, True
        try:
            if self.source is not None and not self.doubts_hessian:
                stop = self._run_with(self.source, is_first)
                if stop != Stop.RUNNING:
                    return stop
        except NoEstimate as reason:
            log(self.monitor, f"going on with L-BFGS: {reason}")
            self.functions.estimate = self.source = self.newton = None
        resume, self.trial = self.trial is not None, None
        self.current, self.doubts_hessian = self.plain, False
        self._find_units()
        return self.plain.run(resume=resume)

    def _run_with(self, source: GivenHessian | ProbedHessian, is_first: bool) -> Stop:
        """RUNNING if the Hessian turns out to be an operator."""
        if is_first and self.is_auto and NEWTON_OPTIONS.isdisjoint(self.options.parameters):
            if (stop := self._choose_first(source)) != Stop.RUNNING:
                return stop
            source = self.source or source
        is_given = isinstance(source, GivenHessian)
        if is_given and not (is_first or self.test.stays_settled):  # L-BFGS gets no second chance
            self.trial = None
        if self.trial is not None:
            self.current = self.plain
            stop = self.trial.run()
            if stop != Stop.RUNNING and not (stop == Stop.STALLED and is_given):
                return stop
        if (newton := self.newton or self._start_newton(source)) is None:
            return Stop.RUNNING
        self.trial = None
        stop = self._follow_newton(newton)
        self.doubts_hessian = stop == Stop.STALLED and (not is_given or isinstance(newton, MultilevelNewton))
        return stop

    def _find_units(self) -> None:
        """For a method without a Hessian, at the start."""
        if np.isnan(self.test.first_f) and not self.has_units:
            with np.errstate(all="ignore"):
                if (inverses := inverse_units(self.functions, self.task.x)) is not None:
                    self.test.rescale(inverses)

    def _choose_first(self, source: GivenHessian | ProbedHessian) -> Stop:
        """L-BFGS gets a trial, unless a given Hessian is small, or suits multigrid and gives good models."""
        x = self.task.x
        if isinstance(source, GivenHessian) and not source.is_dear(x):
            if not self.is_large:
                return Stop.RUNNING
            if (H := source.first(x)) is None:  # an operator is worth no more than `hessp`
                self.source = probed_hessian(self.functions, self.options, self.sparsity) or source
                return Stop.RUNNING if self.source is source else self._choose_first(self.source)
            self.fit = _multigrid_fit(H)
            if self.fit.is_solid:
                return Stop.RUNNING
            if self.fit.is_best:
                newton = self._start_newton(source)
                assert isinstance(newton, MultilevelNewton)
                self.current, stop = newton, newton.search_models(max_poor=costs.MAX_POOR_MODELS)
                if stop != Stop.RUNNING or newton.is_close:
                    return stop
            elif (diagonal := np.abs(H.diagonal())).max() > MAX_EVEN_SPREAD * diagonal.min() > 0:
                self.test.rescale(np.sqrt(diagonal))
                self.has_units = True
        self._find_units()
        expected = np.inf if self.fit is None else self.fit.jacobi_iterations
        self.trial = LbfgsTrial(self.plain, self.functions, source, expected)
        return Stop.RUNNING

    def _start_newton(self, source: GivenHessian | ProbedHessian) -> Method | None:
        options = self.options
        if (H := source.first(self.task.x)) is None:  # it is an operator
            self.source = None
            self.current = self.plain = MethodRunner(self.task, _without_entries(options), shared=self.plain)
            return None
        task, hessian = self.task._replace(H=H), self.functions.model_hessian
        multilevel = partial(MultilevelNewton, task, options, hessian, source.rank_one, self.plain)
        aggregation = partial(AggregationLbfgs, self.plain, options, hessian)
        fit = self.fit or (_multigrid_fit(H) if self.is_auto else MultigridFit())
        if "near_nullspace" in options.parameters and self.is_auto and self.is_large:
            self.newton = aggregation()
        elif fit.is_solid:
            self.newton, self.successor = multilevel(costs.MAX_SOLID_MODELS), aggregation
        elif options.method == "multilevel" or fit.is_best:
            self.newton = multilevel()
        elif options.method != "auto":
            self.newton = MethodRunner(task, options, shared=self.plain)
        elif isinstance(source, GivenHessian):
            options = options.changed(method="asa-bcp", parameters={"lookback": 0, **options.parameters})
            self.newton = MethodRunner(task, options, shared=self.plain)
            self.successor = multilevel if fit.is_possible else None
        else:  # it keeps each Hessian for many iterations
            options = options.changed(
                method="projected-lbfgs", preconditioner=choose(options.preconditioner, H)
            )
            self.newton = MethodRunner(task, options, shared=self.plain)
        return self.newton

    def _follow_newton(self, newton: Method) -> Stop:
        self.current = newton
        if self.successor is not None:
            stop, largest = newton.run(costs.FIRST_STAGE_STEPS), np.asarray(self.test.largest_gradient)
            if stop == Stop.PAUSED and self.point.residual < NEAR_RESIDUAL * inner(largest, largest) ** 0.5:
                stop = newton.run(costs.FIRST_STAGE_STEPS)
            if stop != Stop.PAUSED:
                return stop
            self.current = self.newton = newton = self.successor()
            self.successor = None
            log(self.monitor, f"progress is poor: changing to {newton.method} with {newton.preconditioner}")
        return self._compete(newton) if self.is_auto and self.is_large else newton.run()

    def _compete(self, newton: Method) -> Stop:
        """After a long first interval, the method that lowered f faster in its latest one goes on."""
        rates, interval = {newton: np.inf, self.plain: np.inf}, float(costs.UNCONTESTED_STEPS)
        first = self.monitor.nit
        while True:
            f, spent = self.point.f, self._spent()
            stop = self.current.run(interval)
            if stop != Stop.PAUSED and (stop != Stop.STALLED or self.current is newton):
                return stop
            fall = f - self.point.f
            rates[self.current] = fall / max(self._spent() - spent, 1) if stop == Stop.PAUSED else -np.inf
            is_near_end = not fall > MIN_COMPARED_FALL * (self.test.first_f - self.point.f)
            self.current = newton if is_near_end or rates[newton] >= rates[self.plain] else self.plain
            interval = max(costs.MIN_CONTESTED_STEPS, costs.FORECAST_INTERVAL * (self.monitor.nit - first))

    def _spent(self) -> float:
        assert self.source is not None
        return self.functions.nfev + self.source.call_cost * self.functions.nhev


def _without_entries(options: Options) -> Options:
    require_entries(options)
    return options.changed(method="projected-lbfgs") if options.method == "auto" else options


def _multigrid_fit(H: Sparse) -> MultigridFit:
    """A few dense rows are left out, since they would make a mesh look like a graph of small diameter."""
    if H.shape[0] <= costs.MAX_SMALL_SIZE:
        return MultigridFit()
    short = np.flatnonzero(np.diff(H.indptr) <= MAX_ROW_LENGTH)
    if 0 < H.shape[0] - len(short) <= MAX_DENSE_ROWS:
        H = submatrix(Csr(H), short, short)
    with np.errstate(all="ignore"):  # statistics of a huge Hessian may overflow
        stats = MatrixStats(H, Csr(H))
        plan = plan_preconditioners(stats, costs.SMOOTH_STEP_COST * stats.n)
        first, last = plan[0].preconditioner, plan[-1].preconditioner
        is_best = first == "multigrid" or stats.is_solid
        return MultigridFit(is_best, last == "multigrid", stats.is_solid, jacobi_cost(stats).iterations)
