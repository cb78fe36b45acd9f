"""Reading and writing files: models, matrices and vectors."""

from __future__ import annotations

import scipy.sparse as sp

from sparsebox._files.atomic import compressing, output_format, uncompressed
from sparsebox._files.loading import FormatError, Limits, as_lines, decoded, load, reporting
from sparsebox._files.lp_reader import read_lp
from sparsebox._files.lp_sections import is_lp
from sparsebox._files.lp_writer import LpWriter
from sparsebox._files.matlab import read_mat
from sparsebox._files.matrix_market import is_market, parse_market
from sparsebox._files.mps_reader import read_mps
from sparsebox._files.mps_sections import is_mps
from sparsebox._files.mps_writer import MpsWriter
from sparsebox._files.vector_reader import parse_vector
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import FilePath, Sparse, Vector


def read(
    path: FilePath,
    *,
    relax_integers: bool = False,
    encoding: str | None = None,
    max_bytes: int = Limits.max_bytes,
    max_line_length: int = Limits.max_line_length,
    max_dimension: int = Limits.max_dimension,
) -> QuadraticProblem:
    """Read a linear or quadratic program from an MPS, QPS, LP or MATLAB file.

    The format, and any gzip, bzip2 or xz compression, are told from the contents.

    Parameters
    ----------
    path : str or path-like
        The file. MPS may be fixed or free. LP is the format of CPLEX, which most solvers and modelling
        tools also write. A MATLAB file holds q and any of P, r, A, l, u, lb, ub and x0, for
        min ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u and lb ≤ x ≤ ub.
    relax_integers : bool, default False
        Read integer and semi-continuous variables as continuous. Otherwise they are refused.
    encoding : str, optional
        That of a text file, such as "cp1252". By default the file must be UTF-8, UTF-16 or UTF-32.
    max_bytes : int, default 2**30
        The limit on the size of the file, once decompressed.
    max_line_length : int, default 2**26
        The limit on the bytes of one line.
    max_dimension : int, default 10**8
        The limit on the rows or columns that a header may declare.

    Returns
    -------
    QuadraticProblem
        With the file's names in `name`, `variable_names` and `row_names`.

    Raises
    ------
    ValueError
        If the file is malformed, is past a limit, or has something that is not supported, such as a
        quadratic constraint. The message gives the line and the cause.

    Warns
    -----
    UserWarning
        Where the file is ambiguous, or a part of it is not used.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sparsebox as sb
    >>> text = '''
    ... Maximize
    ...  gain: 3 tea + 2 jam
    ... Subject To
    ...  shelf: tea + jam <= 10
    ... Bounds
    ...  tea <= 4
    ... End'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shop.lp")
    ...     _ = path.write_text(text)
    ...     problem = sb.read(path)
    >>> problem.variable_names, sb.solve(problem).x.round(6)
    (['tea', 'jam'], array([4., 6.]))
    """
    limits = Limits(max_bytes, max_line_length, max_dimension)
    with reporting(path) as warnings:
        data = load(path, limits)
        if data.startswith(b"MATLAB"):
            problem, found = read_mat(data, limits)
        else:
            data = as_lines(decoded(data, encoding), limits)
            if is_market(data):
                raise FormatError("this is a matrix and not a model; a QP needs its linear term too (--q)")
            lp = is_lp(data) or (uncompressed(path).suffix.lower() == ".lp" and not is_mps(data))
            problem, found = (read_lp if lp else read_mps)(data, relax_integers)
        warnings += found
    return problem if problem.name else changed(problem, name=uncompressed(path).stem)


def write(problem: QuadraticProblem, path: FilePath) -> None:
    """Write a linear or quadratic program as MPS, QPS or LP.

    An existing file is replaced only once the new one is complete. `read` gives the same numbers back,
    except that in MPS one bound of a two-sided constraint can be off by a rounding. `x0` is not stored.

    Parameters
    ----------
    problem : QuadraticProblem
        Its P must be a matrix, not a LinearOperator.
    path : str or path-like
        A name that ends in .lp gives the LP format, and .mps, .qps or an unknown suffix gives MPS. A
        further .gz, .bz2 or .xz compresses the file.

    Raises
    ------
    ValueError
        If the suffix is that of a format that cannot be written, such as .mat.

    Warns
    -----
    UserWarning
        If a name has to be changed to fit the format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sparsebox as sb
    >>> problem = sb.QuadraticProblem(
    ...     q=[3, 2], A=[[1, 1]], row_ub=10, lb=0, ub=[4, None], maximize=True,
    ...     name="shop", variable_names=["tea", "jam"], row_names=["shelf"],
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shop.lp")
    ...     sb.write(problem, path)
    ...     print(*path.read_text().splitlines()[1:], sep="\\n")
    Maximize
     obj: + 3 tea + 2 jam
    Subject To
     shelf: + 1 tea + 1 jam <= 10
    Bounds
     0 <= tea <= 4
    End
    """
    if not isinstance(problem, QuadraticProblem) or not sp.issparse(problem.P):
        raise TypeError(f"problem must be an LP, or a QP whose P is a matrix, not {type(problem).__name__}")
    writer = (LpWriter if output_format(path, (".mps", ".qps", ".lp")) == ".lp" else MpsWriter)(problem)
    with reporting(path) as warnings:
        warnings += writer.warnings
    with compressing(path) as stream:
        for batch in writer.batches():
            stream.write(batch)


def read_matrix(path: FilePath, limits: Limits, encoding: str | None = None) -> Sparse:
    """A Matrix Market file, as a `coo_array`."""
    with reporting(path):
        return parse_market(as_lines(decoded(load(path, limits), encoding), limits), limits)


def read_vector(
    path: FilePath,
    size: int,
    limits: Limits,
    encoding: str | None = None,
    names: list[str] | None = None,
    aliases: list[str] | None = None,
    must_match: bool = False,
) -> Vector:
    """`size` values, in the order of `names` or `aliases` if the file has labels.

    Without either, the file's order stands, unless `must_match` refuses labels that are not a mere index.
    """
    with reporting(path) as warnings:
        values, labels = parse_vector(load(path, limits), size, limits, encoding, names or aliases, warnings)
        if labels is None:
            return values
        order = labels.order(names, aliases)
        if order is None and must_match:
            labels.fail(0, "is a name, but the variables have none; remove the names, or name --q too")
        return values if order is None else values[order]


def read_linear_term(
    path: FilePath, size: int, limits: Limits, encoding: str | None = None
) -> tuple[Vector, list[str] | None]:
    """That of a model without names, and its labels if they can serve other vectors as `aliases`."""
    with reporting(path) as warnings:
        values, labels = parse_vector(load(path, limits), size, limits, encoding, None, warnings)
        if labels is None:
            return values, None
        if (order := labels.order(None, None)) is not None:
            return values[order], None
        return values, [text.strip() for text in labels.texts]
