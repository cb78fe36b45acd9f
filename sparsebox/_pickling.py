"""Pickles that open under any supported SciPy.

SciPy pickles its matrices and operators by their private attributes, which change between its versions.
They are stored here as the arguments of public constructors instead.
"""

from typing import Any, NamedTuple

import scipy.sparse as sp
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult
from scipy.sparse.linalg import LinearOperator, aslinearoperator


class Stored(NamedTuple):
    """Stands for one of SciPy's objects. Pickles name this class, and the keys of `_CONSTRUCTORS`."""

    kind: str
    arguments: tuple[Any, ...]


class Portable:
    """A base for classes whose attributes may be SciPy's objects."""

    def __getstate__(self) -> dict[str, Any]:
        return stored(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(restored(state))


class _BareOperator(LinearOperator):
    """It has only the attributes that SciPy gives to every operator."""

    def _matvec(self, v: Any) -> Any:
        return v


_BARE = _BareOperator(float, (1, 1))
_MATRIX_OPERATOR = type(aslinearoperator(sp.csr_array((1, 1))))
_HOOKS = ("__reduce_ex__", "__reduce__", "__getstate__", "__setstate__")


def stored(value: Any, parents: tuple[int, ...] = ()) -> Any:
    """The value with SciPy's objects replaced. `parents` has the ids of the objects that contain it."""
    kind = type(value)
    if kind is str or id(value) in parents:
        return value
    parents = (*parents, id(value))
    if kind is dict:
        return {key: stored(entry, parents) for key, entry in value.items()}
    if kind in (list, tuple):
        return kind([stored(entry, parents) for entry in value])
    if kind is OptimizeResult:
        return Stored("result", (stored(dict(value), parents),))
    if kind is LbfgsInvHessProduct:
        return Stored("inverse hessian", (value.sk, value.yk))
    if kind is _MATRIX_OPERATOR:
        return Stored("matrix operator", (stored(value.A, parents),))
    if sp.issparse(value) and value.ndim == 2 and kind is getattr(sp, kind.__name__, None):
        rows = value.tocsr()
        return Stored("sparse", (kind.__name__, rows.data, rows.indices, rows.indptr, rows.shape))
    if isinstance(value, LinearOperator) and not _pickles_itself(kind):
        own = {name: entry for name, entry in vars(value).items() if name not in vars(_BARE)}
        return Stored("operator", (kind, value.dtype, value.shape, stored(own, parents)))
    return value


def _pickles_itself(kind: type) -> bool:
    has_hook = any(getattr(kind, name, None) is not getattr(LinearOperator, name, None) for name in _HOOKS)
    return has_hook or hasattr(kind, "__slots__")


def restored(value: Any, parents: tuple[int, ...] = ()) -> Any:
    """The inverse of `stored`."""
    kind = type(value)
    if kind not in (dict, list, tuple, Stored) or id(value) in parents:
        return value
    parents = (*parents, id(value))
    if kind is dict:
        return {key: restored(entry, parents) for key, entry in value.items()}
    if kind is Stored:
        return _CONSTRUCTORS[value.kind](*restored(value.arguments, parents))
    return kind([restored(entry, parents) for entry in value])


def _sparse(name: str, data: Any, indices: Any, indptr: Any, shape: tuple[int, int]) -> Any:
    return getattr(sp, name)(sp.csr_array((data, indices, indptr), shape))


def _operator(kind: type, dtype: Any, shape: tuple[int, int], attributes: dict[str, Any]) -> LinearOperator:
    operator: LinearOperator = object.__new__(kind)
    LinearOperator.__init__(operator, dtype, shape)
    vars(operator).update(attributes)
    return operator


_CONSTRUCTORS = {
    "result": OptimizeResult,
    "inverse hessian": LbfgsInvHessProduct,
    "matrix operator": aslinearoperator,
    "sparse": _sparse,
    "operator": _operator,
}
