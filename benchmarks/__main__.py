"""Run benchmarks on one thread, and rewrite their sections in docs/benchmarks/ and the README's table."""

import argparse
import importlib
import inspect
import os
import re
import sys
import time
import traceback
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def discover() -> list[str]:
    """Found by their text: an import could fail for want of a peer that only one of them needs."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return [path.stem for path in sources if re.search(r"^def run\(", path.read_text("utf-8"), re.MULTILINE)]


def main() -> int:
    known = discover()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; default: all")
    parser.add_argument(
        "--quick", action="store_true", help="use small sizes, and write to build/benchmarks/"
    )
    parser.add_argument("--scikit-sparse", action="store_true", help="use scikit-sparse if it is installed")
    parser.add_argument("--summary", action="store_true", help="run none; only rewrite the README's table")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"no benchmark is named {name!r}; there are {', '.join(known)}")

    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # read when NumPy is first imported
    os.environ["SPARSEBOX_PROGRESS"] = "0"
    from benchmarks import measure

    if not arguments.scikit_sparse:
        measure.hide("sksparse")  # before sparsebox is imported, to measure a plain `pip install`
    from benchmarks import report, summary

    if arguments.quick:
        report.use_scratch_copy()
    failed = False
    for name in [] if arguments.summary else arguments.names or known:
        started, commit = time.perf_counter(), report.revision()
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            text = report.section(name, inspect.getdoc(module) or name, module.run(arguments.quick), commit)
        except measure.Unavailable as reason:
            print(f"{name}: skipped: {reason}", file=sys.stderr)
        except Exception:  # one broken benchmark should not cost the others their run
            traceback.print_exc()
            failed = True
        else:
            print(text, flush=True)
            measure.note(f"{name}: {time.perf_counter() - started:.0f} s; wrote {report.publish(name, text)}")
    summary.write()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
