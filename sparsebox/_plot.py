"""Pictures of a solve. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsebox import _checks
from sparsebox._files.atomic import replacing
from sparsebox._problem import Problem
from sparsebox._result import Result
from sparsebox._types import FilePath, Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FREE = "#eeeeee"  # the three are distinguishable with colour blindness
_LOWER = "#0072b2"
_UPPER = "#e69f00"


def plot(result: Result, problem: Problem | None = None, path: FilePath | None = None) -> Figure:
    """Draw the convergence of a solve and, for a problem on a grid, its solution and active set.

    It needs Matplotlib: ``pip install "sparsebox[plot]"``.

    Parameters
    ----------
    result : Result
        Its convergence is drawn if it was solved with ``history=True``.
    problem : QuadraticProblem or SmoothProblem, optional
        The problem that was solved. The solution and the active set are drawn if it has a ``grid``.
    path : str or path-like, optional
        Where to save the picture; the suffix chooses the format. Without it the figure belongs to pyplot, so
        that ``plt.show()`` or a notebook shows it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import sparsebox as sb
    >>> problem = sb.problems.obstacle(30)
    >>> figure = sb.plot(sb.solve(problem, history=True), problem, "obstacle.png")
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what a solve returned, not {type(result).__name__}")
    if problem is not None and not isinstance(problem, Problem):
        raise TypeError(f"problem must be the problem that was solved, not {type(problem).__name__}")
    on_grid = problem is not None and problem.grid is not None
    panels = 2 * on_grid + ("history" in result)
    if not panels:
        raise ValueError("there is nothing to draw: solve with history=True, or pass a problem on a grid")
    x = _checks.shaped(result.x, "result.x", None if problem is None else problem.n)
    kind = None if path is None else image_format(path)

    figure = _new_figure(managed=path is None, figsize=(max(3.9 * panels, 6), 3.9), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    if problem is not None and on_grid:
        _draw_solution(axes[0], problem, x)
        _draw_contact(axes[1], problem, x)
    if "history" in result:
        _draw_convergence(axes[-1], result)
    figure.suptitle(_title(result, problem), parse_math=False)
    if path is not None:
        with replacing(path) as stream:
            figure.savefig(stream, format=kind)
    return figure


def image_format(path: FilePath) -> str:
    """The format that the path's suffix names. Raises if it cannot be drawn."""
    kind = Path(path).suffix.lower().removeprefix(".") or "png"
    known = _new_figure(managed=False).canvas.get_supported_filetypes()
    _checks.choice(kind, "the suffix of a picture", known)
    return kind


def _new_figure(managed: bool, **options: Any) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError('pictures need Matplotlib: pip install "sparsebox[plot]"') from None
    if not managed:
        return Figure(**options)
    from matplotlib import pyplot

    return pyplot.figure(**options)


def _title(result: Result, problem: Problem | None) -> str:
    name = problem.name if problem is not None and _has_glyphs(problem.name) else ""
    title = ", ".join(filter(None, [name, f"{len(result.x):,} variables"]))
    return title if result.success else f"{title}\n{textwrap.fill(result.message, 60)}"


def _has_glyphs(text: str) -> bool:
    """Whether the configured fonts can draw the text. Matplotlib would warn, and draw boxes."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in FontProperties().get_family()]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)


def _draw_on_grid(axes: Any, problem: Problem, values: Any, **style: Any) -> Any:
    assert problem.grid is not None
    axes.set(xlabel="node in x", ylabel="node in y")
    return axes.imshow(values.reshape(problem.grid[::-1]), origin="lower", aspect="auto", **style)


def _draw_solution(axes: Any, problem: Problem, x: Vector) -> None:
    axes.figure.colorbar(_draw_on_grid(axes, problem, x), ax=axes)
    axes.set_title("solution")


def _draw_contact(axes: Any, problem: Problem, x: Vector) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    near = 1e-8 * abs(x).max()  # an interior method stops just short of the bounds
    state = np.select([x - problem.lb <= near, problem.ub - x <= near], [1, 2])
    colours = ListedColormap([_FREE, _LOWER, _UPPER])
    _draw_on_grid(axes, problem, state, cmap=colours, vmin=0, vmax=2, interpolation="nearest")
    shares = np.bincount(state, minlength=3) / len(state)
    keys = [
        Patch(facecolor=colours(k), edgecolor="grey", label=f"{label} {shares[k]:.0%}")
        for k, label in enumerate(("free", "at lb", "at ub"))
        if shares[k]
    ]
    axes.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=3,
        fontsize="small",
        frameon=False,
        columnspacing=1,
        handlelength=1,
    )
    axes.set_title("contact region")


def _draw_convergence(axes: Any, result: Result) -> None:
    iterations, optimality = result.history["nit"], result.history["optimality"]
    shown = np.isfinite(optimality) & (optimality > 0)
    axes.plot(iterations[shown], optimality[shown], color=_LOWER, marker="." if len(shown) <= 60 else "")
    axes.set(xlabel="iteration", ylabel="optimality residual", title=f"convergence of {result.method}")
    axes.set_yscale("log" if shown.any() else "linear")
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
