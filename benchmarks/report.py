"""Markdown tables, and the sections of the pages in docs/benchmarks/."""

import os
import platform
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from sparsebox._files.atomic import replacing

ROOT = Path(__file__).parent.parent
# A section gives the versions of those that have been imported. The keys are the modules' names.
PACKAGES = {name: name for name in ("sparsebox", "numpy", "scipy", "highspy", "piqp", "statsmodels")}
PACKAGES |= {"sksparse": "scikit-sparse", "sklearn": "scikit-learn"}

folder = ROOT / "docs" / "benchmarks"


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
    loaded = [package for module, package in PACKAGES.items() if sys.modules.get(module)]
    versions = ", ".join(f"{package} {metadata.version(package)}" for package in loaded)
    if "scikit-sparse" not in loaded:
        versions += ", without scikit-sparse"
    python = platform.python_version()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}; Python {python}, {versions}"


def section(name: str, description: str, results: str) -> str:
    title, _, method = description.partition("\n")
    source = f"Measured by `make bench ONLY={name}` on {environment()}."
    parts = (f"## {title.rstrip('.')}", method.strip(), results.strip(), source)
    return "\n\n".join(filter(None, parts)) + "\n"


def use_scratch_copy() -> None:
    """Send sections and pictures to a copy of the pages, in build/benchmarks/."""
    global folder
    folder = Path(shutil.copytree(folder, ROOT / "build" / "benchmarks", dirs_exist_ok=True))


def picture(name: str) -> Path:
    """Where to save a picture that a section links by its bare name."""
    return folder / name


def publish(name: str, text: str) -> Path:
    """Replace what stands between the marks of `name`, on the page that has them."""
    begin, end = f"<!-- begin {name} -->\n", f"<!-- end {name} -->\n"
    for page in sorted(folder.glob("*.md")):
        before, _, rest = page.read_text("utf-8").partition(begin)
        if end in rest:
            with replacing(page) as stream:
                stream.write((before + begin + text + end + rest.partition(end)[2]).encode())
            return page
    raise ValueError(f"no page in {folder} has the lines {begin.strip()} and {end.strip()}")
