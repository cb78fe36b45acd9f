"""Reading a vector as NumPy, pandas, R, spreadsheets and people save it."""

import io
import json
import math
import re
from typing import NoReturn

import numpy as np

from sparsebox._files.cells import COMMENT
from sparsebox._files.loading import FormatError, Limits, as_lines, decoded
from sparsebox._files.matrix_market import is_market, parse_market
from sparsebox._files.tokens import quoted
from sparsebox._files.vector_labels import VectorLabels
from sparsebox._files.vector_table import VectorTable
from sparsebox._types import Vector

_JSON_START = re.compile(r'\s*(\{|/\*|\[\s*([-\d"{[I/#]|$))')


def parse_vector(
    data: bytes, size: int, limits: Limits, encoding: str | None, names: list[str] | None, warnings: list[str]
) -> tuple[Vector, VectorLabels | None]:
    """`size` values from a .npy file, a Matrix Market row or column, JSON, or a table of text."""
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _npy(data, size), None
    if data.startswith(b"MATLAB"):
        raise FormatError("a vector is not read from a MATLAB file; save it as text")
    text = decoded(data, encoding, "--vector-encoding, or as --encoding for all files")
    lines = as_lines(text, limits)
    if is_market(lines):
        matrix = parse_market(lines, limits, finite=False)
        _check_shape(matrix.shape, size)
        return matrix.toarray().ravel(), None
    values, labels = _json(text) if _is_json(text) else _table(text, size, names, warnings)
    _check_shape(values.shape, size)
    return values, labels if size else None


def _table(
    text: str, size: int, names: list[str] | None, warnings: list[str]
) -> tuple[Vector, VectorLabels | None]:
    table = VectorTable(text, size, names)
    cells, label_cells = table.locate()
    values = table.values(cells)
    warnings += table.warnings
    if label_cells is None:
        return values, None
    texts = [table.written[cell] for cell in label_cells.tolist()]
    return values, VectorLabels(texts, lambda k, cause: table.fail(label_cells[k], f"{{}} {cause}"))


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


def _is_json(text: str) -> bool:
    lines = (line[0] for line in re.finditer(r"[^\r\n]+", text))
    first = next((line for line in lines if not line.isspace() and not COMMENT.match(line)), "")
    return _JSON_START.match(first) is not None


def _json(text: str) -> tuple[Vector, VectorLabels | None]:
    """A list, or an object from names to values. pandas wraps that in an object of one member."""
    lines = ("\n" if COMMENT.match(line) else line for line in io.StringIO(text, newline=None))
    try:
        content = json.loads("".join(lines), object_pairs_hook=tuple, parse_int=float)
    except json.JSONDecodeError as error:
        raise FormatError(f"line {error.lineno}: this is not valid JSON: {_json_fault(error)}") from None
    except RecursionError:
        raise FormatError("this is not valid JSON: it is nested too deeply") from None
    if isinstance(content, tuple) and len(content) == 1 and isinstance(content[0][1], tuple | list):
        content = content[0][1]
    labels = [name for name, _ in content] if isinstance(content, tuple) else None
    values = content if labels is None else [value for _, value in content]
    for k, value in enumerate(values):
        if not isinstance(value, float) or math.isnan(value):
            entry = quoted(labels[k]) if labels else f"entry {k + 1}"
            cause = ", but a string in quotes" if isinstance(value, str) else ""
            raise FormatError(f"the value of {entry} is not a number{cause}")
    if labels is None:
        return np.array(values, np.float64), None

    def fail(k: int, cause: str) -> NoReturn:
        raise FormatError(f"{quoted(labels[k])} {cause}")

    return np.array(values, np.float64), VectorLabels(labels, fail)


def _json_fault(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if rest.startswith(("//", "/*", "#")):
        return "a comment must have a line of its own, and start with // or #"
    if before.endswith(",") and rest.startswith(("]", "}")):
        return "there is a comma after the last entry"
    if rest.startswith(("'", "‘", "“")):
        return "a name must be in plain double quotes"
    return f"{error.msg} at column {error.colno}"
