"""A table of text, split into cells by `csv`."""

import csv
import io
import re
from collections.abc import Container, Iterator
from contextlib import suppress
from itertools import compress, islice
from typing import NoReturn

import numpy as np

from sparsebox._files.loading import FormatError
from sparsebox._files.tokens import quoted

# A spreadsheet's #N/A or #DIV/0! is a spoilt value, and not a comment.
COMMENT = re.compile(r'\s*(%|//|```|#(?!N/A|[A-Z/0]+[!?])|"?sep=.?"?[,;\s]*$)', re.IGNORECASE)
_DELIMITERS = ";\t, "  # A semicolon or a tab outranks a comma, which may be a decimal one.
_SAMPLE_ROWS = 100
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d*[.,]?\d+\.?([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE)


class Cells:
    """The cells that are not empty, known by their number. Row k has `counts[k]`, from `starts[k]` on.

    Cell k is `written[k]`, or `words[k]` without its outer blanks, and stands in the column `columns[k]`.
    """

    def __init__(self, text: str, names: Container[str], max_rows: int) -> None:
        """`names` may occur in the table. The rows after `max_rows` are only counted, in `rows_left`."""
        self.lines = io.StringIO(text, newline="").readlines()
        self.delimiter = _delimiter(self.lines, names)
        rows = _rows(self.lines, self.delimiter)
        written: list[str] = []
        widths, line_numbers = [], []
        for number, row in islice(rows, max_rows):
            written += row
            widths.append(len(row))
            line_numbers.append(number)
        self.rows_left = sum(1 for _ in rows)
        self.line_numbers, self.written = line_numbers, written
        self.words = list(map(str.strip, written))
        self.counts = np.array(widths, np.int64)
        self.starts = self.counts.cumsum() - self.counts
        self.columns = np.arange(len(written)) - np.repeat(self.starts, self.counts)
        kept = np.fromiter(map(bool, self.words), bool, len(written))
        if written[:2] == ["name", "value"]:  # as in a solution, where even a name may be empty
            kept[self.starts[self.counts == 2]] = True
        self.keep(kept)

    def keep(self, kept: np.ndarray) -> None:
        """Drop the other cells. Each row must keep one."""
        if not kept.all():
            flags = kept.tolist()
            self.written, self.words = list(compress(self.written, flags)), list(compress(self.words, flags))
            self.columns, self.counts = self.columns[kept], np.add.reduceat(kept, self.starts, dtype=np.int64)
            self.starts = self.counts.cumsum() - self.counts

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


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The number of the first line, and the cells, of each row that is neither empty nor a comment."""
    first = 0  # the place in `lines` of the row that is being read

    def uncommented() -> Iterator[str]:
        for k, line in enumerate(lines):
            if k > first:  # inside quotes
                yield line
            elif COMMENT.match(line):
                yield ""
            else:
                yield line.replace("\t", " ").replace("\xa0", " ") if delimiter == " " else line

    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield first + 1, row
            first = reader.line_num
    except csv.Error as error:
        raise FormatError(f"line {first + 1}: {error}; is a closing quote missing?") from None


def _delimiter(lines: list[str], names: Container[str]) -> str:
    """The one that sets a number apart in the most rows. The others may occur in names or in a title."""

    def merit(delimiter: str) -> tuple[int, int, int]:
        sample = []
        with suppress(FormatError):
            for _, row in islice(_rows(lines, delimiter), _SAMPLE_ROWS):
                sample.append([cell.strip() for cell in row[:_SAMPLE_ROWS]])
        split = [len(row) > 1 and any(_NUMBER.fullmatch(cell[:60]) for cell in row) for row in sample]
        lower = slice(len(sample) // 2, None)  # below any headings
        named = sum(any(cell in names for cell in row) for row in compress(sample[lower], split[lower]))
        return sum(split[lower]), named, sum(split)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if any(merits[best]) else ","
