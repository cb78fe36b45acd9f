"""Reading a vector as NumPy, pandas, R, spreadsheets and people save it."""

import io
import json
import math
import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from sparsebox._files.loading import FormatError, Limits, as_text
from sparsebox._files.matrix_market import is_market, parse_market
from sparsebox._files.names import numbered
from sparsebox._files.tokens import quoted, repeats
from sparsebox._files.vector_table import VectorTable
from sparsebox._files.vector_writer import guarded
from sparsebox._types import Indices, Vector

_COUNT = re.compile(r"[xXV]?(\d{1,18})(\.0)?")  # an index of pandas or R, or a default name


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
        values, labels = _json(text)
        _check_shape(values.shape, size)
        return values if labels is None else values[_order(labels, names, _fail_at(labels))]
    table = VectorTable(text, size, names)
    fields, label_fields = table.locate()
    values = table.values(fields)
    _check_shape(values.shape, size)
    warnings += table.warnings
    if label_fields is None:
        return values
    labels = [table.fields.word(field).replace('""', '"') for field in label_fields.tolist()]
    return values[_order(labels, names, lambda k, cause: table.fail(label_fields[k], f"{{}} {cause}"))]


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


def _json(text: bytes) -> tuple[Vector, list[str] | None]:
    """A list, or an object from names to values. pandas wraps that in an object of one member."""
    try:
        content = json.loads(text, object_pairs_hook=tuple, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"this is not valid JSON: {error}") from None
    if isinstance(content, tuple) and len(content) == 1 and isinstance(content[0][1], tuple | list):
        content = content[0][1]
    labels = [name for name, _ in content] if isinstance(content, tuple) else None
    values = content if labels is None else [value for _, value in content]
    for k, value in enumerate(values):
        if not isinstance(value, float) or math.isnan(value):
            raise FormatError(
                f"the value of {quoted(labels[k]) if labels else f'entry {k + 1}'} is not a number"
            )
    return np.array(values, np.float64), labels


def _fail_at(labels: list[str]) -> Callable[[int, str], NoReturn]:
    def fail(k: int, cause: str) -> NoReturn:
        raise FormatError(f"{quoted(labels[k])} {cause}")

    return fail


def _order(labels: list[str], names: list[str] | None, fail: Callable[[int, str], NoReturn]) -> Indices:
    """The entry of each variable: by name, unless the labels only count or the model has no names."""
    known = names or numbered("x", len(labels))
    if labels == known:
        return np.arange(len(labels))
    places = {guarded(name): j for j, name in enumerate(known)} | {name: j for j, name in enumerate(known)}
    found = np.array([places.get(label, -1) for label in labels], np.int64)
    if (found >= 0).all():
        if repeats(found).any():
            fail(int(repeats(found).argmax()), "is named twice")
        return np.argsort(found)
    counts = [int(count[1]) for label in labels if (count := _COUNT.fullmatch(label))]
    if len(counts) == len(labels) and (names is None or (found < 0).all()):
        falls = np.diff(counts, prepend=-1) <= 0
        if falls.any():
            fail(int(falls.argmax()), "is out of order; sort the index, or save without it")
    elif names is not None:
        k = int((found < 0).argmax())
        alike = [name for name in names if name.casefold() == labels[k].casefold()]
        hint = f"; did you mean {quoted(alike[0])}?" if alike else f", whose first is {quoted(names[0])}"
        fail(k, f"is not a variable of the model{hint}")
    return np.arange(len(labels))
