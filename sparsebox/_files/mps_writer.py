"""Writing MPS and QPS in the forms that all common readers take the same way."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import scipy.sparse as sp

from sparsebox._checks import INFINITE
from sparsebox._files.mps_sections import WITH_ARGUMENT
from sparsebox._files.table import quoted
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

_NO_LIMIT = 1e30
_NAME_WIDTH, _NUMBER_WIDTH = 8, 14  # in fixed format
# Some readers take a line that starts with one of these for a header, however it is indented.
_RESERVED = {"NAME", "CSECTION", "'MARKER'", *WITH_ARGUMENT}


class Writer:
    """Lines keep to the fixed columns as far as their fields fit, and are valid free format otherwise."""

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem = problem
        self.kinds, self.rhs, self.ranges = _row_forms(problem.row_lb, problem.row_ub)
        self.warnings: list[str] = []
        columns = _given_names(problem.variable_names, "variable_names", "x", problem.n)
        rows = _given_names(problem.row_names, "row_names", "r", problem.m)
        blanks = any(" " in name for name in columns + rows) and self.fits_fixed_format(columns + rows)
        self.columns, self.rows = self.legal(columns, blanks), self.legal(rows, blanks)
        self.taken = {*self.columns, *self.rows}
        self.objective = _unused("obj", self.taken)

    def fits_fixed_format(self, names: list[str]) -> bool:
        """Only then may names hold blanks. Not all readers know the later sections in that format."""
        p = self.problem
        if p.P.nnz or p.maximize or any(len(name) > _NAME_WIDTH or not name.isascii() for name in names):
            return False
        values = np.concatenate([p.q, p.A.data, p.lb, p.ub, self.rhs, self.ranges, [-p.constant]])
        return all(len(_number(value)) <= _NUMBER_WIDTH for value in np.unique(values).tolist())

    def legal(self, names: list[str], blanks: bool) -> list[str]:
        """The names, with those that would not be read back changed."""
        illegal = re.compile(r"[^\S ]|[\0-\x1f\ufeff]|^[*$]+(?= |$)|^ | $|^$" + ("" if blanks else "| "))
        taken, seen, result, changes = set(names), set(), [], []
        for k, name in enumerate(names):
            if name in seen or name.upper() in _RESERVED or illegal.search(name):
                plain = illegal.sub("_", name)
                changes.append((name, _unused(f"{plain}_{k}" if plain in taken else plain, taken)))
                name = changes[-1][1]
                taken.add(name)
            seen.add(name)
            result.append(name)
        if changes:
            old, new = map(quoted, changes[0])
            self.warnings.append(f"{len(changes):,} name(s) cannot stand in MPS; {old} is written as {new}")
        return result

    def lines(self) -> Iterator[str]:
        problem = self.problem
        yield f"NAME          {' '.join(problem.name.split())}".rstrip() + "\n"
        if problem.maximize:
            yield "OBJSENSE\n    MAX\n"
        yield f"ROWS\n N  {self.objective}\n"
        yield from (f" {kind}  {row}\n" for kind, row in zip(self.kinds, self.rows, strict=True))
        yield from self.column_lines()
        yield from self.value_lines(
            "RHS", [*self.rows, self.objective], np.append(self.rhs, -problem.constant)
        )
        if self.ranges.any():
            yield from self.value_lines("RANGES", self.rows, self.ranges)
        yield from self.bound_lines()
        if problem.P.nnz:
            yield "QUADOBJ\n"
            half = sp.triu(problem.P, format="csr").tocoo()
            for i, j, value in zip(half.row.tolist(), half.col.tolist(), half.data.tolist(), strict=True):
                yield _line(self.columns[i], self.columns[j], value)
        yield "ENDATA\n"

    def column_lines(self) -> Iterator[str]:
        yield "COLUMNS\n"
        A = self.problem.A.tocsc()
        indptr, indices, data = A.indptr.tolist(), A.indices.tolist(), A.data.tolist()
        for j, (column, cost) in enumerate(zip(self.columns, self.problem.q.tolist(), strict=True)):
            if cost or indptr[j] == indptr[j + 1]:  # a column exists only if it has a line
                yield _line(column, self.objective, cost)
            for k in range(indptr[j], indptr[j + 1]):
                yield _line(column, self.rows[indices[k]], data[k])

    def value_lines(self, section: str, rows: list[str], values: Vector) -> Iterator[str]:
        yield f"{section}\n"
        name = _unused(section[:3] + "1", self.taken)
        yield from (
            _line(name, row, value) for row, value in zip(rows, values.tolist(), strict=True) if value
        )

    def bound_lines(self) -> Iterator[str]:
        yield "BOUNDS\n"
        name = _unused("BND1", self.taken)
        for column, low, high in zip(
            self.columns, self.problem.lb.tolist(), self.problem.ub.tolist(), strict=True
        ):
            if low == high:
                yield _line(name, column, low, "FX")
                continue
            if low == -np.inf:
                yield f" {'FR' if high == np.inf else 'MI'} {name:8}  {column}\n"
            elif low != 0 or high < 0:
                yield _line(name, column, low, "LO")
            if high != np.inf:
                yield _line(name, column, high, "UP")


def _row_forms(lower: Vector, upper: Vector) -> tuple[list[str], Vector, Vector]:
    """The type, right-hand side and range of each row."""
    if (lower > upper).any():
        i = int((lower > upper).argmax())
        raise ValueError(
            f"row_lb[{i}] = {lower[i]} is above row_ub[{i}] = {upper[i]}, which MPS cannot state"
        )
    ranges = np.where(np.isfinite(lower) & np.isfinite(upper), upper - lower, 0)
    # A reader adds the range to the right-hand side. Starting from the smaller limit loses the least.
    from_below = abs(lower) < abs(upper)
    kinds = np.where(lower == upper, "E", np.where(from_below, "G", "L"))
    return kinds.tolist(), np.where(from_below, lower, np.where(upper < INFINITE, upper, _NO_LIMIT)), ranges


def _given_names(names: list[str] | None, argument: str, prefix: str, size: int) -> list[str]:
    if names is None:
        return [f"{prefix}{k}" for k in range(size)]
    if len(names) != size:
        raise ValueError(f"{argument} must have {size} entries, but has {len(names)}")
    return [str(name) for name in names]


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _number(value: float) -> str:
    """The shortest text that is read back as the same double."""
    return repr(value).removesuffix(".0")


def _line(first: str, second: str, value: float, kind: str = "") -> str:
    return f" {kind:2} {first:8}  {second:8}  {_number(value)}\n"
