"""`solve_many`: independent problems, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from operator import length_hint, methodcaller
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sparsebox import _driver, _options
from sparsebox._batch import Variants
from sparsebox._changes import QP_ARGUMENTS, Form
from sparsebox._core.base.monitor import Monitor
from sparsebox._costs import ALWAYS_DUAL_SIZE
from sparsebox._driver import Memory, check_options, make_result
from sparsebox._monitor.blas import MIN_THREADED_SIZE, limit_blas
from sparsebox._monitor.observer import make_monitor, restart
from sparsebox._monitor.workers import run_all
from sparsebox._options import DEFAULTS, Options, SolveOptions, thread_count
from sparsebox._problem import Problem, QuadraticProblem, standard_form
from sparsebox._result import Result, Status, Verdict
from sparsebox._snapshots import as_yielded
from sparsebox._solve import check_problem, solve_qp, solve_with, split_multipliers
from sparsebox._verify.candidate import Answer

if TYPE_CHECKING:
    from dask.distributed import Client
    from typing_extensions import Unpack

ProblemLike: TypeAlias = Problem | Mapping[str, Any]
MIN_RUN = 8  # problems that are worth the setup of a batch
_DATA = (*QP_ARGUMENTS, "triangle")  # the arguments of `standard_form`
_ALLOWED = frozenset(_DATA)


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
        need not be sent there. What a generator yields is copied, so it may reuse its arrays.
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
    solve, problems = _Solve(options), problems if isinstance(problems, Sequence) else as_yielded(problems)
    if executor is None:
        return _solve_here(list(problems), solve)
    if hasattr(executor, "get_executor"):  # a Dask client; its futures must not be shared between equal tasks
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask client, not {type(executor).__name__}")
    return _gather(executor, solve, problems)


def _solve_here(problems: list[Any], solve: _Solve) -> list[Result]:
    """The tiny ones first. They gain nothing from threads, and would notice a limit on those of the BLAS."""
    results, rest = _solve_runs(problems, solve.given), []
    solve_tiny = partial(solve.alone, make_monitor(solve.given))
    for k, problem in enumerate(problems):
        if results[k] is None and _is_tiny(problem):
            results[k] = _outcome(solve_tiny, problem)
        elif results[k] is None:
            rest.append(k)
    if rest:
        with limit_blas(threads := solve.options.threads or 1):
            jobs = [problems[k] for k in rest]
            solved = run_all(partial(_outcome, solve), jobs, thread_count(DEFAULTS) // threads)
        for k, result in zip(rest, solved, strict=True):
            results[k] = result
    return results


def _is_tiny(problem: Any) -> bool:
    if type(problem) is QuadraticProblem:
        return len(problem.lb) + len(problem.row_lb) < MIN_THREADED_SIZE
    if type(problem) is not dict or "P" not in problem or "q" not in problem:
        return False
    rows = length_hint(problem.get("h")) + length_hint(problem.get("b"))
    return length_hint(problem["q"]) + rows < MIN_THREADED_SIZE


class _Solve:
    """Solves one entry of the list, with the options that all share."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.keywords, self.given = keywords, _options.parse(keywords)
        self.options = self.given.changed(threads=self.given.threads or 1)

    def __call__(self, entry: Any) -> Result:
        problem = entry() if callable(entry) else entry
        if isinstance(problem, Problem) or not isinstance(problem, dict | Mapping):
            check_problem(problem)
            return solve_with(problem, self.options)
        if not _has_only_data(problem):
            return solve_qp(**{**self.keywords, "threads": self.options.threads, **problem})
        checked, equalities = standard_form(*map(problem.get, _DATA))
        return split_multipliers(solve_with(checked, self.options), equalities)

    def alone(self, monitor: Monitor, problem: Any) -> Result:
        """A tiny problem, with a monitor that they all share."""
        equalities, options = None, self.given
        if type(problem) is dict:
            if not _ALLOWED.issuperset(problem):
                return solve_qp(**{**self.keywords, **problem})
            problem, equalities = standard_form(*map(problem.get, _DATA))
        options = options if options is DEFAULTS else check_options(problem, options)
        restart(monitor)
        result = _driver.solve(problem, options, monitor, options.x0)
        return result if equalities is None else split_multipliers(result, equalities)


def _has_only_data(arguments: Mapping[str, Any]) -> bool:
    """Whether these arguments of `solve_qp` are complete, and include no option."""
    return "P" in arguments and "q" in arguments and _ALLOWED.issuperset(arguments)


def _solve_runs(problems: list[Any], options: Options) -> list[Any]:
    """Consecutive small problems that share their matrices are a batch. The result of any other is None."""
    results: list[Any] = [None] * len(problems)
    is_watched = options.callback is not None or options.verbose or options.history
    first, last = 0, 0 if is_watched else len(problems) - MIN_RUN + 1
    while first < last:
        shared, stop = _shared_part(problems[first]), first + MIN_RUN - 1
        if shared is None or _shared_part(problems[stop]) != shared:
            first = stop  # so that most of a list of unrelated problems is never looked at
            continue
        stop = first + 1
        while stop < len(problems) and _shared_part(problems[stop]) == shared:
            stop += 1
        found = _solve_run(problems[first:stop], options) if stop - first >= MIN_RUN else []
        results[first : first + len(found)], first = found, stop
    return results


def _shared_part(problem: Any) -> Any:
    if type(problem) is not dict or not _has_only_data(problem):
        return None
    get = problem.get
    return problem.keys(), id(get("P")), id(get("A")), id(get("G")), id(get("triangle"))


def _solve_run(problems: list[dict[str, Any]], options: Options) -> list[Result]:
    """The results of the first ones, for as long as there is a kernel, and so no local minimum."""
    first, memory, results = problems[0], Memory(is_reused=True), []
    varied = [
        name for name in first if name == "q" or any(other[name] is not first[name] for other in problems)
    ]
    try:
        if np.size(first["q"]) > ALWAYS_DUAL_SIZE:
            return []
        problem, equalities = standard_form(*map(first.get, _DATA))
        options = check_options(problem, options)
        data = {name: np.array([other[name] for other in problems]) for name in varied}
        variants = Variants(problem, Form(equalities, None), options, data)
    except (TypeError, ValueError, OverflowError):  # alone, the problem at fault gets its own error
        return []
    try:
        for place, result in variants.solve(range(len(problems)), options, options.x0, memory):
            result["error"] = None
            if isinstance(place, slice):
                results += _unstacked(result, equalities)
            else:
                results.append(split_multipliers(result, equalities))
            if memory.resolver is None:
                break
    except Exception as error:
        results.append(_failure(error))
    return results


def _unstacked(stack: Result, equalities: int) -> list[Result]:
    arrays = stack["x"], stack["y"][:, :equalities], stack["y"][:, equalities:], stack["z_box"]
    numbers = (stack[name].tolist() for name in ("fun", "optimality", "nit", "pivots"))
    stack["seconds"] /= max(len(stack["x"]), 1)
    return [
        Result(stack, x=x, y=y, z=z, z_box=z_box, fun=fun, optimality=optimality, nit=nit, pivots=pivots)
        for x, y, z, z_box, fun, optimality, nit, pivots in zip(*arrays, *numbers, strict=True)
    ]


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
        return _failure(error)


def _failure(error: Exception) -> Result:
    nothing: Any = None
    verdict = Verdict(Status.ERROR, f"{type(error).__name__}: {error}")
    answer = Answer(
        verdict=verdict, method="none", x=nothing, y=nothing, z_box=nothing, fun=np.nan, optimality=np.nan
    )
    return Result(make_result(answer, Monitor()), z=None, error=error)
