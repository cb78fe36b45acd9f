"""The command line: load a problem, solve it, and report."""

import inspect
import json
import math
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from sparsebox import _checks, _files, _plot, problems
from sparsebox._cli.arguments import BAD_INPUT, GENERATORS, as_number, parse
from sparsebox._files.loading import Limits
from sparsebox._files.vectors import write_solution
from sparsebox._problem import Problem, QuadraticProblem, changed, quadratic_problem
from sparsebox._result import Result, Status
from sparsebox._solve import solve
from sparsebox._types import Vector

FAILURE, INTERRUPTED, BROKEN_PIPE = 70, 130, 141
DEFAULT_SIZE = [300]
SOLVER_FLAGS = ("method", "preconditioner", "tol", "max_iter", "time_limit", "threads", "verbose")
WITH_A_POINT = (Status.SOLVED, Status.LIMIT, Status.NUMERICAL)


def main(words: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: the status of the solve, or 64 and up for an error."""
    arguments = parse(words)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return _run(arguments)
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would fail again at exit
        return BROKEN_PIPE
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
    except (ValueError, TypeError, ImportError) as error:
        _say(f"error: {error}")
        return BAD_INPUT
    except Exception as error:  # Python's own exit code, 1, would read as "limit reached"
        _say("error: out of memory" if isinstance(error, MemoryError) else f"internal error: {error!r}")
        return FAILURE


def _say(text: str) -> None:
    print(f"sparsebox: {text}", file=sys.stderr)


def _run(arguments: Namespace) -> int:
    _check_outputs(arguments)
    problem = _load(arguments)
    options = {name: getattr(arguments, name) for name in SOLVER_FLAGS} | dict(arguments.option)
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        result = solve(problem, **{"history": arguments.plot is not None, **options})

    summary = _summary(problem, result)
    print(json.dumps(summary, indent=2) if arguments.json else _readable(summary), flush=True)
    if arguments.output is not None and result.status in WITH_A_POINT:
        names = getattr(problem, "variable_names", None) or [f"x{j}" for j in range(problem.n)]
        write_solution(arguments.output, names, result.x)
    elif arguments.output is not None:
        _say(f"there is no solution, so {arguments.output} was not written")
    if arguments.plot is not None:
        _plot.plot(result, problem, arguments.plot)
    return int(result.status)


def _check_outputs(arguments: Namespace) -> None:
    """Before the solve, which may be long."""
    for path in (path for path in (arguments.output, arguments.plot) if path is not None):
        if not path or os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
            raise ValueError(f"cannot write {path!r}: it must name a file in a folder that exists")
        if (
            os.path.isfile(path)
            and os.path.isfile(arguments.source)
            and os.path.samefile(path, arguments.source)
        ):
            raise ValueError(f"writing {path!r} would replace the model")
    if arguments.plot is not None:
        _plot.image_format(arguments.plot)


def _load(arguments: Namespace) -> Problem:
    limits = Limits(arguments.max_bytes, arguments.max_line_length, arguments.max_dimension)
    problem = _load_source(arguments, limits)
    given: dict[str, Any] = {
        flag: _vector(text, problem.n, limits, arguments.encoding, getattr(problem, "variable_names", None))
        for flag in ("lb", "ub", "x0")
        if (text := getattr(arguments, flag)) is not None
    }
    if given.keys() & {"lb", "ub"}:
        lb, ub = _checks.box(given.get("lb", problem.lb), given.get("ub", problem.ub), problem.n)
        _checks.ordered(lb, ub)
        given |= {"lb": lb, "ub": ub}
    return changed(problem, **given)


def _load_source(arguments: Namespace, limits: Limits) -> Problem:
    source, encoding = arguments.source, arguments.encoding
    if arguments.command == "demo" or (source in GENERATORS and not os.path.isfile(source)):
        _refuse_flags(arguments, ("q", "triangle"), "a Matrix Market Hessian")
        return _generate(source, arguments.size or DEFAULT_SIZE, dict(arguments.set))
    if not os.path.exists(source):
        known = ", ".join(GENERATORS)
        raise ValueError(f"{source!r} is neither a file nor a built-in problem ({known})")
    _refuse_flags(arguments, ("size", "set"), "a built-in problem")
    if arguments.q is None:
        _refuse_flags(arguments, ("triangle",), "a Matrix Market Hessian, with --q")
        return _files.read(source, relax_integers=arguments.relax_integers, encoding=encoding, **vars(limits))
    P = _files.read_matrix(source, limits, encoding)
    q = _vector(arguments.q, P.shape[0], limits, encoding)
    return quadratic_problem(P, q, triangle=arguments.triangle, name=os.path.basename(source))


def _vector(
    text: str, size: int, limits: Limits, encoding: str | None, names: list[str] | None = None
) -> Vector:
    """One number for all variables, or a file."""
    number = as_number(text)
    return (
        _files.read_vector(text, size, limits, encoding, names) if number is None else np.full(size, number)
    )


def _refuse_flags(arguments: Namespace, flags: tuple[str, ...], meant_for: str) -> None:
    for flag in flags:
        if getattr(arguments, flag):
            raise ValueError(f"--{flag} is only for {meant_for}")


def _generate(name: str, size: list[int], parameters: dict[str, Any]) -> Problem:
    generator = getattr(problems, name)
    known = list(inspect.signature(generator).parameters)[2:]  # after nx and ny
    for parameter in parameters.keys() - known:
        raise ValueError(f"{name} has no parameter {parameter!r}; it has {', '.join(known)}")
    return generator(*size, **parameters)


def _summary(problem: Problem, result: Result) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) and result.status in WITH_A_POINT else None

    return {
        "problem": problem.name,
        "variables": problem.n,
        "rows": problem.m if isinstance(problem, QuadraticProblem) else 0,
        "status": result.status.name.lower(),
        "success": bool(result.success),
        "message": result.message,
        "objective": finite(result.fun),
        "optimality": finite(result.optimality),
        "method": result.method,
        "iterations": int(result.nit),
        "cg_iterations": int(result.ncg),
        "seconds": result.seconds,
    }


def _readable(summary: dict[str, Any]) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in summary["problem"])
    templates = {
        "problem": "{problem}: {variables:,} variables" + (", {rows:,} rows" if summary["rows"] else ""),
        "status": "{status}. {message}",
        "objective": "{objective:.12g}",
        "optimality": "{optimality:.1e}",
        "method": "{method}",
        "iterations": "{iterations:,}" + (" ({cg_iterations:,} of CG)" if summary["cg_iterations"] else ""),
        "seconds": "{seconds:.3f}",
    }
    values = summary | {"problem": name}
    text = "\n".join(
        f"{key:<11} {form.format(**values)}" for key, form in templates.items() if summary[key] is not None
    )
    encoding = sys.stdout.encoding or "utf-8"  # a name must not fail on a console that lacks its letters
    return text.encode(encoding, "replace").decode(encoding)
