"""Matching the labels of a vector with the variables of a model."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from sparsebox._files.names import made_unique, numbered
from sparsebox._files.tokens import quoted, repeats
from sparsebox._files.vector_writer import guarded
from sparsebox._types import Indices

_INDEX = re.compile(r"(\d{1,18})(\.0)?")  # of pandas or R
_DEFAULT_NAME = re.compile(r"[xXV](\d{1,18})")  # of sparsebox or R


def _plain(name: str) -> str:
    """Without outer blanks, and with an accent and its letter as one character."""
    return unicodedata.normalize("NFC", name.strip())


@dataclass
class VectorLabels:
    """`fail(k, cause)` refuses the label `texts[k]`, and says where it stands."""

    texts: list[str]
    fail: Callable[[int, str], NoReturn]

    def by_name(self, names: list[str]) -> Indices | None:
        """The entry of each variable, or None unless every label is one of `names`."""
        # A solution lists the variables in order, which tells apart even those with the same name.
        if self.texts == names or self.texts in (list(map(guarded, names)), made_unique(names)):
            return np.arange(len(names))
        found = self._places(names)
        if (found < 0).any():
            return None
        if repeats(found).any():
            self.fail(int(repeats(found).argmax()), "is named twice")
        return np.argsort(found)

    def _places(self, names: list[str]) -> Indices:
        """The variable of each label, or -1. An exact match goes before one of the plain forms."""
        places = {form(name): j for form in (_plain, guarded, str) for j, name in enumerate(names)}
        found = [places[text] if text in places else places.get(_plain(text), -1) for text in self.texts]
        return np.array(found, np.int64)

    def only_count(self, names: list[str] | None) -> bool:
        """Whether the labels are a rising index. Where the variables have names, X1 is a name as well."""
        pattern = _DEFAULT_NAME if names is None and _DEFAULT_NAME.match(self.texts[0].strip()) else _INDEX
        counts = [int(count[1]) for text in self.texts if (count := pattern.fullmatch(text.strip()))]
        if len(counts) < len(self.texts) or (names is not None and (self._places(names) >= 0).any()):
            return False
        falls = np.diff(counts, prepend=-1) <= 0
        if falls.any():
            self.fail(int(falls.argmax()), "is out of order; sort the index, or save without it")
        return True

    def order(self, names: list[str] | None, aliases: list[str] | None) -> Indices | None:
        """The entry of each variable, or None if there are no names to match the labels with.

        A model without `names` has the default ones, and may have `aliases` from another vector.
        """
        known = names or aliases
        if known and (order := self.by_name(known)) is not None:
            return order
        if names is None and (order := self.by_name(numbered("x", len(self.texts)))) is not None:
            return order
        if self.only_count(known):
            return np.arange(len(self.texts))
        if known:
            self.refuse_unknown(known)
        return None

    def refuse_unknown(self, names: list[str]) -> NoReturn:
        k = int((self._places(names) < 0).argmax())
        alike = [name for name in names if name.casefold() == self.texts[k].strip().casefold()]
        hint = f"; did you mean {quoted(alike[0])}?" if alike else f", whose first is {quoted(names[0])}"
        if not alike and not self.texts[k].isascii() and not "".join(names).isascii():
            hint += "; if the files differ in their encoding, pass --vector-encoding"
        self.fail(k, f"is not a variable of the model{hint}")
