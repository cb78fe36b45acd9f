"""Reading MPS and QPS, fixed and free. docs/how-to/file-formats.md states the rules where readers differ."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._checks import INFINITE
from sparsebox._files.loading import FormatError
from sparsebox._files.mps_sections import NO_SECTION, QUADRATIC, find_sections
from sparsebox._files.tokens import Table, repeats
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._problem import QuadraticProblem, quadratic_problem
from sparsebox._types import Indices, Sparse, Vector

_SENSES = ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE")
_VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI", "SC")
_BARE_BOUNDS = ("FR", "MI", "PL", "BV")
_UNKNOWN_ROW = "the row {} is not declared in ROWS"
_UNKNOWN_COLUMN = "the column {} is not declared in COLUMNS"


def read_mps(text: bytes, relax_integers: bool) -> tuple[QuadraticProblem, list[str]]:
    """The problem, and warnings about its file. Fixed format matters only where a name has a blank in it."""
    table = Table(text, "*")
    try:
        return _Reader(table, relax_integers).problem(), table.warnings
    except FormatError:
        cards = Table(text, "*", fixed=True)
        if not cards.fields.fits or np.array_equal(cards.counts, table.counts):
            raise
    return _Reader(cards, relax_integers).problem(), cards.warnings


class _Reader:
    """Reads a whole section at a time. Rows are numbered as in the file, with the N rows among them."""

    def __init__(self, table: Table, relax_integers: bool) -> None:
        self.table, self.relax_integers = table, relax_integers
        self.sections = find_sections(table)
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}

    def problem(self) -> QuadraticProblem:
        kinds = self.read_rows()
        objective = self.objective_row(kinds)
        entries, integers = self.read_columns()
        row_lb, row_ub, constant = self.read_row_limits(kinds, objective)
        lb, ub = self.read_bounds(integers)
        kept = np.flatnonzero(kinds != "N")
        row_names = list(self.rows)
        return quadratic_problem(
            self.read_quadratic(objective),
            np.zeros(len(self.columns)) if objective is None else entries[[objective]].toarray(),
            A=entries[kept],
            row_lb=row_lb[kept],
            row_ub=row_ub[kept],
            lb=lb,
            ub=ub,
            constant=constant,
            maximize=self.maximizes(),
            name=self.name(),
            variable_names=list(self.columns),
            row_names=[row_names[i] for i in kept.tolist()],
        )

    def lines(self, keyword: str, counts: tuple[int, ...], layout: str) -> tuple[Indices, Indices]:
        lines = self.sections.get(keyword, NO_SECTION).lines
        return self.table.expect(lines, counts, f"{layout} in {keyword}")

    def argument(self, keyword: str) -> Indices:
        """The one field of a section, on its header line or the next; none if there is no such section."""
        section = self.sections.get(keyword, NO_SECTION)
        if keyword in self.sections and section.size != 1:
            self.table.fail(section.header, "{} must be followed by exactly one word")
        return section.header + 1 + np.arange(section.size, dtype=np.int64)

    def name(self) -> str:
        return " ".join(self.table.words(0)[1:]) if "NAME" in self.sections else ""

    def maximizes(self) -> bool:
        senses = self.table.keywords(self.argument("OBJSENSE"), _SENSES, "a sense")
        return any(sense.startswith("MAX") for sense in senses)

    def read_rows(self) -> NDArray[np.str_]:
        starts, _ = self.lines("ROWS", (2,), "a type and a name (a name with blanks needs fixed format)")
        kinds = self.table.keywords(starts, ("N", "E", "L", "G"), "a type of row")
        rows = self.table.fields.find(starts + 1, self.rows, add=True)
        self.table.refuse(repeats(rows), starts + 1, "the row {} is declared twice")
        return kinds

    def objective_row(self, kinds: NDArray[np.str_]) -> int | None:
        field = self.argument("OBJNAME")
        named = self.table.look_up(field, self.rows, _UNKNOWN_ROW)
        self.table.refuse(kinds[named] != "N", field, "the objective {} is not an N row")
        candidates = named if len(named) else np.flatnonzero(kinds == "N")
        return int(candidates[0]) if len(candidates) else None

    def read_columns(self) -> tuple[Sparse, Indices]:
        """The entries of all rows, and a field that names each column between integer markers."""
        table = self.table
        starts, counts = self.lines("COLUMNS", (3, 5), "a column and one or two (row, value) pairs")
        line, fields = _pairs(starts, counts)
        mark = len(self.rows)
        rows = table.look_up(fields, {"'MARKER'": mark, "'marker'": mark, **self.rows}, _UNKNOWN_ROW)
        marker, names = rows == mark, starts[line]
        opens = table.keywords(fields[marker] + 1, ("'INTORG'", "'INTEND'"), "a marker") == "'INTORG'"
        integers = names[np.append(False, opens)[np.cumsum(marker)] & ~marker]
        if marker.any():
            rows, fields, names = rows[~marker], fields[~marker], names[~marker]
        columns = table.fields.find(names, self.columns, add=True)
        shape = len(self.rows), len(self.columns)
        cause = "this column already has an entry in the row {}"
        return self.matrix(rows, columns, fields, shape, cause), integers

    def matrix(
        self, rows: Indices, columns: Indices, fields: Indices, shape: tuple[int, int], repeated: str
    ) -> Sparse:
        """Each value follows its field. A repeated entry is refused: some readers add it and some drop it."""
        kind = np.int32 if len(rows) < 2**31 else np.int64
        values = self.table.numbers(fields + 1)
        entries = sp.coo_array((values, (rows.astype(kind), columns.astype(kind))), shape=shape)
        matrix = interruptibly(entries.tocsr, len(rows))
        if matrix.nnz < len(rows):
            self.table.refuse(repeats(rows * shape[1] + columns), fields, repeated)
        matrix.eliminate_zeros()
        return matrix

    def read_row_values(self, keyword: str) -> tuple[Indices, Vector, Indices]:
        """The rows that RHS or RANGES names, their values, and the fields of the names."""
        table = self.table
        starts, counts = self.lines(keyword, (2, 3, 4, 5), "a set name and one or two (row, value) pairs")
        _, fields = _pairs(starts, counts)
        rows = table.look_up(fields, self.rows, _UNKNOWN_ROW)
        values = _with_infinities(table.numbers(fields + 1, finite=False))
        self.warn_of_sets(starts[counts % 2 == 1], keyword)
        again = repeats(rows)
        table.warn(again, fields, f"the row {{}} occurs twice in {keyword}; the first value stands")
        return rows[~again], values[~again], fields[~again]

    def warn_of_sets(self, fields: Indices, keyword: str) -> None:
        sets = self.table.fields.find(fields, {}, add=True)
        second = np.flatnonzero(sets == 1)[:1]
        self.table.warn(sets[second] > 0, fields[second], f"{{}} is a second {keyword} set; all are merged")

    def read_row_limits(self, kinds: NDArray[np.str_], objective: int | None) -> tuple[Vector, Vector, float]:
        """Both limits of each row, and the objective's constant."""
        rows, values, fields = self.read_row_values("RHS")
        harmless = np.where(values > 0, "L", "G")
        impossible = np.isinf(values) & (kinds[rows] != harmless) & (kinds[rows] != "N")
        self.table.refuse(impossible, fields, "the row {} cannot meet an infinite right-hand side")
        self.table.refuse(np.isinf(values) & (rows == objective), fields, "the constant of {} is infinite")
        rhs = np.zeros(len(kinds))
        rhs[rows] = values
        lower, upper = np.where(kinds == "L", -np.inf, rhs), np.where(kinds == "G", np.inf, rhs)

        rows, values, fields = self.read_row_values("RANGES")
        self.table.warn(kinds[rows] == "N", fields, "the range of the N row {} is ignored")
        self.table.refuse(np.isinf(rhs[rows]), fields, "the row {} has a range but no finite right-hand side")
        down = (kinds[rows] == "L") | ((kinds[rows] == "E") & (values < 0))
        lower[rows[down]] = rhs[rows[down]] - abs(values[down])
        upper[rows[~down]] = rhs[rows[~down]] + abs(values[~down])
        return lower, upper, 0.0 if objective is None else 0.0 - float(rhs[objective])

    def read_bound_lines(self) -> tuple[NDArray[np.str_], Indices, Vector]:
        """The type of each bound, the field that names its column, and its value."""
        table = self.table
        starts, counts = self.lines("BOUNDS", (2, 3, 4), "a type, a set name, a column and a value")
        kinds = table.keywords(starts, _VALUED_BOUNDS + _BARE_BOUNDS, "a type of bound")
        valued = np.isin(kinds, _VALUED_BOUNDS)
        # Of three fields, the last is a column after a set name, or else a value after a column.
        second, last = (table.fields.find(k, self.columns) >= 0 for k in (starts + 1, starts + counts - 1))
        lacking = valued & ((counts == 2) | ((counts == 3) & last & ~second))
        table.refuse(lacking, starts, "a bound of type {} needs a value")
        has_value = valued | (counts == 4) | ((counts == 3) & second & ~last)
        fields = starts + counts - 1 - has_value
        values = np.zeros(len(starts))
        values[has_value] = _with_infinities(table.numbers(fields[has_value] + 1, finite=False))
        self.warn_of_sets(starts[fields == starts + 2] + 1, "BOUNDS")
        return kinds, fields, values

    def read_bounds(self, integers: Indices) -> tuple[Vector, Vector]:
        table = self.table
        kinds, fields, values = self.read_bound_lines()
        columns = table.look_up(fields, self.columns, _UNKNOWN_COLUMN)
        if not self.relax_integers:
            advice = "; pass relax_integers=True (--relax-integers) for the continuous relaxation"
            discrete = np.append(integers, fields[np.isin(kinds, ("BV", "LI", "UI"))])
            table.refuse(discrete >= 0, discrete, "the variable {} is integer" + advice)
            table.refuse(kinds == "SC", fields, "the variable {} is semi-continuous" + advice)

        def side(name: str, infinity: float, by_kind: dict[str, Any]) -> Vector:
            """One side of the box, with NaN where no line sets it."""
            given = np.select([kinds == kind for kind in by_kind], list(by_kind.values()), np.nan)
            table.refuse(given == -infinity, fields, f"the {name} bound of {{}} is {-infinity:+}")
            lines = np.flatnonzero(~np.isnan(given))[::-1]
            overruled = repeats(columns[lines])
            table.warn(overruled, fields[lines], f"a later line replaces this {name} bound of {{}}")
            bound = np.full(len(self.columns), np.nan)
            bound[columns[lines[~overruled]]] = given[lines[~overruled]]
            return bound

        low = {"LO": values, "LI": values, "FX": values, "FR": -np.inf, "MI": -np.inf, "BV": 0.0}
        high = {"UP": values, "UI": values, "FX": values, "SC": values, "FR": np.inf, "PL": np.inf, "BV": 1.0}
        lb, ub = side("lower", -np.inf, low), side("upper", np.inf, high)

        negative = np.isnan(lb[columns]) & (ub[columns] < 0)
        table.warn(negative, fields, "{} has a negative upper bound and no lower one, which becomes -inf")
        lb[columns[negative]] = -np.inf
        marked = table.fields.find(integers, self.columns)
        binary = np.isnan(lb[marked]) & np.isnan(ub[marked]) & ~repeats(marked)
        table.warn(binary, integers, "the integer variable {} has no bounds, and gets [0, 1]")
        ub[marked[binary]] = 1
        lb[np.isnan(lb)], ub[np.isnan(ub)] = 0, np.inf
        semi = columns[kinds == "SC"]  # zero, or within the bounds
        lb[semi], ub[semi] = np.minimum(lb[semi], 0), np.maximum(ub[semi], 0)
        return lb, ub

    def read_quadratic(self, objective: int | None) -> Sparse | None:
        table = self.table
        keyword = next((keyword for keyword in QUADRATIC if keyword in self.sections), None)
        if keyword is None:
            return None
        section = self.sections[keyword]
        if table.counts[section.lines.start - 1] == 2:
            field = np.array([section.header + 1], dtype=np.int64)
            other = table.look_up(field, self.rows, _UNKNOWN_ROW) != objective
            table.refuse(other, field, "{} is not the objective; quadratic constraints are not supported")
        starts, counts = self.lines(keyword, (3, 5), "two columns and a value")
        line, fields = _pairs(starts, counts)
        i = table.look_up(starts, self.columns, _UNKNOWN_COLUMN)[line]
        j = table.look_up(fields, self.columns, _UNKNOWN_COLUMN)
        shape = len(self.columns), len(self.columns)
        if keyword != "QMATRIX":
            cause = f"the entry with {{}} is given twice; {keyword} takes one triangle, and QMATRIX both"
            half = self.matrix(np.maximum(i, j), np.minimum(i, j), fields, shape, cause)
            return half + sp.tril(half, -1).T
        P = self.matrix(i, j, fields, shape, "the entry with {} is given twice")
        rows, columns = (abs(P - P.T) > 1e-10 * abs(P)).nonzero()
        unmatched = np.isin(i * shape[0] + j, rows.astype(np.int64) * shape[0] + columns)
        table.refuse(
            unmatched, fields, "QMATRIX is not symmetric: the entry with {} has no equal mirror image"
        )
        return P


def _pairs(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """The line and first field of each (name, value) pair, in file order. An odd field leads its line."""
    line = np.repeat(np.arange(len(starts)), counts // 2)
    second = np.diff(line, prepend=-1) == 0
    return line, (starts + counts % 2)[line] + 2 * second


def _with_infinities(values: Vector) -> Vector:
    return np.where(abs(values) >= INFINITE, np.copysign(np.inf, values), values)
