import enum

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.text.tokenizer import Fields
from sparsebox._types import Indices, Vector

class Kind(enum.IntEnum):
    NAME = 0
    NUMBER = 1
    PLUS = 2
    MINUS = 3
    TIMES = 4
    POWER = 5
    SLASH = 6
    OPEN = 7
    CLOSE = 8
    COLON = 9
    LESS = 10
    GREATER = 11
    EQUAL = 12
    ARROW = 13
    NOTHING = 14

class Role(enum.IntEnum):
    LINEAR = 0
    FACTOR = 1
    LOWER = 2
    UPPER = 3
    INTEGER = 4
    BINARY = 5
    SEMICONTINUOUS = 6

class GrammarError(Exception): ...

class Tokens(Fields):
    kinds: NDArray[np.uint8]
    first_attached: int
    def __init__(self, text: bytes, spaced: bool) -> None: ...

class Parser:
    def __init__(self, tokens: Tokens, free_keeps_upper: bool = False) -> None: ...
    def occurrences(self) -> tuple[Indices, NDArray[np.uint8], Vector]: ...
    def rows(self) -> tuple[Indices, Indices, Indices, Vector, Vector]: ...
    def objective(self, start: int, stop: int) -> float: ...
    def constraints(self, start: int, stop: int) -> None: ...
    def bounds(self, start: int, stop: int) -> None: ...
    def variables(self, start: int, stop: int, role: Role) -> None: ...
