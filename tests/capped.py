"""Run by test_memory.py: solves under a rising cap on memory, until each solve gets through.

Usage: capped.py THREADS CAPS. The room that a cap leaves doubles in CAPS steps.
"""

import resource
import sys
from pathlib import Path

import numpy as np
import scipy.linalg

import sparsebox as sb
from tests.box_cases import METHODS, PRECONDITIONERS

FIRST_ROOM = 2**17  # bytes


def solve_within(room, problem, options):
    """The result, or None if memory runs out."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + int(room), limits[1]))
    try:
        return sb.solve(problem, **options)
    except MemoryError:
        return None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def sweep(problem, growth, **options):
    """Returns how many solves ran out of memory."""
    room, failures = FIRST_ROOM, 0
    while (result := solve_within(room, problem, options)) is None:
        room, failures = room * growth, failures + 1
    np.testing.assert_array_equal(result.x, sb.solve(problem, **options).x)
    return failures


def main(threads, caps):
    # OpenBLAS takes its workspace at the first call, and ends the process if it cannot.
    scipy.linalg.cholesky(np.eye(300) @ np.eye(300))
    quadratic, smooth = sb.problems.torsion(130), sb.problems.combustion(130, ub=0.3)
    runs = [(problem, {"method": method}) for problem in (quadratic, smooth) for method in METHODS]
    runs += [(quadratic, {"method": "pasa", "preconditioner": name}) for name in PRECONDITIONERS]
    failures = 0
    for problem, options in runs:
        print(problem, options, flush=True)
        failures += sweep(problem, 2 ** (1 / caps), threads=threads, max_iter=2, **options)
    assert failures > 2 * len(runs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
