"""`sparsebox.torch.solve_qp`."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparsebox as sb
from tests.derivatives.test_products import small_qp, solved
from tests.test_docs import assert_examples_pass

torch = pytest.importorskip("torch")
solve_qp = sb.torch.solve_qp
pytestmark = pytest.mark.filterwarnings("ignore:Sparse (CSR tensor support|invariant checks)")


def tensors(data, dtype=torch.float64):
    return {name: torch.tensor(value, dtype=dtype, requires_grad=True) for name, value in data.items()}


def batch(names, n=8):
    """Three problems that differ in these arguments."""
    rng, data = np.random.default_rng(0), small_qp(n=n)
    for name in names:
        noise = rng.uniform(0.5, 1.5, (3, 1, 1) if name == "P" else (3, *data[name].shape))
        data[name] = data[name] * noise
    return data


@pytest.mark.parametrize("names", ["", "q", "q h b lb ub", "P G q"])
def test_gradcheck(names):
    assert torch.autograd.gradcheck(solve_qp, tuple(tensors(batch(names.split(), 5)).values()))


@pytest.mark.parametrize("triangle", ["upper", "lower"])
def test_gradcheck_of_a_triangle(triangle):
    arguments = tuple(tensors(small_qp(n=5)).values())
    assert torch.autograd.gradcheck(lambda *given: solve_qp(*given, triangle=triangle), arguments)


@pytest.mark.parametrize("is_csr", [True, False])
def test_gradcheck_of_the_values_of_sparse_matrices(is_csr):
    data = batch(["q"], 5)
    patterns = {name: sp.coo_array(data[name]) for name in "PGA"}

    def solve(*values):
        given = dict(data)
        for (name, M), entries in zip(patterns.items(), values, strict=True):
            matrix = torch.sparse_coo_tensor(np.array([M.row, M.col]), entries, M.shape)
            given[name] = matrix.to_sparse_csr() if is_csr else matrix
        return solve_qp(**given)

    assert torch.autograd.gradcheck(solve, tuple(tensors({k: M.data for k, M in patterns.items()}).values()))


def test_a_large_sparse_batch_agrees_with_the_solver():
    problem = sb.problems.torsion(90)
    loads, weights = np.outer([1, 2], problem.q), np.random.default_rng(0).normal(size=(2, problem.n))
    P = torch.sparse_csr_tensor(problem.P.indptr, problem.P.indices, problem.P.data, requires_grad=True)
    q = torch.tensor(loads, requires_grad=True)
    solve_qp(P, q, lb=problem.lb, ub=problem.ub).backward(torch.tensor(weights))
    solvers = [solved(P=problem.P, q=load, lb=problem.lb, ub=problem.ub) for load in loads]
    first, second = map(sb.Solver.vjp, solvers, weights)
    assert P.grad.layout == torch.sparse_csr
    assert_allclose(P.grad.values(), first["P"].data + second["P"].data, atol=1e-4)
    assert_allclose(q.grad, [first["q"], second["q"]], atol=1e-4)


def test_single_precision():
    single, double = tensors(batch(["q"]), torch.float32), tensors(batch(["q"]))
    x = solve_qp(**single)
    x.square().sum().backward()
    solve_qp(**double).square().sum().backward()
    assert x.dtype == torch.float32 and x.shape == (3, 8)
    for name, tensor in single.items():
        assert tensor.grad.dtype == torch.float32
        assert_allclose(tensor.grad, double[name].grad, atol=1e-4)


def test_bounds_and_batch_axes_broadcast():
    given = tensors({"q": [[-5.0, -5, 5]], "lb": -1.0, "ub": [[1.0], [2]]})
    x = solve_qp(np.eye(3), **given)
    x.sum().backward()
    assert x.tolist() == [[1, 1, -1], [2, 2, -1]]
    assert [tensor.grad.tolist() for tensor in given.values()] == [[[0, 0, 0]], 2, [[2], [2]]]


def test_the_caller_may_change_x_and_call_backward_twice():
    given = tensors(small_qp())
    x = solve_qp(**given)
    x.detach().zero_()
    for _ in range(2):
        (gradient,) = torch.autograd.grad(x.sum(), given["P"], retain_graph=True)
        assert_allclose(gradient, solved(**small_qp()).vjp(np.ones(8))["P"], atol=1e-12)


def test_a_failed_solve_raises():
    with pytest.raises(RuntimeError, match=r"the QP has not been solved \(UNBOUNDED\)"):
        solve_qp(None, torch.ones(2))
    with pytest.raises(RuntimeError, match=r"QP 1 of the batch has not been solved \(INFEASIBLE\)"):
        solve_qp(torch.eye(2), torch.ones(2), A=torch.ones(1, 2), b=torch.tensor([[1.0], [-1]]), lb=0)


@pytest.mark.parametrize("name", ["jvp", "hvp"])
def test_what_needs_a_second_derivative_raises(name):
    product, q = getattr(torch.autograd.functional, name), torch.ones(2)
    with pytest.raises(RuntimeError, match="no second derivatives"):
        product(lambda q: solve_qp(torch.eye(2), q).square().sum(), q, q)


def test_bad_arguments():
    P, q = torch.eye(2), torch.ones(3, 2)
    for arguments, error, message in [
        ({"P": P, "q": q, "lb": torch.zeros(2, 2)}, ValueError, "batch axes"),
        ({"P": torch.ones(2, 3), "q": q}, ValueError, "P must have shape"),
        ({"P": P, "q": q * torch.nan}, ValueError, "is nan"),
        ({"P": P, "q": torch.ones(1, 1, 2)}, ValueError, "one batch axis"),
        ({"P": P, "q": q.to_sparse()}, TypeError, "q must be dense"),
        ({"P": P, "q": q, "speed": 1}, TypeError, "unknown option"),
    ]:
        with pytest.raises(error, match=message):
            solve_qp(**arguments)


def test_the_docstring():
    assert_examples_pass(solve_qp)


def test_sparsebox_does_not_import_torch():
    code = "import sparsebox, sys; assert 'torch' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
