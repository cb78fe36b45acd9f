"""`solve_many`: independent problems, side by side."""

import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sparsebox import _options
from sparsebox._core.base.monitor import Monitor
from sparsebox._methods.runner import thread_count
from sparsebox._monitor.progress import abandoned
from sparsebox._problem import Problem
from sparsebox._result import Result, Status, make_result
from sparsebox._solve import solve, solve_qp


def solve_many(problems: Iterable[Any], executor: Any = None, **options: Any) -> list[Result]:
    """Solve the problems on threads, a `concurrent.futures` executor or a Dask client. Their order stays.

    An entry is a problem, a dict of the arguments of `solve_qp`, or a function that returns one of those.
    One that raises gets the status ERROR, with the exception in `error`. See docs/how-to/parameter-sweeps.md.
    """
    if isinstance(problems, Problem | Mapping) or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a sequence of problems, not a {type(problems).__name__}")
    checked = _options.parse(options)
    options = {**options, "threads": checked.threads or 1}
    if executor is None:
        event = threading.Event()
        workers = max(1, thread_count(_options.Options()) // options["threads"])
        with ThreadPoolExecutor(workers, initializer=abandoned.set, initargs=(event,)) as pool:
            try:
                return _gather(pool, problems, options)
            finally:
                event.set()  # Ctrl-C reaches only this thread
    if hasattr(executor, "get_executor"):  # a Dask client; its futures must not be shared between equal tasks
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask client, not {type(executor).__name__}")
    return _gather(executor, problems, options)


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
        return future.result()
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        return make_result(
            Status.ERROR, message, "none", Monitor(), x=None, fun=np.nan, optimality=np.nan, error=error
        )
