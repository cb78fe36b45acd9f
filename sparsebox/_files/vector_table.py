"""Finding the values of a vector, and their labels, in a table of text."""

import re
from contextlib import suppress
from typing import NoReturn

import numpy as np

from sparsebox._core.text.tokenizer import parse_numbers
from sparsebox._files.cells import Cells
from sparsebox._files.tokens import not_a_number, quoted
from sparsebox._types import Indices, Vector

_MAX_HEADINGS = 4  # rows above the values, such as a title, a header and units
_MAX_HEADING_CELLS = 100  # beyond one for each value
_R_WIDTH = 5  # R's `write` puts this many values on a line
_INDEX_HEADINGS = {"name", "names", "variable", "var", "index", "id", "i", "j"}
_NUMBER_LIKE = re.compile(r"[-+.\N{MINUS SIGN}]*(\d|(inf|infinity|nan)$)", re.IGNORECASE)  # even if malformed
_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}(,\d{3})+")


class VectorTable(Cells):
    """The values stand in one row or one column, perhaps under headings."""

    def __init__(self, text: str, size: int, names: list[str] | None) -> None:
        self.size, self.names = size, set(names or ())
        super().__init__(text, self.names)
        self.warnings: list[str] = []
        self.top = 0  # the first row of values
        while self.is_heading(self.top):
            self.top += 1
        self.drop_occasional_remarks()
        self.parsed = parse_numbers(self.words)

    def cells(self, row: int) -> Indices:
        return self.starts[row] + np.arange(self.counts[row])

    def is_heading(self, row: int) -> bool:
        below = len(self.starts) - row - 1
        if row >= _MAX_HEADINGS or below < 1 or self.counts[row] > self.size + _MAX_HEADING_CELLS:
            return False
        if row and below == self.size - 1 and self.counts[-1] < self.size:  # a word here is a spoilt value
            return False
        return (not row and self.heads_an_index(0)) or not any(map(_NUMBER_LIKE.match, self.row(row)))

    def heads_an_index(self, row: int) -> bool:
        """Whether a row opens with an empty cell and the last does not, as pandas and R write a header."""
        return row >= 0 and bool(self.columns[self.starts[row]] > self.columns[self.starts[-1]])

    def drop_occasional_remarks(self) -> None:
        """Those in the columns, right of all others, that only some rows fill."""
        counts = self.counts[self.top :]
        if self.delimiter != " " and len(counts) and 1 < counts.min() < counts.max():
            places = np.arange(len(self.words)) - np.repeat(self.starts, self.counts)
            extra = places >= counts.min()
            extra[: self.starts[self.top]] = False
            numeric = np.array([_NUMBER_LIKE.match(word) is not None for word in self.words])
            # A decimal comma also makes a row longer, but gives it one number more than the others.
            alike = np.ptp(np.add.reduceat(numeric, self.starts[self.top :], dtype=np.int64)) == 0
            if alike and not numeric[extra].any() and not self.has_variable(np.flatnonzero(extra)):
                self.keep(~extra)

    def has_variable(self, cells: Indices) -> bool:
        """Whether any of the cells is a name in the model, in upper or lower case."""
        words = [self.words[k] for k in cells.tolist()]
        if not self.names.isdisjoint(words):
            return True
        return not set(map(str.upper, words)).isdisjoint(map(str.upper, self.names))

    def locate(self) -> tuple[Indices, Indices | None]:
        """The cells of the values, and of their labels if they have any."""
        starts, counts = self.starts[self.top :], self.counts[self.top :]
        if not len(starts):
            return starts, None
        if len(starts) == 1:
            header = next(filter(self.has_variable, map(self.cells, range(self.top))), None)
            if self.size > 1 or header is not None:
                return self.locate_in_row(header)
        if counts.sum() == self.size > _R_WIDTH and (counts[:-1] == _R_WIDTH).all() and self.delimiter != ",":
            return starts[0] + np.arange(self.size), None
        width = int(np.bincount(counts).argmax())
        if (counts != width).any():
            self.refuse_row(self.top + int((counts != width).argmax()), f"{width} cell(s), as in other rows")
        if width == 1:
            return self.locate_single_column(starts), None
        return self.locate_among_columns(starts[:, None] + np.arange(width))

    def locate_in_row(self, header: Indices | None) -> tuple[Indices, Indices | None]:
        """`header` is the heading with the model's names. The row may be led by a label of its own."""
        cells = self.cells(self.top)
        led = self.heads_an_index(self.top - 1) or not _NUMBER_LIKE.match(self.words[cells[0]])
        if header is None and self.top and self.counts[self.top - 1] in (self.size, len(cells)):
            header = self.cells(self.top - 1)  # a heading of another length is a title
        if led and len(cells) == self.size + 1:
            cells, header = cells[1:], None if header is None else header[-self.size :]
        if header is not None and len(header) != len(cells):
            self.fail(cells[0], f"there are {len(cells):,} values under {len(header):,} names")
        return cells, header

    def locate_single_column(self, cells: Indices) -> Indices:
        wider_header = self.top and (self.counts[self.top - 1] > 1 or self.heads_an_index(self.top - 1))
        if wider_header and self.line(self.top).rstrip().endswith((",", ";")):
            self.fail(cells[0], "the value after {} is missing")
        # pandas heads an unnamed Series with 0, and gives each value of type float a point or an exponent.
        if self.top or len(cells) < 2 or self.words[0] != "0":
            return cells
        if len(cells) == self.size + 1:
            self.warnings.append(self.located(0, "{} is taken for a header, as pandas writes one"))
            return cells[1:]
        if len(cells) == self.size and not any(word.lstrip("-").isdigit() for word in self.words[1:]):
            self.warnings.append(
                self.located(0, "{} is taken for a value; if it is a header, one is missing")
            )
        return cells

    def locate_among_columns(self, cells: Indices) -> tuple[Indices, Indices]:
        """Besides an index, one column must hold numbers. Another has labels, and the rest are remarks."""
        numeric = (~np.isnan(self.parsed[cells])).mean(axis=0) >= 0.5
        textual = ~numeric
        if not numeric[1:].any() and _NUMBER_LIKE.match(self.words[cells[0, -1]]):
            numeric[-1] = True  # left to `values` to convert or refuse
        if numeric.sum() > 1 and numeric[0] and self.is_index(cells[:, 0]):
            numeric[0] = False
        if numeric.sum() != 1:
            self.refuse_row(self.top, "one value, with or without a name")
        values = cells[:, numeric.argmax()]
        shifted = self.columns[values] != self.columns[values[0]]
        if self.delimiter in ",;" and shifted.any():
            self.fail(values[shifted.argmax()], "{} is not in the column of the values above it")
        others = cells[:, ~numeric].T
        if len(others) == 1:
            return values, others[0]
        # Words that differ in every row are labels, even if the model has none of them.
        distinct = (c for c in cells[:, textual & ~numeric].T if len({self.words[k] for k in c}) == len(c))
        labels = next(filter(self.has_variable, others[::-1]), None)
        return values, next(distinct, others[0]) if labels is None else labels

    def is_index(self, column: Indices) -> bool:
        """Whether a first column of numbers holds labels. That needs evidence, since `1,5` may mean 1.5."""
        header = self.row(self.top - 1) if self.top else []
        if self.heads_an_index(self.top - 1) or (len(header) > 1 and header[0].lower() in _INDEX_HEADINGS):
            return True
        if re.match(r'\s*"[^"]*"[,;\s]+[^"\s]', self.line(self.top)):  # only the label is quoted, as in R
            return True
        index = self.parsed[column]
        counts_up = len(index) > 1 and index[0] in (0, 1) and (np.diff(index) == 1).all()
        return bool(counts_up) and any(
            "." in word or word.startswith("-") for word in self.words[column[0] :]
        )

    def refuse_row(self, row: int, expected: str) -> NoReturn:
        found = quoted(", ".join(self.row(row)[:30]))
        if re.search(r"\d[, ]\d", self.line(row)):
            found += "; decimal commas and thousands separators are not read, and an index needs a header"
        elif not any(map(_NUMBER_LIKE.match, self.row(row))):
            found += "; its value is missing or is not a number"
        elif self.counts[row] > 2:
            found += f"; a name that holds the delimiter {self.delimiter!r} must be in double quotes"
        self.fail(self.starts[row], f"expected {expected}, but found {found}")

    def values(self, cells: Indices) -> Vector:
        """Those that could not be converted may have a typographic minus or a decimal comma."""
        values = self.parsed[cells]
        unread = np.flatnonzero(np.isnan(values))
        point = "." if len(unread) and self.has_decimal_commas(cells) else ","
        for k in unread.tolist():
            word = self.words[cells[k]]
            with suppress(ValueError):
                values[k] = float(word.replace("\N{MINUS SIGN}", "-").replace(",", point))
            if np.isnan(values[k]):
                self.fail(cells[k], not_a_number(word))
        return values

    def has_decimal_commas(self, cells: Indices) -> bool:
        """Between semicolons a comma is decimal, unless there are points too or all could mark thousands."""
        words = [self.words[k] for k in cells.tolist()] if self.delimiter == ";" else []
        decimal = any("," in word and not _THOUSANDS.fullmatch(word) for word in words)
        return decimal and not any("." in word for word in words)
