"""The fields and status codes that callers of SciPy's methods read in a result, with SciPy's meanings."""

from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from sparsebox._callables.constraints import Block, Constraints
from sparsebox._core.base.csr import Csr
from sparsebox._result import Result, Status
from sparsebox._types import Sparse, Vector

MAX_DENSE_JACOBIAN = 10**7  # entries
# A method's codes for some of our statuses, and its code for any other. The rest have those of L-BFGS-B.
STATUS_CODES = {
    "l-bfgs-b": ({Status.SOLVED: 0, Status.LIMIT: 1, Status.STOPPED: 99}, 2),
    "slsqp": ({Status.SOLVED: 0, Status.LIMIT: 9, Status.STOPPED: 99, Status.INFEASIBLE: 4}, 8),
    "trust-constr": ({Status.SOLVED: 1, Status.LIMIT: 0, Status.STOPPED: 3}, 4),
    "tnc": ({Status.SOLVED: 0, Status.LIMIT: 3, Status.STOPPED: 7, Status.INFEASIBLE: -1}, 6),
}


def status_code(status: Status, name: str) -> int:
    codes, other = STATUS_CODES.get(name, STATUS_CODES["l-bfgs-b"])
    return codes.get(status, other)


def add_state_fields(state: OptimizeResult, constraints: Constraints, has_bounds: bool) -> None:
    """Those of trust-constr that follow from x. It counts the bounds as the last constraint."""
    values, violation = [block.values(state.x) for block in constraints.blocks], 0.0
    for block, value in zip(constraints.blocks, values, strict=True):
        violation = np.maximum(block.lower - value, value - block.upper).max(initial=violation)
    state.setdefault("constr_violation", float(violation))
    state.update(constr=values + [state.x.copy()] * has_bounds, niter=state.nit)


def add_fields(result: Result, name: str | None, constraints: Constraints, has_bounds: bool) -> None:
    """`name` is that of SciPy's method, if the call gives one."""
    blocks, g = constraints.blocks, result.jac
    ends = accumulate((len(block.lower) for block in blocks), initial=0)
    ys = [result.y[first:last].copy() for first, last in pairwise(ends)]
    with np.errstate(all="ignore"):  # the point of a failed solve may be huge
        add_state_fields(result, constraints, has_bounds)
        lagrangian_grad = g + result.z_box + sum(map(_weighted_rows, blocks, ys))
    functions = [block.function for block in blocks] + [None] * has_bounds
    result.update(
        multipliers=_slsqp_multipliers(blocks, ys),
        v=ys + [result.z_box.copy()] * has_bounds,
        grad=g.copy(),
        lagrangian_grad=lagrangian_grad,
        constr_nfev=[0 if function is None else function.nfev for function in functions],
        constr_njev=[int(function is not None and function.jac is not None) for function in functions],
        constr_nhev=[0] * len(functions),
        cg_niter=result.ncg,
        execution_time=result.seconds,
        maxcv=result.constr_violation,
    )
    if name == "trust-constr":
        identity = [sp.eye_array(len(g), format="csr")] * has_bounds
        result["jac"] = [_jacobian(block) for block in blocks] + identity
    if name == "bfgs" and result.hess_inv is not None:
        result["hess_inv"] = result.hess_inv.todense()
    if name is not None:
        result["status"] = status_code(result.status, name)


def _weighted_rows(block: Block, y: Vector) -> Vector:
    """SciPy's own transposed product would slow a small solve."""
    return Csr(block.A).transposed().dot(y)


def _jacobian(block: Block) -> Vector | Sparse:
    is_small = block.A.shape[0] * block.A.shape[1] <= MAX_DENSE_JACOBIAN
    return block.A.toarray() if is_small and not block.is_sparse else block.A.copy()


def _slsqp_multipliers(blocks: list[Block], ys: list[Vector]) -> Vector:
    """With ∇f = Σ λ∇c for c = 0 and c ≥ 0. The equalities come first.

    Within a constraint, the lower bounds precede the upper ones. The inequalities of a constraint that also
    has equalities come last.
    """
    equalities = [np.zeros(0)]
    inequalities: list[Vector] = []
    last: list[Vector] = []
    for block, y in zip(blocks, ys, strict=True):
        is_equal = block.lower == block.upper
        below, above = (y[np.isfinite(bound) & ~is_equal] for bound in (block.lower, block.upper))
        equalities.append(0.0 - y[is_equal])
        (last if is_equal.any() else inequalities).append(np.maximum(np.concatenate([0.0 - below, above]), 0))
    return np.concatenate(equalities + inequalities + last)
