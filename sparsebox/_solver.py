"""`Solver`: change a problem's data and solve again, from the last solution and with the last setup."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from sparsebox import _changes, _checks, _driver, _options
from sparsebox._batch import Variants, solve_variants
from sparsebox._constrained.kept_basis import KeptBasis
from sparsebox._core.base.monitor import Monitor
from sparsebox._derivatives import products
from sparsebox._derivatives.derivative import Derivative, derivative_at
from sparsebox._monitor.observer import make_monitor, restart
from sparsebox._options import SolveOptions, document_options
from sparsebox._problem import (
    Problem,
    QuadraticProblem,
    changed,
    dense_names,
    is_linear,
    renumbered,
    standard_form,
)
from sparsebox._result import BASIS_STATUSES, Basis, Ranging, Result, Status
from sparsebox._routes.factored import LpResolver, kept_basis
from sparsebox._solve import check_problem, split_multipliers
from sparsebox._transforms.minimization import Minimization
from sparsebox._types import BoundLike, Indices, MatrixLike, OperatorLike, Vector

if TYPE_CHECKING:
    from typing_extensions import Unpack

_WARM_START_STATUSES = (Status.LIMIT, Status.STOPPED)  # besides success
_BUSY = "this Solver is solving already; give each thread one of its own"


class _QpArguments(TypedDict, total=False):
    P: OperatorLike | None
    q: ArrayLike | None
    G: MatrixLike | None
    h: ArrayLike | None
    A: MatrixLike | None
    b: ArrayLike | None
    lb: BoundLike
    ub: BoundLike


class _SolverKeywords(_QpArguments, SolveOptions, total=False):
    triangle: str | None


class _Updates(_QpArguments, total=False):
    row_lb: BoundLike
    row_ub: BoundLike


@document_options
class Solver:
    """Solves a problem repeatedly as its data changes, with warm starts.

    It keeps the last solution and, where the change allows, the basis or active set, orderings, factors and
    multigrid levels. It holds its own copy of the data, can be pickled, and serves one thread at a time.

    Parameters
    ----------
    problem : QuadraticProblem or SmoothProblem, optional
        Without it, give ``P``, ``q`` and any of ``G``, ``h``, ``A``, ``b``, ``lb``, ``ub`` and ``triangle``
        by keyword, as for `solve_qp`.
    **options
        See Other Parameters. They hold for every solve, and the limits apply to each one separately.

    {options}

    Examples
    --------
    >>> import sparsebox as sb
    >>> solver = sb.Solver(P=[[2, 1], [1, 2]], q=[-4, -5], lb=0, ub=[3, 1])
    >>> solver.solve().x.round(6)
    array([1.5, 1. ])
    >>> solver.update(q=[-2, -5])
    >>> solver.solve().x.round(6)
    array([0.5, 1. ])
    """

    # Of the last solve: its problem, with x and the multipliers, or else its message if it has failed.
    _solved: tuple[Any, ...] = (None,)
    _derivative: Derivative | None = None  # at that solution

    def __init__(self, problem: Problem | None = None, **options: Unpack[_SolverKeywords]) -> None:
        keywords: dict[str, Any] = dict(options)
        equalities, triangle = None, keywords.pop("triangle", None)
        if problem is None:
            if "P" not in keywords or "q" not in keywords:
                raise TypeError("Solver needs a problem, or the keywords P and q")
            arrays = {name: keywords.pop(name, None) for name in _changes.QP_ARGUMENTS}
            problem, equalities = standard_form(**arrays, triangle=triangle)
            vars(problem)["_given_dense"] = dense_names(arrays)
        check_problem(problem)
        copies = {name: _changes.own_copy(vars(problem)[name]) for name in _changes.fields(problem)}
        self._problem: Any = changed(problem, **copies)
        self._form, self._options = _changes.Form(equalities, triangle), _options.parse(keywords)
        self._set_up()
        self._start = self._checked_options.x0

    def _set_up(self) -> None:
        problem = self._problem
        self._checked_options = _driver.check_options(problem, self._options)
        self._monitor = make_monitor(self._options, problem.n + problem.m)
        self._memory, self._busy = _driver.Memory(is_reused=True), threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        state = {name: vars(self)[name] for name in ("_problem", "_options", "_start")}
        if self._solved[0] is self._problem:
            state["_solved"] = self._solved
        return state | {"_equalities": self._form.equalities, "_triangle": self._form.triangle}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._form = _changes.Form(state["_equalities"], state["_triangle"])
        self._problem, self._options, self._start = state["_problem"], state["_options"], state["_start"]
        self._solved = state.get("_solved", (None,))
        self._set_up()

    def __repr__(self) -> str:
        return f"Solver({self._problem!r})"

    def update(self, **data: Unpack[_Updates]) -> None:
        """Replace some of the data. Shapes must stay; sparsity patterns may change.

        None leaves an entry as it is, so remove a bound with ``inf``. If this raises, nothing has changed.

        Parameters
        ----------
        lb, ub : float or array_like, optional
            The bounds.
        P, q : matrix and array_like, optional
            The Hessian and the linear term.
        G, h, A, b : matrices and array_like, optional
            The constraints of a solver that was made from the arguments of `solve_qp`.
        A, row_lb, row_ub : matrix and array_like, optional
            The constraints of a solver that was made from a problem object with constraints.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=1, lb=0))
        >>> solver.update(row_lb=3, ub=2)
        >>> solver.solve().x.round(6)
        array([2., 1.])
        """
        problem = _changes.updated(self._problem, self._form, data)
        # The method may not suit another kind of P.
        if "P" in data and self._options is not _options.DEFAULTS:
            _driver.check_options(problem, self._options)
        self._problem = problem

    def add_constraints(self, A: MatrixLike, row_lb: BoundLike = None, row_ub: BoundLike = None) -> None:
        """Append the constraints row_lb ≤ Ax ≤ row_ub. The next solve still starts warm.

        In a solver that was made from the arguments of `solve_qp` they become the last rows of G: ``h`` then
        holds their upper bounds, and ``z`` their multipliers.

        Parameters
        ----------
        A : (k, n) sparse or dense matrix
            A row for each new constraint.
        row_lb, row_ub : float or (k,) array_like, optional
            None means no bound.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=4, lb=0))
        >>> solver.add_constraints([[1, -1]], row_ub=2)
        >>> solver.solve().x
        array([3., 1.])
        """
        self._resize(_changes.with_constraints(self._problem, A, row_lb, row_ub))

    def add_variables(
        self, q: ArrayLike, A: MatrixLike | None = None, lb: BoundLike = None, ub: BoundLike = None
    ) -> None:
        """Append variables to an LP or QP. The next solve still starts warm.

        Their rows and columns of P are zero, until ``update(P=...)`` changes that.

        Parameters
        ----------
        q : (k,) array_like
            Their costs.
        A : (m, k) sparse or dense matrix, optional
            A column for each, zero by default. For the arguments of `solve_qp`, the rows of A come first
            and then those of G.
        lb, ub : float or (k,) array_like, optional
            None means no bound.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=4, lb=0))
        >>> solver.add_variables([1], [[2]], lb=0)
        >>> solver.solve().x
        array([0., 0., 2.])
        """
        self._resize(_changes.with_variables(self._problem, self._form, q, A, lb, ub))

    def remove_constraints(self, indices: ArrayLike) -> None:
        """Delete constraints. The others keep their order, and are numbered anew.

        Parameters
        ----------
        indices : int or array_like of int or bool
            For the arguments of `solve_qp`, the rows of A are numbered first and then those of G.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1], [0, 1]], row_lb=[4, 1], lb=0))
        >>> solver.remove_constraints([1])
        >>> solver.solve().x
        array([4., 0.])
        """
        self._resize(_changes.without_constraints(self._problem, indices))

    def remove_variables(self, indices: ArrayLike) -> None:
        """Delete variables of an LP or QP, as if they were 0. The others keep their order.

        Parameters
        ----------
        indices : int or array_like of int or bool
            Their numbers, or a mask.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=4, lb=0))
        >>> solver.remove_variables([0])
        >>> solver.solve().x
        array([4.])
        """
        self._resize(_changes.without_variables(self._problem, indices))

    def _follow(self, problem: QuadraticProblem, variables: Indices, rows: Indices) -> None:
        """For an adapter: go on to a problem that is stated anew, with the numbers of `_changes.Resized`."""
        old = self._problem
        if np.array_equal(variables, np.arange(old.n)) and np.array_equal(rows, np.arange(old.m)):
            self.update(**{name: getattr(problem, name) for name in _changes.PROBLEM_FIELDS})
            self._problem = changed(self._problem, constant=problem.constant)
        else:
            self._resize(_changes.Resized(problem, variables, rows))

    def _resize(self, change: _changes.Resized) -> None:
        problem, variables, rows = change
        options = self._options if self._options.x0 is None else self._options.changed(x0=None)
        checked = _driver.check_options(problem, options)
        with self._exclusively():
            self._memory.renumber(self._problem, variables, rows)
        if equalities := self._form.equalities:
            kept = int(np.count_nonzero((rows >= 0) & (rows < equalities)))
            self._form = self._form._replace(equalities=kept)
        self._problem, self._options, self._checked_options = problem, options, checked
        self._start = None if self._start is None else renumbered(self._start, variables)

    def solve(self, x0: ArrayLike | None = None) -> Result:
        """Solve the problem as it now stands.

        Parameters
        ----------
        x0 : (n,) array_like, optional
            The start. By default the last solution; the point of an infeasible, unbounded or numerically
            failed solve is not used.

        Returns
        -------
        Result
            As from `solve_qp` for a solver that was made from its arguments, and otherwise as from `solve`.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.problems.torsion(20))
        >>> first, second = solver.solve(), solver.solve()
        >>> second.success and second.nit < first.nit
        True
        """
        problem, start, options = self._problem, self._start, self._checked_options
        if x0 is not None:
            start = _checks.vector(x0, "x0", problem.n)
            options = options.changed(x0=start)
        if not self._busy.acquire(False):  # a tiny solve would notice `_exclusively`
            raise RuntimeError(_BUSY)
        try:
            self._solved, self._derivative = (None,), None
            restart(self._monitor)
            if x0 is not None:
                self._memory.solution = self._memory.resolver = None
            result = _driver.solve(problem, options, self._monitor, start, self._memory)
        except BaseException:
            self._memory.forget_setups()
            raise
        finally:
            self._busy.release()
        if (is_solved := result["success"]) or result["status"] in _WARM_START_STATUSES:
            if self._checked_options.x0 is not None:  # from now on, the last solution is the start
                self._checked_options = self._checked_options.changed(x0=None)
            self._start = result["x"].copy()
        if is_solved:  # bytes are the quickest copy
            self._solved = problem, self._start, result["z_box"].tobytes() + result["y"].tobytes()
        else:
            self._solved = problem, result["message"]
        equalities = self._form.equalities
        return result if equalities is None else split_multipliers(result, equalities)

    def solve_batch(self, **data: Any) -> Result:
        """Solve many variants of the problem, each from the one before. The solver's own data do not change.

        Parameters
        ----------
        **data
            The keywords of `update`, each with a leading axis of the same length k: a (k, n) array for ``q``,
            and a sequence of k matrices for ``P``. All are checked before the first solve.

        Returns
        -------
        Result
            ``x``, ``y``, ``z``, ``z_box``, ``fun``, ``success``, ``status``, ``optimality``, ``nit`` and the
            list ``certificate`` have a row or an entry for each variant. ``message`` counts the statuses.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(P=[[1, 0], [0, 1]], q=[0, 0], A=[[1, 1]], b=[1], lb=0)
        >>> batch = solver.solve_batch(b=[[1], [4], [-1]])
        >>> batch.status, batch.x[:2].round(6).tolist()
        (array([0, 0, 2]), [[0.5, 0.5], [2.0, 2.0]])
        """
        variants = Variants(self._problem, self._form, self._options, data)
        with self._exclusively():
            result = solve_variants(variants, self._checked_options, self._start, self._memory)
        if (k := self._form.equalities) is not None:
            result["y"], result["z"] = result["y"][:, :k], result["y"][:, k:]
        return result

    def vjp(self, dx: ArrayLike) -> dict[str, Any]:
        """The gradients of a loss by the data, from its gradient by the last solution.

        It takes one linear solve, in which every constraint that the exact solution touches stays active.
        Further calls of `vjp` and `jvp` share its setup.

        Parameters
        ----------
        dx : (n,) array_like
            The gradient of the loss by x.

        Returns
        -------
        dict
            A gradient for each keyword of `update`. That of a sparse matrix is a ``csr_array`` on its
            stored pattern, that of a dense one is dense, and that of an operator is an operator. That of P
            is symmetric, or lies in the solver's ``triangle``.

        Raises
        ------
        ValueError
            If the problem, as it now stands, has not been solved with success.
        TypeError
            If it is a smooth one with neither ``hess`` nor ``hessp``.
        numpy.linalg.LinAlgError
            If the active constraints cannot be settled, or the linear system cannot be solved accurately.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(P=[[2, 1], [1, 2]], q=[-4, -5], lb=0, ub=[3, 1])
        >>> solver.solve().x.round(6)
        array([1.5, 1. ])
        >>> gradients = solver.vjp([1, 0])  # of x[0]
        >>> gradients["q"].round(6), gradients["ub"].round(6)
        (array([-0.5,  0. ]), array([ 0. , -0.5]))
        """
        with self._exclusively():
            names = self._form.names(self._problem)
            return products.vjp(self._differentiated(), dx, names, *self._form)

    def jvp(self, **changes: Unpack[_Updates]) -> Vector:
        """The change of the last solution for a change of the data, to first order.

        It holds the same constraints active as `vjp`, and raises the same errors.

        Parameters
        ----------
        **changes
            The keywords of `update`, each with the change of its entries. A number stands for all entries of
            a vector. A matrix may have any pattern; of P, the symmetric part counts.

        Returns
        -------
        ndarray
            The change of x.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(P=[[2, 1], [1, 2]], q=[-4, -5], lb=0, ub=[3, 1])
        >>> solver.solve().success
        True
        >>> solver.jvp(ub=[0, 1]).round(6)
        array([-0.5,  1. ])
        """
        self._form.check_names(self._problem, changes)
        with self._exclusively():
            return products.jvp(self._differentiated(), changes, *self._form)

    def _differentiated(self) -> Derivative:
        problem, *outcome = self._solved
        if problem is not self._problem:
            raise ValueError(
                "a derivative needs the solution of the problem as it now stands; call solve first"
            )
        if len(outcome) == 1:
            raise ValueError(f"a derivative needs a solution, but the last solve has failed. {outcome[0]}")
        if self._derivative is None:
            x, multipliers = outcome[0], np.frombuffer(outcome[1]).copy()
            self._derivative = derivative_at(problem, x, multipliers, self._checked_options, self._memory)
        return self._derivative

    @property
    def basis(self) -> Basis | None:
        """The `Basis` of an LP from which the next solve starts, or None if there is none.

        After a successful solve it is optimal. It may be set to one from any LP of the same size: one that is
        singular, or has the wrong number of basic entries, is repaired. None asks for a cold start.

        Examples
        --------
        >>> import sparsebox as sb
        >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=4, lb=0))
        >>> solver.solve().success
        True
        >>> solver.basis.variables.tolist(), solver.basis.constraints.tolist()
        (['basic', 'lower'], ['lower'])
        """
        if not self._is_lp():
            return None
        with self._exclusively():
            problem = Minimization(self._problem).problem
            if (kept := kept_basis(problem, self._memory)) is None:
                return None
            statuses = np.array(BASIS_STATUSES)[kept.statuses(problem, Monitor())]
        return Basis(statuses[: problem.n], statuses[problem.n :])

    @basis.setter
    def basis(self, basis: Basis | None) -> None:
        problem = self._lp("a basis")
        codes = None if basis is None else _checks.basis(basis, BASIS_STATUSES, problem.n, problem.m)
        with self._exclusively():
            memory, self._start = self._memory, None
            memory.solution = None
            memory.forget_setups()
            memory.resolver = None if codes is None else LpResolver(memory, KeptBasis(problem, codes))

    def ranging(self) -> Ranging:
        """How far each cost and each bound of an LP can move, alone, while the basis stays optimal.

        Within the range of a cost, x stays the same. Within that of a bound, the multipliers do. The LP is
        solved first, which takes no pivot if it has been already.

        Returns
        -------
        Ranging
            The interval for each entry of ``q``, ``lb``, ``ub``, ``row_lb`` and ``row_ub``.

        Raises
        ------
        ValueError
            If the problem is not an LP, or its solve does not succeed.

        Examples
        --------
        >>> import sparsebox as sb
        >>> sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=4, lb=0)).ranging().q
        array([[ 0.,  2.],
               [ 1., inf]])
        """
        transform = Minimization(self._lp("ranging"))
        if not (result := self.solve()).success:
            raise ValueError(f"ranging needs a solution. {result.message}")
        with self._exclusively(), np.errstate(all="ignore"):
            kept = kept_basis(transform.problem, self._memory) or KeptBasis(transform.problem)
            ranges = kept.ranging(transform.problem, Monitor())
        if ranges is None:
            raise ValueError("ranging needs an optimal basis, and none was reached")
        return ranges._replace(q=0.0 - ranges.q[:, ::-1]) if transform.sign < 0 else ranges

    def _is_lp(self) -> bool:
        return isinstance(self._problem, QuadraticProblem) and is_linear(self._problem)

    def _lp(self, purpose: str) -> Any:
        if not self._is_lp():
            raise ValueError(f"only a linear program has {purpose}")
        return self._problem

    @contextmanager
    def _exclusively(self) -> Iterator[None]:
        if not self._busy.acquire(False):
            raise RuntimeError(_BUSY)
        try:
            yield
        except BaseException:
            self._memory.forget_setups()
            raise
        finally:
            self._busy.release()
