"""Reading MPS files.

A random LP with ten nonzeros in each column and values of 17 digits is written by `sparsebox.write`, then
read back, uncompressed, by `sparsebox.read` and by HiGHS. The target is a million nonzeros in about a
second.
"""

import tempfile
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks.measure import timed
from benchmarks.report import table
from sparsebox._problem import QuadraticProblem, quadratic_problem


def random_lp(nonzeros: int) -> QuadraticProblem:
    rng = np.random.default_rng(0)
    n, m = nonzeros // 10, nonzeros // 20
    rows = rng.integers(m // 10, size=(n, 10)) + m // 10 * np.arange(10)  # one from each tenth of the rows
    A = sp.csc_array((rng.uniform(0.1, 1, nonzeros), rows.ravel(), 10 * np.arange(n + 1)), shape=(m, n))
    return quadratic_problem(None, rng.standard_normal(n), A=A, row_ub=rng.random(m), lb=0, ub=1)


def nonzeros_by_highs(path: Path) -> int:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    return highs.getNumNz()


def measured(nonzeros: int, path: Path) -> list[object]:
    problem = random_lp(nonzeros)
    writing, _ = timed(lambda: sb.write(problem, path))
    reading, copy = timed(lambda: sb.read(path))
    peer, count = timed(lambda: nonzeros_by_highs(path))
    if (copy.A != problem.A).nnz or count != nonzeros:
        raise RuntimeError("the model was not read back")
    return [nonzeros, path.stat().st_size / 1e6, reading, 1e6 * reading / nonzeros, peer, writing]


def run(quick: bool) -> str:
    sizes = (10**4, 10**5) if quick else (10**5, 10**6, 10**7)
    with tempfile.TemporaryDirectory() as folder:
        rows = [measured(nonzeros, Path(folder, "model.mps")) for nonzeros in sizes]
    return table(["nonzeros", "MB", "read s", "µs per nonzero", "HiGHS read s", "write s"], rows)
