"""Vectors in files: reading them as people save them, and writing a named solution."""

import csv
import io
import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sparsebox._files.atomic import replacing
from sparsebox._files.market import is_market, parse_market
from sparsebox._files.source import FilePath, FormatError, Limits, as_text
from sparsebox._files.table import not_a_number, quoted
from sparsebox._types import Vector

Row = tuple[int, list[str]]  # the number of a line, and its cells


def parse_vector(data: bytes, size: int, limits: Limits, encoding: str | None) -> Vector:
    """`size` values from a .npy file, a Matrix Market row or column, or text."""
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _npy(data, size)
    text = as_text(data, limits, encoding)
    if is_market(text):
        matrix = parse_market(text, limits, finite=False)
        _check_shape(matrix.shape, size)
        return matrix.toarray().ravel()
    values = [_value(line, cell) for line, cell in _cells(list(_rows(text.decode())), size)]
    _check_shape((len(values),), size)
    return np.array(values)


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


def _rows(text: str) -> Iterator[Row]:
    """The lines that hold something. A semicolon or a tab outranks a comma, which may be a decimal one."""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if line.startswith(("#", "%")) or line.lower().startswith("sep="):
            continue
        unquoted = "".join(line.split('"')[::2])
        delimiter = next((mark for mark in ";\t," if mark in unquoted), " ")
        try:
            plain = '"' not in line
            cells = line.split(delimiter) if plain else next(csv.reader([line], delimiter=delimiter))
        except csv.Error as error:
            raise FormatError(f"line {number}: {error}") from None
        if cells := [cell.strip() for cell in cells if cell.strip()]:
            yield number, cells


def _cells(rows: list[Row], size: int) -> list[tuple[int, str]]:
    """The values stand in one row, in one column, or in a column after their names."""
    header: list[str] = []
    for _ in range(2):  # a title and a header; but a word where a value is due is a spoilt value
        if rows and all(map(_is_label, rows[0][1])) and not (header and len(rows) == size):
            header = rows.pop(0)[1]
    named = bool(rows) and len(rows[0][1]) == 2 and (header == ["name", "value"] or _is_label(rows[0][1][0]))
    if len(rows) == 1 and not named:
        return [(rows[0][0], cell) for cell in rows[0][1]]
    for line, cells in rows:
        if len(cells) != 1 + named:
            expected = "a name and a value" if named else "one value"
            digits = len(cells) > 1 + named and cells[-1][0].isdigit() and cells[-2][-1].isdigit()
            cause = "; decimal commas and thousands separators are not read" if digits else ""
            raise FormatError(
                f"line {line}: expected {expected}, but found {quoted(', '.join(cells))}{cause}"
            )
    return [(line, cells[-1]) for line, cells in rows]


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
                stream.write(f"{_text_cell(name)},{value!r}\n".encode())


def _text_cell(name: str) -> str:
    """Quoted, and led by an apostrophe where a spreadsheet would see a formula."""
    guard = "'" if name.lstrip().startswith(("=", "+", "-", "@")) else ""
    return '"' + guard + name.replace('"', '""') + '"'
