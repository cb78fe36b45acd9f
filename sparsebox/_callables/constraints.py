"""SciPy's `constraints`, in any of their forms, as the rows of one matrix."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint, NonlinearConstraint

from sparsebox import _checks
from sparsebox._callables.linearization import Linearization
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._types import Sparse, Vector

_NOTHING = np.empty(0)


@dataclass
class Block:
    """One of the caller's constraints: lower ≤ Ax + offset ≤ upper."""

    A: Sparse  # of a function: without entries until its rows are found
    lower: Vector
    upper: Vector
    keep_feasible: NDArray[np.bool_]
    is_sparse: bool  # as the caller gave it
    function: Linearization | None
    offset: Vector | float = 0.0

    def values(self, x: Vector) -> Vector:
        return self.A @ x + self.offset


class Constraints:
    """The rows keep their order. Bounds that cross are left for the solver to report as infeasible."""

    def __init__(self, given: Any, start: Vector, lb: Vector, ub: Vector) -> None:
        """It calls each function once, at the start, which must lie in the box."""
        if isinstance(given, Iterable) and not isinstance(given, Mapping | str):
            named = {f"constraints[{k}]": constraint for k, constraint in enumerate(given)}
        else:
            named = {} if given is None else {"constraints": given}
        self.lb, self.ub = lb, ub
        self.blocks = [self._block(constraint, name, start) for name, constraint in named.items()]
        self.m = sum(len(block.lower) for block in self.blocks)
        self.has_functions = any(block.function is not None for block in self.blocks)

    def _block(self, given: Any, name: str, start: Vector) -> Block:
        if isinstance(given, Mapping):
            given = _from_dict(given, name)
        if isinstance(given, LinearConstraint):
            function, A = None, _checks.matrix(given.A, f"{name}.A", columns=len(start))
        elif isinstance(given, NonlinearConstraint):
            _checks.function(given.fun, f"{name}.fun")
            jac = given.jac if callable(given.jac) else None
            function = Linearization(given.fun, jac, name, start, self.lb, self.ub)
            A = sp.csr_array((function.m, len(start)))
        else:
            kind = type(given).__name__
            raise TypeError(f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not {kind}")
        m = A.shape[0]
        lower, upper = _checks.box(given.lb, given.ub, m, (f"{name}.lb", f"{name}.ub"))
        keep_feasible = _checks.bound(given.keep_feasible, f"{name}.keep_feasible", m, np.inf) == 1
        return Block(A, lower, upper, keep_feasible, function is None and sp.issparse(given.A), function)

    @property
    def keep_feasible(self) -> NDArray[np.bool_]:
        return np.concatenate([np.zeros(0, bool), *(block.keep_feasible for block in self.blocks)])

    def find_rows(self, monitor: Monitor) -> bool:
        """Those of the functions. False if the time ran out."""
        try:
            for block in self.blocks:
                if block.function is not None:
                    block.function.find_rows(monitor)
                    block.A, block.offset = block.function.A, block.function.offset
        except CutShort:
            return False
        return True

    def confirm(self, x: Vector) -> bool:
        """Raise ValueError unless the functions are linear at the answer too. False if the time ran out."""
        try:
            for block in self.blocks:
                if block.function is not None and np.isfinite(x).all():
                    block.function.confirm(np.clip(x, self.lb, self.ub))
        except CutShort:
            return False
        return True

    def rows(self) -> dict[str, Any]:
        """The fields A, row_lb and row_ub of a problem."""
        blocks = self.blocks
        if not blocks:
            return {"A": _checks.no_rows(len(self.lb)), "row_lb": _NOTHING, "row_ub": _NOTHING}
        if len(blocks) == 1 and blocks[0].function is None:
            return {"A": blocks[0].A, "row_lb": blocks[0].lower, "row_ub": blocks[0].upper}
        lower = np.concatenate([block.lower - block.offset for block in blocks])
        upper = np.concatenate([block.upper - block.offset for block in blocks])
        lower, upper = _checks.box(lower, upper, self.m, ("constraints.lb", "constraints.ub"))
        A = _checks.matrix(sp.vstack([block.A for block in blocks], format="csr"), "constraints.A")
        return {"A": A, "row_lb": lower, "row_ub": upper}

    def mark_unknown(self, z_box: Vector) -> None:
        """Differences cannot find the column of a fixed variable, and so neither its multiplier."""
        if any(block.function is not None and block.function.jac is None for block in self.blocks):
            z_box[self.lb == self.ub] = np.nan


def _from_dict(given: Mapping[str, Any], name: str) -> NonlinearConstraint:
    kind, fun, jac, args = (given.get(key) for key in ("type", "fun", "jac", "args"))
    kind, args = kind.lower() if isinstance(kind, str) else kind, () if args is None else args
    _checks.choice(kind, f"{name}['type']", ("eq", "ineq"))
    if not isinstance(args, Iterable):
        raise TypeError(f"{name}['args'] must be a sequence, not {type(args).__name__}")

    def bind(function: Any, key: str) -> Any:
        _checks.function(function, f"{name}[{key!r}]")
        return lambda x: function(x, *args)

    upper = 0 if kind == "eq" else np.inf
    return NonlinearConstraint(bind(fun, "fun"), 0, upper, "2-point" if jac is None else bind(jac, "jac"))
