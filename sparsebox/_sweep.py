"""`solve_many`: independent problems, side by side."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sparsebox import _options
from sparsebox._core.base.monitor import Monitor
from sparsebox._driver import make_result
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.progress import abandoned
from sparsebox._options import SolveOptions, thread_count
from sparsebox._problem import Problem
from sparsebox._result import Result, Status, Verdict
from sparsebox._solve import solve, solve_qp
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
        It is left running. By default, a pool of as many threads as ``OMP_NUM_THREADS`` says, or else one for
        each processor, up to 8. Objectives written in Python gain only from processes.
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
    threads = _options.parse(options).threads or 1
    shared = {**options, "threads": threads}
    if executor is None:
        event = threading.Event()
        workers = max(1, thread_count(_options.Options()) // threads)
        pool = ThreadPoolExecutor(workers, initializer=abandoned.set, initargs=(event,))
        with limit_blas(threads), pool:
            try:
                return _gather(pool, problems, shared)
            finally:
                event.set()  # Ctrl-C reaches only this thread
    if hasattr(executor, "get_executor"):  # a Dask client; its futures must not be shared between equal tasks
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask client, not {type(executor).__name__}")
    return _gather(executor, problems, shared)


def _gather(executor: Any, problems: Iterable[Any], options: dict[str, Any]) -> list[Result]:
    futures = []
    try:
        for problem in problems:
            futures.append(_submit(executor, _Job(problem, options)))
        return [_outcome(future) for future in futures]
    finally:
        for future in futures:
            if not isinstance(future, Exception):
                future.cancel()


class _Job:
    """Keeps Dask from looking inside a problem for tasks of its own."""

    def __init__(self, problem: Any, options: dict[str, Any]) -> None:
        self.problem, self.options = problem, options


def _run(job: _Job) -> Result:
    problem = job.problem() if callable(job.problem) else job.problem
    if isinstance(problem, Mapping):
        return solve_qp(**{**job.options, **problem})
    return solve(problem, **job.options)


def _submit(executor: Any, job: _Job) -> Any:
    """A future, or the reason why there is none, such as a problem that cannot be pickled."""
    try:
        return executor.submit(_run, job)
    except Exception as error:
        return error


def _outcome(future: Any) -> Result:
    try:
        if isinstance(future, Exception):
            raise future
        return Result({"z": None, "error": None} | future.result())
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        nothing: Any = None
        verdict = Verdict(Status.ERROR, message)
        answer = Answer(
            verdict=verdict, method="none", x=nothing, y=nothing, z_box=nothing, fun=np.nan, optimality=np.nan
        )
        return Result(make_result(answer, Monitor()), z=None, error=error)
