"""Vectors in files: reading them as people save them, and writing a named solution."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from sparsebox._files.atomic import replacing
from sparsebox._files.loading import FilePath, FormatError, Limits, as_text
from sparsebox._files.matrix_market import is_market, parse_market
from sparsebox._files.tokens import not_a_number, quoted
from sparsebox._types import Vector

Row = tuple[int, list[str]]  # the number of a line, and its cells
Entry = tuple[int, str | None, str]  # the number of a line, a name, and a value

_HEADINGS = 2  # rows above the values: a title and a header
_SKIPPED = re.compile(r"%|sep=|#(?!N/A|[A-Z/0]+[!?])", re.IGNORECASE)  # but not a spreadsheet's #DIV/0!
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]")  # with the full-width forms


def parse_vector(
    data: bytes, size: int, limits: Limits, encoding: str | None, names: Sequence[str] | None
) -> Vector:
    """`size` values from a .npy file, a Matrix Market row or column, or text, in the order of `names`."""
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _npy(data, size)
    text = as_text(data, limits, encoding)
    if is_market(text):
        matrix = parse_market(text, limits, finite=False)
        _check_shape(matrix.shape, size)
        return matrix.toarray().ravel()
    most = 2 * size + 1000  # so that the wrong file is refused at once, however long it is
    rows = list(islice(_rows(text, most), most + 1))
    if len(rows) > most or any(len(cells) > most for _, cells in rows):
        raise FormatError(f"expected {size:,} values, but found over {most:,}")
    entries = _entries(rows, size)
    values = np.array([_value(line, cell) for line, _, cell in entries])
    _check_shape(values.shape, size)
    return values if names is None else values[_order(entries, names)]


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


def _rows(text: bytes, most: int) -> Iterator[Row]:
    """The lines that hold something. A semicolon or a tab outranks a comma, which may be a decimal one."""
    number, position = 1, 0
    for match in re.finditer(rb"\S.*", text):
        number, position = number + text.count(b"\n", position, match.start()), match.start()
        line = match[0].decode().strip()
        if _SKIPPED.match(line):
            continue
        unquoted = "".join(line.split('"')[::2])
        delimiter = next((mark for mark in ";\t," if mark in unquoted), None)
        try:
            plain = '"' not in line
            cells = (
                line.split(delimiter, most) if plain else next(csv.reader([line], delimiter=delimiter or " "))
            )
        except csv.Error as error:
            raise FormatError(f"line {number}: {error}") from None
        if cells := [cell.strip() for cell in cells if cell.strip()]:
            yield number, cells


def _entries(rows: list[Row], size: int) -> list[Entry]:
    """The values stand in one row, in one column, or in a column after their names."""
    header: list[str] = []
    for _ in range(_HEADINGS):  # but a word where a value is due is a spoilt value
        if rows and all(map(_is_label, rows[0][1])) and not (header and len(rows) == size):
            header = rows.pop(0)[1]
    line, first = rows[0] if rows else (0, [])
    named = len(first) == 2 and (" ".join(header).lower() == "name value" or _is_label(first[0]))
    if len(rows) == 1 and not named:
        return [
            (line, header[k] if len(header) == len(first) else None, cell) for k, cell in enumerate(first)
        ]
    for line, cells in rows:
        if len(cells) != 1 + named:
            expected = "a name and a value" if named else "one value"
            digits = len(cells) > 1 + named and cells[-1][0].isdigit() and cells[-2][-1].isdigit()
            cause = "; decimal commas and thousands separators are not read" if digits else ""
            raise FormatError(
                f"line {line}: expected {expected}, but found {quoted(', '.join(cells))}{cause}"
            )
    return [(line, cells[0] if named else None, cells[-1]) for line, cells in rows]


def _order(entries: list[Entry], names: Sequence[str]) -> list[int]:
    """The entry of each variable: by name if the file uses the model's names, and otherwise by position."""
    places = {_guarded(name): j for j, name in enumerate(names)} | {name: j for j, name in enumerate(names)}
    if not any(name in places for _, name, _ in entries):
        return list(range(len(entries)))
    order = [-1] * len(names)
    for k, (line, name, _) in enumerate(entries):
        if name not in places or order[places[name]] >= 0:
            fault = (
                "is named twice" if name in places else "is not a variable of the model, as other names are"
            )
            raise FormatError(f"line {line}: {quoted(str(name))} {fault}")
        order[places[name]] = k
    return order


def _is_label(cell: str) -> bool:
    return not (cell[0].isdigit() or cell[0] in "+-." or cell.lower() in ("inf", "infinity", "nan"))


def _value(line: int, cell: str) -> float:
    try:
        value = float(cell.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise FormatError(f"line {line}: {not_a_number(cell)}")
    return value


def write_solution(path: FilePath, names: list[str], x: Vector) -> None:
    """A .npy array, a .json object from names to values, or else CSV with a name and a value in each row."""
    suffix = Path(path).suffix.lower()
    with replacing(path) as stream:
        if suffix == ".npy":
            np.save(stream, x)
        elif suffix == ".json":
            values = [value if math.isfinite(value) else None for value in x.tolist()]
            stream.write(json.dumps(dict(zip(names, values, strict=True)), indent=1).encode() + b"\n")
        else:
            stream.write(b"name,value\n")
            for name, value in zip(names, x.tolist(), strict=True):
                cell = _guarded(name).replace('"', '""')
                stream.write(f'"{cell}",{value!r}\n'.encode())


def _guarded(name: str) -> str:
    """Led by an apostrophe where a spreadsheet would see a formula."""
    return "'" + name if _FORMULA.match(name) else name
