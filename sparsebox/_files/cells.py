"""A table of text, split into cells by `csv`."""

import csv
import io
import re
from collections.abc import Container
from contextlib import suppress
from itertools import compress, count, pairwise
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from sparsebox._files.loading import FormatError
from sparsebox._files.tokens import quoted
from sparsebox._types import Indices

# A spreadsheet's #N/A or #DIV/0! is a spoilt value, and not a comment.
COMMENT = re.compile(r'\s*(%|//|```|#(?!N/A|[A-Z/0]+[!?])|"?sep=.?"?[,;\s]*$)', re.IGNORECASE)
_DELIMITERS = ";\t, "  # A semicolon or a tab outranks a comma, which may be a decimal one.
_MARKS = _DELIMITERS + '\xa0"%/`#='  # with the quote, and one character of each kind of comment
_SAMPLE_LINES = 200
_SAMPLE_CELLS = 100  # of each row
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d*[.,]?\d+\.?([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE)


class Cells:
    """The cells that are not empty, known by their number. Row k has `counts[k]`, from `starts[k]` on.

    Cell k is `written[k]`, or `words[k]` without its outer blanks, and stands in the column `columns[k]`.
    """

    def __init__(self, text: str, names: Container[str]) -> None:
        """`names` may occur in the table, and help to tell its delimiter."""
        self.lines = io.StringIO(text, newline="").readlines()
        self.delimiter = _delimiter(self.lines, names)
        if any(mark in text for mark in _MARKS):
            self.written, ends, self.line_numbers = _read(self.lines, self.delimiter)
        else:  # a bare column, as the longest vectors are, has nothing to split
            ends = np.arange(1, len(self.lines) + 1)
            self.written, self.line_numbers = self.lines, ends
        self.words = list(map(str.strip, self.written))
        self.counts = np.diff(ends, prepend=0)
        self.starts = ends - self.counts
        self.columns = np.arange(len(self.words)) - np.repeat(self.starts, self.counts)
        kept = np.fromiter(map(bool, self.words), bool, len(self.words))
        if self.written[:2] == ["name", "value"]:  # as in a solution, where even a name may be empty
            pairs = self.starts[self.counts == 2]
            kept[pairs] |= kept[pairs + 1]
        self.keep(kept)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Drop the other cells, and the rows that this empties."""
        if not kept.all():
            flags = kept.tolist()
            self.written, self.words = list(compress(self.written, flags)), list(compress(self.words, flags))
            counts = np.add.reduceat(kept, self.starts, dtype=np.int64)
            self.counts, self.line_numbers = counts[counts > 0], self.line_numbers[counts > 0]
            self.columns, self.starts = self.columns[kept], self.counts.cumsum() - self.counts

    def row(self, row: int) -> list[str]:
        return self.words[self.starts[row] : self.starts[row] + self.counts[row]]

    def line(self, row: int) -> str:
        return self.lines[self.line_numbers[row] - 1]

    def located(self, cell: int, cause: str) -> str:
        """`cause` after the number of the cell's line, with the cell itself in place of {}."""
        number = self.line_numbers[np.searchsorted(self.starts, cell, side="right") - 1]
        return f"line {number}: {cause.replace('{}', quoted(self.words[cell]), 1)}"

    def fail(self, cell: int, cause: str) -> NoReturn:
        raise FormatError(self.located(cell, cause))


def _read(lines: list[str], delimiter: str) -> tuple[list[str], Indices, Indices]:
    """All cells; and for each row that is not a comment, the end of its cells and the number of its line."""
    lines = [line.replace("\t", " ").replace("\xa0", " ") for line in lines] if delimiter == " " else lines[:]
    comments = set(compress(count(), map(COMMENT.match, lines)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    cells: list[str] = []
    ends, lines_read = [], [0]
    if 0 in comments:
        lines[0] = ""
    try:
        for row in reader:
            cells += row
            ends.append(len(cells))
            lines_read.append(following := reader.line_num)
            if following in comments:  # only now is it known that this line is not inside quotes
                lines[following] = ""
    except csv.Error as error:
        raise FormatError(f"line {lines_read[-1] + 1}: {error}; is a closing quote missing?") from None
    row_ends = np.array(ends, np.int64)
    filled = np.diff(row_ends, prepend=0) > 0
    return cells, row_ends[filled], np.array(lines_read[:-1], np.int64)[filled] + 1


def _delimiter(lines: list[str], names: Container[str]) -> str:
    """The one that sets the most names, or else numbers, apart. Others may occur in a name or a title."""
    first = next((k for k, line in enumerate(lines) if line.strip() and not COMMENT.match(line)), 0)

    def merit(delimiter: str) -> tuple[int, int, int]:
        sample = []
        with suppress(FormatError):
            cells, ends, _ = _read(lines[first : first + _SAMPLE_LINES], delimiter)
            sample = [list(map(str.strip, cells[a:b][:_SAMPLE_CELLS])) for a, b in pairwise([0, *ends])]
        sample = list(filter(any, sample))
        split = [len(row) > 1 and any(_NUMBER.fullmatch(cell[:60]) for cell in row) for row in sample]
        below_headings = sum(split[len(split) // 2 :])
        named = sum(cell in names for row in sample if len(row) > 1 for cell in row)
        return named, below_headings, below_headings or sum(split)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if any(merits[best]) else ","
