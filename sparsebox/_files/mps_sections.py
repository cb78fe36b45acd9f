"""Finding the sections of an MPS file."""

import re
from typing import NamedTuple

import numpy as np

from sparsebox._files.loading import FormatError
from sparsebox._files.tokens import Table

QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
WITH_ARGUMENT = ("OBJSENSE", "OBJSENCE", "OBJNAME", "REFROW", "QSECTION", "QCMATRIX")
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_PLAIN = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_HEADERS = (*_PLAIN, *WITH_ARGUMENT, *_UNSUPPORTED)


class MpsSection(NamedTuple):
    header: int  # the field of its keyword; its own fields follow
    size: int  # how many follow, on the header's line and after it
    lines: slice  # those after the header's


NO_SECTION = MpsSection(0, 0, slice(0, 0))


def is_mps(text: bytes) -> bool:
    return re.search(rb"(?im)^[ \t]*ROWS[ \t]*$", text) is not None


def find_mps_sections(table: Table) -> dict[str, MpsSection]:
    """The sections by keyword. ROWS, COLUMNS and ENDATA are always among them."""
    headers = _headers(table)
    keywords = [keyword for _, keyword in headers]
    if "ROWS" not in keywords:
        raise FormatError("there is no ROWS section as in MPS, and no Minimize or Maximize first as in LP")
    if headers[0][0] > 0:
        table.fail(0, "expected NAME or ROWS, but found {}")
    sections: dict[str, MpsSection] = {}
    ends = [line for line, _ in headers[1:]] + [len(table.starts)]
    for (line, keyword), end in zip(headers, ends, strict=True):
        field = table.starts[line]
        if "ENDATA" in sections:
            table.fail(field, "the section {} follows ENDATA")
        if keyword in _UNSUPPORTED:
            table.fail(field, f"{_UNSUPPORTED[keyword]} are not supported")
        if keyword in sections or (keyword in QUADRATIC and sections.keys() & QUADRATIC):
            table.fail(field, "{} repeats an earlier section")
        if keyword == "NAME" and end > line + 1:
            table.fail(table.starts[line + 1], "{} is not a known section")
        sections[keyword] = MpsSection(field, table.fields.first[end] - field - 1, slice(line + 1, end))
    for keyword in ("COLUMNS", "ENDATA"):
        if keyword not in sections:
            table.fail(table.starts[-1], f"the file ends without {keyword}; is it cut short?")
    if sections["ENDATA"].size:
        field = sections["ENDATA"].header + 1
        table.warnings.append(table.located(field, "what follows ENDATA is ignored, starting with {}"))
    return sections


def _headers(table: Table) -> list[tuple[int, str]]:
    """The line and keyword of each header. Data lines are longer, so a column may be called RHS or NAME."""
    short = np.flatnonzero(table.counts <= 2)
    codes = table.fields.find(table.starts[short], {word: k for k, word in enumerate(_HEADERS)}, upper=True)
    headers = [
        (line, _HEADERS[code].replace("OBJSENCE", "OBJSENSE"))
        for line, code in zip(short[codes >= 0].tolist(), codes[codes >= 0].tolist(), strict=True)
        if table.counts[line] == 1 or _HEADERS[code] in WITH_ARGUMENT
    ]
    rows = next((line for line, keyword in headers if keyword == "ROWS"), 0)
    named = np.flatnonzero(table.fields.find(table.starts[:rows], {"NAME": 0}, upper=True) == 0)
    return sorted(headers + [(line, "NAME") for line in named[:1].tolist()])
