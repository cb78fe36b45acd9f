"""Reading the LP format of CPLEX, as it and other solvers and modelling tools write it."""

import json
import re
import unicodedata
from itertools import islice

import numpy as np
import scipy.sparse as sp

from sparsebox._core.text.lp_parser import GrammarError, Kind, Parser, Role, Tokens
from sparsebox._core.text.tokenizer import parse_numbers
from sparsebox._files import bounds, names
from sparsebox._files.loading import FormatError
from sparsebox._files.lp_arithmetic import arithmetic_in
from sparsebox._files.lp_sections import SENSES, find_lp_sections
from sparsebox._files.origin import Origin, lp_origin
from sparsebox._files.tokens import Table, not_a_number, quoted
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import Indices, Sparse, Vector

# Not all readers take `l <= terms <= u`, so the writer adds a row, with this after its name, for u.
UPPER_SUFFIX = "~upper"
# Gurobi takes a bare constant for a variable, so the writer multiplies it by this one, which is fixed at 1.
CONSTANT = "~constant"
_RENAMED = re.compile(rb'\n\\ (Variable|Constraint) (\S+) stands for (".*")')
_TITLE = re.compile(rb"\\(?: ?Problem name: | Model |\* Source Pyomo model name=|\* (?=.*\*\\))(.*)")
_GLPK_CONSTANT = re.compile(rb"\n[ \t]*\\\*[ \t]+constant[ \t]+term[ \t]+=[ \t]+(\S+)", re.IGNORECASE)
_HEAD = 1000  # bytes at the start of a file in which the title is sought
_LISTS = {"integers": Role.INTEGER, "binaries": Role.BINARY, "semicontinuous": Role.SEMICONTINUOUS}
_MAX_CACHED_NAMES = 2**20  # keeps the cache of `Fields.find` to 100 MB


def read_lp(text: bytes, relax_integers: bool) -> tuple[QuadraticProblem, list[str]]:
    """The problem, and warnings about its file."""
    reader = _LpReader(text if text.isascii() else text.replace("\N{MINUS SIGN}".encode(), b"-"))
    return reader.problem(relax_integers), reader.table.warnings


class _LpReader:
    """Each occurrence of a variable has a token in `fields`, a role, a value and a column."""

    def __init__(self, text: bytes) -> None:
        self.text, self.origin = text, lp_origin(text)
        self.tokens = Tokens(text, spaced=self.origin is Origin.GUROBI)
        self.table = Table(self.tokens)
        # Programs leave a blank after a coefficient, so `2x` shows an edit, unless it is a name of PuLP's.
        edited = self.tokens.first_attached >= 0 and self.origin is not Origin.PULP
        self.typed = self.origin is Origin.UNKNOWN or edited
        # COIN-OR writes (-∞, u] as `x <= u` and then `x Free`.
        self.parser = Parser(self.tokens, free_keeps_upper=self.origin is Origin.COIN)
        self.sections = find_lp_sections(self.table, self.tokens.kinds)
        self.constant, self.objective_size = 0.0, 0
        try:
            self.parse()
        except GrammarError as error:
            self.refuse_arithmetic_at(error.args[0])
            self.table.fail(error.args[0], self.explained(*error.args))
        self.fields, self.roles, self.values = self.parser.occurrences()
        self.variables: dict[str, int] = {}
        distinct = min(len(self.fields) // 4, _MAX_CACHED_NAMES)
        self.columns = self.tokens.find(self.fields, self.variables, add=True, distinct=distinct)
        self.n = len(self.variables)
        self.check_typed_names()

    def parse(self) -> None:
        for name, _, start, stop in self.sections:
            if name in SENSES:
                self.constant = self.parser.objective(start, stop) or self.commented_constant()
                self.objective_size = len(self.parser.occurrences()[0])
            elif name == "constraints":
                self.parser.constraints(start, stop)
            elif name == "bounds":
                self.parser.bounds(start, stop)
            elif name in _LISTS:
                self.parser.variables(start, stop, _LISTS[name])

    def commented_constant(self) -> float:
        """GLPK states the objective's constant only in a comment."""
        comment = _GLPK_CONSTANT.search(self.text) if self.origin is Origin.GLPK else None
        word = comment[1].decode() if comment else "0"
        constant = float(parse_numbers([word])[0])
        if comment and not np.isfinite(constant):
            line = self.text.count(b"\n", 0, comment.end()) + 1
            raise FormatError(f"line {line}: the constant term {not_a_number(word)}")
        return constant

    def check_typed_names(self) -> None:
        """Programs write names that look like arithmetic, so only names that may be typed are checked."""
        if self.typed:
            first = 0
        elif self.origin is Origin.SPARSEBOX:  # its objective lists every variable that it wrote
            first = self.columns[: self.objective_size].max(initial=-1) + 1
        else:
            return
        for name in islice(self.variables, first, None):
            if name.isascii() and name.isidentifier():
                continue
            if cause := arithmetic_in(name, self.variables):
                self.table.fail(self.first_token(name), cause)
            composed = unicodedata.normalize("NFC", name)
            if composed != name and composed in self.variables:
                cause = "{} is spelt in two ways, with its accent as a character of its own and without"
                self.table.fail(self.first_token(name), cause)

    def refuse_arithmetic_at(self, token: int) -> None:
        """Arithmetic in this token or the one before is the likely reason why the grammar failed."""
        for k in range(max(token - 1, 0), token + 1) if self.typed else ():
            if self.tokens.kinds[k] == Kind.NAME and (cause := arithmetic_in(self.tokens.word(k), ())):
                self.table.fail(k, cause)

    def first_token(self, variable: str) -> int:
        return int(self.fields[np.argmax(self.columns == self.variables[variable])])

    def explained(self, token: int, cause: str) -> str:
        """The parser's complaint, or a likelier cause."""
        word = self.tokens.word(token)
        if self.tokens.kinds[token] == Kind.ARROW:
            return "indicator constraints are not supported"
        if re.search(rb"(?i)imize\s+multi-objectives", self.text[:_HEAD]):
            return "several objectives are not supported"
        if cause.endswith("not a number"):
            return not_a_number(word)
        return cause if word.isascii() else f"{cause}, which has a character that is not ASCII"

    def problem(self, relax_integers: bool) -> QuadraticProblem:
        self.warn_of_ambiguous_names()
        lb, ub = self.read_bounds(relax_integers)
        A, row_lb, row_ub, row_names = _with_ranges_joined(*self.read_constraints())
        P, q = self.read_objective()
        title = _TITLE.search(self.text[:_HEAD])
        original = self.original_names()
        problem = QuadraticProblem(
            P,
            q,
            A,
            row_lb,
            row_ub,
            lb,
            ub,
            constant=self.constant,
            maximize=self.sections[0].name == "maximize",
            name=title[1].decode(errors="ignore").removesuffix("*\\").strip() if title else "",
            variable_names=_restored(list(self.variables), original[b"Variable"]),
            row_names=_restored(row_names, original[b"Constraint"]),
        )
        return _with_constant_folded(problem) if self.variables.get(CONSTANT) == self.n - 1 else problem

    def warn_of_ambiguous_names(self) -> None:
        def warn(token: int, cause: str) -> None:
            self.table.warnings.append(self.table.located(token, cause))

        for section in self.sections[1:]:
            if section.start == section.header + 1 and self.tokens.word(section.header) in self.variables:
                warn(section.header, "{} is taken to start a section, though a variable has this name")
                break
        if self.origin is Origin.GUROBI:
            split = re.compile(r"[^[]*?[-+*^<>=]|\d")
            if name := next(filter(split.match, self.variables), None):
                warn(self.first_token(name), "{} is taken for one name, as in Gurobi, which wrote this file")
        elif self.tokens.first_attached >= 0 and self.text.startswith(b"\\*"):  # PuLP lets names be 2a
            warn(self.tokens.first_attached, "the digits before {} are taken for its coefficient")

    def read_objective(self) -> tuple[Sparse, Vector]:
        columns, values = self.columns[: self.objective_size], self.values[: self.objective_size]
        linear = self.roles[: self.objective_size] == Role.LINEAR
        q = np.bincount(columns[linear], values[linear], self.n).astype(np.float64)
        i, j = columns[~linear].reshape(-1, 2).T
        # The bracket is xᵀPx, so P takes half of each product, and half again at the mirror image.
        half = sp.csr_array((values[~linear][::2], (i, j)), shape=(self.n, self.n))
        P = 0.5 * half + 0.5 * half.T
        if not (np.isfinite(q).all() and np.isfinite(P.data).all() and np.isfinite(self.constant)):
            self.table.fail(0, "the terms of the objective overflow when they are added")
        return P, q

    def read_constraints(self) -> tuple[Sparse, Vector, Vector, list[str]]:
        starts, labels, ends, lower, upper = self.parser.rows()
        lower, upper = bounds.with_infinities(lower), bounds.with_infinities(upper)
        impossible = ~((lower < np.inf) & (upper > -np.inf))
        self.table.refuse(impossible, starts, "the constraint at {} cannot meet an infinite right-hand side")
        indptr = np.append(0, ends - self.objective_size)
        terms = slice(self.objective_size, self.objective_size + indptr[-1])
        kind = np.int32 if len(self.fields) < 2**31 else np.int64
        arrays = self.values[terms].copy(), self.columns[terms].astype(kind), indptr.astype(kind)
        A = sp.csr_array(arrays, shape=(len(ends), self.n))
        interruptibly(A.sum_duplicates, A.nnz)
        A.eliminate_zeros()
        overflowing = A.indptr.searchsorted(np.flatnonzero(np.isinf(A.data)), side="right") - 1
        self.table.refuse(overflowing >= 0, starts[overflowing], "terms overflow when they are added")
        return A, lower, upper, self.row_names(labels)

    def row_names(self, labels: Indices) -> list[str]:
        given = [self.tokens.word(token) for token in labels[labels >= 0].tolist()]
        taken = set(given)
        if len(taken) < len(given):
            unique = names.made_unique(given)
            self.table.warnings += names.renaming_warnings(
                names.changes(given, unique), "of constraints repeat"
            )
            given, taken = unique, set(unique)
        if len(given) == len(labels):
            return given
        remaining = iter(given)
        return [
            next(remaining) if token >= 0 else names.unused(f"r{i}", taken) for i, token in enumerate(labels)
        ]

    def read_bounds(self, relax_integers: bool) -> tuple[Vector, Vector]:
        declared = np.flatnonzero(self.roles >= Role.LOWER)
        fields, roles, columns = self.fields[declared], self.roles[declared], self.columns[declared]
        values = bounds.with_infinities(self.values[declared])
        binary, semi = roles == Role.BINARY, roles == Role.SEMICONTINUOUS
        if not relax_integers:
            bounds.refuse_discrete(self.table, fields[binary | (roles == Role.INTEGER)], fields[semi])
        used = self.columns[: len(self.columns) - len(declared)].max(initial=-1) + 1
        bounds.warn_of_unused(self.table, fields, columns, used)
        lb, ub = (
            bounds.bound_vector(self.table, which, fields[given], columns[given], values[given], self.n)
            for which, given in (("lower", roles == Role.LOWER), ("upper", roles == Role.UPPER))
        )
        if self.origin is Origin.OR_TOOLS:  # it writes every finite lower bound, even 0
            lb[np.isnan(lb) & ~np.isnan(ub)] = -np.inf
        negative = np.isnan(lb[columns]) & (ub[columns] < 0)
        self.table.warn(negative, fields, "{} has a negative upper bound and no lower one, which stays 0")
        lb[np.isnan(lb)], ub[np.isnan(ub)] = 0, np.inf
        binaries = columns[binary]
        lb[binaries], ub[binaries] = np.maximum(lb[binaries], 0), np.minimum(ub[binaries], 1)
        bounds.relax_semicontinuous(lb, ub, columns[semi])
        return lb, ub

    def original_names(self) -> dict[bytes, dict[str, str]]:
        """What the writer's comments say of the names that it had to change."""
        original: dict[bytes, dict[str, str]] = {b"Variable": {}, b"Constraint": {}}
        for kind, name, literal in _RENAMED.findall(self.text):
            try:
                original[kind][name.decode()] = json.loads(literal)
            except ValueError:
                self.table.warnings.append(f"the comment that renames {quoted(name.decode())} is damaged")
        return original


def _restored(written: list[str], original: dict[str, str]) -> list[str]:
    return [original.get(name, name) for name in written] if original else written


def _with_constant_folded(p: QuadraticProblem) -> QuadraticProblem:
    """Without the last variable, if it only carries the constant of the objective."""
    if p.lb[-1] != 1 or p.ub[-1] != 1 or p.n - 1 in p.A.indices or p.n - 1 in p.P.indices:
        return p
    kept = {name: getattr(p, name)[:-1] for name in ("q", "lb", "ub", "variable_names")}
    return changed(p, P=p.P[:-1, :-1], A=p.A[:, :-1], constant=p.constant + float(p.q[-1]), **kept)


def _with_ranges_joined(
    A: Sparse, lower: Vector, upper: Vector, row_names: list[str]
) -> tuple[Sparse, Vector, Vector, list[str]]:
    """One constraint for each pair of rows that the writer made of a range."""
    one_sided = np.isinf(lower) != np.isinf(upper)
    pairs = np.flatnonzero(one_sided[:-1] & one_sided[1:] & np.isinf(upper[:-1]) & np.isinf(lower[1:]))
    first = np.array([i for i in pairs.tolist() if row_names[i + 1] == row_names[i] + UPPER_SUFFIX], np.int64)
    if not len(first):
        return A, lower, upper, row_names
    first = first[np.diff((A[first] != A[first + 1]).indptr) == 0]
    upper[first] = upper[first + 1]
    kept = np.delete(np.arange(len(lower)), first + 1)
    return A[kept], lower[kept], upper[kept], [row_names[i] for i in kept.tolist()]
