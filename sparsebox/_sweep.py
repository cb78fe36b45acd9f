"""`solve_many`: independent problems, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sparsebox import _options
from sparsebox._batch import Variants
from sparsebox._changes import QP_ARGUMENTS, Form
from sparsebox._core.base.monitor import Monitor
from sparsebox._costs import ALWAYS_DUAL_SIZE
from sparsebox._driver import Memory, check_options, make_result
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import make_monitor, restart
from sparsebox._monitor.workers import run_all
from sparsebox._options import Options, SolveOptions, thread_count
from sparsebox._problem import Problem, standard_form
from sparsebox._result import SOLVED, Result, Status, Verdict
from sparsebox._routes import small
from sparsebox._solve import check_problem, solve_qp, solve_with, split_multipliers
from sparsebox._verify.candidate import Answer

if TYPE_CHECKING:
    from dask.distributed import Client
    from typing_extensions import Unpack

ProblemLike: TypeAlias = Problem | Mapping[str, Any]
_ORDERED_ARGUMENTS = (*QP_ARGUMENTS, "triangle")
_ARGUMENTS, _REQUIRED = frozenset(_ORDERED_ARGUMENTS), frozenset("Pq")
MIN_RUN = 8  # problems that are worth the setup of a batch
MAX_RUN = 1000  # in one batch, so that threads can share a longer run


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
    parsed = _options.parse(options)
    parsed = parsed.changed(threads=parsed.threads or 1)
    job = partial(_Job, keywords=options, options=parsed)
    if executor is None:
        runs = [partial(_solve_run, run, job) for run in _runs(problems)]
        with limit_blas(parsed.threads):
            return list(chain.from_iterable(run_all(runs, thread_count(_options.DEFAULTS) // parsed.threads)))
    if hasattr(executor, "get_executor"):  # a Dask client; its futures must not be shared between equal tasks
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask client, not {type(executor).__name__}")
    return _gather(executor, map(job, problems))


def _runs(problems: Iterable[Any]) -> Iterator[list[Any]]:
    """Consecutive small QPs that share their matrices come together, and any other problem alone."""
    for key, group in groupby(problems, _shared_part):
        members = list(group)
        is_batch = key is not None and len(members) >= MIN_RUN and _is_small(members[0]["P"])
        length = MAX_RUN if is_batch else 1
        yield from (members[first : first + length] for first in range(0, len(members), length))


def _shared_part(problem: Any) -> Any:
    if type(problem) is not dict or not _REQUIRED <= problem.keys() <= _ARGUMENTS:
        return None
    return (
        tuple(problem),
        id(problem["P"]),
        id(problem.get("A")),
        id(problem.get("G")),
        id(problem.get("triangle")),
    )


def _is_small(P: Any) -> bool:
    shape = getattr(P, "shape", None)
    return isinstance(shape, tuple) and max(shape, default=0) <= ALWAYS_DUAL_SIZE


def _solve_run(problems: list[Any], job: Callable[[Any], _Job]) -> list[Result]:
    results: list[Result | None] = [None] * len(problems)
    if len(problems) > 1:
        with suppress(TypeError, ValueError):  # each then gets its own solve, and perhaps its own error
            results = _in_one_batch(problems, job(None).options)
    return [
        result or _outcome(partial(_run, job(problem)))
        for problem, result in zip(problems, results, strict=True)
    ]


def _in_one_batch(problems: list[dict[str, Any]], options: Options) -> list[Result | None]:
    """The results of those that the small route solves in its compiled loop."""
    first = problems[0]
    results: list[Result | None] = [None] * len(problems)
    problem, equalities = standard_form(*map(first.get, _ORDERED_ARGUMENTS))
    varied = [
        name for name in first if name == "q" or any(other[name] is not first[name] for other in problems)
    ]
    options, memory = check_options(problem, options), Memory(is_reused=True)
    data = {name: np.array([other[name] for other in problems]) for name in varied}
    batch = Variants(problem, Form(equalities, None), options, data).batch()
    monitor = make_monitor(options, problem.n + problem.m)
    answer = small.try_first(problem, options, monitor, options.x0, memory)
    if answer is None or answer.verdict is not SOLVED or memory.resolver is None:
        return results
    shared, solved, start = {**make_result(answer, monitor), "error": None}, [], 0
    while start < len(problems):
        restart(monitor)
        stop = memory.resolver.solve_batch(problem, batch, range(start, len(problems)), options, monitor)
        solved.append((slice(start, stop), monitor.seconds / max(stop - start, 1)))
        start = stop + 1
    y, z = batch.y[:, :equalities], batch.y[:, equalities:]
    for part, seconds in solved:
        numbers = (values[part].tolist() for values in (batch.fun, batch.optimality, batch.nit))
        results[part] = [
            Result(
                shared, x=x, y=y, z=z, z_box=z_box, fun=fun, optimality=optimality, nit=nit, seconds=seconds
            )
            for x, y, z, z_box, fun, optimality, nit in zip(
                batch.x[part], y[part], z[part], batch.z_box[part], *numbers, strict=True
            )
        ]
    return results


def _gather(executor: Any, jobs: Iterable[_Job]) -> list[Result]:
    futures = []
    try:
        for job in jobs:
            futures.append(_submit(executor, job))
        return [_outcome(future.result) for future in futures]
    finally:
        for future in futures:
            future.cancel()


class _Job:
    """Keeps Dask from looking inside a problem for tasks of its own."""

    def __init__(self, problem: Any, keywords: Mapping[str, Any], options: Options) -> None:
        self.problem, self.keywords, self.options = problem, keywords, options


def _run(job: _Job) -> Result:
    problem = job.problem() if callable(job.problem) else job.problem
    if not isinstance(problem, dict | Mapping):
        check_problem(problem)
        return solve_with(problem, job.options)
    if not _REQUIRED <= problem.keys() <= _ARGUMENTS:
        return solve_qp(**{**job.keywords, "threads": job.options.threads, **problem})
    checked, equalities = standard_form(*map(problem.get, _ORDERED_ARGUMENTS))
    return split_multipliers(solve_with(checked, job.options), equalities)


def _submit(executor: Any, job: _Job) -> Any:
    """A future. It holds the error if the job is refused, as when its problem cannot be pickled."""
    try:
        return executor.submit(_run, job)
    except Exception as error:
        (future := Future[Result]()).set_exception(error)
        return future


def _outcome(get: Callable[[], Result]) -> Result:
    try:
        result = get()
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
