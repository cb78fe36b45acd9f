"""MATLAB, Matrix Market and vector files, limits, and atomic writing."""

import csv
import gzip
import io
import json
import tracemalloc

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
from sparsebox._files.vector_writer import write_vector

P = np.array([[2.0, 1], [1, 2]])
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
MARKET = BANNER + "% remark\n2 2 3\n1 1 2\n2 1 1\n2 2 2.0\n"
VALUES = [1.5, -2, np.inf]


@pytest.fixture
def saved(tmp_path):
    def saved(contents):
        (tmp_path / "file").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / "file"

    return saved


def as_bytes(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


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


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"P": np.triu(P)}])
def test_mat_identity_rows_become_bounds(saved, options):
    p = sb.read(saved(mat_file(**options)))
    assert_array_equal(p.A.toarray(), [[1, 1]])
    assert_array_equal([p.lb, p.ub, [*p.row_lb, *p.row_ub]], [[0, 0], [3, 1], [-np.inf, 2]])
    assert p.fun([1.5, 1]) == 7 - 6.25


def test_mat_without_identity_rows(saved):
    p = sb.read(saved(mat_file(A=np.ones((3, 2)), r=None)))
    assert (p.m, p.constant, p.lb[0], p.ub[0]) == (3, 0, -np.inf, np.inf)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (mat_file(q=None), "q is not there"),
        (mat_file(q=[1j, 2]), "q is not there"),
        (mat_file(q=[np.nan, 2]), r"q\[0\] is nan"),
        (mat_file(l=[0, 0]), "l must have 3 entries"),
        (mat_file()[:300], "cut short"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    ],
    ids=range(6),
)
def test_bad_mat_files(saved, contents, message):
    with pytest.raises(ValueError, match=message):
        sb.read(saved(contents))


def test_maros_meszaros_sizes(data):
    for name in ("HS21", "QAFIRO", "DUAL1", "CVXQP2_S"):
        path = data / "maros-meszaros" / f"{name}.mat"
        problem, arrays = sb.read(path), scipy.io.loadmat(path)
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
        as_bytes(scipy.io.mmwrite, P, symmetry="general"),
        as_bytes(scipy.io.mmwrite, sp.coo_array(P.astype(int)), symmetry="general"),
    ],
    ids=range(7),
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
    "contents",
    [
        "1.5\n-2\ninf\n",
        "# remark\nq\n\n 1.5D0 \r\n-2,\nInfinity".encode("utf-16"),
        "1.5  \N{MINUS SIGN}2 inf",
        "a;b;c\n1.5;-2;inf\n",
        '"1.5","-2","inf"',
        'variable\tcost\n"x, y"\t1.5\nb\t-2\nc\tinf',
        'name,value\n"1",1.5\n"2",-2\n"3",inf',
        "%%MatrixMarket matrix array real general\n3 1\n1.5\n-2\ninf\n",
        as_bytes(np.save, np.array(VALUES, dtype=">f4")),
    ],
    ids=range(9),
)
def test_vectors(saved, contents):
    assert_array_equal(read_vector(saved(contents), 3, Limits()), VALUES)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("1,5\n2,5\n3,5\n", "line 1: .* decimal commas"),
        ("1\n2,5\n", "line 2: .* decimal commas"),
        ("1,500;2;3", "line 1: .* decimal comma"),
        ("1\nnan\n3\n", "line 2: 'nan' is not a number"),
        ("N/A\n2\n3\n", "expected 3 values, but found 2"),
        ("cost\nN/A\n2\n3\n", "line 2: 'N/A' is not a number"),
        ("1\n\n#DIV/0!\n2\n3\n", "line 3: '#DIV/0!' is not a number"),
        ("1\n" * 10**6, "expected 3 values, but found 1,000,000"),
        ("1," * 10**6, "expected 3 values, but found 1,000,000"),
        ("a 1\nb 2\nd 3\n", "line 3: 'd' is not a variable"),
        ("a 1\nb 2\na 3\n", "line 3: 'a' is named twice"),
        (as_bytes(np.save, np.array([1, 2, None])), "real numbers"),
        (as_bytes(np.save, np.ones(3))[:-1], "real numbers"),
    ],
    ids=range(13),
)
def test_bad_vectors(saved, contents, message):
    with pytest.raises(ValueError, match=message):
        read_vector(saved(contents), 3, Limits(), names=["a", "b", "c"])


@pytest.mark.parametrize("contents", ["c,3\na,1\nb,2", "c;a;b\n3;1;2", "x0,1\nx1,2\nx2,3", "1 2 3"])
def test_vectors_follow_the_names_of_the_model(saved, contents):
    assert_array_equal(read_vector(saved(contents), 3, Limits(), names=["a", "b", "c"]), [1, 2, 3])


@pytest.mark.parametrize(
    ("contents", "reader"),
    [
        (mat_file(), sb.read),
        (mat_file(compress=True), sb.read),
        (MARKET.encode(), lambda path: read_matrix(path, Limits())),
        (b'name,value\n"a",1\n"b",2e3\n', lambda path: read_vector(path, 2, Limits())),
    ],
    ids=range(4),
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


def test_names_in_a_solution_stay_text(tmp_path):
    names, x = ["=1+1", 'a,"b"', "007"], np.array([1 / 3, -2, 1e-300])
    for name in ("x.csv", "x.npy", "x.json"):
        write_vector(tmp_path / name, names, x)
    rows = list(csv.reader((tmp_path / "x.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["name", "'=1+1", 'a,"b"', "007"]
    assert json.loads((tmp_path / "x.json").read_text()) == dict(zip(names, x, strict=True))
    for name in ("x.csv", "x.npy"):
        assert_array_equal(read_vector(tmp_path / name, 3, Limits()), x)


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
