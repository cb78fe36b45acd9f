"""`solve_many`: independent problems, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sparsebox import _options
from sparsebox._core.base.monitor import Monitor
from sparsebox._driver import make_result
from sparsebox._monitor.blas import MIN_THREADED_SIZE, limit_blas
from sparsebox._monitor.workers import run_all
from sparsebox._options import DEFAULTS, Options, SolveOptions, thread_count
from sparsebox._problem import Problem, QuadraticProblem, standard_form
from sparsebox._result import Result, Status, Verdict
from sparsebox._runs import DATA, has_only_data, solve_runs
from sparsebox._solve import check_problem, solve_qp, solve_with, split_multipliers
from sparsebox._verify.candidate import Answer

if TYPE_CHECKING:
    from dask.distributed import Client
    from typing_extensions import Unpack

ProblemLike: TypeAlias = Problem | Mapping[str, Any]


def solve_many(
    problems: Iterable[ProblemLike | Callable[[], ProblemLike]],
    executor: Executor | Client | None = None,
    **options: Unpack[SolveOptions],
) -> list[Result]:
    """Solve independent problems in parallel, on threads, processes or a Dask cluster.

    Parameters
    ----------
    problems : iterable
        Each entry is a problem object, a dict of the arguments of `solve_qp` (with any options of its own),
        or a function without arguments that returns one of those. A function runs on the worker, so its data
        need not be sent there.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It is left running. By default the calling thread does the work, and others join it while that pays:
        as many as ``OMP_NUM_THREADS`` says, or else one for each processor, up to 8. Objectives written in
        Python gain only from processes.
    **options
        The options of `solve`, for every problem. ``threads``, the number for each solve, is 1 by default.

    Returns
    -------
    list of Result
        In the order of the problems. One that raises does not affect the others: its ``status`` is
        ``Status.ERROR``, its ``x`` is None and its ``error`` is the exception.

    Examples
    --------
    >>> import sparsebox as sb
    >>> results = sb.solve_many({"P": [[1]], "q": [-c], "ub": 2} for c in (1, 2, 3))
    >>> [round(float(result.x[0]), 6) for result in results]
    [1.0, 2.0, 2.0]
    """
    if isinstance(problems, Problem | Mapping) or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a sequence of problems, not a {type(problems).__name__}")
    solve = _Solve(options)
    if executor is None:
        listed, threads = list(problems), solve.options.threads or 1
        with limit_blas(threads):
            results = solve_runs(listed, solve.given)
            rest = [problem for problem, result in zip(listed, results, strict=True) if result is None]
            solved = iter(run_all(partial(_outcome, solve), rest, thread_count(DEFAULTS) // threads))
        return [next(solved) if result is None else result for result in results]
    if hasattr(executor, "get_executor"):  # a Dask client; its futures must not be shared between equal tasks
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask client, not {type(executor).__name__}")
    return _gather(executor, solve, problems)


class _Solve:
    """Solves one entry of the list, with the options that all share."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.keywords, self.given = keywords, _options.parse(keywords)
        self.options = self.given.changed(threads=self.given.threads or 1)

    def __call__(self, entry: Any) -> Result:
        problem = entry() if callable(entry) else entry
        if isinstance(problem, Problem) or not isinstance(problem, dict | Mapping):
            check_problem(problem)
            return solve_with(problem, self._options_for(problem))
        if not has_only_data(problem):
            return solve_qp(**{**self.keywords, "threads": self.options.threads, **problem})
        checked, equalities = standard_form(*map(problem.get, DATA))
        return split_multipliers(solve_with(checked, self._options_for(checked)), equalities)

    def _options_for(self, problem: Problem) -> Options:
        """A tiny QP starts no threads, and would notice the checks of one more option."""
        is_tiny = (
            type(problem) is QuadraticProblem and len(problem.lb) + len(problem.row_lb) < MIN_THREADED_SIZE
        )
        return self.given if is_tiny else self.options


class _Job:
    """Keeps Dask from looking inside a problem for tasks of its own."""

    def __init__(self, solve: _Solve, problem: Any) -> None:
        self.solve, self.problem = solve, problem


def _run(job: _Job) -> Result:
    return job.solve(job.problem)


def _gather(executor: Any, solve: _Solve, problems: Iterable[Any]) -> list[Result]:
    futures = []
    try:
        for problem in problems:
            futures.append(_submit(executor, _Job(solve, problem)))
        return [_outcome(methodcaller("result"), future) for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Any, job: _Job) -> Any:
    """A future. It holds the error if the job is refused, as when its problem cannot be pickled."""
    try:
        return executor.submit(_run, job)
    except Exception as error:
        (future := Future[Result]()).set_exception(error)
        return future


def _outcome(get: Callable[[Any], Result], argument: Any) -> Result:
    try:
        result = get(argument)
        result.setdefault("z")
        result["error"] = None
        return result
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        nothing: Any = None
        verdict = Verdict(Status.ERROR, message)
        answer = Answer(
            verdict=verdict, method="none", x=nothing, y=nothing, z_box=nothing, fun=np.nan, optimality=np.nan
        )
        return Result(make_result(answer, Monitor()), z=None, error=error)
