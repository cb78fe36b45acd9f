"""Writing the LP format in the forms that CPLEX, Gurobi and HiGHS all take the same way."""

import json
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsebox._core.text.line_writer import join_terms
from sparsebox._files import names
from sparsebox._files.lp_reader import CONSTANT, UPPER_SUFFIX
from sparsebox._files.lp_sections import KEYWORDS
from sparsebox._files.writing import NO_BOUND, in_batches, labels
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Vector

_MAX_NAME_BYTES = 230  # CPLEX and Gurobi take 255; the rest is for a suffix
_LINE_WIDTH = 120  # aimed at; HiGHS and CPLEX have had limits near 500
_NUMBER_WIDTH = 20  # typical, with the sign and blanks
_RESERVED = {keyword.split()[0] for keyword in KEYWORDS} | {"FREE", "INF", "INFINITY", "NAN"}
_ILLEGAL = re.compile(r"[\s\0-\x1f\x7f+\-*^/:<>=\[\]\\|\ufeff\u2212\ud800-\udfff]")
_NUMBER_LIKE = re.compile(r"[\d.]|[eE]\d|$")
# What precedes the number of a term. The first four are chosen by `signs`.
_HEADS = (" + ", " - ", "\n   + ", "\n   - ", "", " >= ", " <= ", " = ", " *", " ^2", "\n ", "\n", " free")
_NONE, _AT_LEAST, _AT_MOST, _EQUALS, _TIMES, _SQUARED, _LINE, _BARE_LINE, _FREE = range(4, len(_HEADS))


class LpWriter:
    """The text is a sequence of terms, each a head, a number or NaN for none, and a tail that is a name."""

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem = problem
        columns, rows = names.variable_names(problem), names.row_names(problem)
        self.columns = columns if problem.variable_names is None else names.made_unique(columns, _legal)
        self.rows = rows if problem.row_names is None else names.made_unique(rows, _legal)
        self.changes = {
            "Variable": names.changes(columns, self.columns),
            "Constraint": names.changes(rows, self.rows),
        }
        cause = "cannot stand in the LP format, and are kept only in comments, which sparsebox reads back"
        self.warnings = names.renaming_warnings(
            [*self.changes["Variable"], *self.changes["Constraint"]], cause
        )
        self.terms_per_line = max(_LINE_WIDTH // (max(map(len, self.columns), default=0) + _NUMBER_WIDTH), 1)

    def batches(self) -> Iterator[bytes]:
        """The file, a few thousand terms at a time."""
        p = self.problem
        yield f"\\Problem name: {' '.join(p.name.split())}\n".encode()
        for kind, changes in self.changes.items():
            yield "".join(f"\\ {kind} {new} stands for {json.dumps(old)}\n" for old, new in changes).encode()
        yield f"{'Maximize' if p.maximize else 'Minimize'}\n {names.unused('obj', set(self.rows))}:".encode()
        # Every variable is listed, so that all are read back in their order.
        yield from self.terms(self.signs(p.q, np.arange(p.n)), abs(p.q), np.arange(p.n))
        if p.constant:
            yield f"\n   {'-' if p.constant < 0 else '+'} {abs(float(p.constant))!r} {CONSTANT}".encode()
        if p.P.nnz:
            yield b"\n   + ["
            yield from self.quadratic_terms()
            yield b" ] / 2"
        yield b"\nSubject To"
        yield from self.constraint_terms()
        yield b"\nBounds"
        yield from self.bound_terms()
        if p.constant:
            yield f"\n {CONSTANT} = 1".encode()
        yield b"\nEnd\n"

    def terms(self, heads: Indices, values: Vector, tails: Indices, *more: str) -> Iterator[bytes]:
        """A tail is a variable, or n for nothing, or else one of `more`."""
        all_tails = labels(" %s", self.columns, "", *more)
        return in_batches(join_terms, labels("%s", _HEADS), heads, all_tails, tails, values)

    def signs(self, values: Vector, places: Indices) -> Indices:
        """The head of each term: its sign, after a line break where its place in the sum calls for one."""
        return (values < 0) + 2 * ((places % self.terms_per_line == 0) & (places > 0))

    def quadratic_terms(self) -> Iterator[bytes]:
        half = sp.triu(self.problem.P, format="coo")
        square = half.row == half.col
        with np.errstate(over="ignore"):
            values = np.where(square, 1, 2) * half.data
        if np.isinf(values).any():
            raise ValueError("an entry of P is too large to be doubled, as the LP format requires")
        return self.terms(
            _interleaved(self.signs(values, np.arange(len(values))), np.where(square, _SQUARED, _TIMES)),
            _interleaved(abs(values), np.nan),
            _interleaved(half.row, np.where(square, self.problem.n, half.col)),
        )

    def constraint_terms(self) -> Iterator[bytes]:
        """Each row is its label, its entries and its right-hand side. A range takes two rows."""
        p = self.problem
        ranged = np.isfinite(p.row_lb) & np.isfinite(p.row_ub) & (p.row_lb != p.row_ub)
        rows = np.repeat(np.arange(p.m), 1 + ranged)
        second = np.diff(rows, prepend=-1) == 0
        A, lower, upper = p.A[rows] if ranged.any() else p.A, p.row_lb[rows], p.row_ub[rows]
        at_most = second | (np.isinf(lower) & np.isfinite(upper))
        comparison = np.select([lower == upper, at_most], [_EQUALS, _AT_MOST], _AT_LEAST)
        rhs = np.where(at_most, upper, np.maximum(lower, -NO_BOUND))
        places = np.arange(A.nnz) - np.repeat(A.indptr[:-1], np.diff(A.indptr))
        ends = _interleaved(A.indptr[:-1], A.indptr[1:])
        row_labels = [
            self.rows[i] + UPPER_SUFFIX * k + ":" for i, k in zip(rows.tolist(), second.tolist(), strict=True)
        ]
        return self.terms(
            np.insert(self.signs(A.data, places), ends, _interleaved(_LINE, comparison)),
            np.insert(abs(A.data), ends, _interleaved(np.nan, rhs)),
            np.insert(A.indices.astype(np.int64), ends, _interleaved(p.n + 1 + np.arange(len(rows)), p.n)),
            *row_labels,
        )

    def bound_terms(self) -> Iterator[bytes]:
        """`x free`, `x = v`, `x >= l` or `l <= x <= u`, for each variable whose bounds are not [0, ∞)."""
        n, j = self.problem.n, np.flatnonzero((self.problem.lb != 0) | (self.problem.ub < np.inf))
        lb, ub = self.problem.lb[j], self.problem.ub[j]
        both, free = (lb != ub) & np.isfinite(ub), np.isinf(lb) & np.isinf(ub)
        closing = np.select([both, free, lb == ub], [_AT_MOST, _FREE, _EQUALS], _AT_LEAST)
        return self.terms(
            _interleaved(np.where(both, _LINE, _BARE_LINE), _NONE, closing),
            _interleaved(np.where(both, lb, np.nan), np.nan, np.select([both, free], [ub, np.nan], lb)),
            _interleaved(np.where(both, n + 1, n), j, n),
            " <=",
        )


def _interleaved(*columns: ArrayLike) -> np.ndarray:
    """The first entry of each column, then the second of each, and so on. A scalar is repeated."""
    return np.column_stack(np.broadcast_arrays(*columns)).ravel()


def _legal(name: str) -> str:
    legal = name if name.isalnum() else _ILLEGAL.sub("_", name.replace("[", "(").replace("]", ")"))
    if _NUMBER_LIKE.match(legal) or legal.upper() in _RESERVED or legal == CONSTANT:
        legal = "_" + legal
    if len(legal) > _MAX_NAME_BYTES // 4:  # a character has up to four bytes
        legal = legal.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    return legal.replace(UPPER_SUFFIX, "_upper")
