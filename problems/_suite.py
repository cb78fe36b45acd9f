"""Named instances over the usual parameters."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from sparsebox._problem import Problem, changed
from sparsebox.problems._grid import Grid
from sparsebox.problems._nonlinear import combustion, minimal_surface, optimal_design
from sparsebox.problems._quadratic import bearing, obstacle, torsion


def _surface_over_dome(nx: int, ny: int, height: float) -> Problem:
    """A constant bound would touch only the nodes next to the boundary; this one lifts the middle."""
    grid = Grid(nx, ny)
    x, y = grid.interior()
    x, y = x - 0.5, y - 0.5
    dome = height * (1 - 4 * (x**2 + y**2)) + x**2 - 1.5 * y**2  # below the boundary values at the edges
    return minimal_surface(nx, ny, lb=grid.flat(dome))


_INSTANCES: dict[str, Callable[[int, int], Problem]] = {
    "torsion-5": partial(torsion, c=5),
    "torsion-10": partial(torsion, c=10),
    "torsion-20": partial(torsion, c=20),
    "bearing-0.1": partial(bearing, ecc=0.1),
    "bearing-0.5": partial(bearing, ecc=0.5),
    "bearing-0.9": partial(bearing, ecc=0.9),
    "obstacle-a": partial(obstacle, kind="a"),
    "obstacle-b": partial(obstacle, kind="b"),
    "combustion-2": partial(combustion, lam=2, lb=0.02, ub=0.06),
    "combustion-5": partial(combustion, lam=5, lb=0.05, ub=0.2),
    "combustion-6.5": partial(combustion, lam=6.5, lb=0.05, ub=0.3),
    "optimal_design-0.002": partial(optimal_design, lam=0.002, lb=-0.02, ub=0),
    "optimal_design-0.008": partial(optimal_design, lam=0.008, lb=-0.02, ub=0),
    "optimal_design-0.032": partial(optimal_design, lam=0.032, lb=-0.015, ub=0),
    "minimal_surface-0.1": partial(_surface_over_dome, height=0.1),
    "minimal_surface-0.2": partial(_surface_over_dome, height=0.2),
}


class Suite(Mapping[str, Problem]):
    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def __getitem__(self, name: str) -> Problem:
        return changed(_INSTANCES[name](self._grid.nx, self._grid.ny), name=name)

    def __contains__(self, name: object) -> bool:
        return name in _INSTANCES

    def __iter__(self) -> Iterator[str]:
        return iter(_INSTANCES)

    def __len__(self) -> int:
        return len(_INSTANCES)

    def __repr__(self) -> str:
        return f"<suite on a {self._grid.nx} × {self._grid.ny} grid: {', '.join(self)}>"


def suite(nx: int = 50, ny: int | None = None) -> Mapping[str, Problem]:
    """The standard instances by name. Each is built when it is looked up, so listing them costs nothing.

    The number in a name is the generator's parameter; for the minimal surface it is the height of a dome
    that lies under it. In every instance the bounds are active at a good share of the nodes.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x; 50 by default.
    ny : int, optional
        The number along y; `nx` by default.

    Returns
    -------
    mapping of str to QuadraticProblem or SmoothProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> sb.problems.suite(20)["bearing-0.5"].n
    400
    """
    return Suite(Grid.checked(nx, ny))
