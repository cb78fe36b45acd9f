"""Writing a solution or a certificate, with a name for each value."""

import io
import json
import math
import re

import numpy as np

from sparsebox._files.atomic import compressing, output_format
from sparsebox._files.names import made_unique
from sparsebox._types import FilePath, Vector

FORMATS = (".csv", ".tsv", ".json", ".npy")
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]")  # with the full-width forms


def write_vector(path: FilePath, names: list[str], values: Vector) -> None:
    contents = format_vector(output_format(path, FORMATS), names, values)
    with compressing(path) as stream:
        stream.write(contents)


def format_vector(suffix: str, names: list[str], values: Vector) -> bytes:
    """A .npy array, a .json object from names to values, or a table with a name and a value in each row."""
    if suffix == ".npy":
        np.save(stream := io.BytesIO(), values)
        return stream.getvalue()
    if suffix == ".json":
        finite = [value if math.isfinite(value) else None for value in values.tolist()]
        return json.dumps(dict(zip(made_unique(names), finite, strict=True)), indent=1).encode() + b"\n"
    gap = "\t" if suffix == ".tsv" else ","
    cells = (guarded(name).replace('"', '""') for name in names)
    rows = (f'"{cell}"{gap}{value!r}\n' for cell, value in zip(cells, values.tolist(), strict=True))
    return f"name{gap}value\n{''.join(rows)}".encode(errors="replace")


def guarded(name: str) -> str:
    """Led by an apostrophe where a spreadsheet would see a formula."""
    return "'" + name if _FORMULA.match(name) else name
