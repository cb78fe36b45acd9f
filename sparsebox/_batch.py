"""`Solver.solve_batch`: variants of one problem, solved in turn on each thread, with stacked results."""

from collections import Counter
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _changes, _checks, _driver
from sparsebox._core.base.reductions import max_abs, settle_bounds
from sparsebox._costs import MIN_SHARED_SIZE, MIN_SHARED_VARIANTS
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
_VECTORS = ("q", "lb", "ub", "row_lb", "row_ub")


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

    def __getitem__(self, k: int) -> Problem:
        problem = self.with_matrices[k] if self.with_matrices else self.problem
        return changed(problem, **{name: rows[k] for name, rows in self.vectors.items()})

    def batch(self) -> Batch:
        """As minimizations, with room for their solutions. A smooth problem has only that."""
        problem, k = self.problem, self.count
        data: dict[str, Any] = dict.fromkeys(_VECTORS)
        if isinstance(problem, QuadraticProblem):
            data = {name: self.vectors.get(name, vars(problem)[name][None]) for name in _VECTORS}
            data["q"] = -data["q"] if problem.maximize else data["q"]
        x, z_box = np.empty((2, k, problem.n))
        fun, optimality = np.empty((2, k))
        y, nit = np.empty((k, problem.m)), np.zeros(k, np.int64)
        return Batch(**data, x=x, y=y, z_box=z_box, fun=fun, optimality=optimality, nit=nit)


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
    solves, clock = _Solves(variants, start), make_monitor(options)
    trial = range(min(2, variants.count))  # the second shows whether a route solves them in compiled code
    is_compiled = solves.run(trial, options, memory)
    problem, rest = variants.problem, variants.count - len(trial)
    # Threads would only take turns at the interpreter, and mix the output of a caller who watches.
    is_large = isinstance(problem, QuadraticProblem) and problem.n + len(problem.A.data) >= MIN_SHARED_SIZE
    most = 1 if clock.observer else rest if is_large else rest // MIN_SHARED_VARIANTS if is_compiled else 1
    threads = max(1, min(most, thread_count(options)))
    ends = [len(trial) + rest * k // threads for k in range(threads + 1)]
    memories = [memory, *(Memory(is_reused=True) for _ in range(threads - 1))]
    own = options.changed(threads=1) if threads > 1 and is_large else options
    jobs = [(range(*span), own, kept) for span, kept in zip(pairwise(ends), memories, strict=True)]
    with limit_blas(1) if threads > 1 else nullcontext():
        run_all(lambda job: solves.run(*job), jobs, threads)
    return solves.result(clock.seconds)


class _Solves:
    def __init__(self, variants: Variants, start: Vector | None) -> None:
        self.variants, self.start = variants, start
        problem, k = variants.problem, variants.count
        self.sign = -1.0 if getattr(problem, "maximize", False) else 1.0
        self.batch = variants.batch()
        self.status = np.zeros(k, int)
        self.certificates: list[Vector | None] = [None] * k

    def run(self, members: range, options: Options, memory: Memory) -> bool:
        """Whether the last one was solved in compiled code."""
        variants, batch, start, k = self.variants, self.batch, self.start, members.start
        monitor, is_compiled = make_monitor(options, variants.problem.n + variants.problem.m), False
        while k < members.stop:
            raise_if_abandoned()
            restart(monitor)
            result = _driver.solve(variants[k], options, monitor, start, memory)
            for name in ("x", "y", "z_box", "fun", "optimality", "nit"):
                getattr(batch, name)[k] = result[name]
            self.status[k], self.certificates[k] = result["status"], result["certificate"]
            start = result["x"] if result["success"] else start
            first, k = k + 1, self._by_resolver(range(k + 1, members.stop), options, monitor, memory)
            is_compiled = k > first
        return is_compiled

    def _by_resolver(self, members: range, options: Options, monitor: Any, memory: Memory) -> int:
        """The first member that it leaves unsolved."""
        problem: Any = self.variants.problem
        if memory.resolver is None or self.variants.with_matrices or not members:
            return members.start
        batch, is_plain = self.batch, not (problem.maximize or problem.constant)
        minimization = problem if is_plain or memory.minimization is None else memory.minimization.problem
        restart(monitor)
        stop = memory.resolver.solve_batch(minimization, batch, members, options, monitor)
        if not is_plain:
            part = slice(members.start, stop)
            batch.fun[part] = self.sign * batch.fun[part] + problem.constant
            batch.y[part], batch.z_box[part] = (
                self.sign * batch.y[part] + 0.0,
                self.sign * batch.z_box[part] + 0.0,
            )
        return stop

    def result(self, seconds: float) -> Result:
        batch, counts = self.batch, sorted(Counter(self.status.tolist()).items())
        return Result(
            x=batch.x,
            fun=batch.fun,
            success=self.status == Status.SOLVED,
            status=self.status,
            message=", ".join(f"{count:,} {Status(status).name}" for status, count in counts),
            optimality=batch.optimality,
            y=batch.y,
            z_box=batch.z_box,
            certificate=self.certificates,
            nit=batch.nit,
            seconds=seconds,
        )
