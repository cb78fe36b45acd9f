"""Recognizes PETSc's binary files, without PETSc."""

import os
from typing import Any

import numpy as np

MATRIX = 1211216  # the class number with which the object begins
VECTOR = 1211214


def index_type(path: str) -> np.dtype[Any] | None:
    """That of the file's integers, or None if it is not such a file."""
    if not os.path.isfile(path):  # reading from a pipe would use up its start
        return None
    with open(path, "rb") as stream:
        start = stream.read(8)
    for width in (4, 8):
        if int.from_bytes(start[:width], "big") in (MATRIX, VECTOR):
            return np.dtype(f">i{width}")
    return None
