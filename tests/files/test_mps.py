import bz2
import gzip
import lzma
import warnings
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sparsebox as sb

INF = np.inf
MODEL = """\
NAME          plan
ROWS
 N  cost
 L  café
 G  need
COLUMNS
    x         cost      1.5            café      1
    x         need      2
    y         cost      -2             need      1
RHS
    rhs       café      4              need      1
RANGES
    rng       need      3
BOUNDS
 UP bnd       x         3
 MI bnd       y
QUADOBJ
    x         x         2
    y         x         1
    y         y         2
ENDATA
"""
CARDS = """\
NAME          two words
ROWS
 N  cost
 G  row 1
COLUMNS
    my x      cost      2              row 1     1
RHS
              row 1     4
BOUNDS
 UP           my x      9
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        path = tmp_path / "model.mps"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return sb.read(path, **options)

    return read


def small(rest="", rows="", columns="", top=""):
    return f"NAME\n{top}ROWS\n N obj\n L c\n{rows}COLUMNS\n x obj 2 c 1\n{columns}{rest}ENDATA\n"


def assert_same(a, b, names=True):
    for field in ("q", "lb", "ub", "constant", "maximize"):
        assert_array_equal(getattr(a, field), getattr(b, field), err_msg=field)
    assert_allclose([a.row_lb, a.row_ub], [b.row_lb, b.row_ub], rtol=4e-16)
    assert (a.A != b.A).nnz == (a.P != b.P).nnz == 0
    assert not names or (a.variable_names, a.row_names) == (b.variable_names, b.row_names)


def read_by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    model = highs.getModel()
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    A = lp.a_matrix_
    return sb.QuadraticProblem(
        sp.csc_array((hessian.value_, hessian.index_, hessian.start_), (n, n)) if hessian.dim_ else None,
        lp.col_cost_,
        triangle="lower",
        A=sp.csc_array((A.value_, A.index_, A.start_), (lp.num_row_, n)),
        row_lb=lp.row_lower_,
        row_ub=lp.row_upper_,
        lb=lp.col_lower_,
        ub=lp.col_upper_,
        constant=lp.offset_,
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        variable_names=lp.col_names_,
        row_names=lp.row_names_,
    )


def test_every_field(read):
    p = read(MODEL)
    assert (p.name, p.variable_names, p.row_names) == ("plan", ["x", "y"], ["café", "need"])
    assert_array_equal(p.P.toarray(), [[2, 1], [1, 2]])
    assert_array_equal(p.A.toarray(), [[1, 0], [2, 1]])
    assert_array_equal([p.q, p.row_lb, p.row_ub], [[1.5, -2], [-INF, 1], [4, 4]])
    assert_array_equal([p.lb, p.ub], [[0, -INF], [3, INF]])


SAVED_AS = {
    "bom": MODEL.encode("utf-8-sig"),
    "utf-16": MODEL.encode("utf-16"),
    "utf-16 unmarked": MODEL.encode("utf-16-be"),
    "utf-32": MODEL.encode("utf-32"),
    "latin-1": MODEL.encode("latin-1"),
    "crlf": MODEL.replace("\n", "\r\n") + "\x1a",
    "cr": MODEL.replace("\n", "\r"),
    "tabs": MODEL.replace(" ", "\t"),
    "lower case": MODEL.lower(),
    "blank lines": "\n" + MODEL.replace("\n", " \n\n"),
    "no final newline": MODEL.strip(),
    "no indentation": "\n".join(line.strip() for line in MODEL.splitlines()),
    "all indented": " " + MODEL.replace("\n", "\n "),
    "comments": MODEL.replace("\n", " $ why\n* a\n   ** b\n"),
    "no set names": MODEL.replace("rhs", "").replace("rng", "").replace("bnd", ""),
    "fortran exponent": MODEL.replace("1.5", ".15D+1"),
    "value after MI": MODEL.replace("MI bnd       y", "MI bnd y 0"),
    "column resumed": MODEL.replace("    x         need      2\n", "").replace("RHS", " x need 2\nRHS"),
    "upper triangle": MODEL.replace("y         x", "x y"),
    "qmatrix": MODEL.replace("QUADOBJ", "QMATRIX\n x y 1"),
    "qsection": MODEL.replace("QUADOBJ", "QSECTION cost"),
    "gzip": gzip.compress(MODEL.encode(), mtime=0),
    "bzip2": bz2.compress(MODEL.encode()),
    "xz": lzma.compress(MODEL.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_forms_of_one_model(read, form):
    assert_same(read(SAVED_AS[form]), read(MODEL))


def test_named_encoding(read):
    assert read(MODEL.replace("café", "цена").encode("cp1251"), encoding="cp1251").row_names[0] == "цена"


@pytest.mark.parametrize(
    ("kind", "width", "limits"), [("L", -2, [3, 5]), ("G", -2, [5, 7]), ("E", 2, [5, 7]), ("E", -2, [3, 5])]
)
def test_ranges(read, kind, width, limits):
    p = read(small(f"RHS\n b r 5\nRANGES\n w r {width}\n", rows=f" {kind} r\n"))
    assert [p.row_lb[1], p.row_ub[1]] == limits


@pytest.mark.parametrize(
    "top", ["", "OBJSENSE MAX\n", "OBJSENSE MAXIMIZE\n", "OBJSENSE\nMAX\n", "OBJSENCE\n  maximize\n"]
)
def test_objective_constant_and_sense(read, top):
    p = read(small("RHS\n b c 3 obj -7\n b other 1\n", rows=" N other\n", columns=" x other -100\n", top=top))
    assert (p.fun([0]), p.fun([3]), p.m, p.maximize) == (7, 13, 1, bool(top))


def test_named_objective(read):
    assert read(small(rows=" N other\n", columns=" x other -100\n", top="OBJNAME\n other\n")).q == [-100]


@pytest.mark.parametrize(
    ("lines", "box"),
    [
        (" FX b x 2", (2, 2)),
        (" FR x", (-INF, INF)),
        (" FR x 0", (-INF, INF)),
        (" UP b x 0", (0, 0)),
        (" MI b x\n UP b x -2", (-INF, -2)),
        (" UP b x -2\n LO b x 0", (0, -2)),
        (" LO b x -1e20\n UP b x 9e19", (-INF, 9e19)),
        (" LO b x -Infinity\n PL b x", (-INF, INF)),
        (" BV b x", (0, 1)),
        (" LI b x 2\n UI b x 5", (2, 5)),
        (" LO b x 2\n SC b x 5", (0, 5)),
    ],
)
def test_bounds(read, lines, box):
    p = read(small(f"BOUNDS\n{lines}\n"), relax_integers=True)
    assert (p.lb[0], p.ub[0]) == box


@pytest.mark.parametrize(
    ("rest", "message", "expected"),
    [
        ("BOUNDS\n UP b x -2\n", "line 8: 'x' has a negative upper bound", (-INF, -2, 0)),
        ("BOUNDS\n FR b x\n UP b x 4\n", "line 8: a later line replaces", (-INF, 4, 0)),
        ("RHS\n b c 1\n b c 2\n", "line 9: .* first value stands", (0, INF, 1)),
        ("RHS\n a obj 1\n b c 2\n", "line 9: 'b' is a second RHS set", (0, INF, 2)),
        ("RANGES\n r obj 1\n", "line 8: .* ignored", (0, INF, 0)),
    ],
)
def test_doubtful_files_warn(read, rest, message, expected):
    with pytest.warns(UserWarning, match=message):
        p = read(small(rest))
    assert (p.lb[0], p.ub[0], p.row_ub[0]) == expected


def test_integer_markers(read):
    columns = " m 'MARKER' 'INTORG'\n i c 1\n j c 1\n m 'MARKER' 'INTEND'\n y c 1\n"
    text = small("BOUNDS\n LO b j 2\n", columns=columns)
    with pytest.raises(ValueError, match=r"line 8: the variable 'i' is integer.*relax_integers"):
        read(text)
    with pytest.warns(UserWarning, match="'i' has no bounds"):
        p = read(text, relax_integers=True)
    assert_array_equal([p.lb, p.ub], [[0, 0, 2, 0], [INF, 1, INF, INF]])


def test_fixed_format_keeps_blanks_in_names(read):
    p = read(CARDS)
    assert (p.name, p.variable_names, p.row_names) == ("two words", ["my x"], ["row 1"])
    assert_same(p, read(CARDS.replace("my x", "x").replace("row 1", "r")), names=False)
    assert (p.fun(p.row_lb), p.ub[0]) == (8, 9)
    with pytest.raises(ValueError, match="line 8: the row 'row 2'"):
        read(CARDS.replace("row 1     4", "row 2     4"))


def test_columns_named_like_sections(read):
    names = ["NAME", "RHS", "ENDATA", "*x", "$y"]
    assert read(small(columns="".join(f" {name} c 1\n" for name in names))).variable_names[1:] == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no ROWS section"),
        ("title\n" + small(), "line 1: expected NAME or ROWS"),
        (small()[:-7], "line 6: the file ends without ENDATA"),
        (small() + "QMATRIX\n x x 1\nENDATA\n", "line 8: .* follows ENDATA"),
        (small(top="OBJSENSE\n UP\n"), "line 3: 'UP' is not a sense"),
        (small(top="OBJSENS\n MAX\n"), "line 2: 'OBJSENS' is not a known section"),
        (small(top="OBJNAME c\n"), "line 2: .* not an N row"),
        (small(rows=" X d\n"), "line 5: 'X' is not a type of row"),
        (small(rows=" G c\n"), "line 5: the row 'c' is declared twice"),
        (small(columns=" y d 1\n"), "line 7: the row 'd' is not declared"),
        (small(columns=" x c 1\n"), "line 7: .* already has an entry"),
        (small(columns=" y c\n"), "line 7: expected a column"),
        (small(columns=" y c 1,5\n"), "line 7: '1,5' .* decimal comma"),
        (small(columns=" y c 1.5x\n"), "line 7: '1.5x' is not a number"),
        (small(columns=" y c nan\n"), "line 7: 'nan' is not a number"),
        (small(columns=" y c 1e999\n"), "line 7: '1e999' is not finite"),
        (small("RHS\n b d 1\n"), "line 8: the row 'd'"),
        (small("RHS\n b c -1e30\n"), "line 8: .* infinite right-hand side"),
        (small("RHS\n b obj inf\n"), "line 8: the constant"),
        (small("RHS\nRHS\n"), "line 8: 'RHS' repeats"),
        (small("BOUNDS\n UP b x\n"), "line 8: .* needs a value"),
        (small("BOUNDS\n LO b x 1e30\n"), r"line 8: the lower bound of 'x' is \+inf"),
        (small("BOUNDS\n BV b x\n"), "line 8: the variable 'x' is integer"),
        (small("BOUNDS\n SC b x 1\n"), "line 8: .* semi-continuous"),
        (small("QSECTION c\n x x 1\n"), "line 7: .* quadratic constraints"),
        (small("QCMATRIX c\n x x 1\n"), "line 7: quadratic constraints"),
        (small("SOS\n"), "line 7: special ordered sets"),
        (MODEL.replace("QUADOBJ", "QMATRIX"), "line 19: QMATRIX is not symmetric"),
        (MODEL.replace("QUADOBJ", "QUADOBJ\n x y 1"), "line 20: .* QUADOBJ takes one triangle"),
        (SAVED_AS["gzip"][:-20], "compressed data is damaged"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_malformed_files_name_the_line_and_cause(read, text, message):
    with pytest.raises(ValueError, match=rf"model\.mps: .*{message}"):
        read(text)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data())
def test_damaged_files_are_read_or_refused(tmp_path_factory, data):
    pieces = data.draw(st.sampled_from([MODEL, CARDS])).replace("\n", " \n ").split(" ")
    words = st.sampled_from([*sorted(set(pieces)), "inf", "-1e30", "'MARKER'", "BV", "OBJSENSE", "*", "$"])
    for _ in range(data.draw(st.integers(1, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(words | st.text(max_size=3))
    path = tmp_path_factory.getbasetemp() / "damaged.mps"
    path.write_bytes(" ".join(pieces).replace(" \n ", "\n").encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            problem = sb.read(path)
        except ValueError as error:
            assert ": line " in str(error) or "no ROWS" in str(error) or "zero byte" in str(error)
        else:
            sb.write(problem, path)
            assert_same(sb.read(path), problem, names=False)


def awkward_problem():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((6, 8)) * (rng.random((6, 8)) < 0.6) * (np.arange(8) != 2)
    half = np.triu(rng.standard_normal((8, 8)), 3)
    return sb.QuadraticProblem(
        half + half.T - 9 * np.eye(8),
        rng.standard_normal(8) * (np.arange(8) != 2),
        A=A,
        row_lb=[-INF, -INF, 0.1, 1 / 3, -1e9, 0.1],
        row_ub=[INF, 0, INF, 1 / 3, 1e-7, 0.7],
        lb=[0, -INF, -INF, 1 / 3, -1, 0, 0, 2],
        ub=[INF, INF, -2, 1 / 3, INF, 0, 5, 3],
        constant=7.25,
        maximize=True,
        variable_names=["obj", "BND1", "RHS", "x[1,2]", "é", "a" * 40, "1", "2"],
        row_names=["obj", "RHS1", "RHS", "3", "r4", "r5"],
    )


@pytest.mark.parametrize("name", ["a.mps", "a.mps.gz"])
def test_written_files_are_read_back_by_us_and_highs(tmp_path, read, name):
    for problem in (awkward_problem(), read(CARDS), read(MODEL)):
        sb.write(problem, tmp_path / name)
        assert_same(sb.read(tmp_path / name), problem)
        assert_same(read_by_highs(tmp_path / name), problem)


def test_names_that_mps_cannot_hold_are_changed_with_a_warning(tmp_path):
    problem = replace(awkward_problem(), variable_names=["a b", "a_b", "", "x", "x", "*", "NAME", "c\nd"])
    with pytest.warns(UserWarning, match="6 name"):
        sb.write(problem, tmp_path / "a.mps")
    assert_same(sb.read(tmp_path / "a.mps"), problem, names=False)
    assert_same(read_by_highs(tmp_path / "a.mps"), problem, names=False)


def test_a_large_model_is_read_back(tmp_path):
    """Past a million entries the sorting moves to another thread."""
    A = sp.csr_array(np.arange(1.0, 1 + 1001**2).reshape(1001, 1001) % 9 + 1)
    sb.write(sb.QuadraticProblem(None, np.ones(1001), A=A, row_ub=1), tmp_path / "model.mps")
    assert (sb.read(tmp_path / "model.mps").A != A).nnz == 0


def test_what_cannot_be_written(tmp_path):
    with pytest.raises(TypeError, match="problem must be"):
        sb.write(sb.problems.combustion(2), tmp_path / "a.mps")
    with pytest.raises(ValueError, match=r"formats are .mps, .qps, .lp, not .mat"):
        sb.write(awkward_problem(), tmp_path / "a.mat")
    with pytest.raises(ValueError, match=r"row_lb\[1\]"):
        sb.write(replace(awkward_problem(), row_lb=np.ones(6)), tmp_path / "a.mps")
    assert not list(tmp_path.iterdir())


def test_collections_are_read_as_highs_reads_them(data, tmp_path):
    paths = [*(data / "mps").glob("*.mps"), *(data / "netlib").glob("*.gz")]
    for path in (path for path in paths if path.stat().st_size < 30_000):
        problem = sb.read(path, relax_integers=True)
        assert_same(problem, read_by_highs(path))
        sb.write(problem, tmp_path / "copy.mps")
        assert_same(sb.read(tmp_path / "copy.mps"), problem)
