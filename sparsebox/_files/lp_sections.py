"""Finding the sections of an LP file. A variable may be called `gen` or `end`, so context decides."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.text.lp_parser import Kind
from sparsebox._files.loading import FormatError
from sparsebox._files.tokens import Table

SENSES = ("minimize", "maximize")
_SUPPORTED = {
    "minimize": "MIN, MINIMIZE, MINIMISE, MINIMUM",
    "maximize": "MAX, MAXIMIZE, MAXIMISE, MAXIMUM",
    "constraints": "SUBJECT TO, SUCH THAT, ST, S.T., ST., S.T",
    "bounds": "BOUNDS, BOUND",
    "integers": "GENERALS, GENERAL, GEN, INTEGERS, INTEGER",
    "binaries": "BINARIES, BINARY, BIN",
    "semicontinuous": "SEMI - CONTINUOUS, SEMI-CONTINUOUS, SEMIS, SEMI",
    "end": "END",
}
_UNSUPPORTED = {
    "special ordered sets": "SOS",
    "lazy constraints": "LAZY CONSTRAINTS",
    "user cuts": "USER CUTS",
    "general constraints": "GENERAL CONSTRAINTS, GENERAL CONSTRAINT, GENCONS",
    "piecewise linear functions": "PWLOBJ, PWL",
    "scenarios": "SCENARIO",
}
KEYWORDS = {
    keyword: section
    for section, keywords in (_SUPPORTED | _UNSUPPORTED).items()
    for keyword in keywords.split(", ")
}
_FIRST_WORDS = dict.fromkeys((keyword.split()[0] for keyword in KEYWORDS), 0)
_SIGNS = (Kind.PLUS, Kind.MINUS)
_OPERATORS = (*_SIGNS, Kind.TIMES, Kind.POWER, Kind.LESS, Kind.GREATER, Kind.EQUAL)


class LpSection(NamedTuple):
    name: str
    header: int  # the first token of its keyword
    start: int  # the first token after the keyword
    stop: int = 0


def is_lp(text: bytes) -> bool:
    """Whether the text opens with a backslash comment, or with a keyword that MPS does not have."""
    return (
        re.match(rb"\s*(\\|(m(in|ax)(imi[sz]e|imum)?|subject\s+to|s\.?t)\b)", text, re.IGNORECASE) is not None
    )


def find_lp_sections(table: Table, kinds: NDArray[np.uint8]) -> list[LpSection]:
    """The sections in order. The first is the objective or the constraints, and End is left out."""
    if not len(kinds):
        raise FormatError("there is no Minimize or Maximize section")
    headers: list[LpSection] = []
    for line in np.flatnonzero(table.fields.find(table.starts, _FIRST_WORDS, upper=True) >= 0).tolist():
        if header := _header(table, kinds, line, headers[-1] if headers else None):
            headers.append(header)
    if not headers or headers[0].header or headers[0].name not in (*SENSES, "constraints"):
        table.fail(0, "expected Minimize or Maximize, but found {}")
    ends = [header for header in headers if header.name == "end"]
    if not ends:
        cause = "is it cut short?"
        if table.fields.word(len(kinds) - 1).endswith(";"):
            cause = "lp_solve's own format, with semicolons, is not read"
        table.fail(len(kinds) - 1, f"the file ends without End; {cause}")
    end = ends[-1]
    if end.start < len(kinds):
        table.warnings.append(table.located(end.start, "what follows End is ignored, starting with {}"))
    # Between the sense and the constraints, a keyword can only be a variable of the objective.
    constraints = [header.header for header in headers if header.name == "constraints"] or [0]
    if len(constraints) > 1:
        table.fail(constraints[1], "{} repeats an earlier section")
    later = [h for h in headers[1:] if constraints[0] <= h.header < end.header and h.name != "end"]
    sections = [
        h._replace(stop=after.header) for h, after in zip([headers[0], *later], [*later, end], strict=True)
    ]
    for section in sections:
        if section.name in _UNSUPPORTED and section.stop > section.start:
            table.fail(section.header, f"{section.name} are not supported")
    return sections


def _header(table: Table, kinds: NDArray[np.uint8], line: int, last: LpSection | None) -> LpSection | None:
    """The header that starts this line, unless its keyword stands as a variable or a label would."""
    first, count = int(table.starts[line]), int(table.counts[line])
    words = [table.fields.word(first + k).upper() for k in range(min(count, 3))]
    length = next((k for k in range(len(words), 0, -1) if " ".join(words[:k]) in KEYWORDS), 0)
    if not length:
        return None
    name, start = KEYWORDS[" ".join(words[:length])], first + length
    following = kinds[start] if length < count else Kind.NOTHING
    header = LpSection(name, first, start + int(following == Kind.COLON))
    if last is None or length > 1:
        return header
    if name in SENSES or kinds[first - 1] in _OPERATORS or words[1:2] == ["FREE"]:
        return None
    opens_constraints = name == "constraints" and last.name in SENSES and first > last.start
    if following == Kind.COLON:  # as in `Bounds:`, alone on its line
        return (
            header if opens_constraints or (count == 2 and name == "bounds" and first > last.start) else None
        )
    if following in _SIGNS and opens_constraints and kinds[first - 1] != Kind.COLON:
        return header
    return None if following in _OPERATORS else header
