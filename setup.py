"""Build pyx/ into the package sparsebox._core.

SPARSEBOX_BOUNDSCHECK=1 checks every index in the Cython code.
SPARSEBOX_OPTIMIZE=0 builds slow code quickly. SPARSEBOX_SANITIZE=1 adds AddressSanitizer to the index checks.
"""

import multiprocessing
import os
import re
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

SANITIZED = os.environ.get("SPARSEBOX_SANITIZE", "0") != "0"
CHECKED = SANITIZED or os.environ.get("SPARSEBOX_BOUNDSCHECK", "0") != "0"
OPTIMIZE = os.environ.get("SPARSEBOX_OPTIMIZE", "1") != "0"
CORE = "sparsebox._core"
SHARED = f"{CORE}._shared"
BUILD = Path("build", "sanitized" if SANITIZED else "checked" if CHECKED else "fast")
SOURCES, STAGE = Path("pyx"), BUILD.joinpath(*CORE.split("."))
STAGED_SUFFIXES = (".py", ".pyx", ".pxd", ".h")

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "allow_none_for_extension_args": False,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "show_performance_hints": not CHECKED,
}
COMMON_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
# Sums vectorize only if they may be reordered. NaN and infinity keep their meaning.
REORDER_FLAGS = ["-fassociative-math", "-fno-signed-zeros"]
# GCC would otherwise turn the selections in those loops into branches, which do not vectorize.
IF_CONVERSION_FLAGS = ["-fno-thread-jumps", "-fno-tree-pre", "--param=vect-max-version-for-alias-checks=40"]
# windows.h would otherwise define macros such as `small` and `max`, and Cython keeps attribute names in C.
MSVC_FLAGS = ["/DWIN32_LEAN_AND_MEAN", "/DNOMINMAX"]
SANITIZER_FLAGS = ["-fsanitize=address", "-O1", "-g1", "-fno-omit-frame-pointer"]
REORDER_MARK = "reorder sums"


def staged_sources() -> list[Path]:
    """Mirror pyx/ in a folder named like its package, which is where Cython looks for a cimport."""
    sources = {path.relative_to(SOURCES) for path in SOURCES.rglob("*") if path.suffix in STAGED_SUFFIXES}
    for copy in STAGE.rglob("*"):
        if copy.suffix in STAGED_SUFFIXES and copy.relative_to(STAGE) not in sources:
            copy.unlink()
    for source in sources:
        copy, text = STAGE / source, (SOURCES / source).read_bytes()
        if not copy.exists() or copy.read_bytes() != text:
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(text)
    (STAGE.parent / "__init__.py").touch()
    return sorted(source for source in sources if source.suffix == ".pyx")


def marks(extension: Extension) -> set[str]:
    """The "# build:" comments of a module, which ask for compiler flags."""
    if extension.name == SHARED:
        return set()
    source = SOURCES.joinpath(*extension.name.removeprefix(f"{CORE}.").split(".")).with_suffix(".pyx")
    found = set(re.findall(r"^# build: (.*)$", source.read_text(encoding="utf-8"), re.MULTILINE))
    if unknown := found - {REORDER_MARK}:
        raise ValueError(f"{source} has an unknown build comment: {unknown.pop()}")
    return found


class BuildCore(build_ext):
    """Compile in parallel, with the flags that this compiler understands."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()
        if self.inplace:  # pip gives an editable install fresh folders, so it would compile everything again
            self.build_lib, self.build_temp = str(BUILD / "lib"), str(BUILD / "temp")

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        common = MSVC_FLAGS if msvc else COMMON_FLAGS + ([] if OPTIMIZE else ["-O0"])
        reorder = [] if msvc else REORDER_FLAGS + self.accepted(IF_CONVERSION_FLAGS)
        sanitizer = SANITIZER_FLAGS if SANITIZED else []
        for extension in self.extensions:
            wanted = marks(extension)
            extension.extra_compile_args = common + (reorder if REORDER_MARK in wanted else []) + sanitizer
            extension.extra_link_args = list(sanitizer)
        super().build_extensions()

    def copy_extensions_to_source(self) -> None:
        self.force = True  # the modules in place may be newer, yet from a build with other switches
        super().copy_extensions_to_source()

    def accepted(self, flags: list[str]) -> list[str]:
        """The flags, if a program builds with them."""
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("int main(void) { return 0; }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=flags)
            except (CompileError, LinkError):
                return []
        return flags


extensions = [
    Extension(
        ".".join([CORE, *path.with_suffix("").parts]),
        [(STAGE / path).as_posix()],
        define_macros=[("SPARSEBOX_CHECKED", "1")] if CHECKED else [],
        include_dirs=[(STAGE / "base").as_posix()],
        depends=[(STAGE / "base" / "platform.h").as_posix()],
    )
    for path in staged_sources()
]
# One copy of Cython's memoryview support, not one in each module: the build takes half the time.
extensions.append(Extension(SHARED, [(BUILD / "_shared.c").as_posix()]))

# Packing the source needs no C, and must not pick any up.
builds = any(word.startswith(("build", "bdist", "install", "develop", "editable")) for word in sys.argv[1:])
compiled = cythonize(
    extensions if builds or {"sdist", "egg_info"}.isdisjoint(sys.argv) else [],
    include_path=[str(BUILD)],
    # A process that is not forked would run this file again.
    nthreads=(os.cpu_count() or 0) if multiprocessing.get_all_start_methods()[0] == "fork" else 0,
    compiler_directives=DIRECTIVES,
    shared_utility_qualified_name=SHARED,
)

core_packages = [CORE, *(f"{CORE}.{name}" for name in find_packages(str(SOURCES)))]
setup(
    packages=[*find_packages(include=["sparsebox", "sparsebox.*"]), *core_packages, "sparsebox.problems"],
    package_dir={"sparsebox": "sparsebox", CORE: "pyx", "sparsebox.problems": "problems"},
    package_data={"sparsebox": ["py.typed"], **{name: ["*.pyi"] for name in core_packages}},
    include_package_data=False,
    ext_modules=compiled,
    cmdclass={"build_ext": BuildCore},
    options={"build": {"build_base": str(BUILD)}},
)
