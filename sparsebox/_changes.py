"""A problem after a change of its data or its size. The new problem shares whatever has not changed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._checks import DenseSymmetric
from sparsebox._core.base.conversions import padded, side_by_side, stacked, with_plain_vectors
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.reductions import settle_bounds
from sparsebox._problem import (
    Problem,
    QuadraticProblem,
    changed,
    dense_names,
    quadratic_term,
    renumbered,
    stored_hessian,
)
from sparsebox._types import Indices, Sparse, Vector

BOUNDS = ("lb", "ub")
CONSTRAINTS = ("G", "h", "A", "b")
POLYHEDRON = ("A", "row_lb", "row_ub", *BOUNDS)
PROBLEM_FIELDS = ("P", "q", *POLYHEDRON)
QP_ARGUMENTS = ("P", "q", *CONSTRAINTS, *BOUNDS)
# The vectors of a problem, each with the entry that stands for none.
MISSING = {"q": 0.0, "lb": -np.inf, "ub": np.inf, "row_lb": -np.inf, "row_ub": np.inf}
_COSTS = {"q": 0.0}  # of the arguments of `solve_qp`, the one vector that is independent of the others


class Form(NamedTuple):
    """How the caller states the data."""

    equalities: int | None  # how many rows are those of A, for the arguments of `solve_qp`
    triangle: str | None

    def names(self, problem: Problem) -> tuple[str, ...]:
        return fields(problem) if self.equalities is None else QP_ARGUMENTS

    def check_names(self, problem: Problem, data: Mapping[str, Any]) -> None:
        known = self.names(problem)
        for name in data:
            if name not in known:
                raise TypeError(f"cannot update {name!r}; this problem has {', '.join(known)}")

    def orders_bounds(self, problem: Problem) -> bool:
        """Whether crossed bounds are an error. They make a QuadraticProblem infeasible, as in `solve`."""
        return self.equalities is not None or not isinstance(problem, QuadraticProblem)


class Resized(NamedTuple):
    problem: Any
    # For each variable and each constraint: its number before the change, or -1 if it is new.
    variables: Indices
    rows: Indices


def fields(problem: Problem) -> tuple[str, ...]:
    """Those that can be updated."""
    return PROBLEM_FIELDS if isinstance(problem, QuadraticProblem) else POLYHEDRON if problem.m else BOUNDS


def own_copy(array: Any) -> Any:
    """An operator cannot be copied."""
    if isinstance(array, np.ndarray | DenseSymmetric):
        return array.copy()
    return array if isinstance(array, LinearOperator) else padded(array, *array.shape)


def updated(old: Any, form: Form, data: Any) -> Any:
    if type(old) is QuadraticProblem:  # a tiny solve would notice the rest
        unlinked = MISSING if form.equalities is None else _COSTS
        if (problem := with_plain_vectors(old, data, unlinked, _checks.INFINITE)) is not None:
            return problem
    form.check_names(old, data)
    new, rows = {}, {}
    for name, value in data.items():
        if value is None:
            continue
        if name == "q":
            new[name] = _checks.vector(value, name, len(old.q))
        elif form.equalities is not None and name in CONSTRAINTS:
            rows[name] = value
        elif name == "P":
            new[name] = _unless_same(quadratic_term(value, old.n, form.triangle), stored_hessian(old))
        elif name == "A":
            new[name] = _unless_same(_checks.matrix(value, name, *old.A.shape), old.A)
        else:
            new[name] = _checks.bound(value, name, len(vars(old)[name]), MISSING[name])
    if rows:
        new.update(_rows_from_arrays(old, form.equalities or 0, rows))
    if "P" in new or "A" in new:
        old = changed(old, _given_dense=dense_names(data, old._given_dense))
    problem = changed(old, **new)
    if ("lb" in new or "ub" in new) and form.orders_bounds(old):
        _checks.ordered(problem.lb, problem.ub)
    return problem


def _unless_same(new: Any, old: Any) -> Any:
    """A copy of a matrix, or the old one if they are equal, so that the setups for it stay valid."""
    if isinstance(new, LinearOperator) or type(new) is not type(old):
        return own_copy(new)
    parts = ("array",) if isinstance(new, DenseSymmetric) else ("data", "indices", "indptr")
    is_same = all(np.array_equal(getattr(new, part), getattr(old, part)) for part in parts)
    return old if is_same else own_copy(new)


def _rows_from_arrays(old: QuadraticProblem, k: int, data: dict[str, Any]) -> dict[str, Any]:
    new = {"row_ub": old.row_ub.copy()}
    if "b" in data:
        new["row_lb"] = old.row_lb.copy()
        new["row_lb"][:k] = new["row_ub"][:k] = _checks.vector(data["b"], "b", k)
    if "h" in data:
        h = _checks.vector(data["h"], "h", old.m - k, finite=False)
        if not settle_bounds(h, np.inf, _checks.INFINITE):
            _checks.refuse(h == -np.inf, h, "h")
        new["row_ub"][k:] = h
    if "A" in data or "G" in data:
        A, G = (
            _checks.matrix(data[name], name, len(rows), old.n) if name in data else _part(old.A, rows)
            for name, rows in (("A", np.arange(k)), ("G", np.arange(k, old.m)))
        )
        new["A"] = _unless_same(stacked(A, G), old.A)
    return new


def with_constraints(old: Problem, A: Any, row_lb: Any, row_ub: Any) -> Resized:
    A = _checks.matrix(A, "A", columns=old.n)
    count, rows = A.shape[0], old.A if old.m else _checks.no_rows(old.n)
    row_lb, row_ub = _checks.box(row_lb, row_ub, count, ("row_lb", "row_ub"))
    if old.m:
        row_lb, row_ub = np.concatenate([old.row_lb, row_lb]), np.concatenate([old.row_ub, row_ub])
    return _with_rows(old, _extended(old.m, count), stacked(rows, A), row_lb, row_ub)


def without_constraints(old: Problem, indices: Any) -> Resized:
    kept = _kept(indices, old.m, "constraints")
    if not old.m:
        return Resized(old, np.arange(old.n), kept)
    return _with_rows(old, kept, _part(old.A, kept), old.row_lb[kept], old.row_ub[kept])


def _with_rows(old: Problem, rows: Indices, A: Sparse, row_lb: Vector, row_ub: Vector) -> Resized:
    own: dict[str, Any] = {"row_names": None} if isinstance(old, QuadraticProblem) else {}
    if isinstance(marks := getattr(old, "keep_feasible", False), np.ndarray):
        marks = renumbered(marks, rows)
        own["keep_feasible"] = marks if marks.any() else False
    return Resized(changed(old, A=A, row_lb=row_lb, row_ub=row_ub, **own), np.arange(old.n), rows)


def with_variables(old: Problem, form: Form, q: Any, A: Any, lb: Any, ub: Any) -> Resized:
    """They do not enter P."""
    old, q = _with_entries(old), _checks.vector(q, "q")
    count, n = len(q), old.n + len(q)
    lb, ub = _checks.box(lb, ub, count)
    if form.orders_bounds(old):
        _checks.ordered(lb, ub)
    if A is None:
        A = padded(old.A, old.m, n)
    else:
        if count == 1 and not isinstance(A, LinearOperator) and len(getattr(A, "shape", ())) != 2:
            A = _checks.shaped(A, "A", old.m)[:, None]
        A = side_by_side(old.A, _checks.matrix(A, "A", old.m, count))
    P = stored_hessian(old)
    P = (
        quadratic_term(np.pad(P.array, (0, count)), n, None)
        if isinstance(P, DenseSymmetric)
        else padded(P, n, n)
    )
    q, lb, ub = np.concatenate([old.q, q]), np.concatenate([old.lb, lb]), np.concatenate([old.ub, ub])
    return _with_columns(old, _extended(old.n, count), P=P, q=q, A=A, lb=lb, ub=ub)


def without_variables(old: Problem, indices: Any) -> Resized:
    old = _with_entries(old)
    kept, P = _kept(indices, old.n, "variables"), stored_hessian(old)
    if isinstance(P, DenseSymmetric):
        P = quadratic_term(P.array[np.ix_(kept, kept)], len(kept), None)
    else:
        P = submatrix(Csr(P), kept, kept)
    A = submatrix(Csr(old.A), np.arange(old.m), kept)
    return _with_columns(old, kept, P=P, q=old.q[kept], A=A, lb=old.lb[kept], ub=old.ub[kept])


def _with_columns(old: QuadraticProblem, variables: Indices, **data: Any) -> Resized:
    x0 = None if old.x0 is None else renumbered(old.x0, variables)
    return Resized(changed(old, x0=x0, grid=None, variable_names=None, **data), variables, np.arange(old.m))


def _with_entries(problem: Problem) -> QuadraticProblem:
    if not isinstance(problem, QuadraticProblem) or isinstance(stored_hessian(problem), LinearOperator):
        raise TypeError("variables can be added or removed only in an LP, or in a QP whose P is a matrix")
    return problem


def _part(A: Sparse, rows: Indices) -> Sparse:
    return submatrix(Csr(A), rows, np.arange(A.shape[1])) if len(rows) else _checks.no_rows(A.shape[1])


def _extended(size: int, count: int) -> Indices:
    numbers = np.arange(size + count)
    numbers[size:] = -1
    return numbers


def _kept(indices: Any, size: int, kind: str) -> Indices:
    """The numbers that are not listed. They are read as NumPy reads an index."""
    listed = np.asarray(sorted(indices) if isinstance(indices, set | frozenset) else indices)
    if listed.ndim > 1 or (listed.size and listed.dtype.kind not in "biu"):
        raise TypeError(f"indices must be integers or a boolean mask, not {indices!r}")
    if listed.dtype == bool:
        if listed.shape != (size,):
            raise ValueError(f"a mask must have an entry for each of the {size} {kind}, not {listed.size}")
        return np.flatnonzero(~listed)
    if (outside := listed[(listed < -size) | (listed >= size)]).size:
        raise ValueError(f"indices holds {outside[0]}, but there are {size} {kind}")
    return np.delete(np.arange(size), listed.astype(np.intp))
