"""Real `mpiexec` runs. They need petsc4py; `make test-mpi` makes an environment that has it."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import sparsebox as sb
from benchmarks import families
from benchmarks._mpi import OPEN_MPI

ROOT = Path(__file__).parent.parent.parent
HAS_PETSC = find_spec("petsc4py") is not None
needs_mpi = pytest.mark.skipif(
    not (HAS_PETSC and shutil.which("mpiexec")), reason="needs petsc4py and mpiexec"
)
PROBLEM = families.membrane((30, 30))


def python(ranks, *words, cwd=ROOT):
    """Ranks that disagree would wait for ever, so there is a time limit."""
    command = [*(["mpiexec", "-n", str(ranks)] if ranks else []), sys.executable, *map(str, words)]
    environment = OPEN_MPI | {"OMP_NUM_THREADS": "1"} | dict(os.environ)
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=240)


def matrix_bytes(P, index=">i4"):
    integers = np.concatenate([[1211216, *P.shape, P.nnz], np.diff(P.indptr), P.indices])
    return integers.astype(index).tobytes() + P.data.astype(">f8").tobytes()


def vector_bytes(v, index=">i4"):
    return np.array([1211214, len(v)], index).tobytes() + v.astype(">f8").tobytes()


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_on_ranks(ranks):
    run = python(
        ranks,
        "-m",
        "pytest",
        "-qx",
        "--noconftest",
        "-pno:cacheprovider",
        Path(__file__).with_name("on_ranks.py"),
    )
    assert run.returncode == 0, run.stdout + run.stderr


@needs_mpi
def test_the_example_gives_the_answer_of_one_machine():
    run = python(2, "examples/distributed_obstacle.py", 30)
    assert f"Energy {sb.solve(PROBLEM).fun:.9f}" in run.stdout, run.stderr


SAVE = """
from petsc4py import PETSc
from examples.distributed_obstacle import obstacle
for name, saved in zip(("P", "q", "lb"), obstacle(30)):
    saved.view(PETSc.Viewer().createBinary(f"{folder}/{name}.dat", "w"))
"""
LOAD = "from petsc4py import PETSc; print(PETSc.Vec().load(PETSc.Viewer().createBinary('x.dat')).sum())"


@needs_mpi
def test_the_command_takes_and_gives_files_of_petscs_own(tmp_path):
    assert python(2, "-c", f"folder = {str(tmp_path)!r}{SAVE}").returncode == 0
    words = ["solve", "P.dat", "--q", "q.dat", "--lb", "lb.dat", "--ub", "1", "-o", "x.dat", "--json"]
    run, alone = python(3, "-m", "sparsebox", *words, cwd=tmp_path), sb.solve(PROBLEM)
    assert json.loads(run.stdout)["objective"] == pytest.approx(alone.fun, rel=1e-9), run.stderr
    assert float(python(1, "-c", LOAD, cwd=tmp_path).stdout) == pytest.approx(alone.x.sum(), rel=1e-6)
    assert not list(tmp_path.glob("*.part"))


@needs_mpi
def test_one_file_with_long_indices_may_hold_the_matrix_and_the_vector(tmp_path):
    (tmp_path / "both").write_bytes(matrix_bytes(PROBLEM.P, ">i8") + vector_bytes(PROBLEM.q, ">i8"))
    run = python(0, "-m", "sparsebox", "solve", "both", "--q", "both", "--json", cwd=tmp_path)
    assert json.loads(run.stdout)["objective"] == pytest.approx(sb.solve_qp(PROBLEM.P, PROBLEM.q).fun)


WHOLE = matrix_bytes(PROBLEM.P)
LAST_COLUMN = len(WHOLE) - 8 * PROBLEM.P.nnz - 4


@needs_mpi
@pytest.mark.parametrize(
    ("count", "body"),
    [(2**31 - 1, WHOLE[16:]), (-1, PROBLEM.P.toarray().astype(">f8").tobytes())],
    ids=["too many to count", "dense"],
)
def test_a_header_without_a_count_of_entries(count, body, tmp_path):
    header = WHOLE[:12] + count.to_bytes(4, "big", signed=True)
    (tmp_path / "both").write_bytes(header + body + vector_bytes(PROBLEM.q))
    run = python(2, "-m", "sparsebox", "solve", "both", "--q", "both", "--json", cwd=tmp_path)
    assert json.loads(run.stdout)["objective"] == pytest.approx(sb.solve_qp(PROBLEM.P, PROBLEM.q).fun)


@needs_mpi
@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        (WHOLE[:-8], [], "P.dat is damaged"),
        (WHOLE[:LAST_COLUMN] + b"\x7f" + WHOLE[LAST_COLUMN + 1 :], [], "column number that is out of range"),
        (WHOLE, ["--lb", "missing.dat"], "missing.dat is not a PETSc binary file"),
        (WHOLE, ["-o", "P.dat"], "would replace the model"),
    ],
    ids=["short", "bad column", "no file", "overwrite"],
)
def test_bad_files_end_all_ranks_with_one_message(content, words, message, tmp_path):
    (tmp_path / "P.dat").write_bytes(content)
    run = python(2, "-m", "sparsebox", "solve", "P.dat", "--q", "1", *words, cwd=tmp_path)
    assert run.returncode == 64 and run.stderr.count(message) == 1, run.stderr


def test_importing_sparsebox_does_not_start_mpi():
    code = "import sys, sparsebox, sparsebox._cli; sys.exit(any('4py' in m for m in sys.modules))"
    assert python(0, "-c", code).returncode == 0


@pytest.mark.skipif(HAS_PETSC, reason="petsc4py is installed")
def test_without_petsc_the_command_says_what_to_install(tmp_path):
    (tmp_path / "P.dat").write_bytes(WHOLE)
    run = python(0, "-m", "sparsebox", "solve", tmp_path / "P.dat", "--q", "1")
    assert run.returncode == 64 and "sparsebox[petsc]" in run.stderr
