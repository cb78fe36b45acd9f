"""Writing MPS and QPS in the forms that all common readers take the same way."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import scipy.sparse as sp

from sparsebox._checks import INFINITE
from sparsebox._core.text.line_writer import Labels, join_lines
from sparsebox._files.mps_sections import WITH_ARGUMENT
from sparsebox._files.tokens import quoted
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Vector

_NO_LIMIT = 1e30
_BATCH = 2**13  # lines; few enough that even xz takes them in a moment, for the sake of Ctrl-C
_ROW_KINDS, _BOUND_KINDS = ("E", "G", "L"), ("FX", "FR", "MI", "LO", "UP")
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
        blanks = " " in "".join(columns + rows) and self.fits_fixed_format(columns + rows)
        self.columns = columns if problem.variable_names is None else self.legal(columns, blanks)
        self.rows = rows if problem.row_names is None else self.legal(rows, blanks)
        self.taken = {*self.columns, *self.rows}
        self.objective = _unused("obj", self.taken)

    def fits_fixed_format(self, names: list[str]) -> bool:
        """Only then may names hold blanks. Not all readers know the later sections in that format."""
        p = self.problem
        if p.P.nnz or p.maximize or any(len(name) > _NAME_WIDTH or not name.isascii() for name in names):
            return False
        values = np.concatenate([p.q, p.A.data, p.lb, p.ub, self.rhs, self.ranges, [-p.constant]])
        values = np.unique(values)
        bare = Labels("\n"), np.zeros(len(values), np.int64)
        numbers = (number for batch in _lines(*bare, *bare, values) for number in batch.split())
        return all(len(number) <= _NUMBER_WIDTH for number in numbers)

    def legal(self, names: list[str], blanks: bool) -> list[str]:
        """The names, with those that would not be read back changed."""
        illegal = re.compile(r"[^\S ]|[\0-\x1f\ufeff]|^[*$]+(?= |$)|^ | $|^$" + ("" if blanks else "| "))
        taken, seen, result, changes = set(names), set(), [], []
        for k, name in enumerate(names):
            if name in seen or name.upper() in _RESERVED or (not name.isalnum() and illegal.search(name)):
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

    def batches(self) -> Iterator[bytes]:
        """The file, a few thousand lines at a time."""
        p = self.problem
        columns, rows = _labels(self.columns), _labels([*self.rows, self.objective])
        heads = _labels(self.columns, "    ")
        yield f"NAME          {' '.join(p.name.split())}".rstrip().encode() + b"\n"
        if p.maximize:
            yield b"OBJSENSE\n    MAX\n"
        yield f"ROWS\n N  {self.objective}\n".encode()
        kinds = Labels("".join(f" {kind}  \n" for kind in _ROW_KINDS))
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
        return Labels("".join(f" {kind:2} {_unused(name, self.taken):{_NAME_WIDTH}}  \n" for kind in kinds))


def _labels(names: list[str], indent: str = "") -> Labels:
    """Each name in the width of its field, with the gap after it."""
    return Labels(f"{indent}%-{_NAME_WIDTH}s  \n" * len(names) % tuple(names))


def _lines(heads: Labels, i: Indices, tails: Labels, j: Indices, values: Vector) -> Iterator[bytes]:
    for first in range(0, len(values), _BATCH):
        part = slice(first, first + _BATCH)
        yield join_lines(heads, i[part].astype(np.int64), tails, j[part].astype(np.int64), values[part])


def _row_forms(lower: Vector, upper: Vector) -> tuple[Indices, Vector, Vector]:
    """The place in _ROW_KINDS, right-hand side and range of each row."""
    if (lower > upper).any():
        i = int((lower > upper).argmax())
        raise ValueError(
            f"row_lb[{i}] = {lower[i]} is above row_ub[{i}] = {upper[i]}, which MPS cannot state"
        )
    ranges = np.where(np.isfinite(lower) & np.isfinite(upper), upper - lower, 0)
    # A reader adds the range to the right-hand side. Starting from the smaller limit loses the least.
    from_below = abs(lower) < abs(upper)
    kinds = np.where(lower == upper, 0, np.where(from_below, 1, 2))
    return kinds, np.where(from_below, lower, np.where(upper < INFINITE, upper, _NO_LIMIT)), ranges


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
