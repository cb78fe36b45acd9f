"""What the MPS and LP writers share."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sparsebox._core.text.line_writer import Labels
from sparsebox._types import Indices, Vector

NO_BOUND = 1e30  # infinite to all common readers
_BATCH = 2**13  # lines or terms; few enough that even xz takes them in a moment, for the sake of Ctrl-C


def labels(form: str, names: Sequence[str], *more: str) -> Labels:
    """`form % name` for each name, and then `more` as they are."""
    return Labels(f"{form}\0" * len(names) % tuple(names) + "\0".join([*more, ""]))


def in_batches(
    join: Callable[..., bytes], heads: Labels, i: Indices, tails: Labels, j: Indices, values: Vector
) -> Iterator[bytes]:
    """`join_lines` or `join_terms`, a part at a time."""
    for first in range(0, len(values), _BATCH):
        part = slice(first, first + _BATCH)
        yield join(heads, i[part].astype(np.int64), tails, j[part].astype(np.int64), values[part])
