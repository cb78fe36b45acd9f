"""Variants of one problem, solved in turn: for `Solver.solve_batch`, and where `solve_many` finds some."""

from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _changes, _checks, _driver
from sparsebox._core.base.reductions import max_abs, settle_bounds
from sparsebox._costs import MIN_SHARED_SIZE, MIN_SHARED_TOTAL, MIN_SHARED_VARIANTS
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import make_monitor, restart
from sparsebox._monitor.progress import raise_if_abandoned
from sparsebox._monitor.workers import run_all
from sparsebox._options import Options, thread_count
from sparsebox._problem import Problem, QuadraticProblem, changed
from sparsebox._result import Result, Status
from sparsebox._routes.task import Batch, Memory
from sparsebox._types import Vector

_MATRICES = ("P", "A", "G")


class Variants:
    """The checked data of a batch. `vectors` has a row for each variant, under the names of the problem."""

    def __init__(self, problem: Problem, form: _changes.Form, options: Options, data: dict[str, Any]) -> None:
        form.check_names(problem, data)
        data = {name: value for name, value in data.items() if value is not None}
        if not data:
            raise TypeError("solve_batch needs a keyword of update, such as q, with a row for each problem")
        self.problem, self.count = problem, _common_length(data)
        self.vectors = _stacked_vectors(problem, form, {n: v for n, v in data.items() if n not in _MATRICES})
        self.with_matrices: list[Problem] = []  # empty if they share them
        if matrices := {name: data[name] for name in _MATRICES if name in data}:
            for k in range(self.count):
                try:
                    own = _changes.updated(problem, form, {name: matrices[name][k] for name in matrices})
                    _driver.check_options(own, options)
                except (TypeError, ValueError) as error:
                    kind = TypeError if isinstance(error, TypeError) else ValueError
                    raise kind(f"in problem {k} of the batch, {error}") from None
                self.with_matrices.append(own)
        self.batch = self._as_batch()

    def __getitem__(self, k: int) -> Problem:
        problem = self.with_matrices[k] if self.with_matrices else self.problem
        return changed(problem, **{name: rows[k] for name, rows in self.vectors.items()})

    def _as_batch(self) -> Batch:
        """As minimizations, with room for their solutions. A smooth problem has only that."""
        problem, k = self.problem, self.count
        data: dict[str, Any] = dict.fromkeys(_changes.MISSING)
        if isinstance(problem, QuadraticProblem):
            data = {name: self.vectors.get(name, vars(problem)[name][None]) for name in _changes.MISSING}
            data["q"] = -data["q"] if problem.maximize else data["q"]
        x, z_box = np.empty((2, k, problem.n))
        fun, optimality = np.empty((2, k))
        y, (nit, pivots) = np.empty((k, problem.m)), np.zeros((2, k), np.int64)
        return Batch(**data, x=x, y=y, z_box=z_box, fun=fun, optimality=optimality, nit=nit, pivots=pivots)

    def solve(
        self, members: range, options: Options, start: Vector | None, memory: Memory
    ) -> Iterator[tuple[int | slice, Result]]:
        """The result of one member at a time, or the stacked results of those that a kernel solves."""
        monitor, k = make_monitor(options, self.problem.n + self.problem.m), members.start
        while k < members.stop:
            raise_if_abandoned()
            restart(monitor)
            result = _driver.solve(self[k], options, monitor, start, memory)
            yield k, result
            k += 1
            if result["success"]:
                start, options = result["x"], options if options.x0 is None else options.changed(x0=None)
            if k < members.stop and not self.with_matrices:
                restart(monitor)
                rest = range(k, members.stop)
                stack = _driver.solve_batch(self.problem, self.batch, rest, options, monitor, memory)
                if stack is not None:
                    yield slice(k, k := k + len(stack["x"])), stack


def _common_length(data: dict[str, Any]) -> int:
    for name, value in data.items():
        if sp.issparse(value) and name not in _MATRICES:
            data[name] = value = value.toarray()
        is_list = isinstance(value, list | tuple) or (name not in _MATRICES and np.ndim(value) > 0)
        if not (is_list or (isinstance(value, np.ndarray) and value.ndim == 3)):
            raise TypeError(
                f"{name} must be a sequence with an entry for each problem; update sets a shared one"
            )
    lengths = {name: len(value) for name, value in data.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the leading axes must have one length, but are {lengths}")
    return next(iter(lengths.values()))


def _stacked_vectors(problem: Any, form: _changes.Form, data: dict[str, Any]) -> dict[str, Vector]:
    n, m, k = problem.n, problem.m, form.equalities or 0
    sizes = {"q": n, "lb": n, "ub": n, "row_lb": m, "row_ub": m, "b": k, "h": m - k}
    vectors = {name: _rows(value, name, sizes[name]) for name, value in data.items()}
    for name, part, fields in (("b", slice(k), ("row_lb", "row_ub")), ("h", slice(k, m), ("row_ub",))):
        if (rows := vectors.pop(name, None)) is not None:
            for field in fields:
                vectors.setdefault(field, np.tile(vars(problem)[field], (len(rows), 1)))[:, part] = rows
    if ("lb" in vectors or "ub" in vectors) and form.orders_bounds(problem):
        lb, ub = np.broadcast_arrays(vectors.get("lb", problem.lb), vectors.get("ub", problem.ub))
        for i, j in np.argwhere(lb > ub)[:1]:
            raise ValueError(f"lb[{i}, {j}] = {lb[i, j]} is greater than ub[{i}, {j}] = {ub[i, j]}")
    return vectors


def _rows(value: Any, name: str, size: int) -> Vector:
    """A fresh, checked array with a vector in each row. One column of bounds stands for all."""
    rows = _checks.real_array(value, name)
    if rows.ndim == 1 and (size == 1 or not len(rows)):
        rows = rows.reshape(len(rows), size)
    if rows.ndim != 2 or rows.shape[1] not in (size, 1 if name.endswith(("lb", "ub")) else size):
        raise ValueError(f"{name} must have shape (problems, {size}), but has shape {rows.shape}")
    rows = np.array(np.broadcast_to(rows, (len(rows), size)), order="C")
    if name in ("q", "b"):
        if not max_abs(rows.ravel()) < np.inf:
            _checks.finite(**{name: rows})
    elif not settle_bounds(
        rows.ravel(), missing := -np.inf if name.endswith("lb") else np.inf, _checks.INFINITE
    ):
        _checks.refuse(np.isnan(rows) | (rows == -missing), rows, name)
    return rows


def solve_variants(variants: Variants, options: Options, start: Vector | None, memory: Memory) -> Result:
    """Each thread takes a run of consecutive variants, so the results do not depend on their timing."""
    problem, batch, clock = variants.problem, variants.batch, make_monitor(options)
    status, certificates = np.zeros(variants.count, int), np.full(variants.count, None)

    def run(members: range, options: Options, memory: Memory) -> None:
        for place, result in variants.solve(members, options, start, memory):
            for name in ("x", "y", "z_box", "fun", "optimality", "nit"):
                getattr(batch, name)[place] = result[name]
            status[place], certificates[place] = result["status"], result["certificate"]

    run(trial := range(min(2, variants.count)), options, memory)  # the second shows whether there is a kernel
    rest = variants.count - len(trial)
    size = problem.n + len(problem.A.data) if isinstance(problem, QuadraticProblem) else 0
    # Otherwise threads would only take turns at the interpreter, or mix the output of a caller who watches.
    is_large, most = size >= MIN_SHARED_SIZE, 1
    if is_large and not clock.observer:
        most = rest
    elif memory.resolver and memory.resolver.kernel and not (variants.with_matrices or clock.observer):
        most = min(rest // MIN_SHARED_VARIANTS, rest * size // MIN_SHARED_TOTAL)
    threads = max(1, min(most, thread_count(options)))
    ends = [len(trial) + rest * k // threads for k in range(threads + 1)]
    memories = [memory, *(Memory(is_reused=True) for _ in range(threads - 1))]
    own = options.changed(threads=1) if threads > 1 and is_large else options
    jobs = [(range(*span), own, kept) for span, kept in zip(pairwise(ends), memories, strict=True)]
    with limit_blas(1) if threads > 1 else nullcontext():
        run_all(lambda job: run(*job), jobs, threads)
    counts = sorted(Counter(status.tolist()).items())
    return Result(
        x=batch.x,
        fun=batch.fun,
        success=status == Status.SOLVED,
        status=status,
        message=", ".join(f"{count:,} {Status(code).name}" for code, count in counts),
        optimality=batch.optimality,
        y=batch.y,
        z_box=batch.z_box,
        certificate=certificates.tolist(),
        nit=batch.nit,
        seconds=clock.seconds,
    )
