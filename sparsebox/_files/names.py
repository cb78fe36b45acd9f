"""Names of variables and constraints: the defaults, and substitutes for those that a format cannot hold."""

from collections.abc import Callable, Collection

from sparsebox._files.tokens import quoted
from sparsebox._problem import Problem, QuadraticProblem


def variable_names(problem: Problem) -> list[str]:
    return getattr(problem, "variable_names", None) or numbered("x", problem.n)


def row_names(problem: QuadraticProblem) -> list[str]:
    return problem.row_names or numbered("r", problem.m)


def numbered(prefix: str, size: int) -> list[str]:
    return [f"{prefix}{k}" for k in range(size)]


def unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def made_unique(names: list[str], legal: Callable[[str], str] = str) -> list[str]:
    """`legal(name)` for each name, with its position appended where that is another's name."""
    taken, seen, result = set(names), set(), []
    for k, name in enumerate(names):
        new = legal(name)
        if new != name or name in seen:
            new = unused(f"{new}_{k}" if new in taken else new, taken)
            taken.add(new)
        seen.add(new)
        result.append(new)
    return result


def changes(old: list[str], new: list[str]) -> list[tuple[str, str]]:
    return [] if old == new else [pair for pair in zip(old, new, strict=True) if pair[0] != pair[1]]


def renaming_warnings(changed: list[tuple[str, str]], cause: str) -> list[str]:
    """One warning for all the changes, or none."""
    return [f"{len(changed):,} name(s) {cause}; {quoted(a)} becomes {quoted(b)}" for a, b in changed[:1]]
