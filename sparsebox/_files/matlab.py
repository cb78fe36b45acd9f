"""Reading a QP from a MATLAB file, in the layout of the OSQP benchmarks, with optional bounds and start."""

import inspect
import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._files.loading import FormatError, Limits, expand, inflated
from sparsebox._files.tokens import quoted
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import Vector

_VARIABLES = ("P", "q", "r", "A", "l", "u", "lb", "ub", "x0")
_SIZES = ("m", "n")  # published files have these too, and they add nothing
_LAYOUT = "min ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u and lb ≤ x ≤ ub"
_NO_BOUND = 0.999999 * _checks.INFINITE  # rounding has left "no bound" just under 1e20 in published files
_HEADER = 128
_MATRIX = 14  # a type of element
_COMPRESSED = 15  # another
_NUMERIC = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE = 5  # a class of array
_LAST_NUMERIC_CLASS = 15
_COMPLEX = 0x800  # in the flags of an array
# SciPy is changing the default of this argument, with a warning. Its older versions lack it.
_LOADMAT_OPTIONS = {"spmatrix": False} if "spmatrix" in inspect.signature(scipy.io.loadmat).parameters else {}


def read_mat(data: bytes, limits: Limits) -> tuple[QuadraticProblem, list[str]]:
    """The problem, and warnings about its file."""
    plain, others = _wanted_arrays(data, limits)
    try:
        loaded = scipy.io.loadmat(io.BytesIO(plain), **_LOADMAT_OPTIONS)
    except (ValueError, TypeError, IndexError, OSError, OverflowError) as error:
        raise FormatError(f"the MATLAB file is damaged: {error}") from None
    arrays = {
        name: loaded[name] for name in _VARIABLES if name in loaded and all(loaded[name].shape)
    }  # not []
    unread = ", ".join(map(quoted, others[:10]))
    if "q" not in loaded:
        raise FormatError(
            f"q is not there; the model is {_LAYOUT}" + (f", but the file has {unread}" * bool(others))
        )
    if "A" in arrays and not loaded.keys() >= {"l", "u"}:
        raise FormatError(f"A needs both l and u, which may be []; the model is {_LAYOUT}")
    for name, array in arrays.items():
        size = max(array.shape) if name in ("P", "A") else np.prod(array.shape, dtype=float)
        limits.check("max_dimension", size, f"the size of {name}")
    try:
        problem = _with_bounds(_problem(arrays))
    except (ValueError, TypeError) as error:
        raise FormatError(str(error)) from None
    return problem, [f"not read: {unread}; the model is {_LAYOUT}"] if others else []


def _problem(arrays: dict[str, Any]) -> QuadraticProblem:
    vectors = {
        name: _checks.shaped(_dense(array, name), name)
        for name, array in arrays.items()
        if name not in ("P", "A")
    }
    lower, upper = _bound(vectors.get("l")), _bound(vectors.get("u"))
    if "A" in arrays:
        m = max(
            (len(bound) for bound in (lower, upper) if bound is not None and len(bound) > 1), default=None
        )
        lower, upper = _checks.box(lower, upper, _checks.matrix(arrays["A"], "A", m).shape[0], ("l", "u"))
    elif lower is not None or upper is not None:
        raise FormatError("l and u bound Ax, but A is empty or not there; lb and ub bound x")
    P, triangle = arrays.get("P"), None
    if P is not None:  # OSQP stores the upper triangle, and others the lower
        P = _checks.matrix(P, "P")
        triangle = "upper" if not sp.tril(P, -1).nnz else "lower" if not sp.triu(P, 1).nnz else None
        if triangle is None and P.shape[0] == P.shape[1]:
            P = _checks.symmetric(P, "the matrix P", P.shape[0])
    return QuadraticProblem(
        P,
        vectors.get("q"),
        arrays.get("A"),
        lower,
        upper,
        _bound(vectors.get("lb")),
        _bound(vectors.get("ub")),
        triangle=triangle,
        constant=float(_checks.vector(vectors.get("r", 0.0), "r", 1)[0]),
        x0=vectors.get("x0"),
    )


def _bound(values: Vector | None) -> Vector | None:
    return None if values is None else np.where(abs(values) > _NO_BOUND, np.copysign(np.inf, values), values)


def _dense(array: Any, name: str) -> Any:
    return _checks.matrix(array, name).toarray() if sp.issparse(array) else array


def _with_bounds(problem: QuadraticProblem) -> QuadraticProblem:
    """If the last n rows are the identity, they are bounds too."""
    m = problem.m - problem.n
    if m < 0 or (problem.A[m:] != sp.eye_array(problem.n, format="csr")).nnz:
        return problem
    lower, upper = problem.row_lb, problem.row_ub
    lb, ub = np.maximum(problem.lb, lower[m:]), np.minimum(problem.ub, upper[m:])
    return changed(problem, A=problem.A[:m], row_lb=lower[:m], row_ub=upper[:m], lb=lb, ub=ub)


def _wanted_arrays(data: bytes, limits: Limits) -> tuple[bytes, list[str]]:
    """The file decompressed, with only the model's arrays, and the names of other numeric arrays.

    SciPy trusts the tags in a file, and has no limits.
    """
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[_HEADER - 4 : _HEADER])
    if order is None:
        raise FormatError("only MATLAB files of versions 5 to 7 can be read; save it with -v7")
    kept, others, size = {"": data[:_HEADER]}, [], 0
    for kind, body in _elements(data[_HEADER:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(expand(partial(inflated, body), limits), order), (0, b""))
        size += len(body)
        limits.check("max_bytes", size, "the size of the contents")
        parts = list(_elements(body, order)) if kind == _MATRIX else []  # flags, shape, name, contents
        name = parts[2][1].decode("latin-1") if len(parts) > 2 else ""
        if name in _VARIABLES:
            if not _is_real_array(parts, order):
                raise FormatError(f"{name} is not there as an array of real numbers")
            kept[name] = struct.pack(f"{order}II", kind, len(body)) + body
        elif name and name not in _SIZES and _is_real_array(parts, order):
            others.append(name)
    return b"".join(kept.values()), others


def _is_real_array(parts: list[tuple[int, bytes]], order: str) -> bool:
    if len(parts[0][1]) != 8:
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
