"""MATLAB, Matrix Market and foreign files, limits, and atomic writing."""

import gzip
import io
import os
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import sparsebox as sb
from sparsebox._core.text.line_writer import Labels, join_lines
from sparsebox._core.text.tokenizer import Words
from sparsebox._files import read_matrix, read_vector
from sparsebox._files.atomic import replacing
from sparsebox._files.loading import Limits
from sparsebox._files.matlab import _LOADMAT_OPTIONS
from tests.files.models import as_bytes

P = np.array([[2.0, 1], [1, 2]])
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
MARKET = BANNER + "% remark\n2 2 3\n1 1 2\n2 1 1\n2 2 2.0\n"


def mat_file(compress=False, **changes):
    arrays = {
        "P": sp.csc_array(P),
        "q": np.array([[-4], [-5]], dtype=np.int16),
        "r": np.uint8(7),
        "A": sp.csc_array([[1.0, 1], [1, 0], [0, 1]]),
        "l": [-1e20, 0, 0],
        "u": np.array([2, 3, 1], dtype=np.uint8),
        "remark": {"other": "variables"},
    }
    arrays = {name: value for name, value in (arrays | changes).items() if value is not None}
    return as_bytes(scipy.io.savemat, arrays, do_compression=compress)


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"P": np.triu(P)}, {"P": np.tril(P)}])
def test_mat_identity_rows_become_bounds(saved, options):
    p = sb.read(saved(mat_file(**options)))
    assert_array_equal(p.A.toarray(), [[1, 1]])
    assert_array_equal([p.lb, p.ub, [*p.row_lb, *p.row_ub]], [[0, 0], [3, 1], [-np.inf, 2]])
    assert p.fun([1.5, 1]) == 7 - 6.25


def test_mat_without_identity_rows(saved):
    p = sb.read(saved(mat_file(A=np.ones((3, 2)), r=None)))
    assert (p.m, p.constant, p.lb[0], p.ub[0]) == (3, 0, -np.inf, np.inf)


def test_mat_bounds_and_start(saved):
    p = sb.read(saved(mat_file(lb=[-1, 0.5], ub=2.0, x0=[1, 1])))
    assert_array_equal([p.lb, p.ub, p.x0], [[0, 0.5], [2, 1], [1, 1]])


def test_mat_empty_arrays(saved):
    nothing = np.zeros((0, 0))
    p = sb.read(saved(mat_file(P=nothing, A=np.ones((3, 2)), l=nothing, r=nothing, lb=nothing)))
    assert (p.P.nnz, p.m, p.row_lb.max(), p.row_ub.max(), p.constant) == (0, 3, -np.inf, 3, 0)
    p = sb.read(saved(mat_file(A=nothing, l=nothing, u=nothing, ub=[3, 1])))
    assert (p.m, sb.solve(p).fun) == (0, pytest.approx(7 - 6.25))


def test_mat_arrays_that_are_not_read_are_reported(saved):
    with pytest.warns(UserWarning, match="not read: 'Aeq', 'beq'"):
        assert sb.read(saved(mat_file(Aeq=[[1, 1]], beq=1, n=2, m=3))).m == 1


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, MARKET)
    return stream.getvalue()


@pytest.mark.parametrize(
    "contents",
    [
        zipped("model.mps"),
        zipped("[Content_Types].xml"),
        gzip.compress(tarfile.TarInfo("model.mps").tobuf()),
        as_bytes(np.savez, P=P),
        as_bytes(np.save, P),
        as_bytes(scipy.io.savemat, {"P": P}, format="4"),
    ],
    ids=range(6),
)
def test_other_formats_are_not_taken_for_a_code_page(saved, contents):
    with pytest.raises(ValueError, match=r"not a text file.* archive.* spreadsheet.* -v7"):
        sb.read(saved(contents))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (mat_file(q=None), "q is not there"),
        (mat_file(q=[1j, 2]), "q is not there"),
        (mat_file(q=[np.nan, 2]), r"q\[0\] is nan"),
        (mat_file(l=[0, 0]), "l must have 3 entries"),
        (mat_file(lb=np.array([0, "a"], dtype=object)), "lb is not there as an array of real numbers"),
        (mat_file(l=None), "A needs both l and u"),
        (mat_file(A=None), "A is empty or not there"),
        (mat_file(P=[[2, 1], [3, 2]]), r"not symmetric: [^=]*$"),
        (mat_file(q=None, f=[1, 2]), "but the file has 'f'"),
        (mat_file()[:300], "cut short"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    ],
    ids=range(11),
)
def test_bad_mat_files(saved, contents, message):
    with pytest.raises(ValueError, match=message):
        sb.read(saved(contents))


def test_maros_meszaros_sizes(data):
    for name in ("HS21", "QAFIRO", "DUAL1", "CVXQP2_S"):
        path = data / "maros-meszaros" / f"{name}.mat"
        problem, arrays = sb.read(path), scipy.io.loadmat(path, **_LOADMAT_OPTIONS)
        assert (problem.name, problem.m + problem.n, problem.n) == (name, *arrays["A"].shape)
        assert (arrays["P"] != problem.P).nnz == 0


@pytest.mark.parametrize(
    "contents",
    [
        MARKET,
        MARKET.lower().replace("\n", "\r\n\r\n").replace(" ", "\t").strip().encode("utf-16"),
        MARKET.replace("2 1 1", "1 2 1"),
        gzip.compress(MARKET.encode()),
        as_bytes(scipy.io.mmwrite, P),
        as_bytes(scipy.io.mmwrite, P.astype(np.uint32)),
        as_bytes(scipy.io.mmwrite, P, symmetry="general"),
        as_bytes(scipy.io.mmwrite, sp.coo_array(P.astype(int)), symmetry="general"),
    ],
    ids=range(8),
)
def test_matrix_market(saved, contents):
    assert_array_equal(read_matrix(saved(contents), Limits()).toarray(), P)


def test_matrix_market_arrays_are_by_columns(saved):
    matrix = np.arange(6.0).reshape(2, 3)
    assert_array_equal(read_matrix(saved(as_bytes(scipy.io.mmwrite, matrix)), Limits()).toarray(), matrix)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("2 2 1\n1 1 1\n", "line 1: expected a banner"),
        (MARKET.replace("real", "complex"), "line 1: the banner has 'complex'"),
        (MARKET.replace("2.0", "2,5"), "line 6: .* decimal comma"),
        (MARKET.replace("2 1 1", "3 1 1"), "line 5: '3' is not a whole number from 1 to 2"),
        (MARKET.replace("2 2 2.0", "1 2 1"), "line 6: .* both triangles"),
        (MARKET.replace("2 2 3", "2 2 999999999999"), "line 3: 999,999,999,999 entries are declared, but 3"),
        (BANNER + "9999999999 9999999999 0\n", "line 2: .* max_dimension"),
        (BANNER, "size of the matrix is missing"),
    ],
    ids=range(8),
)
def test_bad_matrix_market(saved, contents, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(saved(contents), Limits())


@pytest.mark.parametrize(
    ("contents", "reader"),
    [
        (mat_file(), sb.read),
        (mat_file(compress=True), sb.read),
        (MARKET.encode(), lambda path: read_matrix(path, Limits())),
        (b'{"a": 1.5, "b": 2e3}', lambda path: read_vector(path, 2, Limits())),
        (b'name,value\n"a",1\n"b",2e3\n', lambda path: read_vector(path, 2, Limits())),
    ],
    ids=range(5),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_files_are_read_or_refused_by_name(saved, contents, reader):
    rng, refusals = np.random.default_rng(0), 0
    for _ in range(200):
        damaged = np.frombuffer(contents, np.uint8).copy()
        damaged[rng.integers(len(damaged), size=2)] = rng.integers(256, size=2)
        path = saved(damaged.tobytes())
        try:
            reader(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
            refusals += 1
    assert refusals > 50


def test_a_compressed_bomb_is_refused_without_being_held(saved):
    path = saved(gzip.compress(b"\n" * 2**24) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="max_bytes = 268,435,456"):
            sb.read(path, max_bytes=2**28)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_limits_can_be_set(saved):
    path = saved("ROWS\n N " + "o" * 97 + "\nCOLUMNS\nENDATA\n")
    assert sb.read(path, max_line_length=100).n == 0
    with pytest.raises(ValueError, match=r"line 2: .* max_line_length = 99"):
        sb.read(path, max_line_length=99)
    with pytest.raises(ValueError, match="max_bytes = 50"):
        sb.read(path, max_bytes=50)
    with pytest.raises(ValueError, match="max_bytes = 9,000"):
        sb.read(saved(mat_file(compress=True, q=np.zeros(5000))), max_bytes=9000)


def test_a_failed_write_leaves_the_old_file(saved):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_an_open_log_is_added_to(saved):
    path = saved("old ")
    with path.open("a") as log, replacing(f"/dev/fd/{log.fileno()}") as stream:
        stream.write(b"new")
    assert path.read_text() == "old new"


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    doubles = (rng.standard_normal(20_000) * 10.0 ** rng.integers(-30, 30, 20_000)).tolist()
    words = [format(x, form) for x in doubles for form in ("", ".6E", ".18e", ".25g", ".12f")]
    words += [
        f"{2**53 + k}{end}" for k in range(9) for end in ("", ".0", ".001", "0e-1")
    ]  # ties, and near them
    words += ["".join(rng.choice(list("0123456789..++--eE"), rng.integers(1, 6))) for _ in range(5000)]

    def by_python(word):
        try:
            return float(word)
        except ValueError:
            return np.nan

    values = Words(" ".join(words).encode(), "#").numbers(np.arange(len(words), dtype=np.int64))
    assert_array_equal(values, [by_python(word) for word in words])


def test_numbers_are_written_briefly_and_exactly():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(30_000) * 10.0 ** rng.integers(-8, 18, 30_000)
    edges = np.concatenate([10.0 ** np.arange(-6, 18), 2.0 ** np.arange(-20, 60), [5e-324, 1e308]])
    values = np.concatenate([values, values.round(3), -edges, np.nextafter(edges, 0), edges * (1 + 2e-16)])
    bare = Labels("\0"), np.zeros(len(values), np.int64)
    words = join_lines(*bare, *bare, values).split()
    assert_array_equal(list(map(float, words)), values)
    assert (
        np.char.str_len(words) <= [len(repr(x).removesuffix(".0")) for x in values.tolist()]
    ).mean() > 0.999


def test_words_of_any_length_are_told_apart():
    words = [f"{'x' * (k % 13)}{k % 3001}" for k in range(60_000)]
    fields, table = Words(" ".join(words).encode(), "#"), {}
    for add in (True, False):
        found = fields.find(np.arange(len(words), dtype=np.int64), table, add=add)
        assert_array_equal(found, [table[word] for word in words])
