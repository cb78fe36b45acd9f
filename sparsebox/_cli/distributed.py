"""`sparsebox solve` on PETSc's binary files, on any number of ranks. Importing this module starts MPI."""

import json
import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

from sparsebox import petsc  # first, for its message if PETSc is missing

# isort: split
from mpi4py import MPI

from sparsebox._cli import outputs
from sparsebox._cli.arguments import BAD_INPUT, as_number
from sparsebox._distributed import binary_files
from sparsebox._distributed.ranks import Ranks
from sparsebox._result import Result

_OTHER_FLAGS = ("size", "set", "triangle", "relax_integers", "method", "preconditioner", "threads", "plot")


def run(arguments: Namespace) -> int:
    """Every rank ends with the same code, and only the first one prints."""
    ranks = Ranks(MPI.COMM_WORLD)
    try:
        return _solve(ranks, arguments)
    except (OSError, ValueError, TypeError):
        if ranks.is_first:
            raise
        return BAD_INPUT


def _solve(ranks: Ranks, arguments: Namespace) -> int:
    with ranks.raising_together():
        _check_flags(arguments)
    P = binary_files.read_matrix(ranks, arguments.source)

    def vector(text: str | None) -> Any:
        if text is None or (number := as_number(text)) is None:
            return None if text is None else binary_files.read_vector(ranks, text, P)
        constant = P.createVecRight()
        constant.set(number)
        return constant

    q, lb, ub, x0 = (vector(getattr(arguments, flag)) for flag in ("q", "lb", "ub", "x0"))
    options = {name: getattr(arguments, name) for name in ("tol", "max_iter", "time_limit", "verbose")}
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        result = petsc.solve_qp(P, q, lb, ub, **{"x0": x0, **options, **dict(arguments.option)})
    if ranks.is_first:
        summary = outputs.summary(os.path.basename(arguments.source), P.size[0], 0, result)
        print(json.dumps(summary, indent=2) if arguments.json else outputs.readable(summary), flush=True)
    _write(ranks, arguments, result)
    return int(result.status)


def _check_flags(arguments: Namespace) -> None:
    for flag in _OTHER_FLAGS:
        if getattr(arguments, flag):
            raise ValueError(f"--{flag.replace('_', '-')} is not for a PETSc matrix")
    if arguments.q is None:
        raise ValueError("a PETSc matrix needs the linear term, --q")
    if arguments.duals is not None or arguments.reduced_costs is not None:
        raise ValueError("--duals and --reduced-costs are not for a PETSc matrix")
    for path in (arguments.output, arguments.certificate):
        if path == outputs.STDOUT or os.path.splitext(path or "")[1].lower() in outputs.FORMATS:
            raise ValueError(f"cannot write {path!r}: the result is a PETSc binary file, such as x.dat")
        if path is not None and os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"cannot write {path!r}: it must be a regular file")
    outputs.check_paths(arguments, any_format=True)


def _write(ranks: Ranks, arguments: Namespace, result: Result) -> None:
    solution = result.x if result.status in outputs.WITH_A_POINT else None
    for what, path, vector in (
        ("solution", arguments.output, solution),
        ("certificate", arguments.certificate, result.certificate),
    ):
        if path is not None and vector is not None:
            binary_files.write_vector(ranks, path, vector)
        elif path is not None and ranks.is_first:
            outputs.say(f"there is no {what}, so {path} was not written")
