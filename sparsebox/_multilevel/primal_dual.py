"""The primal-dual active-set method with multigrid, for when P-ASA meets its bounds one at a time.

That happens where stiff bodies float in a soft medium: a step that stays in the box ends when the first of
them lands. This method ignores the bounds off its face, and so finds all the contacts at once.
"""

import numpy as np

from sparsebox._core.base.monitor import Stop
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._core.verifier.optimality import optimality
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._multilevel.cascade import MULTIGRID_MU
from sparsebox._options import Options
from sparsebox._types import Mask, Vector

MAX_IDLE_GUESSES = 5  # in a row, that change no fewer variables than an earlier one
FACE_STEPS = 15  # between the tests of progress on a face
MIN_FALL = 10  # of the residual in those steps; with less, the matrix and not the bounds makes multigrid slow


def guess_active_sets(runner: MethodRunner) -> None:
    """Move x to the lowest point that it finds."""
    (objective, x, lb, ub, monitor, H), threads = runner.task, runner.hierarchy.threads
    least, g = objective.evaluate(x)
    trial, low, high = x.copy(), lb.copy(), ub.copy()
    own = Quadratic(objective.H, objective.q, threads)
    options = Options("pasa", "multigrid", threads=threads, parameters={"mu": MULTIGRID_MU})
    face = MethodRunner(BoxTask(own, trial, low, high, monitor.nested(), H), options, runner.hierarchy)
    held, fewest, idle = _held(x, g, lb, ub), np.inf, 0
    while fewest and idle < MAX_IDLE_GUESSES and monitor.within_limits():
        np.clip(trial, lb, ub, out=trial)
        low[:], high[:] = np.where(held, trial, -np.inf), np.where(held, trial, np.inf)
        if not _converges_fast(face):
            break
        earlier, held = held, _held(trial, own.evaluate(trial)[1], lb, ub)
        changes, inside = int(np.count_nonzero(held != earlier)), np.clip(trial, lb, ub)
        fewest, idle = (changes, 0) if changes < fewest else (fewest, idle + 1)
        value, gradient = objective.evaluate(inside)
        if -np.inf < value < least:
            x[:], least = inside, value
            monitor.report(x, value, optimality(x, gradient, lb, ub) if monitor.observed else 0, "face")


def _converges_fast(face: MethodRunner) -> bool:
    stop, earlier = face.run(1), np.inf
    while stop == Stop.PAUSED and face.point.residual < earlier / MIN_FALL:
        earlier = face.point.residual
        stop = face.run(FACE_STEPS, resume=True)
    return stop == Stop.CONVERGED


def _held(x: Vector, g: Vector, lb: Vector, ub: Vector) -> Mask:
    return (x < lb) | (x > ub) | ((x == lb) & (g >= 0)) | ((x == ub) & (g <= 0))
