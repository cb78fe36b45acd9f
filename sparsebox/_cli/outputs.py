"""What the command prints and writes."""

import math
import os
import sys
from argparse import Namespace
from itertools import combinations, product
from typing import Any

from sparsebox import _plot
from sparsebox._files.atomic import open_descriptor, output_format
from sparsebox._files.names import row_names, variable_names
from sparsebox._files.vector_writer import FORMATS, format_vector, write_vector
from sparsebox._problem import Problem, QuadraticProblem
from sparsebox._result import Result, Status
from sparsebox._types import Vector

STDOUT = "-"
VECTOR_FLAGS = ("output", "duals", "reduced-costs", "certificate")
WITH_A_POINT = (Status.SOLVED, Status.LIMIT, Status.NUMERICAL)


def say(text: str) -> None:
    print(f"sparsebox: {text}", file=sys.stderr)


def check_paths(arguments: Namespace, any_format: bool = False) -> None:
    """Refuse, before a solve that may be long, an output that cannot be written or would destroy a file."""
    outputs = _given(arguments, *VECTOR_FLAGS, "plot")
    if outputs.get("plot") == STDOUT:
        raise ValueError("--plot needs the name of a file")
    outputs = {flag: path for flag, path in outputs.items() if path != STDOUT}
    inputs = _given(arguments, "source", "q", "lb", "ub", "x0")
    for (flag, path), (other, source) in product(outputs.items(), inputs.items()):
        continues = (flag, other) == ("output", "x0")  # a run may go on from its own solution file
        if (
            os.path.isfile(path)
            and os.path.isfile(source)
            and os.path.samefile(path, source)
            and not continues
        ):
            what = "the model" if other == "source" else f"the file of --{other}"
            raise ValueError(f"writing {path!r} would replace {what}")
    for flag, path in outputs.items():
        if not path or os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
            raise ValueError(f"cannot write {path!r}: it must name a file in a folder that exists")
        if flag == "plot":
            _plot.image_format(path)
        elif not any_format:
            output_format(path, FORMATS)
    for (flag, path), (other, second) in combinations(outputs.items(), 2):
        replaced = os.path.isfile(path) or not os.path.exists(path)
        if os.path.realpath(path) == os.path.realpath(second) and replaced and open_descriptor(path) is None:
            raise ValueError(f"--{flag} and --{other} both name {path!r}")


def _given(arguments: Namespace, *flags: str) -> dict[str, str]:
    paths = {flag: getattr(arguments, flag.replace("-", "_")) for flag in flags}
    return {flag: path for flag, path in paths.items() if path is not None}


def prints_a_vector(arguments: Namespace) -> bool:
    return STDOUT in _given(arguments, *VECTOR_FLAGS).values()


def write_vectors(arguments: Namespace, problem: Problem, result: Result) -> None:
    """The solution, its multipliers and the certificate, if they were asked for and exist."""
    encoding = arguments.vector_encoding  # so that the same command reads them back
    for flag, path in _given(arguments, "output", "duals", "reduced-costs").items():
        if result.status not in WITH_A_POINT:
            say(f"there is no solution, so {path} was not written")
        elif flag == "duals":  # the derivatives of the optimal value, as other solvers give them
            names = row_names(problem) if isinstance(problem, QuadraticProblem) else []
            _write(path, encoding, names, 0.0 - result.y)
        else:
            values = result.x if flag == "output" else 0.0 - result.z_box
            _write(path, encoding, variable_names(problem), values)
    certificate = result.get("certificate")
    if arguments.certificate is not None and certificate is not None:
        if result.status == Status.INFEASIBLE and isinstance(problem, QuadraticProblem):
            _write(arguments.certificate, encoding, row_names(problem), certificate)
        else:
            _write(arguments.certificate, encoding, variable_names(problem), certificate)
    elif arguments.certificate is not None:
        say(f"there is no certificate, so {arguments.certificate} was not written")
    elif certificate is not None and not arguments.json:
        say("--certificate FILE writes the certificate")


def _write(path: str, encoding: str | None, names: list[str], values: Vector) -> None:
    if path == STDOUT:
        sys.stdout.buffer.write(format_vector(".csv", names, values, encoding))
        sys.stdout.buffer.flush()
    else:
        write_vector(path, names, values, encoding)


def summary(name: str, variables: int, rows: int, result: Result) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) and result.status in WITH_A_POINT else None

    return {
        "problem": name,
        "variables": variables,
        "rows": rows,
        "status": result.status.name.lower(),
        "success": bool(result.success),
        "message": result.message.replace("`certificate`", "the certificate"),
        "objective": finite(result.fun),
        "optimality": finite(result.optimality),
        "method": result.method,
        "iterations": int(result.nit),
        "cg_iterations": int(result.ncg),
        "seconds": result.seconds,
    }


def readable(summary: dict[str, Any]) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in summary["problem"])
    templates = {
        "problem": "{problem}: {variables:,} variables"
        + (", {rows:,} constraints" if summary["rows"] else ""),
        "status": "{status}. {message}",
        "objective": "{objective:.12g}",
        "optimality": "{optimality:.1e}",
        "method": "{method}",
        "iterations": "{iterations:,}" + (" ({cg_iterations:,} of CG)" if summary["cg_iterations"] else ""),
        "seconds": "{seconds:.3f}",
    }
    values = summary | {"problem": name}
    return "\n".join(
        f"{key:<11} {form.format(**values)}" for key, form in templates.items() if summary[key] is not None
    )
