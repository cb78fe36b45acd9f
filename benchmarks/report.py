"""Markdown tables, and the sections of the pages in docs/benchmarks/."""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from sparsebox._files.atomic import replacing

ROOT = Path(__file__).parent.parent
# A section gives the versions of those that have been imported. The keys are the modules' names.
PACKAGES = {name: name for name in ("sparsebox", "numpy", "scipy", "highspy", "piqp", "statsmodels")}
PACKAGES |= {"sksparse": "scikit-sparse", "sklearn": "scikit-learn"}

MEASURED_CODE = ("sparsebox", "pyx", "problems", "benchmarks", "setup.py", "pyproject.toml")

folder = ROOT / "docs" / "benchmarks"
readme = ROOT / "README.md"


def cell(value: object) -> str:
    """Floats get three significant digits, integers get separators, and None is a dash."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "–" if value is None else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """So many columns are aligned `left`, and the others right."""
    rule = ["---"] * left + ["---:"] * (len(header) - left)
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


def revision(root: Path = ROOT) -> str:
    """The commit of the measured code. The pages that earlier benchmarks rewrote are no change to it."""
    if not (root / ".git").exists():
        return "an unknown commit"

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=root, text=True).strip()

    is_dirty = git("status", "--porcelain", "--", *MEASURED_CODE)
    return f"commit {git('rev-parse', '--short', 'HEAD')}{' with uncommitted changes' if is_dirty else ''}"


def section(name: str, description: str, results: str, commit: str) -> str:
    title, _, method = description.partition("\n")
    source = f"Measured by `make bench ONLY={name}` at {commit}, on {environment()}."
    parts = (f"## {title.rstrip('.')}", method.strip(), results.strip(), source)
    return "\n\n".join(filter(None, parts)) + "\n"


def use_scratch_copy() -> None:
    """Send sections and pictures to a copy of the pages and the README, in build/benchmarks/."""
    global folder, readme
    folder = Path(shutil.copytree(folder, ROOT / "build" / "benchmarks", dirs_exist_ok=True))
    readme = Path(shutil.copy(readme, folder))


def picture(name: str) -> Path:
    """Where to save a picture that a section links by its bare name."""
    return folder / name


def marks(name: str) -> tuple[str, str]:
    return f"<!-- begin {name} -->\n", f"<!-- end {name} -->\n"


def split_page(page: Path, name: str) -> tuple[str, str, str]:
    """The text before, between and after the marks of `name`."""
    begin, end = marks(name)
    before, _, rest = page.read_text("utf-8").partition(begin)
    if end not in rest:
        raise ValueError(f"{page} lacks the lines {begin.strip()} and {end.strip()}")
    inside, _, after = rest.partition(end)
    return before + begin, inside, end + after


def read_section(page: Path, name: str) -> str:
    return split_page(page, name)[1]


def replace_section(page: Path, name: str, text: str) -> None:
    before, _, after = split_page(page, name)
    with replacing(page) as stream:
        stream.write((before + text + after).encode())


def page_of(name: str) -> Path:
    begin, _ = marks(name)
    for page in sorted(folder.glob("*.md")):
        if begin in page.read_text("utf-8"):
            return page
    raise ValueError(f"no page in {folder} has the line {begin.strip()}")


def publish(name: str, text: str) -> Path:
    """Replace the benchmark's section, and return its page."""
    replace_section(page := page_of(name), name, text)
    return page


def tables(name: str) -> list[list[list[str]]]:
    """The cells of each table in the benchmark's section. A table's first row is its header."""
    blocks = re.findall(r"(?:^\|.*\n)+", read_section(page_of(name), name), re.MULTILINE)
    return [
        [[text.strip() for text in line.split("|")[1:-1]] for line in (header, *rows)]
        for header, _, *rows in map(str.splitlines, blocks)
    ]


def link(name: str) -> str:
    """From the README to the benchmark's section."""
    page = page_of(name)
    title = read_section(page, name).partition("\n")[0].removeprefix("## ")
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f"docs/benchmarks/{page.name}#{anchor}"
