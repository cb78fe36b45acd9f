"""The README's figures, computed from the tables in docs/benchmarks/.

Every ratio is the peer's cost over sparsebox's. `python -m benchmarks` rewrites them after any run, and
`python -m benchmarks --summary` does only that.
"""

import re
from collections.abc import Callable, Iterable
from math import inf
from statistics import median
from typing import NamedTuple

from benchmarks import report

SCIPY_RATIO = "SciPy / sparsebox"


class Range(NamedTuple):
    """What is known of a figure. A run that was stopped gives only a lower bound."""

    low: float
    high: float


def figure(cell: str) -> Range | None:
    """None for a failure, or an empty cell."""
    match = re.match(r"(over )?(\d[\d,]*\.?\d*(?:e[-+]\d+)?)", cell)
    if match is None:
        return None
    value = float(match[2].replace(",", ""))
    return Range(value, inf if match[1] else value)


def rounded(value: float) -> str:
    """Two significant digits."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def statistic(function: Callable[[Iterable[float]], float], ratios: list[Range]) -> str:
    low, high = function(ratio.low for ratio in ratios), function(ratio.high for ratio in ratios)
    return "no answer" if high == 0 else rounded(low) if low == high else f"over {rounded(low)}"


def described(ratios: list[Range]) -> list[str]:
    losses = sum(ratio.high < 1 for ratio in ratios)
    return [statistic(median, ratios), statistic(min, ratios), f"slower on {losses} of {len(ratios)}"]


def find_table(section: str, *patterns: str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the section's first table that has a column for each pattern."""
    for header, *rows in report.tables(section):
        if all(any(re.fullmatch(pattern, name) for name in header) for pattern in patterns):
            return header, [row for row in rows if row[0] not in ("geometric mean", "median", "worst")]
    raise ValueError(f"the section {section} has no table with the columns {patterns}")


def columns(section: str, *patterns: str) -> list[list[str]]:
    """For each row of that table, the cells of the matching columns, in the order of the patterns."""
    header, rows = find_table(section, *patterns)
    places = [k for pattern in patterns for k, name in enumerate(header) if re.fullmatch(pattern, name)]
    return [[row[k] for k in places] for row in rows]


def speedups(rows: Iterable[list[str]]) -> list[str]:
    """Each row has our time and the peers', of which the least counts. Our failure is a ratio of 0."""
    ratios = []
    for row in rows:
        own, *peers = map(figure, row)
        times = [time for time in peers if time is not None]
        if own is None or own.high == inf:
            ratios.append(Range(0, 0))
        elif times:
            ratios.append(Range(min(t.low for t in times) / own.low, min(t.high for t in times) / own.low))
    return described(ratios)


def times(section: str, own: str, peers: str) -> list[str]:
    return speedups(columns(section, own, peers))


def small_qps() -> list[str]:
    rows = columns("small", "bounds alone, µs", "with constraints, µs", "PIQP µs")
    return speedups([row[k], row[k + 2]] for row in rows for k in (0, 1))


def given_ratios(section: str, column: str) -> list[str]:
    """For a table in which only the ratio shows that the peer was stopped."""
    return described([figure(cell) or Range(0, 0) for (cell,) in columns(section, column)])


def small_fits(section: str, function: str, kind: str) -> list[str]:
    """A row there is a set of fits, and ends with the median and the worst of our time over the peer's."""
    row = next(row for row in find_table(section, "count")[1] if row[:2] == [function, kind])
    return [rounded(1 / float(row[-2])), rounded(1 / float(row[-1])), f"{row[2]} fits"]


def evaluations(section: str, solver: str, peer: str) -> list[str]:
    """These tables have no row for each problem, and give our evaluations over the peer's."""
    header, rows = find_table(section, "solved", "worst")
    own, other = (
        next(dict(zip(header, row, strict=True)) for row in rows if row[0] == name) for name in (solver, peer)
    )
    average = "median" if "median" in header else next(name for name in header if "mean" in name)
    typical, worst = (rounded(1 / float(own[name].replace(",", ""))) for name in (average, "worst"))
    typical += "" if average == "median" else " (geometric mean)"
    return [typical, worst, f"solves {own['solved']}, the peer {other['solved']}"]


def comparisons() -> list[list[str]]:
    own = "sparsebox s"
    rows = [
        ("contact and lubrication, 10⁶ unknowns", "PETSc TAO", "multilevel", times, own, r"TAO [\d.]+ s"),
        (
            "contact and lubrication, two MPI ranks",
            "the best of TAO and SNES",
            "distributed",
            times,
            own,
            "(TAO|SNES) .* s",
        ),
        ("contact on solid meshes", "one *linear* solve by hypre", "meshes", times, own, "linear solve s"),
        ("other large box QPs", "PETSc TAO", "beyond_grids", times, "auto s", "TAO .* s"),
        (
            "solids in contact, and plates",
            "one *linear* solve by the best of CHOLMOD, hypre and GAMG",
            "structures",
            times,
            own,
            "(CHOLMOD|hypre|GAMG) s",
        ),
        ("box QPs of many kinds and sizes", "PIQP", "box_routes", times, "sparsebox ms", "PIQP ms"),
        ("survey weights with 20 totals", "PIQP", "few_constraints", times, own, "PIQP s"),
        ("dense portfolios and boxes", "PIQP", "dense", times, own, "PIQP s"),
        ("kernel SVMs", "libsvm", "dense", times, own, "libsvm s"),
        ("QPs of 3 to 50 variables", "PIQP", "small", lambda _: small_qps()),
        ("sequences of sparse LPs and QPs", "OSQP, PIQP or HiGHS", "sequences", times, "our ms", "peer's ms"),
        ("sequences of dense QPs", "DAQP", "dual_active_set", times, "µs for each", "DAQP µs"),
        ("Maros–Mészáros QPs (a subset)", "PIQP", "maros_meszaros", times, own, "PIQP s"),
        ("Netlib LPs (a subset)", "HiGHS", "netlib", times, own, "HiGHS s"),
        ("large LPs", "the best of HiGHS's three methods", "large_lp", times, own, "HiGHS s"),
        (
            "large sparse non-negative fits",
            "SciPy's `lsq_linear`",
            "least_squares",
            given_ratios,
            SCIPY_RATIO,
        ),
        ("large nonlinear fits", "SciPy's `least_squares`", "sparse_fits", given_ratios, SCIPY_RATIO),
        (
            "NIST's regressions",
            "SciPy's `least_squares`",
            "small_fits",
            small_fits,
            "`least_squares`",
            "NIST",
        ),
        ("`curve_fit` with bounds", "SciPy's", "small_fits", small_fits, "`curve_fit`", "curves with bounds"),
        (
            "`curve_fit` without bounds",
            "SciPy's",
            "small_fits",
            small_fits,
            "`curve_fit`",
            "curves without bounds",
        ),
        (
            "sparse QP layers, both passes",
            "cvxpylayers, qpth or dQP",
            "derivatives",
            given_ratios,
            "speed-up",
        ),
        ("dense fits by `nnls`", "SciPy's `nnls`", "small", times, "`nnls` µs", "SciPy µs"),
        ("dense fits by `lsq_linear`", "SciPy's `nnls`", "small", times, "`lsq_linear` µs", "SciPy µs"),
        ("MINPACK-2, with Hessians", "PETSc TAO", "nonlinear", times, ".*Hessian, s", r"TAO [\d.]+ s"),
        ("MINPACK-2, with gradients", "L-BFGS-B", "nonlinear", times, ".*gradient, s", "L-BFGS-B s"),
        ("meshes, images and graphs, with gradients", "L-BFGS-B", "gradients", times, own, "L-BFGS-B s"),
        ("CUTEst with bounds: evaluations", "L-BFGS-B", "cutest", evaluations, "sparsebox", "L-BFGS-B"),
        (
            "CUTEst with constraints: evaluations",
            "SLSQP",
            "smooth_constrained",
            evaluations,
            "sparsebox, gradient",
            "SLSQP",
        ),
    ]
    return [
        [f"[{problems}]({report.link(section)})", peer, *measure(section, *arguments)]
        for problems, peer, section, measure, *arguments in rows
    ]


def headlines() -> str:
    seconds = [figure(cell) for (cell,) in columns("multilevel", "sparsebox s")]
    solved = [time.low for time in seconds if time is not None]
    outcomes = columns("random_constrained", "auto, LP", "auto, QP")[0]
    counts = [[int(count.replace(",", "")) for count in cell.split(" / ")] for cell in outcomes]
    right, undecided, wrong = map(sum, zip(*counts, strict=True))
    return (
        f"The problems of the first row take {rounded(min(solved))} to {rounded(max(solved))} s. "
        f"Of {right + undecided + wrong:,} [random LPs and QPs]({report.link('random_constrained')})\n"
        f"that were built to be hard, {wrong} got a wrong verdict and {undecided} got none."
    )


def text() -> str:
    header = ["problems", "peer", "median", "worst", "count"]
    return f"{report.table(header, comparisons(), left=2)}\n\n{headlines()}\n"


def write() -> None:
    report.replace_section(report.readme, "summary", text())
