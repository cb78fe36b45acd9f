"""The problem that the arguments describe."""

import inspect
import os
from argparse import Namespace
from typing import Any

import numpy as np

from sparsebox import _checks, _files, problems
from sparsebox._cli.arguments import DEFAULT_SIZE, GENERATORS, as_number
from sparsebox._files.loading import Limits
from sparsebox._files.names import variable_names
from sparsebox._files.tokens import quoted
from sparsebox._problem import Problem, QuadraticProblem, changed
from sparsebox._types import Vector


def load_problem(arguments: Namespace) -> Problem:
    limits = Limits(arguments.max_bytes, arguments.max_line_length, arguments.max_dimension)
    problem, aliases = _load_source(arguments, limits)
    names = getattr(problem, "variable_names", None)
    given = {
        flag: _vector(arguments, flag, problem.n, limits, names, aliases)
        for flag in ("lb", "ub", "x0")
        if getattr(arguments, flag) is not None
    }
    if given.keys() & {"lb", "ub"}:
        lb, ub = _checks.box(given.get("lb", problem.lb), given.get("ub", problem.ub), problem.n)
        if (lb > ub).any():
            j = int((lb > ub).argmax())
            name = quoted(variable_names(problem)[j])
            raise ValueError(f"the lower bound {lb[j]} of {name} is greater than its upper bound {ub[j]}")
        given |= {"lb": lb, "ub": ub}
    return changed(problem, **given)


def _load_source(arguments: Namespace, limits: Limits) -> tuple[Problem, list[str] | None]:
    """The problem, and the labels that --q gives its variables."""
    source, encoding = arguments.source, arguments.encoding
    if arguments.command == "demo" or (source in GENERATORS and not os.path.isfile(source)):
        _refuse_flags(arguments, ("q", "triangle"), "a Matrix Market Hessian")
        return _generate(source, arguments.size or [DEFAULT_SIZE], dict(arguments.set)), None
    if not os.path.exists(source):
        known = ", ".join(GENERATORS)
        raise ValueError(f"{source!r} is neither a file nor a built-in problem ({known})")
    _refuse_flags(arguments, ("size", "set"), "a built-in problem")
    if arguments.q is None:
        _refuse_flags(arguments, ("triangle",), "a Matrix Market Hessian, with --q")
        options = {"relax_integers": arguments.relax_integers, "encoding": encoding, **vars(limits)}
        return _files.read(source, **options), None
    P = _files.read_matrix(source, limits, encoding)
    if (number := as_number(arguments.q)) is None:
        q, aliases = _files.read_linear_term(arguments.q, P.shape[0], limits, arguments.vector_encoding)
    else:
        q, aliases = np.full(P.shape[0], number), None
    _check_values(arguments, "q", q, aliases)
    try:
        return QuadraticProblem(P, q, triangle=arguments.triangle, name=os.path.basename(source)), aliases
    except ValueError as error:
        parts = error.parts if isinstance(error, _checks.InputError) else [error]
        raise ValueError(f"{source}: {''.join(map(_as_on_the_command_line, parts))}") from None


def _as_on_the_command_line(part: object) -> str:
    """A part of an error's message. The file counts its entries from 1."""
    if isinstance(part, _checks.Entry):
        return f"entry ({', '.join(str(i + 1) for i in part.place)})"
    return f"--triangle {part.value}" if isinstance(part, _checks.TriangleFlag) else str(part)


def _vector(
    arguments: Namespace,
    flag: str,
    size: int,
    limits: Limits,
    names: list[str] | None,
    aliases: list[str] | None,
) -> Vector:
    """One number for all variables, or a file."""
    text = getattr(arguments, flag)
    if (number := as_number(text)) is None:
        values = _files.read_vector(
            text, size, limits, arguments.vector_encoding, names, aliases, must_match=flag != "x0"
        )
    else:
        values = np.full(size, number)
    _check_values(arguments, flag, values, names or aliases)
    return values


def _check_values(arguments: Namespace, flag: str, values: Vector, names: list[str] | None) -> None:
    bad = ~np.isfinite(values) & (values != {"lb": -np.inf, "ub": np.inf}.get(flag, 0))
    if bad.any():
        j = int(bad.argmax())
        entry = quoted(names[j]) if names else f"entry {j + 1}"
        raise ValueError(f"--{flag} {getattr(arguments, flag)}: {entry} cannot be {values[j]}")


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
