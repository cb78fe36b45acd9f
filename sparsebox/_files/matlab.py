"""Reading a QP from a MATLAB file with P, q, r, A, l, u, the layout of the OSQP benchmarks."""

import io
import struct
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._files.loading import FormatError, Limits, expand, inflated
from sparsebox._problem import QuadraticProblem, changed, quadratic_problem

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_NUMERIC = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE, _LAST_NUMERIC_CLASS, _COMPLEX = 5, 15, 0x800  # in the flags of an array


def read_mat(data: bytes, limits: Limits) -> QuadraticProblem:
    plain = _numeric_arrays(data, limits)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            arrays = scipy.io.loadmat(io.BytesIO(plain), variable_names=list("PqrAlu"))
    except (ValueError, TypeError, IndexError, OSError, OverflowError) as error:
        raise FormatError(f"the MATLAB file is damaged: {error}") from None
    if missing := [name for name in "PqAlu" if name not in arrays]:
        raise FormatError(f"expected the real arrays P, q, A, l and u, but {missing[0]} is not there")
    for name in arrays.keys() & set("qrlu"):
        if sp.issparse(arrays[name]):
            limits.check("max_dimension", np.prod(arrays[name].shape, dtype=float), f"the size of {name}")
    try:
        return _with_bounds(_problem(arrays))
    except (ValueError, TypeError) as error:
        raise FormatError(str(error)) from None


def _problem(arrays: dict[str, Any]) -> QuadraticProblem:
    q, lower, upper = (_checks.shaped(_dense(arrays[name], name), name) for name in "qlu")
    A = _checks.matrix(arrays["A"], "A", len(lower), len(q))
    # Rounding in a conversion has left "no limit" just under 1e20 in published files.
    lower, upper = (
        np.where(abs(side) > 0.999999 * _checks.INFINITE, np.copysign(np.inf, side), side)
        for side in (lower, upper)
    )
    row_lb, row_ub = _checks.box(lower, upper, len(lower), ("l", "u"))
    constant = _checks.vector(_dense(arrays.get("r", 0.0), "r"), "r", 1)[0]
    P = _checks.matrix(arrays["P"], "P", len(q), len(q))
    triangle = None if sp.tril(P, -1).nnz else "upper"  # as OSQP stores it
    return quadratic_problem(
        P, q, A=A, row_lb=row_lb, row_ub=row_ub, triangle=triangle, constant=float(constant)
    )


def _dense(array: Any, name: str) -> Any:
    return _checks.matrix(array, name).toarray() if sp.issparse(array) else array


def _with_bounds(problem: QuadraticProblem) -> QuadraticProblem:
    """If the last n rows are the identity, they are the bounds."""
    m = problem.m - problem.n
    if m < 0 or (problem.A[m:] != sp.eye_array(problem.n, format="csr")).nnz:
        return problem
    lower, upper = problem.row_lb, problem.row_ub
    return changed(problem, A=problem.A[:m], row_lb=lower[:m], row_ub=upper[:m], lb=lower[m:], ub=upper[m:])


def _numeric_arrays(data: bytes, limits: Limits) -> bytes:
    """The file decompressed, with only its real arrays. SciPy trusts the tags in it, and has no limits."""
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[_HEADER - 4 : _HEADER])
    if order is None:
        raise FormatError("only MATLAB files of versions 5 to 7 can be read; save it with -v7")
    kept, size = [data[:_HEADER]], 0
    for kind, body in _elements(data[_HEADER:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(expand(partial(inflated, body), limits), order), (0, b""))
        size += len(body)
        limits.check("max_bytes", size, "the size of the contents")
        if kind == _MATRIX and _is_real_array(body, order):
            kept += [struct.pack(f"{order}II", kind, len(body)), body]
    return b"".join(kept)


def _is_real_array(body: bytes, order: str) -> bool:
    parts = list(_elements(body, order))  # flags, shape, name, and one or three arrays
    if not parts or len(parts[0][1]) != 8:
        return False
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    if flags & _COMPLEX or not _SPARSE <= flags & 0xFF <= _LAST_NUMERIC_CLASS:
        return False
    return len(parts) == (6 if flags & 0xFF == _SPARSE else 4) and all(kind in _NUMERIC for kind, _ in parts)


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and contents of each element in a sequence."""
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, end = position + 8, position + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share the eight of their tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if not kind or start + size > min(end, len(data)):
            raise FormatError("the MATLAB file is damaged or cut short")
        yield kind, data[start : start + size]
        position = end
