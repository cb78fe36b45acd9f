import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparsebox as sb
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._linalg import cholmod, cholmod_call, memory
from sparsebox._linalg.face_system import FaceSystem
from tests.box_cases import laplacian
from tests.linalg.matrices import assert_factors, definite

needs_cholmod = pytest.mark.skipif(find_spec("sksparse") is None, reason="needs scikit-sparse")


@pytest.fixture(params=["here", "child"])
def anywhere(request, monkeypatch):
    monkeypatch.setattr(cholmod, "MAX_BRIEF_COST", np.inf if request.param == "here" else 0)


@pytest.fixture
def in_child(monkeypatch):
    monkeypatch.setattr(cholmod, "MAX_BRIEF_COST", 0)


def loaded(A, monitor=None):
    system = cholmod.CholmodSystem(monitor or Monitor())
    system.load(Csr(sp.csr_array(A, dtype=float)))
    return system


@needs_cholmod
@pytest.mark.usefixtures("anywhere")
@pytest.mark.parametrize(("n", "density"), [(1, 1), (300, 0.02)])
def test_factors_silently_with_the_first_shift_beyond_the_least_eigenvalue(n, density, capfd):
    A = -definite(n, density)
    least, system = -np.linalg.eigvalsh(A.toarray())[0], loaded(A)
    assert system.factor(np.full(n, share * least) for share in (0.999, 1.001, 2))
    assert_factors(system, A.toarray() + 1.001 * least * np.eye(n))
    assert capfd.readouterr() == ("", "")


@needs_cholmod
@pytest.mark.parametrize("mode", ["simplicial", "supernodal"])
@pytest.mark.parametrize(
    "rows", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[0, 1], [1, 1]], [[np.nan]], [[np.inf]], [[0]], [[-1]]]
)
def test_reports_a_matrix_that_is_not_positive_definite(rows, mode):
    K, n = sp.csr_array(np.array(rows, float)), len(rows)
    assert cholmod_call.factor(K, np.zeros(n), np.arange(n, dtype=np.int32), mode) is None


def qp(**options):
    P, x = laplacian(12, 12), np.cos(np.arange(144.0)).clip(0, 0.5)
    multipliers = 1.0 * (x == 0) - (x == 0.5)
    return x, {"P": P, "q": multipliers - P @ x, "lb": 0, "ub": 0.5, "preconditioner": "cholmod", **options}


def box(**options):
    x, given = qp(**options)
    return x, sb.solve_qp(**given)


def few_constraints():
    return box(A=np.ones((1, 144)), b=[qp()[0].sum()], method="projected-cg")


def fit():
    x, A = np.linspace(0.1, 0.9, 144), laplacian(12, 12)
    return x, sb.lsq_linear(A, A @ x, bounds=(0, 1), preconditioner="cholmod")


def smooth():
    x = np.linspace(0.1, 0.9, 144)
    P = laplacian(12, 12)
    b = P @ x + np.exp(x)
    return x, sb.minimize(
        lambda v: v @ P @ v / 2 + np.exp(v).sum() - b @ v,
        np.zeros(144),
        jac=lambda v: P @ v + np.exp(v) - b,
        hess=lambda v: P + sp.diags_array(np.exp(v)),
        bounds=[(0, 1)] * 144,
        options={"preconditioner": "cholmod"},
    )


def solved_again():
    x, given = qp()
    solver = sb.Solver(sb.QuadraticProblem(given["P"], -given["q"], lb=0, ub=0.5), preconditioner="cholmod")
    solver.solve()
    solver.update(q=given["q"])
    return x, solver.solve()


@needs_cholmod
@pytest.mark.parametrize("case", [box, few_constraints, fit, smooth, solved_again])
def test_each_kind_of_problem_is_solved_with_cholmods_factor(case, monkeypatch):
    calls, factor = [], cholmod_call.factor
    monkeypatch.setattr(cholmod_call, "factor", lambda *given: calls.append(1) or factor(*given))
    x, result = case()
    assert result.success and result.preconditioner == "cholmod" and calls
    assert_allclose(result.x, x, atol=1e-5)


@needs_cholmod
def test_a_singular_face_is_solved():
    root = sp.random(30, 60, 0.1, random_state=0)
    P = sp.csr_array(root.T @ root)
    result = sb.solve_qp(P, -P @ np.ones(60), lb=-5, ub=5, method="pasa", preconditioner="cholmod")
    assert result.success
    assert_allclose(root @ result.x, root @ np.ones(60), atol=1e-6)


def test_without_scikit_sparse_the_option_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    with pytest.raises(ImportError, match=r"sparsebox\[cholmod\]"):
        box()
    with pytest.raises(ImportError, match="scikit-sparse"):
        sb.minimize(pytest.fail, [0.0], options={"preconditioner": "cholmod"})


def factors_a_mesh(_=None):
    A = laplacian(12, 12, 12)
    other, own = loaded(A), FaceSystem(Monitor())
    own.load(Csr(A))
    assert other.factor([np.zeros(A.shape[0])]) and own.factor([np.zeros(A.shape[0])])
    assert_allclose(np.log(other.factors()[1]).sum(), np.log(own.factors()[1]).sum())


@needs_cholmod
@pytest.mark.usefixtures("anywhere")
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_a_forked_child_factor_too():
    factors_a_mesh()
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(factors_a_mesh, range(2)))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.apply_async(factors_a_mesh).get(timeout=120)


@pytest.mark.parametrize(("side", "mode"), [(10, "simplicial"), (28, "supernodal")])
def test_only_a_brief_factorization_runs_in_the_callers_process(side, mode, monkeypatch):
    here, away = [], []
    monkeypatch.setattr(cholmod_call, "factor", lambda *given: here.append(given[-1]))
    monkeypatch.setattr(cholmod.CholmodSystem, "_in_child", lambda *given: away.append(given[-1]))
    loaded(laplacian(side, side, side)).factor([np.zeros(side**3)])
    assert (here, away) == (([mode], []) if mode == "simplicial" else ([], [mode]))


@pytest.fixture
def child_program(monkeypatch, tmp_path, in_child):
    monkeypatch.setattr(cholmod_call, "__file__", str(tmp_path / "program.py"))
    return tmp_path / "program.py"


@pytest.mark.parametrize("ending", [CutShort, KeyboardInterrupt])
def test_a_limit_or_ctrl_c_ends_the_child(ending, child_program, monkeypatch):
    child_program.write_text("import time; time.sleep(600)")
    children, wait = [], subprocess.Popen.wait

    def ended_once(child, timeout=None):
        children.append(child)
        if len(children) == 1:
            raise ending
        return wait(child, timeout)

    monkeypatch.setattr(subprocess.Popen, "wait", ended_once)
    with pytest.raises(ending):
        loaded(np.eye(2)).factor([np.zeros(2)])
    assert wait(children[0], 60) != 0


def test_a_child_that_dies_is_a_memory_error(child_program):
    child_program.write_text("raise SystemExit(1)")
    with pytest.raises(MemoryError, match="has died"):
        loaded(np.eye(2)).factor([np.zeros(2)])


@needs_cholmod
@pytest.mark.usefixtures("in_child")
def test_an_exception_in_the_child_is_raised_here():
    with pytest.raises(ValueError, match="shape"):
        loaded(np.eye(2)).factor([np.zeros(3)])


def test_a_factor_that_cannot_fit_is_a_memory_error(monkeypatch):
    monkeypatch.setattr(memory, "FACTOR_BYTES", 1e30)
    with pytest.raises(MemoryError, match="does not fit"):
        loaded(np.eye(2)).factor([np.zeros(2)])
