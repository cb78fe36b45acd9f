"""The command line: load a problem, solve it, and report."""

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout

from sparsebox import _plot
from sparsebox._cli import outputs
from sparsebox._cli.arguments import BAD_INPUT, parse
from sparsebox._cli.inputs import load_problem
from sparsebox._cli.outputs import say
from sparsebox._files import petsc_header
from sparsebox._solve import solve

FAILURE = 70
INTERRUPTED = 130
BROKEN_PIPE = 141
SOLVER_FLAGS = ("method", "preconditioner", "tol", "max_iter", "time_limit", "threads", "verbose")


def main(words: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: the status of the solve, or 64 and up for an error."""
    arguments = parse(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name must not fail on a console that lacks its letters
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return _run(arguments)
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would fail again at exit
        return BROKEN_PIPE
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
    except (ValueError, TypeError, ImportError) as error:
        say(f"error: {error}")
        return BAD_INPUT
    except Exception as error:  # Python's own exit code, 1, would read as "limit reached"
        say("error: out of memory" if isinstance(error, MemoryError) else f"internal error: {error!r}")
        return FAILURE


def _run(arguments: Namespace) -> int:
    if arguments.command == "solve" and petsc_header.index_type(arguments.source) is not None:
        from sparsebox._cli import distributed  # which starts MPI

        return distributed.run(arguments)
    outputs.check_paths(arguments)
    problem = load_problem(arguments)
    options = {name: getattr(arguments, name) for name in SOLVER_FLAGS} | dict(arguments.option)
    # Standard output holds only the data that was asked for there.
    report = sys.stderr if outputs.prints_a_vector(arguments) else sys.stdout
    with redirect_stdout(sys.stderr if arguments.json else report):
        result = solve(problem, **{"history": arguments.plot is not None, **options})

    summary = outputs.summary(problem.name, problem.n, getattr(problem, "m", 0), result)
    text = json.dumps(summary, indent=2) if arguments.json else outputs.readable(summary)
    print(text, file=report, flush=True)
    outputs.write_vectors(arguments, problem, result)
    if arguments.plot is not None:
        _plot.plot(result, problem, arguments.plot)
    return int(result.status)
