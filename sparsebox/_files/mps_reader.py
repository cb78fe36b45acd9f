"""Reading MPS and QPS, fixed and free."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.text.tokenizer import Words
from sparsebox._files import bounds
from sparsebox._files.loading import FormatError
from sparsebox._files.mps_sections import NO_SECTION, QUADRATIC, find_mps_sections
from sparsebox._files.origin import Origin, mps_origin, opening_comments
from sparsebox._files.tokens import Table, repeats
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Sparse, Vector

_SENSES = ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE")
_VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI", "SC", "SI")
_BARE_BOUNDS = ("FR", "MI", "PL", "BV")
_UNKNOWN_ROW = "the row {} is not declared in ROWS"
_CARD_ROW_COLUMN = 14  # where the row's name starts in fixed format, counting from 0
_PULP_SENSE = re.compile(rb"(?im)^[ \t]*\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)")
_LP_SOLVE_MAXIMUM = re.compile(rb"(?im)^[ \t]*\*<meta[ \t]+origsense='MAX'")
_PULP_NUMBER = re.compile(r"-?\d\.\d{12}e([-+]?\d+)")
_SYMMETRY_RTOL = 1e-10  # as for a P that is passed in memory


def read_mps(text: bytes, relax_integers: bool) -> tuple[QuadraticProblem, list[str]]:
    """The problem, and warnings about its file."""
    try:
        return _read_free_or_fixed(text, relax_integers)
    except FormatError:
        if b"$" not in text or (marked := _with_remarks_marked(text)) == text:
            raise
    return _read_free_or_fixed(marked, relax_integers)


def _with_remarks_marked(text: bytes) -> bytes:
    """`$word` starts a remark, unless it is a name: one of those is first or second on some line."""
    pairs = re.findall(rb"(?m)^[ \t]+(\S+)[ \t]+(\S+)", text)
    names = {word for pair in pairs for word in pair if word.startswith(b"$")}
    return re.sub(rb"(?<!\S)\$\S+", lambda word: word[0] if word[0] in names else b"$", text)


def _read_free_or_fixed(text: bytes, relax_integers: bool) -> tuple[QuadraticProblem, list[str]]:
    """Fixed format matters only where a name has a blank in it."""
    table = Table(Words(text, "*"))
    try:
        return _MpsReader(table, text, relax_integers).problem(), table.warnings
    except FormatError:
        cards = Words(text, "*", fixed=True)
        if not cards.fits or np.array_equal(cards.first, table.fields.first):
            raise
    table = Table(cards)
    return _MpsReader(table, text, relax_integers).problem(), table.warnings


class _MpsReader:
    """Reads a whole section at a time. Rows are numbered as in the file, with the N rows among them."""

    def __init__(self, table: Table, text: bytes, relax_integers: bool) -> None:
        self.table, self.relax_integers = table, relax_integers
        self.head = opening_comments(text, b"*")
        self.origin = mps_origin(self.head)
        self.lp_solve_maximum = self.origin is Origin.LP_SOLVE and bool(_LP_SOLVE_MAXIMUM.search(self.head))
        self.sections = find_mps_sections(table)
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}

    def problem(self) -> QuadraticProblem:
        kinds = self.read_rows()
        objective = self.objective_row(kinds)
        entries, integers, values, costs = self.read_columns(objective)
        P = self.read_quadratic(objective)
        row_lb, row_ub, objective_rhs = self.read_row_bounds(kinds, objective)
        lb, ub = self.read_bounds(integers)
        n = len(self.columns)  # the later sections may have added some
        entries.resize(len(kinds), n)
        if P is not None:
            P.resize(n, n)
        self.argument("REFROW")  # it only weights special ordered sets
        kept = np.flatnonzero(kinds != "N")
        row_names = list(self.rows)
        q = np.zeros(n) if objective is None else entries[[objective]].toarray()
        maximize = self.maximizes()
        return QuadraticProblem(
            P,
            0.0 - q if maximize and self.has_negated_costs(values, costs) else q,
            A=entries[kept],
            row_lb=row_lb[kept],
            row_ub=row_ub[kept],
            lb=lb,
            ub=ub,
            constant=self.constant(objective_rhs, maximize),
            maximize=maximize,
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
        section = self.sections.get("NAME", NO_SECTION)
        return " ".join(self.table.fields.word(section.header + 1 + k) for k in range(section.size))

    def maximizes(self) -> bool:
        """PuLP, and lp_solve in fixed format, state the sense only in a comment above the first section."""
        if self.lp_solve_maximum and "OBJSENSE" not in self.sections:
            return True
        senses = [sense.upper() == b"MAX" for sense in _PULP_SENSE.findall(self.head)]
        field = self.argument("OBJSENSE")
        senses += [sense.startswith("MAX") for sense in self.table.keywords(field, _SENSES, "a sense")]
        self.table.warn(np.full(len(field), len(set(senses)) > 1), field, "{} overrules the *SENSE comment")
        return bool(senses and senses[-1])

    def constant(self, rhs: float, maximize: bool) -> float:
        """Most programs negate the constant in RHS. GLPK never does, and lp_solve only to maximize."""
        if self.origin is Origin.LP_SOLVE:
            return 0.0 - rhs if maximize and self.lp_solve_maximum else rhs
        return rhs if self.origin is Origin.GLPK else 0.0 - rhs

    def has_negated_costs(self, values: Indices, costs: Indices) -> bool:
        """For a maximization without OBJSENSE, lp_solve and PuLP 4 negate the costs, and PuLP 3 does not."""
        if "OBJSENSE" in self.sections:
            return False
        if self.lp_solve_maximum:
            return True
        versions = self.pulp_versions(costs)
        if versions == {None}:
            versions = self.pulp_versions(values)
        if versions == {None} or versions >= {3, 4}:
            cause = "the numbers do not tell whether PuLP negated the costs, such as {}; write the file with"
            self.table.fail(costs[0], f"{cause} with_objsense=True")
        if 4 in versions:
            cause = "the costs below {} are taken to be negated, as PuLP 4 writes them"
            self.table.warnings.append(self.table.located(0, cause))
        return 4 in versions

    def pulp_versions(self, fields: Indices) -> set[int | None]:
        """PuLP 3 writes e+00 and e-02, and PuLP 4 e0 and e-2. None stands for e-10, which both write."""
        numbers = (_PULP_NUMBER.fullmatch(self.table.fields.word(field)) for field in fields.tolist())
        return {
            3 if exponent.startswith(("+", "-0")) else None if exponent[0] == "-" and exponent[2:] else 4
            for exponent in {number[1] for number in numbers if number}
        }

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

    def read_columns(self, objective: int | None) -> tuple[Sparse, Indices, Indices, Indices]:
        """The entries of all rows; and the fields of the integer columns, of all values and of the costs."""
        table = self.table
        starts, counts, owners = self.read_column_lines()
        line, fields = _pairs(starts, counts)
        mark = len(self.rows)
        rows = table.look_up(fields, {"'MARKER'": mark, "'marker'": mark, **self.rows}, _UNKNOWN_ROW)
        marker, names = rows == mark, owners[line]
        opens = table.keywords(fields[marker] + 1, ("'INTORG'", "'INTEND'"), "a marker") == "'INTORG'"
        integers = names[np.append(False, opens)[np.cumsum(marker)] & ~marker]
        if marker.any():
            rows, fields, names = rows[~marker], fields[~marker], names[~marker]
        columns = table.fields.find(names, self.columns, add=True)
        shape = len(self.rows), len(self.columns)
        cause = "this column already has an entry in the row {}"
        costs = fields[rows == objective] + 1 if objective is not None else fields[:0]
        return self.matrix(rows, columns, fields, shape, cause), integers, fields + 1, costs

    def read_column_lines(self) -> tuple[Indices, Indices, Indices]:
        """The first field, the number of fields and the column's field of each line.

        In fixed format, a line whose name is blank continues the column above.
        """
        table, lines = self.table, self.sections["COLUMNS"].lines
        starts, counts = table.starts[lines], table.counts[lines]
        continues = (counts == 2) | (counts == 4)
        continues[continues] = table.fields.columns(starts[continues]) >= _CARD_ROW_COLUMN
        continues[:1] = False
        layout = "a column and one or two (row, value) pairs in COLUMNS"
        table.expect(lines.start + np.flatnonzero(~continues) if continues.any() else lines, (3, 5), layout)
        return starts, counts, np.maximum.accumulate(np.where(continues, 0, starts))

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
        values = bounds.with_infinities(table.numbers(fields + 1, finite=False))
        self.set_numbers(starts[counts % 2 == 1], keyword)
        again = repeats(rows)
        table.warn(again, fields, f"the row {{}} occurs twice in {keyword}; the first value stands")
        return rows[~again], values[~again], fields[~again]

    def set_numbers(self, fields: Indices, keyword: str) -> Indices:
        """The number of the set that each field names, with a warning if there are several."""
        sets = self.table.fields.find(fields, {}, add=True)
        second = np.flatnonzero(sets == 1)[:1]
        self.table.warn(sets[second] > 0, fields[second], f"{{}} is a second {keyword} set; all are merged")
        return sets

    def read_row_bounds(self, kinds: NDArray[np.str_], objective: int | None) -> tuple[Vector, Vector, float]:
        """Both bounds of each row, and the objective's right-hand side."""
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
        return lower, upper, 0.0 if objective is None else float(rhs[objective])

    def read_bound_lines(self) -> tuple[NDArray[np.str_], Indices, Vector]:
        """The type, column field and value of each bound. The first set, which prevails, comes last."""
        table = self.table
        starts, counts = self.lines("BOUNDS", (2, 3, 4), "a type, a set name, a column and a value")
        kinds = table.keywords(starts, _VALUED_BOUNDS + _BARE_BOUNDS, "a type of bound")
        valued = np.isin(kinds, _VALUED_BOUNDS)
        # Of three fields, the last is a column after a set name, or else a value after a column.
        second, last = (table.fields.find(k, self.columns) >= 0 for k in (starts + 1, starts + counts - 1))
        lacking = valued & ((counts == 2) | ((counts == 3) & last & ~second))
        table.refuse(lacking, starts, "a bound of type {} needs a value")
        has_value = valued | (counts == 4) | ((counts == 3) & second & ~last)
        bare = np.flatnonzero(has_value & ~valued & (counts == 3))  # a set may be named like a column
        has_value[bare] = ~np.isnan(table.fields.numbers(starts[bare] + 2))
        fields = starts + counts - 1 - has_value
        values = np.zeros(len(starts))
        values[has_value] = bounds.with_infinities(table.numbers(fields[has_value] + 1, finite=False))
        sets, has_set = np.zeros(len(starts), np.int64), fields == starts + 2
        sets[has_set] = self.set_numbers(starts[has_set] + 1, "BOUNDS")
        order = np.argsort(-sets, kind="stable")
        return kinds[order], fields[order], values[order]

    def read_bounds(self, integers: Indices) -> tuple[Vector, Vector]:
        table, used = self.table, len(self.columns)
        kinds, fields, values = self.read_bound_lines()
        columns = table.fields.find(fields, self.columns, add=True)
        bounds.warn_of_unused(table, fields, columns, used)
        semi = np.isin(kinds, ("SC", "SI"))
        if not self.relax_integers:
            discrete = np.append(integers, fields[np.isin(kinds, ("BV", "LI", "UI", "SI"))])
            bounds.refuse_discrete(table, discrete, fields[semi])

        def vector(which: str, by_kind: dict[str, Any]) -> Vector:
            given = np.select([kinds == kind for kind in by_kind], list(by_kind.values()), np.nan)
            k = ~np.isnan(given)
            return bounds.bound_vector(table, which, fields[k], columns[k], given[k], len(self.columns))

        lower = dict.fromkeys(("LO", "LI", "FX"), values) | {"FR": -np.inf, "MI": -np.inf, "BV": 0.0}
        upper = dict.fromkeys(("UP", "UI", "FX", "SC", "SI"), values) | {
            "FR": np.inf,
            "PL": np.inf,
            "BV": 1.0,
        }
        lb, ub = vector("lower", lower), vector("upper", upper)

        negative = np.isnan(lb[columns]) & (ub[columns] < 0)
        table.warn(negative, fields, "{} has a negative upper bound and no lower one, which becomes -inf")
        lb[columns[negative]] = -np.inf
        if self.origin is Origin.LP_SOLVE:  # its integers are not binary by default
            integers = integers[:0]
        marked = table.fields.find(integers, self.columns)
        binary = np.isnan(lb[marked]) & np.isnan(ub[marked]) & ~repeats(marked)
        table.warn(binary, integers, "the integer variable {} has no bounds, and gets [0, 1]")
        ub[marked[binary]] = 1
        lb[np.isnan(lb)], ub[np.isnan(ub)] = 0, np.inf
        bounds.relax_semicontinuous(lb, ub, columns[semi])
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
        i = table.fields.find(starts, self.columns, add=True)[line]
        j = table.fields.find(fields, self.columns, add=True)
        shape = len(self.columns), len(self.columns)
        if keyword != "QMATRIX":
            cause = f"the entry with {{}} is given twice; {keyword} takes one triangle, and QMATRIX both"
            half = self.matrix(np.maximum(i, j), np.minimum(i, j), fields, shape, cause)
            return sp.csr_array(half + sp.tril(half, -1).T)
        P = self.matrix(i, j, fields, shape, "the entry with {} is given twice")
        rows, columns = (abs(P - P.T) > _SYMMETRY_RTOL * abs(P)).nonzero()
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
