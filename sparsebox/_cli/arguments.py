"""The grammar of the command line."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from sparsebox import __version__, problems
from sparsebox._files.loading import Limits

BAD_INPUT = 64  # as in sysexits.h; argparse's own 2 would read as "infeasible"
GENERATORS = [name for name in problems.__all__ if name != "suite"]
DEMO_SIZE = 1000
DEFAULT_SIZE = 300
_LIMITS = {
    "max_bytes": "the size of a file, once decompressed",
    "max_line_length": "the bytes of one line",
    "max_dimension": "the rows or columns that a header declares",
}
_EPILOG = (
    "exit codes: 0 solved, 1 limit reached, 2 infeasible, 3 unbounded, 4 numerical trouble, 5 not convex, "
    "64 bad input, 70 other failure, 130 interrupted"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"sparsebox: error: {message}\nTry '{self.prog} --help'.\n")


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="sparsebox", description="Solve large sparse optimization problems.")
    parser.add_argument("--version", action="version", version=f"sparsebox {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "solve the elastic-plastic torsion problem, with a million unknowns by default"
    demo = commands.add_parser("demo", help=about, description=about, epilog=_EPILOG, allow_abbrev=False)
    about = "solve a model in a file, or a built-in problem"
    solve = commands.add_parser("solve", help=about, description=about, epilog=_EPILOG, allow_abbrev=False)
    solve.add_argument(
        "source",
        metavar="PROBLEM",
        help=f"an MPS, QPS, LP or .mat file; a Matrix Market or PETSc Hessian with --q; "
        f"or {', '.join(GENERATORS)}",
    )
    _add_problem(solve)
    demo.set_defaults(**vars(solve.parse_args(["torsion"])))
    _add_solver(demo, DEMO_SIZE)
    _add_solver(solve, DEFAULT_SIZE)
    demo.set_defaults(size=[DEMO_SIZE])
    arguments = parser.parse_args(_attach_negatives(sys.argv[1:] if words is None else words))
    arguments.vector_encoding = arguments.vector_encoding or arguments.encoding
    return arguments


def _add_problem(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("problem").add_argument
    add("--set", **_pairs("a parameter of a built-in problem, such as c=10 or kind=b"))
    for flag, what in (("q", "linear term"), ("lb", "lower bounds"), ("ub", "upper bounds"), ("x0", "start")):
        add(f"--{flag}", metavar="VECTOR", help=f"the {what}: a file, or one number for all variables")
    add("--triangle", choices=("upper", "lower"), help="the Hessian's file holds only this triangle")
    add("--relax-integers", action="store_true", help="treat integer variables as continuous")
    add("--encoding", type=_encoding, help="that of all text files, such as cp1252 (default Unicode)")
    add("--vector-encoding", type=_encoding, help="that of the vectors read and written, if it differs")
    for name, default in vars(Limits()).items():
        flag = "--" + name.replace("_", "-")
        add(flag, type=float, default=default, metavar="N", help=f"a limit on {_LIMITS[name]} ({default:,})")


def _add_solver(parser: argparse.ArgumentParser, size: int) -> None:
    about = f"the grid of a built-in problem (default {size})"
    parser.add_argument("--size", type=_size, metavar="NX[xNY]", help=about)
    add = parser.add_argument_group("solver").add_argument
    add("--method", help="such as asa, pasa or interior (default auto)")
    add("--preconditioner", help="such as none, jacobi, lin-more or cholesky (default auto)")
    add("--tol", type=float, help="a limit on the optimality residual (default: follows the problem's scale)")
    add("--max-iter", type=float, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    add("--threads", type=int, metavar="N", help="how many threads to use")
    add("--option", **_pairs("one of the method's own options, such as vertex=false"))
    add = parser.add_argument_group("output").add_argument
    add(
        "-o", "--output", metavar="FILE", help="write the solution: .csv, .tsv, .json, .npy, or - to print it"
    )
    add("--duals", metavar="FILE", help="write the dual value of each constraint, likewise")
    add("--reduced-costs", metavar="FILE", help="write the reduced cost of each variable, likewise")
    add(
        "--certificate",
        metavar="FILE",
        help="write the proof of an infeasible or unbounded problem, likewise",
    )
    add("--plot", metavar="FILE", help="draw the convergence and, on a grid, the solution (.png, .pdf, .svg)")
    add("--json", action="store_true", help="print the summary as JSON")
    add("-v", "--verbose", action="store_true", help="print a line for each iteration")


def _pairs(description: str) -> dict[str, Any]:
    return {"type": _pair, "action": "append", "default": [], "metavar": "NAME=VALUE", "help": description}


def _pair(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    if re.fullmatch(r"[-+]?\d+", value):
        return name, int(value)
    number = as_number(value)
    return name, {"true": True, "false": False}.get(value.lower(), value) if number is None else number


def _encoding(name: str) -> str:
    try:
        " ".encode(name)
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"the encoding {name!r} is not known") from None
    return name


def _size(text: str) -> list[int]:
    if not re.fullmatch(r"\d+(x\d+)?", text):
        raise argparse.ArgumentTypeError(f"expected a size such as 300 or 300x200, not {text!r}")
    return [int(length) for length in text.split("x")]


def as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _attach_negatives(words: Sequence[str]) -> list[str]:
    """argparse would take the -inf of `--lb -inf`, or -1e3, for a flag."""
    attached: list[str] = []
    for word in words:
        if (
            attached
            and re.fullmatch(r"--[\w-]+", attached[-1])
            and word[:1] == "-"
            and as_number(word) is not None
        ):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached
