"""Copies of the problems that a generator yields, since it may go on to overwrite their arrays."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox._problem import Problem, changed


def as_yielded(problems: Iterable[Any]) -> Iterator[Any]:
    """Consecutive problems share the copy of an array that has not changed, so they can still be a batch."""
    copies: dict[str, Any] = {}
    for problem in problems:
        if type(problem) is dict or isinstance(problem, Mapping):
            problem = copies = {name: _copy(value, copies.get(name)) for name, value in problem.items()}
        elif isinstance(problem, Problem):  # only its matrices may be the caller's
            copies = {
                k: _copy(value, copies.get(k)) for k, value in vars(problem).items() if sp.issparse(value)
            }
            problem = changed(problem, **copies)
        yield problem


def _copy(value: Any, earlier: Any) -> Any:
    if isinstance(value, np.ndarray):
        return earlier if _is_same_array(value, earlier) else value.copy("K")
    if type(value) is list:
        return earlier if type(earlier) is list and _is_same_list(value, earlier) else deepcopy(value)
    if sp.issparse(value):
        return earlier if _is_same_matrix(value, earlier) else value.copy()
    return value.copy() if hasattr(value, "to_numpy") and hasattr(value, "copy") else value  # pandas


def _is_same_array(array: Any, other: Any) -> bool:
    if not type(array) is type(other) is np.ndarray:
        return False
    return array.shape == other.shape and array.dtype == other.dtype and array.tobytes() == other.tobytes()


def _is_same_list(values: list[Any], other: list[Any]) -> bool:
    try:
        return values == other
    except ValueError:  # it holds arrays
        return False


def _is_same_matrix(matrix: Any, other: Any) -> bool:
    if type(matrix) is not type(other) or matrix.shape != other.shape or matrix.format not in ("csr", "csc"):
        return False
    return all(
        _is_same_array(vars(matrix)[part], vars(other)[part]) for part in ("indptr", "indices", "data")
    )
