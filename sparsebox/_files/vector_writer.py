"""Writing a solution or a certificate, with a name for each value."""

import csv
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
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")


def write_vector(path: FilePath, names: list[str], values: Vector, encoding: str | None = None) -> None:
    contents = format_vector(output_format(path, FORMATS), names, values, encoding)
    with compressing(path) as stream:
        stream.write(contents)


def format_vector(suffix: str, names: list[str], values: Vector, encoding: str | None = None) -> bytes:
    """A .npy array, a .json object from names to values, or a table with a name and a value in each row."""
    if suffix == ".npy":
        np.save(stream := io.BytesIO(), values)
        return stream.getvalue()
    text = (
        _json(names, values)
        if suffix == ".json"
        else _table(names, values, "\t" if suffix == ".tsv" else ",")
    )
    return text.encode(encoding or "utf-8", "backslashreplace")


def _json(names: list[str], values: Vector) -> str:
    finite = [value if math.isfinite(value) else None for value in values.tolist()]
    return json.dumps(dict(zip(made_unique(names), finite, strict=True)), indent=1) + "\n"


def _table(names: list[str], values: Vector, delimiter: str) -> str:
    """Every name is quoted, so that none is taken for a number or a comment."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(["name", "value"])
    rows = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    rows.writerows(zip(map(guarded, names), values.tolist(), strict=True))
    return text.getvalue()


def guarded(name: str) -> str:
    """A name as a cell: plain text, and led by an apostrophe where a spreadsheet would see a formula."""
    name = name if name.isprintable() else _UNWRITABLE.sub("?", name)
    return "'" + name if _FORMULA.match(name) else name
