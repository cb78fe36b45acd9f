"""The one place that checks and converts input. Nothing here changes the caller's arrays."""

import numbers
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy import inf, ndarray
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from sparsebox._caching import cached_property
from sparsebox._core.base.conversions import compress, plain_matrix, plain_vector
from sparsebox._core.base.csr import Csr, same_pattern, with_data
from sparsebox._core.base.reductions import abs_inner, first_above, inner, max_abs, settle_bounds
from sparsebox._types import Operator, Sparse, Vector

INFINITE = 1e20  # a bound of this magnitude is infinite, as in MPS files
MAX_DIMENSION = 2**31 - 64  # indices are 32-bit, with room to round up to a block
# Bounds on |a_ij - a_ji| / sqrt(a_ii a_jj), from rounding analysis.
SUM_ASYMMETRY = 1e-10  # long sums in double precision, taken in different orders
MAX_ASYMMETRY = 1e-5  # single precision, or the inverse of a matrix with condition number up to 1e12
MAX_HESSIAN_ASYMMETRY = 1e-4  # finite differences
NEGLIGIBLE_ASYMMETRY = 1e-14  # the rounding that the verifier allows in any case
MAX_MODES = 30  # of a near-nullspace; the coarse matrices grow with their square
_FLOAT = np.dtype(np.float64)


class Entry(NamedTuple):
    """An entry of an argument, as a message names it."""

    name: str
    place: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.name}[{', '.join(map(str, self.place))}]"


class TriangleFlag(NamedTuple):
    """The argument `triangle`, as a message names it."""

    value: str | None

    def __str__(self) -> str:
        return f'triangle="{self.value}"'


class InputError(ValueError):
    """It keeps the parts of its message, for callers that number entries or name options in another way."""

    def __init__(self, *parts: str | Entry | TriangleFlag) -> None:
        super().__init__("".join(map(str, parts)))
        self.parts = parts


def real_array(value: Any, name: str) -> Vector:
    """`value` as float64, of any shape. It may share memory with the caller's array."""
    if type(value) is ndarray and value.dtype == _FLOAT:
        return value
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "biufO" and value is not None:
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers in a regular shape: {error}") from None
    raise TypeError(f"{name} must hold real numbers, not {'None' if value is None else array.dtype}")


def vector(value: Any, name: str, size: int | None = None, *, finite: bool = True) -> Vector:
    """A fresh 1-D copy without NaN, and without infinities if `finite`. A row or column will do."""
    if (array := plain_vector(value, size)) is not None:
        return array
    array = shaped(value, name, size).copy()
    if not max_abs(array) < inf:
        refuse(~np.isfinite(array) if finite else np.isnan(array), array, name)
    return array


def shaped(value: Any, name: str, size: int | None = None) -> Vector:
    """`value` as a contiguous 1-D array of `size` entries, whatever they are. It may share memory."""
    if isinstance(value, ndarray) and value.size > MAX_DIMENSION:
        raise ValueError(f"{name} has {value.size} entries; the limit is {MAX_DIMENSION}")
    array = real_array(value, name)
    if array.ndim > 1 and sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    return array.ravel()


def refuse(bad: NDArray[np.bool_], values: Vector, name: str) -> None:
    if np.count_nonzero(bad):  # several times quicker than `any` on a short vector
        first = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(Entry(name, tuple(map(int, first))), f" is {values[first]}")


def system(A: Any, b: Any) -> tuple[Vector, Vector]:
    """A dense matrix, and a vector or matrix with as many rows. They may share memory, and hold NaN."""
    A, b = real_array(A, "A"), real_array(b, "b")
    if A.ndim != 2 or max(A.shape) > MAX_DIMENSION:
        _shape(A.shape, "A", None, None)
    if b.ndim not in (1, 2) or len(b) != len(A):
        raise ValueError(f"b must be a vector or matrix with {len(A)} rows, but has shape {b.shape}")
    return A, b


def finite(**arrays: Vector) -> None:
    for name, array in arrays.items():
        refuse(~np.isfinite(array), array, name)


def bound(value: Any, name: str, size: int, missing: float) -> Vector:
    """Lower or upper bounds: None, a scalar or a vector, with `missing` (±inf) where there is no bound."""
    if (array := plain_vector(value, size, missing, INFINITE)) is not None:
        return array
    if value is None or (type(value) in (float, int) and (abs(value) < INFINITE or value == missing)):
        array = np.empty(size)
        array.fill(missing if value is None else value)
        return array
    array = real_array(without_none(value, missing) if isinstance(value, list | tuple) else value, name)
    array = np.full(size, array.item()) if array.size == 1 else shaped(array, name, size).copy()
    if not settle_bounds(array, missing, INFINITE):
        refuse(np.isnan(array) | (array == -missing), array, name)
    return array


def box(lb: Any, ub: Any, size: int, names: tuple[str, str] = ("lb", "ub")) -> tuple[Vector, Vector]:
    """Lower and upper bounds. They may cross, which makes an LP infeasible; `ordered` refuses that."""
    return bound(lb, names[0], size, -inf), bound(ub, names[1], size, inf)


def ordered(lb: Vector, ub: Vector) -> None:
    if (i := first_above(lb, ub)) >= 0:
        raise InputError(Entry("lb", (i,)), f" = {lb[i]} is greater than ", Entry("ub", (i,)), f" = {ub[i]}")


def basis(value: Any, statuses: tuple[str, ...], n: int, m: int) -> NDArray[np.int8]:
    """The places in `statuses` of a pair of lists, for the variables and for the constraints."""
    if not (isinstance(value, tuple | list) and len(value) == 2):
        raise TypeError(f"basis must be a Basis or None, not {type(value).__name__}")
    codes = []
    for name, part, size in zip(("basis.variables", "basis.constraints"), value, (n, m), strict=True):
        if (names := np.asarray(part, dtype=str)).shape != (size,):
            raise ValueError(f"{name} must have {size} entries, but has shape {names.shape}")
        matches = names[:, None] == np.array(statuses)
        for i in np.flatnonzero(~matches.any(axis=1))[:1]:
            choice(str(names[i]), f"{name}[{i}]", statuses)
        codes.append(matches.argmax(axis=1))
    return np.concatenate(codes).astype(np.int8)


def without_none(entries: Iterable[Any], missing: float) -> list[Any]:
    """The entries, with `missing` for None and a number for an array of one."""
    return [
        missing if entry is None else entry.item() if getattr(entry, "size", 0) == 1 else entry
        for entry in entries
    ]


def matrix(
    value: Any, name: str, rows: int | None = None, columns: int | None = None, *, finite: bool = True
) -> Sparse:
    """A finite float64 `csr_array` with sorted rows and no duplicates. It may share the caller's memory."""
    if (result := plain_matrix(value, rows, columns)) is not None:
        return result
    if isinstance(value, LinearOperator):
        raise TypeError(f"{name} must be a sparse or dense matrix here, not a LinearOperator")
    if not (is_sparse := sp.issparse(value)):
        value = real_array(value, name)
        if value.shape == (0,):
            value = value.reshape(0, columns or 0)
    elif value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
    if value.ndim < 2:
        value = value.reshape(1, -1)
    _shape(value.shape, name, rows, columns)
    result = _converted(value, name) if is_sparse else compress(value)
    if finite and not max_abs(result.data) < inf:
        k = int(np.isfinite(result.data).argmin())
        row = int(np.searchsorted(result.indptr, k, side="right")) - 1
        raise InputError(Entry(name, (row, result.indices[k])), f" is {result.data[k]}")
    return result


def _converted(value: Any, name: str) -> Sparse:
    _structure(value, name)
    result = sp.csr_array(value if value.dtype == np.float64 else value.copy().astype(np.float64))
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


def _shape(shape: tuple[int, ...], name: str, rows: int | None, columns: int | None) -> None:
    if len(shape) != 2 or rows not in (None, shape[0]) or columns not in (None, shape[1]):
        wanted = ", ".join("any" if length is None else str(length) for length in (rows, columns))
        raise ValueError(f"{name} must have shape ({wanted}), but has shape {shape}")
    if max(shape) > MAX_DIMENSION:
        raise ValueError(f"{name} has shape {shape}; the limit is {MAX_DIMENSION} rows or columns")


def _structure(value: Any, name: str) -> None:
    """SciPy's own conversions trust these arrays, so they are checked before any runs."""
    if value.format == "coo":
        if not len(value.row) == len(value.col) == len(value.data):
            raise ValueError(f"{name}.row, {name}.col and {name}.data differ in length")
        _in_range(value.row, f"{name}.row", value.shape[0])
        _in_range(value.col, f"{name}.col", value.shape[1])
    elif value.format in ("csr", "csc", "bsr"):
        major, minor = value.shape[::-1] if value.format == "csc" else value.shape
        if value.format == "bsr":
            major, minor = major // value.blocksize[0], minor // value.blocksize[1]
        indptr, stored = value.indptr, min(len(value.indices), len(value.data))
        if len(indptr) != major + 1 or indptr[0] or indptr[-1] > stored or (indptr[1:] < indptr[:-1]).any():
            raise ValueError(f"{name}.indptr must rise from 0 to at most {stored} in {major + 1} entries")
        _in_range(value.indices[: indptr[-1]], f"{name}.indices", minor)
    elif value.format == "lil":
        if [len(row) for row in value.rows] != [len(row) for row in value.data]:
            raise ValueError(f"{name}.rows and {name}.data differ in length")
        _structure(value.tocsr(), name)


def _in_range(indices: NDArray[np.integer], name: str, size: int) -> None:
    if indices.size and (indices.min() < 0 or indices.max() >= size):
        k = int(((indices < 0) | (indices >= size)).argmax())
        raise ValueError(f"{name}[{k}] is {indices[k]}, out of range for a dimension of {size}")


def symmetric(
    value: Any,
    name: str,
    size: int,
    triangle: str | None = None,
    rounding: float = SUM_ASYMMETRY,
    noise: float = 0,
) -> Operator:
    """A full symmetric matrix, as `matrix` gives it, or a LinearOperator whose products are checked.

    A matrix that rounding made asymmetric is replaced by its symmetric part, which has the same quadratic
    form. That would halve the entries of a single triangle, so one passes only if they are below `rounding`.
    """
    if triangle is None and (result := plain_matrix(value, size, size, True)) is not None:
        return result
    choice(triangle, "triangle", (None, "upper", "lower"))
    if isinstance(value, LinearOperator):
        if triangle is not None:
            raise ValueError(f"triangle= needs the entries of {name}, which is a LinearOperator")
        _shape(value.shape, name, size, size)
        operator = _CheckedOperator(value, name)
        operator.check_symmetry(100 * rounding_of(value, rounding))
        return operator
    result = matrix(value, name, size, size)
    asymmetry, i, j = Csr(result).asymmetry()
    if asymmetry == 0:
        return result
    if asymmetry > rounding_of(value, rounding) and not (noise and abs(result - result.T).max() <= noise):
        has_upper, has_lower = sp.triu(result, 1).count_nonzero(), sp.tril(result, -1).count_nonzero()
        is_rounded = has_upper and has_lower and asymmetry <= MAX_ASYMMETRY
        if triangle is None and not is_rounded:
            raise _not_symmetric(result, name, i, j, has_upper, has_lower)
        if not is_rounded and (has_lower if triangle == "upper" else has_upper):
            raise InputError(TriangleFlag(triangle), f", but {name} has entries in the other triangle")
    if triangle is None:
        return matrix(0.5 * result + 0.5 * result.T, name)
    half = sp.triu(result, 1) if triangle == "upper" else sp.tril(result, -1)
    whole = sp.triu(result) if triangle == "upper" else sp.tril(result)
    places = np.append(whole.row, half.col), np.append(whole.col, half.row)  # a sum would drop stored zeros
    return matrix(sp.coo_array((np.append(whole.data, half.data), places), result.shape), name)


def _not_symmetric(A: Sparse, name: str, i: int, j: int, has_upper: int, has_lower: int) -> InputError:
    pair = Entry(name, (i, j)), f" is {A[i, j]} and ", Entry(name, (j, i)), f" is {A[j, i]}."
    advice: list[str | TriangleFlag] = []
    if name == "P" and has_upper and has_lower:
        advice = [" A complementarity problem with such a matrix is no minimization, and is not supported."]
    elif name == "P":
        advice = [" If it holds one triangle, pass ", TriangleFlag("upper" if has_upper else "lower"), "."]
    return InputError(f"{name} is not symmetric: ", *pair, *advice)


@dataclass(frozen=True, eq=False)
class DenseSymmetric:
    """A checked matrix that is kept dense. Stored pickles name this class and its fields."""

    array: Vector  # in C order, and symmetric up to `NEGLIGIBLE_ASYMMETRY`
    has_convex_pairs: bool  # whether each 2 × 2 principal submatrix is semidefinite

    @cached_property
    def sparse(self) -> Sparse:
        return symmetric(self.array, "P", len(self.array))

    def copy(self) -> "DenseSymmetric":
        return replace(self, array=self.array.copy())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "sparse"}


def rounding_of(value: Any, rounding: float) -> float:
    is_single = getattr(value, "dtype", None) in (np.float32, np.float16)
    return max(rounding, MAX_ASYMMETRY) if is_single else rounding


class _CheckedOperator(LinearOperator):
    """The caller's symmetric operator, which gets its own copy of each vector. It may reuse its result."""

    def __init__(self, operator: LinearOperator, name: str) -> None:
        super().__init__(_FLOAT, operator.shape)
        self.operator, self.name = operator, name

    def _matvec(self, v: Vector) -> Vector:
        name = f"({self.name} @ v)"
        product = shaped(self.operator.matvec(v.flatten()), name, len(v))
        if not np.isfinite(product).all() and np.abs(v).max() < INFINITE:  # else the solve is diverging
            refuse(~np.isfinite(product), product, name)
        return product

    def check_symmetry(self, rounding: float) -> None:
        u, v = np.random.default_rng(0).standard_normal((2, self.shape[0]))
        Pu, Pv, name = self.matvec(u).copy(), self.matvec(v), self.name
        if differ(v, Pu, u, Pv, rounding):
            raise ValueError(f"{name} is not symmetric: uᵀ{name}v and vᵀ{name}u differ for random u and v")


def differ(u: Vector, v: Vector, w: Vector, z: Vector, rounding: float) -> bool:
    """Whether uᵀv and wᵀz differ by more than `rounding` times their terms, and by more than underflow."""
    terms = abs_inner(u, v) + abs_inner(w, z)
    return abs(inner(u, v) - inner(w, z)) > rounding * terms + sys.float_info.min


def modes(value: Any, size: int) -> Vector | None:
    """The near-nullspace, with a column for each vector."""
    if value is None:
        return None
    array = real_array(value, "near_nullspace")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != size or not 0 < array.shape[1] <= MAX_MODES:
        raise ValueError(
            f"near_nullspace must have shape ({size}, k) with 1 ≤ k ≤ {MAX_MODES}, but has {array.shape}"
        )
    finite(near_nullspace=array)
    return array.copy()


def choice(value: Any, name: str, allowed: Collection[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def number(value: Any, name: str, low: float = -inf, high: float = inf) -> float:
    """A real number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, but is {value}")
    return float(value)


def between(value: Any, name: str, low: float = -inf, high: float = inf) -> float:
    """A real number strictly between low and high, and so finite."""
    if number(value, name, low, high) in (low, high):
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, but is {value}")
    return float(value)


def count(value: Any, name: str, low: int = 0, high: float = inf) -> int:
    """A whole number in [low, high]; 1e4 will do."""
    if not number(value, name, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, but is {value}")
    return int(value)


def function(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")


def scalar(value: Any, name: str) -> float:
    """What an objective returns: one real number, which may be NaN or infinite."""
    return float(value) if isinstance(value, float) else float(shaped(value, name, 1)[0])


def hessian(value: Any, size: int, noise: float, earlier: Sparse | None = None) -> Sparse:
    """What `hess(x)` returns, in memory of its own. Entries that are not finite become 0.

    A Hessian only gives search directions, and may be infinite at a bound where the function is finite.
    Cancellation can leave an entry that is all rounding error, so a_ij and a_ji may differ by `noise`.
    It shares the pattern of an `earlier` result where that is the same.
    """
    if (plain := plain_matrix(value, size, size, True)) is not None:
        if isinstance(earlier, sp.csr_array) and same_pattern(plain, earlier):
            return with_data(earlier, plain.data.copy())
        return plain.copy()
    if sp.issparse(value):
        _structure(value, "hess(x)")
        value = sp.csr_array(value, copy=True)
        entries = value.data
    else:
        value = entries = np.array(real_array(value, "hess(x)"))
    entries[~np.isfinite(entries)] = 0
    return symmetric(value, "hess(x)", size, rounding=MAX_HESSIAN_ASYMMETRY, noise=noise)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


@lru_cache(maxsize=256)
def no_rows(n: int) -> Sparse:
    """Shared, because SciPy takes longer to make one than a small solve takes."""
    return sp.csr_array((0, n))


def inequalities(A: Any, b: Any, names: tuple[str, str], size: int) -> tuple[Sparse, Vector]:
    """The matrix and the right-hand side of Ax ≤ b on `size` variables. Both may be None."""
    if (A is None) != (b is None):
        raise ValueError(f"{names[0]} and {names[1]} must be given together")
    if A is None:
        return no_rows(size), np.empty(0)
    A = matrix(A, names[0], columns=size)
    b = vector(b, names[1], A.shape[0], finite=False)
    if not max_abs(b) < inf:
        refuse(b == -inf, b, names[1])
    return A, b


def equalities(A: Any, b: Any, names: tuple[str, str], size: int) -> tuple[Sparse, Vector]:
    A, b = inequalities(A, b, names, size)
    if not max_abs(b) < inf:
        refuse(b == inf, b, names[1])
    return A, b
