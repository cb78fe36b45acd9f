import bz2
import gzip
import lzma
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import sparsebox as sb
from tests.files.models import INF, assert_same, awkward_problem, read_by_highs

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


def small(rest="", rows="", columns="", top=""):
    return f"NAME\n{top}ROWS\n N obj\n L c\n{rows}COLUMNS\n x obj 2 c 1\n{columns}{rest}ENDATA\n"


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
    "blank column name": MODEL.replace("    x         need", "              need"),
    "column resumed": MODEL.replace("    x         need      2\n", "").replace("RHS", " x need 2\nRHS"),
    "upper triangle": MODEL.replace("y         x", "x y"),
    "remarks without a blank": MODEL.replace("  2\n", "  2 $two\n").replace("  4 ", "  4\n$x y z\n rhs "),
    "reference row": MODEL.replace("ROWS", "REFROW\n need\nROWS"),
    "sense before the name": "OBJSENSE\n MIN\n" + MODEL,
    "qmatrix": MODEL.replace("QUADOBJ", "QMATRIX\n x y 1"),
    "qsection": MODEL.replace("QUADOBJ", "QSECTION cost"),
    "gzip": gzip.compress(MODEL.encode(), mtime=0),
    "bzip2": bz2.compress(MODEL.encode()),
    "xz": lzma.compress(MODEL.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_forms_of_one_model(read, form):
    assert_same(read(SAVED_AS[form]), read(MODEL))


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
        (" LO b x 2\n SI b x 5", (0, 5)),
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


@pytest.mark.parametrize(
    ("top", "maximize"),
    [
        ("*SENSE:Maximize\n", True),
        ("* by PuLP\n\n* sense: max\n", True),
        ("*SENSE:Minimize\n", False),
        ("* the sense: maximal\n", False),
        ("OBJSENSE\n MAX\n", True),
        ("OBJSENSE MAX\n", True),
    ],
)
def test_a_sense_above_the_name(read, top, maximize):
    p = read(top + MODEL)
    assert (p.maximize, p.name) == (maximize, "plan")


def test_objsense_overrules_the_comment(read):
    with pytest.warns(UserWarning, match="line 3: 'MIN' overrules"):
        assert not read("*SENSE:Maximize\n" + small(top="OBJSENSE MIN\n")).maximize


def test_columns_that_first_appear_in_later_sections(read):
    p = read(small("BOUNDS\n FR b v\nQUADOBJ\n x v -2\n v v 2\n w w 4\n"))
    assert (p.variable_names, p.lb.tolist(), p.q.tolist()) == (["x", "v", "w"], [0, -INF, 0], [2, 0, 0])
    assert_array_equal(p.P.toarray(), [[0, -2, 0], [-2, 2, 0], [0, 0, 4]])
    with pytest.warns(UserWarning, match="line 8: the variable 'X' is in neither"):
        p = read(small("BOUNDS\n UP b X 4\nQUADOBJ\n x x 2\n"))
    assert (p.ub.tolist(), p.P.shape, p.A.shape) == ([INF, 4], (2, 2), (1, 2))


def test_the_first_set_of_bounds_prevails(read):
    with pytest.warns(UserWarning) as caught:
        p = read(small("BOUNDS\n UP a x 2\n UP b x 4\n LO b x 1\n"))
    assert (p.lb[0], p.ub[0]) == (1, 2)
    assert "line 9: an earlier set overrules this upper bound" in str(caught[-1].message)


def test_lines_after_endata_are_reported(read):
    with pytest.warns(UserWarning, match="line 8: what follows ENDATA is ignored"):
        assert read(small() + " UP b x 1\n").ub == [INF]


def test_a_remark_is_told_from_a_name_with_a_dollar(read):
    p = read(small("RHS\n b $r 4 $four\n", rows=" L $r $note\n", columns=" $y $r 1 $one\n"))
    assert (p.row_names, p.variable_names, p.row_ub[1]) == (["c", "$r"], ["x", "$y"], 4)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("あめ", "cp932"), ("цена", "cp1251"), ("€", "cp1252"), ("café", "latin-1"), ("łąka", "iso8859-2")],
)
def test_a_code_page_must_be_named(read, name, encoding):
    contents = MODEL.replace("café", name).encode(encoding)
    with pytest.raises(ValueError, match=r"line 4: the text is not valid utf-8; pass .* encoding="):
        read(contents)
    assert read(contents, encoding=encoding).row_names[0] == name


@pytest.mark.parametrize(
    ("name", "encoding"), [("木", "gbk"), ("あめ", "iso2022_jp"), ("é", "utf-16-le"), ("é", "cp500")]
)
def test_a_given_encoding_is_used_even_if_the_bytes_are_valid_utf_8(read, name, encoding):
    assert read(MODEL.replace("café", name).encode(encoding), encoding=encoding).row_names[0] == name


def test_a_wrong_encoding_is_not_overruled(read):
    with pytest.raises(ValueError, match="line 4: the text is not valid ascii"):
        read(MODEL, encoding="ascii")
    with pytest.raises(ValueError, match="encoding 'nonsense' is not known"):
        read(MODEL, encoding="nonsense")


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


def test_a_blank_name_continues_the_column_above(read):
    one_line = "    my x      cost      2              row 1     1\n"
    two_lines = "    my x      cost      2\n              row 1     1\n"
    assert_same(read(CARDS.replace(one_line, two_lines)), read(CARDS))
    p = read(small(rows=" L d\n L e\n", columns=f" y c 3\n{' ' * 14}d 4 e 5\n z d 6\n{' ' * 14}obj 7\n"))
    assert (p.A.toarray().tolist(), p.q.tolist()) == ([[1, 3, 0], [0, 4, 6], [0, 5, 0]], [2, 0, 7])
    with pytest.raises(ValueError, match="line 6: expected a column"):
        read(small().replace(" x obj", " " * 14 + "obj"))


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
        (small("BOUNDS\n SI b x 1\n"), "line 8: the variable 'x' is integer"),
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
    with pytest.raises(ValueError, match=rf"model: .*{message}"):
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
            assert any(part in str(error) for part in (": line ", "no ROWS", "not a text file"))
        else:
            sb.write(problem, path)
            assert_same(sb.read(path), problem, names=False)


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


def test_both_versions_of_pulps_maximization(read):
    model = "*SENSE:Maximize\nNAME shop\nROWS\n N OBJ\nCOLUMNS\n tea OBJ {}\nENDATA\n"
    third = read(model.format("3.000000000000e+00"))
    with pytest.warns(UserWarning, match="PuLP 4"):
        fourth = read(model.format("-3.000000000000e0"))
    assert third.maximize and fourth.maximize and list(third.q) == list(fourth.q) == [3]
    assert read("* 1.000000000000e0\n" + model.format("3.000000000000e+00")).q == [3]
    assert read(model.format("3\n jam OBJ 1")).q.tolist() == [3, 1]
    for costs in ("3.000000000000e-12", "3.000000000000e+00\n jam OBJ 1.000000000000e0"):
        with pytest.raises(ValueError, match=r"line 6: .* with_objsense=True"):
            read(model.format(costs))
