"""A differentiable QP layer for PyTorch."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._changes import QP_ARGUMENTS
from sparsebox._core.base.csr import Csr
from sparsebox._derivatives.derivative import Derivative
from sparsebox._derivatives.face import Points
from sparsebox._derivatives.products import Adjoint
from sparsebox._options import document_options
from sparsebox._problem import all_bounds
from sparsebox._result import Status
from sparsebox._solver import Solver
from sparsebox._types import Vector

__all__ = ["solve_qp"]

_MATRICES = ("P", "G", "A")


@document_options
def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    **options: Any,
) -> torch.Tensor:
    """Minimize ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub, differentiably in each tensor.

    The solve runs on the CPU in double precision. The gradients are those of `sparsebox.Solver.vjp`, and
    cannot be differentiated again. In place of any tensor, a constant may be given as for
    `sparsebox.solve_qp`.

    Parameters
    ----------
    P : (n, n) or (batch, n, n) tensor, or None
        Dense, or without a batch also sparse in the CSR or COO layout. Of a tensor only the symmetric part
        counts, or with the option ``triangle`` only that triangle.
    q : (n,) or (batch, n) tensor
        The linear term.
    G, A : (k, n) or (batch, k, n) tensors, optional
        Dense or sparse, like P.
    h, b : (k,) or (batch, k) tensors, optional
        Their right-hand sides.
    lb, ub : (), (n,), (batch, 1) or (batch, n) tensors, optional
        Bounds on x.
    **options
        ``triangle``, and see Other Parameters.

    Returns
    -------
    torch.Tensor
        x, of shape (batch, n) if any argument has a batch axis, and otherwise (n,). It has the widest
        floating-point type among the tensors, and the device of the first.

    {options}

    Raises
    ------
    RuntimeError
        If a solve does not succeed.
    ValueError, TypeError
        For bad input.

    Examples
    --------
    >>> import torch
    >>> from sparsebox.torch import solve_qp
    >>> q = torch.tensor([-4.0, -5.0], requires_grad=True)
    >>> x = solve_qp(torch.tensor([[2.0, 1.0], [1.0, 2.0]]), q, lb=0, ub=[3, 1])
    >>> x[0].backward()
    >>> x.tolist(), q.grad.tolist()
    ([1.5, 1.0], [-0.5, 0.0])
    """
    return _SolveQp.apply(options, P, q, G, h, A, b, lb, ub)


class _SolveQp(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, options: dict[str, Any], *arguments: Any) -> torch.Tensor:
        given = dict(zip(QP_ARGUMENTS, arguments, strict=True))
        tensors = {name: value for name, value in given.items() if isinstance(value, torch.Tensor)}
        data = {**given, **{name: _array(tensor, name) for name, tensor in tensors.items()}}
        ctx.triangle = options.get("triangle")
        ctx.patterns = {
            name: _checks.matrix(data[name], name).copy()
            for name, tensor in tensors.items()
            if name in _MATRICES and tensor.requires_grad and sp.issparse(data[name])
        }
        ctx.kinds = {name: (t.shape, t.dtype, t.device, t.layout) for name, t in tensors.items()}
        if "P" in tensors:
            data["P"] = _symmetric(data["P"], ctx.triangle)
        ctx.solves, is_batch = _solve(data, options)
        x = np.concatenate([solve.points.x for solve in ctx.solves])
        types = [tensor.dtype for tensor in tensors.values() if tensor.is_floating_point()]
        dtype = reduce(torch.promote_types, types or [torch.get_default_dtype()])
        device = next((tensor.device for tensor in tensors.values()), None)
        return torch.from_numpy(x if is_batch else x[0]).to(device, dtype)

    @staticmethod
    def backward(ctx: Any, dx: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():  # `once_differentiable` would let some second derivatives pass as 0
            raise RuntimeError("solve_qp has no second derivatives, so it cannot take create_graph=True")
        rows = np.atleast_2d(np.array(_array(dx.to_dense(), "dx"), dtype=float, order="C"))
        _checks.finite(**{"the gradient by x": rows})
        parts = zip(ctx.solves, np.split(rows, len(ctx.solves)), strict=True)
        adjoints = [solve.adjoint(part) for solve, part in parts]
        wanted = zip(QP_ARGUMENTS, ctx.needs_input_grad[1:], strict=True)
        return None, *(_gradient(ctx, name, adjoints) if is_wanted else None for name, is_wanted in wanted)


def _array(tensor: torch.Tensor, name: str) -> Any:
    """It keeps single precision, from which the tests of symmetry and convexity know the rounding."""
    tensor = tensor.detach().cpu()
    if tensor.dtype in (torch.float16, torch.bfloat16):
        tensor = tensor.float()
    elif not (tensor.is_floating_point() or tensor.is_complex()):
        tensor = tensor.double()
    if tensor.ndim > (3 if name in _MATRICES else 2):
        raise ValueError(f"{name} can have one batch axis at most, but has shape {tuple(tensor.shape)}")
    if tensor.layout == torch.strided:
        return tensor.numpy(force=True)
    if name not in _MATRICES or tensor.ndim != 2 or tensor.layout not in (torch.sparse_csr, torch.sparse_coo):
        raise TypeError(f"{name} must be dense, or a single matrix in the CSR or COO layout")
    if tensor.layout == torch.sparse_coo:
        tensor = tensor.coalesce()
        return sp.coo_array((tensor.values().numpy(), tuple(tensor.indices().numpy())), tensor.shape)
    parts = tensor.values(), tensor.col_indices(), tensor.crow_indices()
    return sp.csr_array(tuple(part.numpy() for part in parts), tensor.shape)


def _symmetric(P: Any, triangle: str | None) -> Any:
    """The part that counts. A wrong shape is left to the solver's checks."""
    if P.ndim < 2 or P.shape[-1] != P.shape[-2]:
        return P
    if sp.issparse(P):
        P = _checks.matrix(P, "P").astype(P.dtype)
    if triangle is None:
        return (P + (P.T if P.ndim == 2 else P.swapaxes(-1, -2))) / 2
    library: Any = sp if sp.issparse(P) else np
    return library.triu(P) if triangle == "upper" else library.tril(P)


def _solve(data: dict[str, Any], options: dict[str, Any]) -> tuple[list[_Solves], bool]:
    """The problems, grouped by their matrices, and whether they have a batch axis."""
    batched = {}
    for name, value in data.items():
        is_array = not (value is None or sp.issparse(value) or isinstance(value, LinearOperator))
        if is_array and np.ndim(value) == (3 if name in _MATRICES else 2):
            batched[name] = np.asarray(value)
    lengths = {name: len(value) for name, value in batched.items()}
    count = max(lengths.values(), default=1)
    if not count or not {*lengths.values()} <= {1, count}:
        raise ValueError(f"the batch axes must have one positive length, or 1, but have {lengths}")

    def member(k: int) -> dict[str, Any]:
        return {**data, **{name: value[k % len(value)] for name, value in batched.items()}}

    varying = {name: value for name, value in batched.items() if len(value) > 1}
    if varying.keys().isdisjoint(_MATRICES):
        return [_Solves(member(0), varying, options, 0 if batched else None)], bool(batched)
    return [_Solves(member(k), {}, options, k) for k in range(count)], True


class _Solves:
    """Problems that share their matrices. `first` is the place of the first in the batch, if there is one."""

    def __init__(
        self, data: dict[str, Any], vectors: dict[str, Any], options: dict[str, Any], first: int | None
    ) -> None:
        self.solver = solver = Solver(**data, **options)
        result = solver.solve_batch(**vectors) if vectors else solver.solve()
        if not np.all(result["success"]):
            k = int(np.argmin(result["success"]))
            which = "the QP" if first is None else f"QP {first + k} of the batch"
            status = Status(np.ravel(result["status"])[k]).name
            raise RuntimeError(f"{which} has not been solved ({status}). {result['message']}")
        problem, x = solver._problem, np.atleast_2d(result["x"])
        multipliers = np.atleast_2d(np.concatenate([result["z_box"], result["y"], result["z"]], axis=-1))
        lower, upper, q = (np.tile(vector, (len(x), 1)) for vector in (*all_bounds(problem), problem.q))
        n, end = problem.n, problem.n + result["y"].shape[-1]
        places = {
            "q": [q],
            "lb": [lower[:, :n]],
            "ub": [upper[:, :n]],
            "b": [lower[:, n:end], upper[:, n:end]],
            "h": [upper[:, end:]],
        }
        for name, rows in vectors.items():
            for place in places[name]:
                place[:] = rows
        self.points = Points(x, multipliers, lower, upper, q)
        self.derivative: Derivative | None = None

    def adjoint(self, dx: Vector) -> Adjoint:
        solver = self.solver
        with solver._exclusively():
            self.derivative = self.derivative or Derivative(
                solver._problem, self.points, solver._checked_options, solver._memory
            )
            return Adjoint(self.derivative, dx, solver._form.equalities)


def _gradient(ctx: Any, name: str, adjoints: list[Adjoint]) -> torch.Tensor:
    shape, dtype, device, layout = ctx.kinds[name]
    if name not in _MATRICES:
        values = np.concatenate([adjoint.vectors[name] for adjoint in adjoints])
        return torch.from_numpy(values).sum_to_size(shape).to(device, dtype)
    matrix = ctx.patterns.get(name)
    pattern = None if matrix is None else Csr(matrix)
    parts = [adjoint.matrix(name, pattern, ctx.triangle) for adjoint in adjoints]
    if matrix is None:
        return torch.from_numpy(np.stack(parts)).sum_to_size(shape).to(device, dtype)
    entries = (matrix.indptr, matrix.indices, sum(part.data for part in parts))
    indptr, indices, data = map(torch.from_numpy, entries)
    gradient = torch.sparse_csr_tensor(indptr.long(), indices.long(), data, shape, check_invariants=False)
    return (gradient if layout == torch.sparse_csr else gradient.to_sparse_coo()).to(device, dtype)
