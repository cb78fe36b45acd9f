"""Text as a table of fields, with errors that name the line."""

import re
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.text.tokenizer import Fields
from sparsebox._files.loading import FormatError
from sparsebox._types import Indices, Vector


def quoted(word: str) -> str:
    """Text from a file, made fit for a message."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


def not_a_number(word: str) -> str:
    """The complaint about a word, with the likely cause."""
    cause = ""
    if re.fullmatch(r"[-+]?[\d.]*,[\d.,]+([eEdD][-+]?\d+)?", word[:60]):
        cause = ": write a decimal point, not a decimal comma, and no thousands separators"
    elif not word.isascii():
        cause = ": it has a character that is not ASCII"
    return f"{quoted(word)} is not a number{cause}"


def repeats(keys: Indices) -> NDArray[np.bool_]:
    """Whether each key has occurred before."""
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), dtype=bool)
    repeated[order[1:]] = np.diff(keys[order]) == 0
    return repeated


class Table:
    """Fields are known by their number. Line k starts at field `starts[k]` and has `counts[k]` of them."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.starts = self.fields.first[:-1]
        self.counts = np.diff(self.fields.first)
        self.warnings: list[str] = []

    def words(self, line: int) -> list[str]:
        return [self.fields.word(self.starts[line] + k) for k in range(self.counts[line])]

    def line_numbers(self, fields: Indices | int) -> Indices:
        return self.fields.line_numbers[np.searchsorted(self.starts, fields, side="right") - 1]

    def located(self, field: int, cause: str) -> str:
        """`cause` after the number of the field's line, with the field itself in place of {}."""
        return f"line {self.line_numbers(field)}: {cause.replace('{}', quoted(self.fields.word(field)), 1)}"

    def fail(self, field: int, cause: str) -> NoReturn:
        raise FormatError(self.located(field, cause))

    def refuse(self, bad: NDArray[np.bool_], fields: Indices, cause: str) -> None:
        if bad.any():
            self.fail(fields[bad].min(), cause)

    def warn(self, suspect: NDArray[np.bool_], fields: Indices, cause: str) -> None:
        if suspect.any():
            others = f" (and {suspect.sum() - 1:,} more like it)" if suspect.sum() > 1 else ""
            self.warnings.append(self.located(fields[suspect].min(), cause) + others)

    def expect(self, lines: slice | Indices, counts: tuple[int, ...], layout: str) -> tuple[Indices, Indices]:
        """The starts and counts of lines that must each have one of `counts` fields."""
        starts, found = self.starts[lines], self.counts[lines]
        wrong = ~np.isin(found, counts)
        if wrong.any():
            k = wrong.argmax()
            self.fail(starts[k], f"expected {layout}, but found {found[k]} field(s), starting with {{}}")
        return starts, found

    def numbers(self, fields: Indices, finite: bool = True) -> Vector:
        values = self.fields.numbers(fields)
        if np.isnan(values).any():
            field = fields[np.isnan(values)].min()
            self.fail(field, not_a_number(self.fields.word(field)))
        if finite:
            self.refuse(np.isinf(values), fields, "{} is not finite")
        return values

    def look_up(self, fields: Indices, names: dict[str, int], cause: str, upper: bool = False) -> Indices:
        found = self.fields.find(fields, names, upper=upper)
        self.refuse(found < 0, fields, cause)
        return found

    def keywords(self, fields: Indices, allowed: tuple[str, ...], what: str) -> NDArray[np.str_]:
        """Each field in upper case, which must be one of `allowed`."""
        codes = {word: k for k, word in enumerate(allowed)}
        cause = f"{{}} is not {what}; expected one of {', '.join(allowed)}"
        return np.array(allowed)[self.look_up(fields, codes, cause, upper=True)]
