"""Writing MPS and QPS in the forms that all common readers take the same way."""

import re
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparsebox._checks import INFINITE
from sparsebox._core.text.line_writer import Labels, join_lines
from sparsebox._files import names
from sparsebox._files.mps_sections import WITH_ARGUMENT
from sparsebox._files.tokens import quoted
from sparsebox._files.writing import NO_BOUND, in_batches, labels
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Vector

_ROW_KINDS = ("E", "G", "L")
_BOUND_KINDS = ("FX", "FR", "MI", "LO", "UP")
_NAME_WIDTH = 8  # in fixed format
_NUMBER_WIDTH = 14
_FIELD = f"%-{_NAME_WIDTH}s  "
# Some readers take a line that starts with one of these for a header, however it is indented.
_RESERVED = {"NAME", "CSECTION", "'MARKER'", *WITH_ARGUMENT}
_ILLEGAL = r"[^\S ]|[\0-\x1f\ufeff\ud800-\udfff]|^[*$]+(?= |$)|^ | $|^$"
_lines = partial(in_batches, join_lines)


class MpsWriter:
    """Lines keep to the fixed columns as far as their fields fit, and are valid free format otherwise."""

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem = problem
        columns, rows = names.variable_names(problem), names.row_names(problem)
        self.kinds, self.rhs, self.ranges = _row_forms(problem.row_lb, problem.row_ub, rows)
        blanks = " " in "".join(columns + rows) and self.fits_fixed_format(columns + rows)
        legal = partial(_legal, re.compile(_ILLEGAL if blanks else f"{_ILLEGAL}| "))
        self.columns = columns if problem.variable_names is None else names.made_unique(columns, legal)
        self.rows = rows if problem.row_names is None else names.made_unique(rows, legal)
        changes = names.changes(columns, self.columns) + names.changes(rows, self.rows)
        self.warnings = names.renaming_warnings(changes, "cannot stand in MPS")
        self.taken = {*self.columns, *self.rows}
        self.objective = names.unused("obj", self.taken)

    def fits_fixed_format(self, given: list[str]) -> bool:
        """Only then may names hold blanks. Not all readers know the later sections in that format."""
        p = self.problem
        if p.P.nnz or p.maximize or any(len(name) > _NAME_WIDTH or not name.isascii() for name in given):
            return False
        values = np.concatenate([p.q, p.A.data, p.lb, p.ub, self.rhs, self.ranges, [-p.constant]])
        values = np.unique(values)
        bare = labels("", [], ""), np.zeros(len(values), np.int64)
        numbers = (number for batch in _lines(*bare, *bare, values) for number in batch.split())
        return all(len(number) <= _NUMBER_WIDTH for number in numbers)

    def batches(self) -> Iterator[bytes]:
        """The file, a few thousand lines at a time."""
        p = self.problem
        columns, rows = labels(_FIELD, self.columns), labels(_FIELD, [*self.rows, self.objective])
        heads = labels(f"    {_FIELD}", self.columns)
        yield f"NAME          {' '.join(p.name.split())}".rstrip().encode() + b"\n"
        if p.maximize:
            yield b"OBJSENSE\n    MAX\n"
        yield f"ROWS\n N  {self.objective}\n".encode()
        kinds = labels(" %s  ", _ROW_KINDS)
        yield from _lines(kinds, self.kinds, rows, np.arange(p.m), np.full(p.m, np.nan))
        yield from self.column_lines(heads, rows)
        yield from self.value_lines("RHS", rows, np.append(self.rhs, -p.constant))
        if self.ranges.any():
            yield from self.value_lines("RANGES", rows, self.ranges)
        yield from self.bound_lines(columns)
        if p.P.nnz:
            yield b"QUADOBJ\n"
            half = sp.triu(p.P)
            yield from _lines(heads, half.row, columns, half.col, half.data)
        yield b"ENDATA\n"

    def column_lines(self, heads: Labels, rows: Labels) -> Iterator[bytes]:
        """Each column's cost, which stands in the last of `rows`, and then its entries."""
        yield b"COLUMNS\n"
        A, q = interruptibly(self.problem.A.tocsc, self.problem.A.nnz), self.problem.q
        counts = np.diff(A.indptr)
        priced = (q != 0) | (counts == 0)  # a column exists only if it has a line
        places = A.indptr[:-1][priced]
        i, values = np.insert(A.indices, places, len(self.rows)), np.insert(A.data, places, q[priced])
        yield from _lines(heads, np.repeat(np.arange(len(q)), counts + priced), rows, i, values)

    def value_lines(self, section: str, rows: Labels, values: Vector) -> Iterator[bytes]:
        yield f"{section}\n".encode()
        head, i = self.set_heads([""], section[:3] + "1"), np.flatnonzero(values)
        yield from _lines(head, np.zeros_like(i), rows, i, values[i])

    def bound_lines(self, columns: Labels) -> Iterator[bytes]:
        yield b"BOUNDS\n"
        lb, ub = self.problem.lb, self.problem.ub
        fixed, below, above = lb == ub, lb > -np.inf, ub < np.inf
        lower = ~fixed & below & ((lb != 0) | (ub < 0))
        needed = np.column_stack([fixed, ~below & ~above, ~below & above, lower, ~fixed & above])
        j, kinds = needed.nonzero()  # in the order of _BOUND_KINDS
        values = np.choose(kinds, [lb[j], np.nan, np.nan, lb[j], ub[j]])
        yield from _lines(self.set_heads(_BOUND_KINDS, "BND1"), kinds, columns, j, values)

    def set_heads(self, kinds: Collection[str], name: str) -> Labels:
        """How the lines of RHS, RANGES or BOUNDS start."""
        return labels("%s", [f" {kind:2} {_FIELD % names.unused(name, self.taken)}" for kind in kinds])


def _legal(illegal: re.Pattern[str], name: str) -> str:
    if name.upper() in _RESERVED:
        return name + "_"
    return name if name.isalnum() else illegal.sub("_", name)


def _row_forms(lower: Vector, upper: Vector, row_names: list[str]) -> tuple[Indices, Vector, Vector]:
    """The place in _ROW_KINDS, right-hand side and range of each row."""
    if (lower > upper).any():
        i = int((lower > upper).argmax())
        crossed = f"row_lb[{i}] = {lower[i]} is above row_ub[{i}] = {upper[i]}"
        raise ValueError(f"MPS cannot state the constraint {quoted(row_names[i])}: {crossed}")
    ranges = np.where(np.isfinite(lower) & np.isfinite(upper), upper - lower, 0)
    # A reader adds the range to the right-hand side. Starting from the smaller bound loses the least.
    from_below = abs(lower) < abs(upper)
    kinds = np.where(lower == upper, 0, np.where(from_below, 1, 2))
    return kinds, np.where(from_below, lower, np.where(upper < INFINITE, upper, NO_BOUND)), ranges
