"""Finding the values of a vector, and their labels, in a table of text."""

import re
from contextlib import suppress
from typing import NoReturn

import numpy as np

from sparsebox._core.text.tokenizer import Cells
from sparsebox._files.tokens import Table, not_a_number, quoted
from sparsebox._types import Indices, Vector

_MAX_HEADINGS = 4  # rows above the values, such as a title, a header and units
_MAX_HEADING_CELLS = 100  # beyond one for each value
_R_WIDTH = 5  # R's `write` puts this many values on a line
_INDEX_HEADINGS = {"name", "names", "variable", "var", "index", "id", "i", "j"}
_COMMENT = re.compile(rb'\n[ \t]*(%|```|"?sep=|#(?!N/A|[A-Z/0]+[!?])).*', re.IGNORECASE)  # but not #DIV/0!
_NUMBER_LIKE = re.compile(r"[-+.\N{MINUS SIGN}]*(\d|(inf|infinity|nan)$)", re.IGNORECASE)  # even if malformed
_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}(,\d{3})+")


class VectorTable(Table):
    """The values stand in one row or one column, perhaps under headings. Empty cells have no field."""

    def __init__(self, text: bytes, size: int, names: list[str] | None) -> None:
        self.text, self.size, self.names = _COMMENT.sub(b"\n", b"\n" + text)[1:], size, names or []
        super().__init__(Cells(self.text))
        self.parsed = self.fields.numbers(np.arange(self.fields.first[-1], dtype=np.int64))
        self.top = 0  # the first row of values
        while self.is_heading(self.top):
            self.top += 1

    def line(self, row: int) -> bytes:
        number = int(self.fields.line_numbers[row])
        return self.text.split(b"\n", number)[number - 1]

    def cells(self, row: int) -> Indices:
        return np.arange(*self.fields.first[row : row + 2], dtype=np.int64)

    def is_heading(self, row: int) -> bool:
        below = len(self.starts) - row - 1
        if row >= _MAX_HEADINGS or below < 1 or self.counts[row] > self.size + _MAX_HEADING_CELLS:
            return False
        if row and below == self.size - 1 and self.counts[-1] < self.size:  # a word here is a spoilt value
            return False
        return (not row and self.heads_an_index(0)) or not any(map(_NUMBER_LIKE.match, self.words(row)))

    def heads_an_index(self, row: int) -> bool:
        """Whether a row opens with an empty cell and the last does not, as pandas and R write a header."""
        empty = re.compile(rb'("")?[,;\t]|"" ')
        return row >= 0 and bool(empty.match(self.line(row))) and not empty.match(self.line(-1))

    def has_variable(self, fields: Indices) -> bool:
        """Whether any of the fields is a name in the model, in upper or lower case."""
        upper = dict.fromkeys(map(str.upper, self.names), 0) if len(fields) else {}
        return bool((self.fields.find(fields, upper, upper=True) >= 0).any())

    def locate(self) -> tuple[Indices, Indices | None]:
        """The fields of the values, and of their labels if they have any."""
        starts, counts = self.starts[self.top :], self.counts[self.top :]
        if not len(starts):
            return starts, None
        if len(starts) == 1:
            header = next(filter(self.has_variable, map(self.cells, range(self.top))), None)
            if self.size > 1 or header is not None:
                return self.locate_in_row(header)
        if counts.sum() == self.size > _R_WIDTH and (counts[:-1] == _R_WIDTH).all() and b"," not in self.text:
            return starts[0] + np.arange(self.size), None
        width = int(np.bincount(counts).argmax())
        if (counts != width).any():
            self.refuse_row(self.top + int((counts != width).argmax()), f"{width} cell(s), as in other rows")
        if width == 1:
            return self.locate_single_column(starts), None
        return self.locate_among_columns(starts[:, None] + np.arange(width))

    def locate_in_row(self, header: Indices | None) -> tuple[Indices, Indices | None]:
        """`header` is the heading with the model's names. The row may be led by a label of its own."""
        fields = self.cells(self.top)
        if header is None and self.top and re.search(rb"[,;\t]", self.line(self.top - 1)):
            above = self.cells(self.top - 1)
            header = above if len(above) - self.size in (0, 1) else None  # or else it is a title
        led = self.heads_an_index(self.top - 1) or not _NUMBER_LIKE.match(self.fields.word(fields[0]))
        if led and len(fields) == self.size + 1:
            fields, header = fields[1:], None if header is None else header[-self.size :]
        if header is not None and len(header) != len(fields):
            self.fail(fields[0], f"there are {len(fields):,} values under {len(header):,} names")
        return fields, header

    def locate_single_column(self, fields: Indices) -> Indices:
        wider_header = self.top and (self.counts[self.top - 1] > 1 or self.heads_an_index(self.top - 1))
        if wider_header and self.line(self.top).rstrip().endswith((b",", b";")):
            self.fail(fields[0], "the value after {} is missing")
        # pandas heads an unnamed Series with 0, and gives each value of type float a point or an exponent.
        if self.top or len(fields) < 2 or self.fields.word(0) != "0":
            return fields
        if len(fields) == self.size + 1:
            self.warnings.append(self.located(0, "{} is taken for a header, as pandas writes one"))
            return fields[1:]
        if len(fields) == self.size and not re.search(rb"\n-?\d+(\n|$)", self.text.lstrip()):
            self.warnings.append(
                self.located(0, "{} is taken for a value; if it is a header, one is missing")
            )
        return fields

    def locate_among_columns(self, cells: Indices) -> tuple[Indices, Indices]:
        """Besides an index, one column must hold numbers. Another has labels, and the rest are remarks."""
        numeric = (~np.isnan(self.parsed[cells])).mean(axis=0) >= 0.5
        if not numeric[1:].any() and _NUMBER_LIKE.match(self.fields.word(cells[0, -1])):
            numeric[-1] = True  # left to `values` to convert or refuse
        if numeric.sum() > 1 and numeric[0] and self.is_index(cells[:, 0]):
            numeric[0] = False
        if numeric.sum() != 1:
            self.refuse_row(self.top, "one value, with or without a name")
        others = cells[:, ~numeric].T
        labels = next(filter(self.has_variable, others[::-1]), others[0]) if len(others) > 1 else others[0]
        return cells[:, numeric.argmax()], labels

    def is_index(self, column: Indices) -> bool:
        """Whether a first column of numbers holds labels. That needs evidence, since `1,5` may mean 1.5."""
        header = self.words(self.top - 1) if self.top else []
        if self.heads_an_index(self.top - 1) or (len(header) > 1 and header[0].lower() in _INDEX_HEADINGS):
            return True
        if re.match(rb'\s*"[^"]*"[,;\s]+[^"\s]', self.line(self.top)):  # only the label is quoted, as in R
            return True
        index = self.parsed[column]
        counts_up = len(index) > 1 and index[0] in (0, 1) and (np.diff(index) == 1).all()
        rows = self.text.split(b"\n", int(self.fields.line_numbers[self.top]) - 1)[-1]
        return bool(counts_up and re.search(rb"\.|[,; \t]-", rows))

    def refuse_row(self, row: int, expected: str) -> NoReturn:
        found = quoted(", ".join(map(self.fields.word, self.cells(row)[:30].tolist())))
        if re.search(rb"\d[, ]\d", self.line(row)):
            found += "; decimal commas and thousands separators are not read, and an index needs a header"
        self.fail(self.starts[row], f"expected {expected}, but found {found}")

    def values(self, fields: Indices) -> Vector:
        """Those that the tokenizer could not convert may have a typographic minus or a decimal comma."""
        values = self.parsed[fields]
        unread = np.flatnonzero(np.isnan(values))
        point = "." if len(unread) and self.has_decimal_commas(fields) else ","
        for k in unread.tolist():
            word = self.fields.word(fields[k])
            with suppress(ValueError):
                values[k] = float(word.replace("\N{MINUS SIGN}", "-").replace(",", point))
            if np.isnan(values[k]):
                self.fail(fields[k], not_a_number(word))
        return values

    def has_decimal_commas(self, fields: Indices) -> bool:
        """Between semicolons a comma is decimal, unless there are points too or all could mark thousands."""
        words = list(map(self.fields.word, fields.tolist())) if b";" in self.line(self.top) else []
        decimal = any("," in word and not _THOUSANDS.fullmatch(word) for word in words)
        return decimal and not any("." in word for word in words)
