"""What the MPS and LP readers share in reading bounds."""

import numpy as np

from sparsebox._checks import INFINITE
from sparsebox._files.tokens import Table, repeats
from sparsebox._types import Indices, Vector


def with_infinities(values: Vector) -> Vector:
    return np.where(abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def bound_vector(
    table: Table, which: str, fields: Indices, columns: Indices, values: Vector, n: int
) -> Vector:
    """The "lower" or "upper" bounds, with NaN where none is given. A column's last entry stands."""
    impossible = np.inf if which == "lower" else -np.inf
    table.refuse(values == impossible, fields, f"the {which} bound of {{}} is {impossible:+}")
    last = ~repeats(columns[::-1])[::-1]
    bound, source = np.full(n, np.nan), np.zeros(n, np.int64)
    bound[columns[last]], source[columns[last]] = values[last], fields[last]
    overruled, by_later = values != bound[columns], source[columns] > fields
    table.warn(overruled & by_later, fields, f"a later line replaces this {which} bound of {{}}")
    table.warn(overruled & ~by_later, fields, f"an earlier set overrules this {which} bound of {{}}")
    return bound


def refuse_discrete(table: Table, integer: Indices, semicontinuous: Indices) -> None:
    advice = "pass relax_integers=True (--relax-integers) for the continuous relaxation"
    for fields, kind in ((integer, "integer"), (semicontinuous, "semi-continuous")):
        table.refuse(fields >= 0, fields, f"the variable {{}} is {kind}; {advice}")


def relax_semicontinuous(lb: Vector, ub: Vector, columns: Indices) -> None:
    """Such a variable is zero or within its bounds."""
    lb[columns], ub[columns] = np.minimum(lb[columns], 0), np.maximum(ub[columns], 0)


def warn_of_unused(table: Table, fields: Indices, columns: Indices, first_unused: int) -> None:
    """Some tools write bounds for a variable that the model never uses, but a misspelling looks the same."""
    unused = columns >= first_unused
    cause = "the variable {} is in neither the objective nor a constraint; is it misspelt?"
    table.warn(~repeats(columns[unused]), fields[unused], cause)
