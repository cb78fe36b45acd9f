"""Markdown tables, and the sections of docs/benchmarks.md."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from sparsebox._files.atomic import replacing

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
# Module and distribution names. A section gives the versions of those that have been imported.
PACKAGES = {name: name for name in ("sparsebox", "numpy", "scipy", "qdldl", "highspy", "piqp")}
PACKAGES["sksparse"] = "scikit-sparse"


def cell(value: object) -> str:
    """Floats get three significant digits, integers get separators, and None is a dash."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "–" if value is None else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The first column is aligned left and the others right."""
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in (header, rule, *rows))


def environment() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    loaded = [package for module, package in PACKAGES.items() if module in sys.modules]
    versions = ", ".join(f"{package} {metadata.version(package)}" for package in loaded)
    python = platform.python_version()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}; Python {python}, {versions}"


def section(name: str, description: str, results: str) -> str:
    title, _, method = description.partition("\n")
    source = f"Measured by `make bench ONLY={name}` on {environment()}."
    parts = (f"## {title.rstrip('.')}", method.strip(), results.strip(), source)
    return "\n\n".join(filter(None, parts)) + "\n"


def publish(name: str, text: str, page: Path = PAGE) -> None:
    """Replace what stands between the marks of `name`, or add it at the end of the page."""
    begin, end = f"<!-- begin {name} -->\n", f"<!-- end {name} -->\n"
    before, found, rest = page.read_text("utf-8").partition(begin)
    if found and end not in rest:
        raise ValueError(f"{page} has {begin.strip()} without {end.strip()}")
    head, tail = (before, rest.partition(end)[2]) if found else (before + "\n", "")
    with replacing(page) as stream:
        stream.write((head + begin + text + end + tail).encode())
