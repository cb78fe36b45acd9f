"""A subset of the Netlib LPs.

The folder measured here holds 68 of the 91 LPs of the Netlib collection as kept by COIN-OR. sparsebox was
developed on them. Both solvers have their default options. A problem is solved if the solver says so, no
constraint or bound is violated by more than 1e-6·(1 + the size of its terms), and the objective is right to
1e-6, relative.

Each solver has a fresh process of its own, and they take each problem alternately. A time is the least of
three runs, or of as many as fill a second. The mean is geometric and shifted by 0.01 s, so it is decided by
the larger problems; the median ratio describes the typical, small one. Times are compared on the problems
that both solve.
"""

from pathlib import Path

import highspy
import numpy as np

from benchmarks._collection import Answer, compare
from benchmarks.measure import timed
from sparsebox import QuadraticProblem


def by_highs(path: Path, _: QuadraticProblem) -> Answer:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.readModel(str(path))
    seconds, _ = timed(lambda: (highs.clearSolver(), highs.run()))
    claimed = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Answer(seconds, claimed, np.array(highs.getSolution().col_value))


def run(quick: bool) -> str:
    return compare("netlib", "HiGHS", by_highs, quick)
