"""Compiled code refuses any argument that would break an assumption of its loops."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from sparsebox._core.amg import aggregation, blocks, transfer
from sparsebox._core.amg.coarsening import Coarsening
from sparsebox._core.amg.galerkin import Galerkin
from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.amg.smoother import Smoother
from sparsebox._core.amg.triples import Triples, TripleSmoother
from sparsebox._core.base import graph, reductions, row_sample
from sparsebox._core.base.csr import Csr, Pattern, submatrix, with_data
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face, Point
from sparsebox._core.box.stopping import SmoothTest, variable_scales
from sparsebox._core.constrained import scaling
from sparsebox._core.constrained.interior import Interior
from sparsebox._core.constrained.interior_iterate import QpIterate
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.constrained.penalized_lp import PenalizedLp
from sparsebox._core.constrained.presolve import Presolve
from sparsebox._core.dense import matrix as dense
from sparsebox._core.dense.bvls import Bvls
from sparsebox._core.dense.face import CholeskyFace
from sparsebox._core.few_constraints.face_preconditioner import FacePreconditioner
from sparsebox._core.few_constraints.gram import Gram
from sparsebox._core.few_constraints.rows import Rows
from sparsebox._core.ldl import schur
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._core.methods.projected_cgls import ProjectedCgls, SparseColumns
from sparsebox._core.objectives import minpack2
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._core.precond.lin_more import LinMore
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified_active_set import VerifiedActiveSet
from sparsebox._core.routes.verified_dual import VerifiedDual
from sparsebox._core.routes.verified_simplex import VerifiedSimplex
from sparsebox._core.simplex.basis import Basis
from sparsebox._core.simplex.crossover import push
from sparsebox._core.simplex.max_volume import improve_basis
from sparsebox._core.simplex.pivoting import Simplex
from sparsebox._core.simplex.scaled_lp import ScaledLp
from sparsebox._core.simplex.tableau import Tableau
from sparsebox._core.verifier import fits
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._core.verifier.kkt_errors import KktErrors
from sparsebox._core.verifier.scales import Scales
from sparsebox._problem import no_compiled_rows
from sparsebox._verify.tolerance import DEFAULT_TOLERANCE
from tests.contract import planted

N, M = 6, 2
RNG = np.random.default_rng(0)
BAND, WIDE = planted.band(RNG, N), planted.scattered(RNG, M, N, N)
H, A, TRIANGLE, IDENTITY = (
    Csr(BAND),
    Csr(WIDE),
    Csr(sp.tril(BAND, format="csr")),
    Csr(sp.eye_array(N).tocsr()),
)
K, ORDER, MONITOR = Csr(assemble(H, A)), np.arange(N, dtype=np.int32), Monitor()


def ones(size=N):
    return np.ones(size)


def stored(indices, indptr, dtype=np.int32, entries=3):
    """A 2 × 3 matrix with these arrays, which SciPy has not seen."""
    matrix = sp.csr_array((2, 3))
    matrix.data, matrix.indices = np.ones(entries), np.array(indices, dtype)
    matrix.indptr = np.array(indptr, dtype)
    return matrix


@pytest.mark.parametrize(
    "matrix",
    [
        stored([0, 1, 3], [0, 2, 3]),
        stored([3, 0, 1], [0, 1, 3]),
        stored([0, -1, 2], [0, 2, 3]),
        stored([0, 1, 2**32], [0, 2, 3], np.int64),
        stored([0, 1, 2], [0, 3]),
        stored([0, 1, 2], [0, 1, 2, 3]),
        stored([0, 1, 2], [1, 2, 3]),
        stored([0, 1, 2], [0, 3, 2]),
        stored([0, 1, 2], [0, 9, 3]),
        stored([0, 1, 2], [0, -1, 3]),
        stored([0, 1, 2], [0, 2, 4], entries=4),
        stored([0, 1, 2], [0, 2, 3], entries=2),
    ],
)
def test_invalid_arrays_make_no_matrix(matrix):
    with pytest.raises(ValueError):
        Csr(matrix)


@pytest.mark.parametrize("storage", ["csr", "int64", "disordered-csr", "disordered-csc"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (30, 50)])
def test_a_matrix_is_canonical_whatever_scipy_claims(storage, shape):
    wanted = planted.scattered(np.random.default_rng(1), *shape, 5)
    given = planted.FORMATS[storage](planted.with_gaps(wanted) if min(shape) > 1 else wanted)
    copies = given.data.copy(), given.indices.copy(), given.indptr.copy()
    found = Csr(given).as_scipy()
    wanted = sp.csr_array(given.toarray().T if given.format == "csc" else given.toarray())
    for name, copy in zip(("data", "indices", "indptr"), copies, strict=True):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))
        np.testing.assert_array_equal(getattr(given, name), copy)


def test_a_canonical_matrix_is_shared_without_its_unused_entries():
    given = stored([2, 0, 99], [0, 1, 2])
    found = Csr(given).as_scipy()
    assert np.shares_memory(found.data, given.data) and found.indices.tolist() == [2, 0]


def test_every_asymmetric_pattern_is_refused():
    for bits in range(2**9):
        entries = (bits >> np.arange(9) & 1).reshape(3, 3)
        matrix = Csr(sp.csr_array(entries.astype(float)))
        if (entries == entries.T).all():
            assert sorted(minimum_degree(matrix, MONITOR)) == [0, 1, 2]
        else:
            with pytest.raises(ValueError, match="symmetric"):
                minimum_degree(matrix, MONITOR)


def ldl(matrix=H, analysed=None):
    analysed = analysed or matrix
    tree = EliminationTree(analysed, minimum_degree(analysed, MONITOR), MONITOR)
    return Ldl(matrix, Supernodes(analysed, tree, MONITOR), N)


def problem(**changes):
    vectors = {"q": ones(), "lb": ones(), "ub": ones(), "row_lb": ones(M), "row_ub": ones(M)}
    return SimpleNamespace(**vectors | changes)


def galerkin():
    result = Galerkin(IDENTITY)
    result.product(H, 100, Monitor())
    return result


def face(size=N):
    return Face(Point(ones(size), ones(size), ones(size)))


def fit_judge():
    return fits.FitJudge(np.ones((M, N)), no_compiled_rows(N))


def verifier(P):
    return SimpleNamespace(problem=problem(P=P, A=A), P=P, kkt=KktErrors(Scales(A, ones(), Blocks(A, H))))


def scaled_lp(matrix=A):
    return ScaledLp(matrix, ones(matrix.rows), ones(matrix.columns), MONITOR)


def dual(P):
    return VerifiedDual(verifier(P), Patience(), np.inf)


def freed():
    result = CholeskyFace()
    assert result.append([N - 1], np.eye(N), np.ones((N, 0)), 0, ones())
    return result


def iterate():
    return QpIterate(K, H, ones(), ones(N + M), ones(N + M))


def basis():
    return Basis(Csr(sp.csc_array(sp.hstack([WIDE, -sp.eye_array(M)]))), MONITOR)


def tableau():
    return Tableau(basis(), *np.ones((4, N + M)), 1e-9, 1e-9)


def postsolve():
    return Presolve(problem(), H, A, ones()).steps


def kkt_errors(x=N, y=M, z=N, g=N):
    errors, gradient = KktErrors(Scales(A, ones(), Blocks(A, H))), (0, ones(g), ones(), ones(), 0)
    return errors.measure(problem(), ones(x), ones(y), ones(z), gradient)


BAD_CALLS = {
    "symmetric": [
        lambda: EliminationTree(TRIANGLE, ORDER, MONITOR),
        lambda: schur.adjacency(TRIANGLE),
        lambda: schur.schur_pattern(TRIANGLE, np.zeros(N, np.uint8), MONITOR),
        lambda: galerkin().refill(H, TRIANGLE),
    ],
    "another pattern": [
        lambda: Supernodes(H, EliminationTree(IDENTITY, ORDER, MONITOR), MONITOR),
        lambda: ldl(H, IDENTITY),
        lambda: ldl(graph.permuted(H, np.roll(ORDER, 2)), H),
    ],
    "permutation": [
        lambda: EliminationTree(H, ORDER // 2, MONITOR),
        lambda: EliminationTree(H, ORDER + 1, MONITOR),
        lambda: graph.permuted(H, ORDER - 1),
    ],
    "square": [
        A.asymmetry,
        lambda: minimum_degree(A, MONITOR),
        lambda: graph.breadth_first(A, 0, N),
        lambda: graph.permuted(A, ORDER[:M]),
        lambda: row_sample.couplings(A, 0.5),
        lambda: aggregation.aggregates(A),
        lambda: Smoother(A, 1),
        lambda: TripleSmoother(A, 1),
    ],
    "rise": [
        lambda: submatrix(H, np.array([0, 0]), np.array([0])),
        lambda: submatrix(H, np.array([0]), np.array([1, 0])),
        lambda: Rows(A).columns(np.array([3, 1])),
    ],
    "out of range": [
        lambda: submatrix(H, np.array([N]), np.array([0])),
        lambda: Rows(A).columns(np.array([-1, 1])),
        lambda: aggregation.orthonormalize(np.ones((N, 1, 1)), ORDER, N - 1),
        lambda: dense.submatrix(np.eye(N), np.array([-1])),
        lambda: Bvls(np.eye(N)).set_free(np.array([N]), np.ones((N, 1)), np.ones((1, 1))),
        lambda: CholeskyFace().append([-1], np.eye(N), np.ones((N, 0)), 0, ones()),
        lambda: freed().minimize(*np.ones((4, N - 1)), Monitor()),
        lambda: basis().choose([N + M]),
        lambda: push(tableau(), ORDER - 1),
        lambda: improve_basis(basis(), ones(N + M), ORDER + N),
        lambda: galerkin().product(H, -1, Monitor()),
        lambda: Smoother(H, 0),
    ],
    "between 0 and 1": [lambda: reductions.abs_quantile(ones(), -1), lambda: row_sample.couplings(H, 2)],
    "-I": [lambda: Basis(Csr(WIDE.T), MONITOR), lambda: Basis(Csr(WIDE), MONITOR)],
    "start with P": [lambda: QpIterate(IDENTITY, H, ones(), ones(), ones())],
    "no product": [lambda: Galerkin(IDENTITY).refill(H, H)],
    "prepared": [lambda: FacePreconditioner(LinMore(face(), Quadratic(H, ones()), MONITOR)).solve(ones())],
    "sizes": [
        lambda: H.dot(ones(M)),
        lambda: with_data(BAND, ones()),
        lambda: graph.permuted(H, ORDER[1:]),
        lambda: aggregation.orthonormalize(np.ones((N + 1, 1, 1)), ORDER, N),
        lambda: blocks.blocked(H, 4),
        lambda: blocks.blocked(H, 0),
        lambda: blocks.block_product(blocks.blocked(H, 2), blocks.blocked(H, 3)),
        lambda: blocks.added_on_pattern(H, A),
        lambda: Coarsening(H, ones(M), np.zeros(N, np.uint8), 1, Monitor()),
        lambda: galerkin().product(K, 100, Monitor()),
        lambda: galerkin().refill(H, K),
        lambda: relax(H, ones(M), ones(), ones(), ones(), 1),
        lambda: TripleSmoother(H, 1).restrict_to(np.ones(M, np.uint8)),
        lambda: TripleSmoother(H, 1).descend(ones(M)),
        lambda: TripleSmoother(H, 1).ascend(ones(M)),
        lambda: Triples(A, 1).dot(ones(M)),
        lambda: Triples(A, 1).transposed_dot(ones()),
        lambda: transfer.local_minimizer(ones(M), ones(), ones(), ones(), 1),
        lambda: transfer.affine(H, ones(), ones(M), 1),
        lambda: transfer.interpolate(H, *np.ones((3, M)), *np.ones((3, N)), 1),
        lambda: transfer.apply_change(ones(M), ones(), ones(), ones(), 1),
        lambda: Bvls(np.ones((0, 1))),
        lambda: Bvls(np.eye(N)).start(ones(), ones(), ones(M)),
        lambda: Bvls(np.eye(N)).run(ones(M), MONITOR),
        lambda: Bvls(np.eye(N)).set_free(np.arange(2), np.ones((N, 1)), np.eye(2)),
        lambda: Bvls(np.eye(N)).nonnegative(np.ones((2, N)), np.ones((1, N)), ones(2), 10),
        lambda: freed().minimize(ones(M), ones(), ones(), ones(), Monitor()),
        lambda: dense.survey(np.ones((N, M)), 0),
        lambda: dense.add_product(np.eye(N), ones(), ones(M)),
        lambda: dense.scaled_submatrix(np.eye(N), np.arange(N), ones(), np.ones((M, M))),
        lambda: dual(np.eye(M)),
        lambda: dual(H).solve(problem(lb=ones(M)), DEFAULT_TOLERANCE, Monitor()),
        lambda: dual(H).solve(problem(row_ub=ones(1)), DEFAULT_TOLERANCE, Monitor()),
        lambda: dual(H).start_from(problem(), ones(M)),
        lambda: VerifiedActiveSet(verifier(H), Patience(), H, ldl(), ones(), ones()),
        lambda: VerifiedSimplex(verifier(H), Patience(), scaled_lp(H), 1),
        lambda: scaled_lp().load(ones(), ones(), ones()),
        lambda: schur.measure_rows(H, N + 1),
        lambda: schur.schur_pattern(H, np.zeros(M, np.uint8), MONITOR),
        lambda: ldl().is_definite(ones(M), MONITOR),
        lambda: ldl().solution(ones(M)),
        lambda: Rows(A).columns(np.arange(0)),
        lambda: Gram(Rows(A)).update(ones(), SimpleNamespace(lb=ones(), ub=ones(), weights=ones(M))),
        lambda: Quadratic(H, ones(M)),
        lambda: Quadratic(H, ones()).set_linear_term(ones(M)),
        lambda: minpack2.Strip(0, 0, (1, 1), np.ones((2, 5)), np.ones((2, 5)), ones()),
        lambda: minpack2.laplacian(np.ones((5, 4)), np.ones((4, 4))),
        lambda: variable_scales(ones(), ones(M)),
        lambda: SmoothTest(Quadratic(H, ones()), Point(ones(M), ones(M), ones(M))),
        lambda: LinMore(face(M), Quadratic(H, ones()), MONITOR),
        lambda: BoxInterior(H, ldl(K), ones(), ones(), ones()),
        lambda: BoxInterior(H, ldl(), ones(), ones(), ones()).run(ones(M), MONITOR, None),
        lambda: ProjectedCgls(SparseColumns(A), *np.ones((5, N)), MONITOR),
        lambda: assemble(K, A),
        lambda: QpIterate(K, H, ones(M), ones(N + M), ones(N + M)),
        lambda: Interior(iterate(), ldl(), False),
        lambda: Interior(iterate(), ldl(K), False).start_near(ones(), ones()),
        lambda: Interior(iterate(), ldl(K), False).without_cost(ones(1), ones()),
        lambda: Presolve(problem(row_lb=ones(1)), H, A, ones()),
        lambda: postsolve().restore_primal(ones(M), False),
        lambda: postsolve().restore_dual(ones(M), ones(), ones(M)),
        lambda: postsolve().reduce(ones(), ones(1), ones()),
        lambda: scaling.geometric_factors(A, ones(M), 1),
        lambda: scaling.balance(A, ones(1), ones(), 1),
        lambda: scaling.scaled_matrix(A, ones(M), ones(M)),
        lambda: scaling.row_sizes(A, ones(M)),
        lambda: scaling.product(A, ones(M)),
        lambda: PenalizedLp(basis(), sp.csc_array(WIDE), ones(1), ones(), *np.ones((3, M)), 1),
        lambda: basis().choose(ORDER),
        lambda: basis().complete(ones()),
        lambda: basis().reduce(ones()),
        lambda: tableau().set_bounds(ones(), ones()),
        lambda: Simplex(tableau(), ones(), ones(), ones()),
        lambda: improve_basis(basis(), ones(), ORDER),
        lambda: Scales(A, ones(M), Blocks(A, H)),
        lambda: Scales(A, ones(), Blocks(H, H)),
        lambda: Blocks(A, A),
        lambda: Blocks(A, np.ones((M, N))),
        lambda: Blocks(A, None, np.ones((N, M))),
        lambda: fits.gradient_terms(A, ones(M), ones(M), 1),
        lambda: fits.gradient_terms(np.ones((M, N)), ones(), ones(), 1),
        lambda: fit_judge().errors(np.ones((1, M)), np.ones((2, N)), ones(2)),
        lambda: fit_judge().errors(np.ones((1, M)), np.ones((1, M)), ones(1)),
        lambda: fit_judge().errors(np.ones((1, N)), np.ones((1, N)), ones(1)),
        lambda: fit_judge().measure_all(np.ones((1, M)), np.ones((1, N)), ones(1), *np.ones((2, 1, N))),
        lambda: fits.FitJudge(np.ones((M, N)), A),
        lambda: fits.fit_optimality(A, problem(), ones(), ones(), ones()),
        *(lambda name=name: kkt_errors(**{name: 1}) for name in "xyzg"),
    ],
}


@pytest.mark.parametrize(
    ("message", "call"), [(message, call) for message, calls in BAD_CALLS.items() for call in calls]
)
def test_a_bad_argument_is_refused(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        Pattern,
        lambda: Csr(BAND.tocoo()),
        lambda: Csr(BAND.tobsr()),
        lambda: Rows(None),
        lambda: H.dot(None),
        lambda: minimum_degree(H, None),
        lambda: Quadratic(None, ones()),
        lambda: Rows(schur.schur_pattern(H, np.zeros(N, np.uint8), MONITOR)),  # its rows need not be sorted
    ],
)
def test_a_wrong_type_is_refused(call):
    with pytest.raises(TypeError):
        call()


def test_a_matrix_too_large_for_the_blas_is_refused():
    """The rows that it claims beyond the first are never read."""
    tall = np.lib.stride_tricks.as_strided(np.ones(1), (2**31, 1), (8, 8), writeable=False)
    with pytest.raises(ValueError, match="limit"):
        Bvls(tall)


def test_a_preconditioner_refuses_a_hessian_that_turns_into_an_operator():
    P, calls = planted.mesh(RNG, 400), []

    def hess(x):
        calls.append(x)
        matrix = P + sp.diags_array(np.exp(x))
        return matrix if len(calls) == 1 else sp.linalg.aslinearoperator(matrix)

    with pytest.raises(ValueError, match="sparse or dense"):
        sb.minimize(
            lambda x: x @ (P @ x) / 2 + np.exp(x).sum(),
            np.linspace(0, 9, 400),
            method="pasa",
            jac=lambda x: P @ x + np.exp(x),
            hess=hess,
            options={"preconditioner": "jacobi"},
        )
