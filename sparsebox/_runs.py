"""In `solve_many`, consecutive small QPs that share their matrices are solved as one batch."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np

from sparsebox._batch import Variants
from sparsebox._changes import QP_ARGUMENTS, Form
from sparsebox._costs import ALWAYS_DUAL_SIZE
from sparsebox._driver import Memory, check_options, make_result
from sparsebox._monitor.observer import make_monitor, restart
from sparsebox._options import Options
from sparsebox._problem import standard_form
from sparsebox._result import SOLVED, Result
from sparsebox._routes import small

DATA = (*QP_ARGUMENTS, "triangle")  # the arguments of `standard_form`
MIN_RUN = 8  # problems that are worth the setup of a batch
_ALLOWED = frozenset(DATA)


def has_only_data(arguments: Mapping[str, Any]) -> bool:
    """Whether these arguments of `solve_qp` are complete, and include no option."""
    return "P" in arguments and "q" in arguments and _ALLOWED.issuperset(arguments)


def solve_runs(problems: list[Any], options: Options) -> list[Result | None]:
    """None for each problem that is left to a solve of its own."""
    results: list[Result | None] = []
    for _, group in groupby(problems, _shared_part):
        run = list(group)
        found: list[Result | None] = [None] * len(run)
        if len(run) >= MIN_RUN and type(run[0]) is dict and has_only_data(run[0]):
            with suppress(Exception):  # the problem at fault then gets its own error
                found = _in_one_batch(run, options)
        results += found
    return results


def _shared_part(problem: Any) -> Any:
    if type(problem) is not dict:
        return None
    get = problem.get
    return problem.keys(), id(get("P")), id(get("A")), id(get("G")), id(get("triangle"))


def _in_one_batch(problems: list[dict[str, Any]], options: Options) -> list[Result | None]:
    """The results of those that the small route solves in its compiled loop."""
    first = problems[0]
    results: list[Result | None] = [None] * len(problems)
    if np.size(first["q"]) > ALWAYS_DUAL_SIZE:
        return results
    problem, equalities = standard_form(*map(first.get, DATA))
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
