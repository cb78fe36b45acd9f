"""Reading a vector as NumPy, pandas, R, spreadsheets and people save it."""

import io
import json
import re
from contextlib import suppress

import numpy as np

from sparsebox._core.text.tokenizer import Cells
from sparsebox._files.loading import FormatError, Limits, as_text
from sparsebox._files.matrix_market import is_market, parse_market
from sparsebox._files.names import numbered
from sparsebox._files.tokens import Table, not_a_number, quoted, repeats
from sparsebox._files.vector_writer import as_cell
from sparsebox._types import Indices, Vector

_MAX_HEADINGS = 4  # rows above the values, such as a title, a header and units
_COMMENT = re.compile(rb'\n[ \t]*(%|"?sep=|#(?!N/A|[A-Z/0]+[!?])).*', re.IGNORECASE)  # but not #DIV/0!
_INDEX_HEADINGS = {"name", "names", "variable", "var", "index", "id", "i", "j"}
_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}(,\d{3})+")
_R_WIDTH = 5  # R's `write` puts this many values on a line


def parse_vector(
    data: bytes, size: int, limits: Limits, encoding: str | None, names: list[str] | None, warnings: list[str]
) -> Vector:
    """`size` values from a .npy file, a Matrix Market row or column, JSON, or a table of text."""
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _npy(data, size)
    if data.startswith(b"MATLAB"):
        raise FormatError("a vector is not read from a MATLAB file; save it as text")
    text = as_text(data, limits, encoding, warnings)
    if is_market(text):
        matrix = parse_market(text, limits, finite=False)
        _check_shape(matrix.shape, size)
        return matrix.toarray().ravel()
    if re.match(rb'\s*(\{|\[\s*[-\d"{[I])', text):
        values, labels = _json(text, size)
    else:
        values, labels = _Sheet(text, size, names, warnings).values_and_labels()
    return values if labels is None else values[_order(labels, names)]


def _check_shape(shape: tuple[int, ...], size: int) -> None:
    if shape not in ((size,), (size, 1), (1, size)):
        raise FormatError(f"expected {size:,} values, but found {' × '.join(f'{k:,}' for k in shape) or 1}")


def _npy(data: bytes, size: int) -> Vector:
    """The header is checked first, since `np.load` would allocate whatever it declares."""
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) < (2, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
    except Exception as error:  # the header is Python source, and its parser raises many kinds
        raise FormatError(f"the .npy header is damaged: {error}") from None
    _check_shape(shape, size)
    if dtype.kind not in "biuf" or len(data) - stream.tell() != size * dtype.itemsize:
        raise FormatError(f"expected {size:,} real numbers after the .npy header")
    return np.frombuffer(stream.read(), dtype).astype(np.float64)


class _Labels:
    """The name that the file gives to each value, and its line where the format has lines."""

    def __init__(self, words: list[str], lines: Indices | None = None) -> None:
        self.words, self.lines = words, lines

    def error(self, k: int, cause: str) -> FormatError:
        line = "" if self.lines is None else f"line {self.lines[k]}: "
        return FormatError(f"{line}{quoted(self.words[k])} {cause}")


def _json(text: bytes, size: int) -> tuple[Vector, _Labels | None]:
    """A list, or an object from names to values. pandas wraps that in an object of one member."""
    try:
        content = json.loads(text, object_pairs_hook=tuple, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"this is not valid JSON: {error}") from None
    if isinstance(content, tuple) and len(content) == 1 and isinstance(content[0][1], tuple | list):
        content = content[0][1]
    labels = _Labels([name for name, _ in content]) if isinstance(content, tuple) else None
    values = content if labels is None else [value for _, value in content]
    for k, value in enumerate(values):
        if not isinstance(value, float) or value != value:
            raise FormatError(
                f"the value of {quoted(labels.words[k]) if labels else f'entry {k + 1}'} is not a number"
            )
    _check_shape((len(values),), size)
    return np.array(values, np.float64), labels


class _Sheet:
    """A table whose values stand in one row or one column, perhaps with names and under headings."""

    def __init__(self, text: bytes, size: int, names: list[str] | None, warnings: list[str]) -> None:
        self.text = _COMMENT.sub(b"\n", b"\n" + text)[1:]
        self.size, self.names, self.warnings = size, names, warnings
        self.table = Table(Cells(self.text))
        self.numbers = self.table.fields.numbers(np.arange(self.table.fields.first[-1], dtype=np.int64))
        self.top = 0  # the first row of values
        while self.is_heading(self.top):
            self.top += 1

    def is_heading(self, row: int) -> bool:
        """A word where a value is due is a spoilt value, and not a heading."""
        below = len(self.table.starts) - row - 1
        if (
            row >= _MAX_HEADINGS
            or below < 1
            or (row and below == self.size - 1 and self.table.counts[-1] < self.size)
        ):
            return False
        if not row and self.opens_with_empty_cell(0) and not self.opens_with_empty_cell(1):
            return True  # pandas heads an unnamed column with 0
        return self.table.counts[row] <= 2 * self.size + 100 and not any(
            map(_is_numeric, self.table.words(row))
        )

    def line(self, row: int) -> bytes:
        number = int(self.table.fields.line_numbers[row])
        return self.text.split(b"\n", number)[number - 1]

    def opens_with_empty_cell(self, row: int) -> bool:
        return re.match(rb'("")?[,;\t]|"" ', self.line(row)) is not None

    def values_and_labels(self) -> tuple[Vector, _Labels | None]:
        starts, counts = self.table.starts[self.top :], self.table.counts[self.top :]
        if len(starts) == 1 and self.size > 1:
            fields, labels = self.in_a_row()
        elif (
            counts.sum() == self.size > _R_WIDTH and (counts[:-1] == _R_WIDTH).all() and b"," not in self.text
        ):
            fields, labels = starts[0] + np.arange(self.size), None
        else:
            fields, labels = self.in_a_column(starts, counts) if len(starts) else (starts, None)
        values = self.values(fields)
        _check_shape(values.shape, self.size)
        if labels is None:
            return values, None
        words = [self.table.fields.word(field).replace('""', '"') for field in labels.tolist()]
        return values, _Labels(words, self.table.line_numbers(labels))

    def in_a_row(self) -> tuple[Indices, Indices | None]:
        """The fields of the values and of their names. The row may be led by a label of its own."""
        fields = np.arange(self.table.starts[self.top], len(self.numbers))
        heads = np.arange(self.table.starts[self.top - 1], fields[0]) if self.top else fields[:0]
        indexed = self.top and self.opens_with_empty_cell(self.top - 1) and len(heads) == self.size
        if len(fields) == self.size + 1 and (indexed or not _is_numeric(self.table.fields.word(fields[0]))):
            fields, heads = fields[1:], heads[-self.size :]
        if len(heads) != len(fields) and self.are_variables(heads):
            self.table.fail(fields[0], f"there are {len(fields):,} values under {len(heads):,} names")
        return fields, heads if len(heads) == len(fields) and not self.is_title(heads) else None

    def is_title(self, heads: Indices) -> bool:
        """Whether a row of words is a title that happens to have one for each value."""
        return not self.are_variables(heads) and not re.search(rb"[,;\t]", self.line(self.top - 1))

    def are_variables(self, fields: Indices) -> bool:
        """Whether any of the fields is a name in the model, in any case."""
        upper = dict.fromkeys(map(str.upper, self.names or ()), 0)
        return bool((self.table.fields.find(fields, upper, upper=True) >= 0).any())

    def in_a_column(self, starts: Indices, counts: Indices) -> tuple[Indices, Indices | None]:
        """The fields of the values and of their names. Other columns of text are remarks."""
        width = int(np.bincount(counts).argmax())
        if (counts != width).any():
            row = int((counts != width).argmax())
            self.refuse_row(row, f"{width} cell(s), as in other rows")
        if width == 1:
            return self.without_pandas_header(starts), None
        cells = starts[:, None] + np.arange(width)
        numeric = np.isfinite(self.numbers[cells]).any(axis=0) | np.isinf(self.numbers[cells]).all(axis=0)
        numeric &= (~np.isnan(self.numbers[cells])).mean(axis=0) >= 0.5 if numeric.sum() > 1 else True
        if not numeric[1:].any() and _is_numeric(self.table.fields.word(cells[0, -1])):
            numeric[-1] = True  # written so that only `values` can convert it
        if numeric.sum() > 1 and numeric[0] and self.has_index(cells):
            numeric[0] = False
        if numeric.sum() != 1:
            self.refuse_row(0, "one value, with or without a name")
        others = cells[:, ~numeric].T
        named = [column for column in others if self.are_variables(column)] if len(others) > 1 else []
        return cells[:, numeric.argmax()], (named or list(others))[0]

    def has_index(self, cells: Indices) -> bool:
        """Whether a first column of numbers holds labels, so that `1,5` is not a decimal number."""
        heading = self.table.fields.word(self.table.starts[self.top - 1]).lower() if self.top else ""
        if self.top and (self.opens_with_empty_cell(self.top - 1) or heading in _INDEX_HEADINGS):
            return self.table.counts[self.top - 1] > 1 or self.opens_with_empty_cell(self.top - 1)
        if re.match(rb'\s*"[^"]*"[,;\s]+[^"\s]', self.line(self.top)):  # only the label is quoted, as in R
            return True
        index = self.numbers[cells[:, 0]]
        counted = len(index) > 1 and index[0] in (0, 1) and (np.diff(index) == 1).all()
        return bool(counted and re.search(rb"\.|[,;\s]-", self.text[-10_000:]))

    def refuse_row(self, row: int, expected: str) -> None:
        first, count = self.table.starts[self.top + row], self.table.counts[self.top + row]
        found = quoted(", ".join(self.table.fields.word(first + k) for k in range(min(count, 30))))
        cause = ""
        if re.search(rb"\d[, ]\d", self.line(self.top + row)):
            cause = (
                "; decimal commas and thousands separators are not read, and an index column needs a header"
            )
        self.table.fail(first, f"expected {expected}, but found {found}{cause}")

    def without_pandas_header(self, fields: Indices) -> Indices:
        """pandas heads an unnamed Series with 0, which looks like a value."""
        if self.top or len(fields) < 2 or self.table.fields.word(0) != "0":
            return fields
        if len(fields) == self.size + 1:
            self.warnings.append(self.table.located(0, "{} is taken for a header, as pandas writes one"))
            return fields[1:]
        if len(fields) == self.size and len(re.findall(rb"(?m)^[ \t]*-?\d+[ \t]*$", self.text)) == 1:
            self.warnings.append(
                self.table.located(0, "{} is taken for a value; if it is a header, one is missing")
            )
        return fields

    def values(self, fields: Indices) -> Vector:
        """The few that the tokenizer could not convert may have a typographic minus or a decimal comma."""
        values = self.numbers[fields]
        unread = np.flatnonzero(np.isnan(values))
        words = [self.table.fields.word(field) for field in fields[unread].tolist()]
        # Between semicolons a comma is decimal, unless there are points too or all could mark thousands.
        commas = [word for word in words if "," in word]
        decimal = bool(commas) and b";" in self.line(self.top) and not all(map(_THOUSANDS.fullmatch, commas))
        decimal = decimal and not any("." in self.table.fields.word(field) for field in fields.tolist())
        for k, word in zip(unread, words, strict=True):
            with suppress(ValueError):
                values[k] = float(word.replace("\N{MINUS SIGN}", "-").replace(",", "." if decimal else ","))
            if np.isnan(values[k]):
                self.table.fail(fields[k], not_a_number(word))
        return values


def _is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, well formed or not."""
    return re.match(r"[-+.\N{MINUS SIGN}]*(\d|(inf|infinity|nan)$)", cell, re.IGNORECASE) is not None


def _order(labels: _Labels, names: list[str] | None) -> Indices:
    """The entry of each variable: by name if the labels are the model's names, and otherwise by position."""
    words, size = labels.words, len(labels.words)
    known = names or numbered("x", size)
    if words == known:
        return np.arange(size)
    places = {as_cell(name).replace('""', '"'): j for j, name in enumerate(known)}
    places |= {name: j for j, name in enumerate(known)}
    found = np.array([places.get(word, -1) for word in words], np.int64)
    if (found >= 0).all():
        if repeats(found).any():
            raise labels.error(int(repeats(found).argmax()), "is named twice")
        return np.argsort(found)
    if names is None or (found < 0).all():
        counters = [re.fullmatch(r"[xXV]?(\d{1,18})", word) for word in words]
        if all(counters):  # an index of pandas or R, or the default names
            falls = np.diff([int(counter[1]) for counter in counters if counter], prepend=-1) <= 0
            if falls.any():
                raise labels.error(int(falls.argmax()), "is out of order; sort the index, or save without it")
        if names is None or all(counters):
            return np.arange(size)
    k = int((found < 0).argmax())
    alike = [name for name in known if name.casefold() == words[k].casefold()]
    hint = f"; did you mean {quoted(alike[0])}?" if alike else f", whose first is {quoted(known[0])}"
    raise labels.error(k, f"is not a variable of the model{hint}")
