"""Reading and writing MPS and LP files.

A random LP with ten nonzeros in each column and values of 17 digits is written by `sparsebox.write`. That
file is then read, uncompressed, by `sparsebox.read` and by HiGHS, each in a fresh process. The ratio is
HiGHS's time to read over sparsebox's.
"""

import tempfile
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks.measure import fresh, timed
from benchmarks.report import table


def random_lp(nonzeros: int) -> sb.QuadraticProblem:
    rng = np.random.default_rng(0)
    n, m = nonzeros // 10, nonzeros // 20
    rows = rng.integers(m // 10, size=(n, 10)) + m // 10 * np.arange(10)  # one from each tenth of the rows
    A = sp.csc_array((rng.uniform(0.1, 1, nonzeros), rows.ravel(), 10 * np.arange(n + 1)), shape=(m, n))
    return sb.QuadraticProblem(None, rng.standard_normal(n), A=A, row_ub=rng.random(m), lb=0, ub=1)


def written(nonzeros: int, path: Path) -> tuple[float, float]:
    """Like the two readers below, it gives its time and the sum of the matrix entries."""
    problem = random_lp(nonzeros)
    return timed(lambda: sb.write(problem, path))[0], problem.A.sum()


def read(path: Path) -> tuple[float, float]:
    seconds, problem = timed(lambda: sb.read(path))
    return seconds, problem.A.sum()


def read_by_highs(path: Path) -> tuple[float, float]:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    seconds, _ = timed(lambda: highs.readModel(str(path)))
    return seconds, np.sum(highs.getLp().a_matrix_.value_)


def measured(nonzeros: int, path: Path) -> list[object]:
    (writing, reading, peer), sums = zip(
        fresh(written, nonzeros, path), fresh(read, path), fresh(read_by_highs, path), strict=True
    )
    if not np.allclose(sums, sums[0], rtol=1e-12):
        raise RuntimeError("the model was not read back")
    return [
        path.suffix[1:].upper(),
        nonzeros,
        path.stat().st_size / 1e6,
        reading,
        peer,
        peer / reading,
        writing,
    ]


def run(quick: bool) -> str:
    sizes = (10**4,) if quick else (10**5, 10**6, 3 * 10**6)
    with tempfile.TemporaryDirectory() as folder:
        rows = [measured(size, Path(folder, f"model.{suffix}")) for suffix in ("mps", "lp") for size in sizes]
    return table(["format", "nonzeros", "MB", "read s", "HiGHS read s", "ratio", "write s"], rows)
