import gzip
import warnings
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import sparsebox as sb
from tests.files.models import INF, assert_same, awkward_problem, read_by_highs

MODEL = """\
\\Problem name: plan
Maximize
 gain: 1.5 x - 2 y + [ - 2 x ^ 2 + 4 x * y - 6 y ^ 2 ] / 2 + 7
Subject To
 café: x <= 4
 need: 2 x + y >= -1
Bounds
 x <= 3
 y free
End
"""
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


def small(rows=" c: x + y <= 1\n", rest="", objective="x"):
    return f"Minimize\n obj: {objective}\nSubject To\n{rows}{rest}End\n"


def test_every_field(read):
    p = read(MODEL)
    assert (p.name, p.variable_names, p.row_names) == ("plan", ["x", "y"], ["café", "need"])
    assert (p.maximize, p.constant, p.fun([1, 2])) == (True, 7, 1.5 - 4 + (-2 + 8 - 24) / 2 + 7)
    assert_array_equal([*p.P.toarray(), *p.A.toarray()], [[-2, 2], [2, -6], [1, 0], [2, 1]])
    assert_array_equal([p.q, p.row_lb, p.row_ub], [[1.5, -2], [-INF, -1], [4, INF]])
    assert_array_equal([p.lb, p.ub], [[0, -INF], [3, INF]])


def packed(text):
    return text.replace(" ", "").replace("SubjectTo", "st").replace("yfree", "y free")


SAVED_AS = {
    "utf-16": MODEL.encode("utf-16"),
    "crlf": MODEL.replace("\n", "\r\n") + "\x1a",
    "tabs": MODEL.replace(" ", "\t"),
    "lower case": MODEL.lower(),
    "gzip": gzip.compress(MODEL.encode(), mtime=0),
    "no title, no final newline": MODEL.partition("\n")[2].strip(),
    "no blanks": packed(MODEL),
    "a token a line": "\n".join(MODEL.partition("\n")[2].split())
    .replace("Subject\nTo", "s.t.")
    .replace("y\nfree", "y free"),
    "comments": MODEL.replace("\n", " \\ End: 1 <= [\n\\\n"),
    "keywords share lines": MODEL.replace("ize\n", "ize").replace("To\n", "To").replace("Bounds\n", "Bounds"),
    "colons after keywords": MODEL.replace("ize\n", "ize:\n")
    .replace("To\n", "To:\n")
    .replace("Bounds", "Bounds:"),
    "two rows a line": MODEL.replace("4\n need", "4 need"),
    "no objective name": MODEL.replace("gain:", ""),
    "other comparisons": MODEL.replace("<= 4", "=< 4").replace(">=", ">").replace("x <= 3", "3 => x"),
    "repeated terms": MODEL.replace("2 x + y", "x + y + x").replace("4 x * y", "3 x * y + y * x"),
    "two brackets": MODEL.replace("- 6 y ^ 2 ]", "] / 2 - [ 6 y * y ]"),
    "constants anywhere": MODEL.replace("gain:", "gain: 3 +")
    .replace("+ 7", "+ 4")
    .replace("x <= 4", "1 + x <= 5"),
    "explicit products": MODEL.replace("1.5 x", "15e-1 * x").replace("- 2 y", "+ -2. y"),
    "typographic minus": MODEL.replace("-", "\N{MINUS SIGN}"),
    "infinities": MODEL.replace("y free", "-INFINITY <= y <= +inf"),
    "large numbers": MODEL.replace("y free", "1e30 >= y >= -1e+20"),
    "empty sections": MODEL.replace("End", "bin\ngen\nsemi\nSemi-Continuous\nSOS\nend"),
    "gurobi": GUROBI + MODEL.replace("^ 2", "^2"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_forms_of_one_model(read, form):
    assert_same(read(SAVED_AS[form]), read(MODEL))


@pytest.mark.parametrize(
    ("row", "entries", "bounds"),
    [
        ("-1 <= x - y <= 2", [1, -1], (-1, 2)),
        ("c: 5 >= 2 y + 1 >= 2", [0, 2], (1, 4)),
        ("c: x = -0.5", [1, 0], (-0.5, -0.5)),
        ("c: >= +1", [0, 0], (1, INF)),
        ("c: 0 <= 5", [0, 0], (-INF, 5)),
        ("1a-b: x >= -inf", [1, 0], (-INF, INF)),
        ("2e1x + 3 y<=1", [20, 3], (-INF, 1)),
    ],
)
def test_constraints(read, row, entries, bounds):
    p = read(small(f" {row}\n - x <= 9\n", objective="x + y"))
    assert (p.A.toarray().tolist(), (p.row_lb[0], p.row_ub[0])) == ([entries, [-1, 0]], bounds)


@pytest.mark.parametrize(
    ("rest", "box"),
    [
        ("Bounds\n x = 2", (2, 2)),
        ("Bounds\n -2 <= x", (-2, INF)),
        ("Bounds\n x >= -5\n x <= -2", (-5, -2)),
        ("Bounds\n inf >= x >= 1", (1, INF)),
        ("Bounds\n x FREE\nBinaries\n x", (0, 1)),
        ("Bounds\n x = 1\nBinary\n y x", (1, 1)),
        ("Generals\n x\nBounds\n x <= 7", (0, 7)),
        ("Bounds\n 2 <= x <= 5\nSemi-Continuous\n x", (0, 5)),
    ],
)
def test_bounds(read, rest, box):
    p = read(small(rest=rest + "\n"), relax_integers=True)
    assert (p.lb[0], p.ub[0]) == box


@pytest.mark.parametrize(
    "name", ["gen", "end", "st", "bounds", "max", "free", "bin", "inflow", "e1", "x[a-b,2]"]
)
def test_names_like_keywords_and_numbers(read, name):
    rows, rest = f" {name}: {name} >= 1\n {name} - y <= 4\n", f"Bounds\n {name} free\n y <= 2\n"
    p = read(small(rows, rest, objective=f"2 {name} +\n {name}"))
    assert (p.variable_names, p.row_names, p.q[0], p.lb[0]) == ([name, "y"], [name, "r1"], 3, -INF)


def test_only_blanks_end_a_name_in_a_file_of_gurobi(read):
    with pytest.warns(UserWarning, match="line 3: 'a-b' is taken for one name"):
        p = read(GUROBI + small(" c/d: a-b - 2 2nd >= -1\n", objective="a-b + [ x[1,2] ^2 ] / 2"))
    assert (p.variable_names, p.A.toarray().tolist()) == (["a-b", "x[1,2]", "2nd"], [[1, 0, -2]])


@pytest.mark.parametrize(
    "name", ["kg/h", "x('c/d')", "x(1/2)", "x[1]/h", "a;b", "area_m²", "x('g(h')", "x(Paris–Lyon)", "abs(k)"]
)
def test_names_that_are_not_arithmetic(read, name):
    p = read(small(f" c: 2 {name} + y <= 1\n", objective=f"{name} + [ {name}^2 + y*{name}]/2"))
    assert (p.variable_names, p.A.toarray().tolist(), p.fun([2, 3])) == ([name, "y"], [[2, 1]], 7)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        *(
            (terms, "parenthesis")
            for terms in ("2(x + y)", "2 * (x+y)", "3 ( x + y )", "(x + y) / 2", "2(x)")
        ),
        *((terms, "the sign .*not ASCII") for terms in ("x–y", "x —y", "–2 x", "2×x", "x(1)–x(2)", "½x")),
        *((terms, "quotient") for terms in ("x/2", "z/2", "1/2x", "9/10 x", "x/y", "x²", "x·y", "2·x")),
        *((terms, "function") for terms in ("abs(x)", "|x|")),
        *((terms, "semicolon") for terms in ("x + y;", "x, y")),
    ],
)
def test_typed_arithmetic_is_refused(read, terms, cause):
    with pytest.raises(ValueError, match=f"line 4: .*{cause}"):
        read(small(f" c: {terms} <= 4\n", objective="x + y"))


@pytest.mark.parametrize("terms", ["2(x + y)", "x–y"])
def test_arithmetic_that_is_typed_into_a_written_file_is_refused(tmp_path, read, terms):
    sb.write(read(small()), tmp_path / "a.lp")
    with pytest.raises(ValueError, match="line 6"):
        read((tmp_path / "a.lp").read_text().replace("Bounds", f" d: {terms} <= 4\nBounds"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (small(rest="Bounds\n x <= -2\n"), "line 6: 'x' has a negative upper bound"),
        (small(rest="Bounds\n x <= 2\n x <= 3\n"), "line 6: a later line replaces this upper bound"),
        (small(rest="Bounds\n X <= 2\n"), "line 6: the variable 'X' is in neither"),
        (small(" c: x <= 1\n c: x >= 0\n"), "'c' becomes 'c_1'"),
        (small() + "x <= 4\n", "line 6: what follows End is ignored"),
        (small(rest="gen\n", objective="gen"), "line 5: 'gen' is taken to start a section"),
        ("\\* by PuLP *\\\n" + small(objective="2nd"), "line 3: the digits before 'nd'"),
    ],
    ids=range(7),
)
def test_ambiguous_files_warn(read, text, message):
    with pytest.warns(UserWarning, match=message):
        assert read(text).lb[0] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\\ nothing\n", "no Minimize or Maximize"),
        ("\\ title\nMinimze\n x\nEnd", "line 2: expected Minimize or Maximize"),
        (small()[:-4], "line 4: the file ends without End"),
        ("max: 3x + 2y;\nc1: x + y <= 4;\n", "line 2: .* lp_solve"),
        (small(objective="x y"), "line 2: expected \\+, - or the next section, but found 'y'"),
        (small(objective="x +"), "line 2: expected a variable or a number after '\\+'"),
        (small(objective="x / 2"), "line 2: .* found '/'"),
        (small(objective="x ^ 2"), "line 2: squares and products must stand in"),
        (small(objective="[ x ^ 2 ]"), "line 2: expected / 2"),
        (small(objective="[ x ^ 3 ] / 2"), "line 2: expected the exponent 2"),
        (small(objective="[ x ^ 2 + y ] / 2"), "line 2: expected \\* or \\^"),
        (small(objective="1e999 x"), "line 2: '1e999' is not finite"),
        (small(objective="1e308 x + 1e308 x"), "overflow"),
        (small(" c: 1e308 x + 1e308 x <= 1\n"), "line 4: terms overflow"),
        (small(" c: x <= 1,5\n - x <= 2\n"), "line 4: '1,5' .* decimal comma"),
        (small(" c: 1.2.3 x <= 1\n"), "line 4: '1.2.3' is not a number"),
        (small(" c: x <= y\n"), "line 4: expected a number, but found 'y'"),
        (small(" c: x <= 2 + y\n - x <= 2\n"), "line 4: expected the end of the line"),
        (small(" c: x + y\n d: x <= 1\n"), "line 5: expected \\+, -, <=, >= or ="),
        (small(" c: x \N{LESS-THAN OR EQUAL TO} 1\n"), "line 4: .* not ASCII"),
        (small(" c: e\u0301 <= 1\n", objective="é"), "line 4: .* spelt in two ways"),
        (small(" c: 1 <= x >= 0\n"), "line 4: .* l <= terms <= u"),
        (small(" c: x = inf\n"), "line 4: .* infinite right-hand side"),
        (small(" c: [ x * y ] <= 1\n"), "line 4: quadratic constraints"),
        (small(" c: y = 1 -> x <= 1\n"), "line 4: indicator constraints"),
        (small(rest="Bounds\n x + y <= 1\n"), "line 6: expected <=, >=, = or free"),
        (small(rest="Bounds\n x >= inf\n"), "line 6: the lower bound of 'x' is \\+inf"),
        (small(rest="Bonds\n x <= 1\n"), "line 6: expected"),
        (small(rest="Subject To\n"), "line 5: 'Subject' repeats"),
        (small(rest="General\n y\n"), "line 6: the variable 'y' is integer.*relax_integers"),
        (small(rest="semi\n y\n"), "line 6: the variable 'y' is semi-continuous"),
        (small(rest="SOS\n s: S1:: x:1 y:2\n"), "line 5: special ordered sets"),
        (small(rest="Lazy Constraints\n x <= 1\n"), "line 5: lazy constraints"),
        ("Minimize multi-objectives\n a: Priority=0\n x\nEnd", "line 2: several objectives"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_malformed_files_name_the_line_and_cause(read, text, message):
    with pytest.raises(ValueError, match=f"model: .*{message}"):
        read(text)


def test_limits(read):
    with pytest.raises(ValueError, match=r"line 3: .* max_line_length = 40"):
        read(MODEL, max_line_length=40)
    with pytest.raises(ValueError, match="max_bytes = 160"):
        read(gzip.compress(MODEL.encode() + b"\n" * 99), max_bytes=160)


@pytest.mark.parametrize("top", ["", GUROBI], ids=["plain", "gurobi"])
def test_long_runs_of_one_character(read, top):
    """Quadratic time would take hours."""
    assert read(top + small(objective="+" * 10**6 + " x")).q[0] == 1
    assert read(top + small(objective="x" + "[" * 10**6)).n == 3
    with pytest.raises(ValueError, match="line"):
        read(top + small(objective="[" * 10**6))


def assert_read_back_exactly(problem, path):
    sb.write(problem, path)
    copy = sb.read(path)
    assert_same(copy, problem)
    assert_array_equal([copy.row_lb, copy.row_ub], [problem.row_lb, problem.row_ub])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.data())
def test_damaged_files_are_read_or_refused(tmp_path_factory, data):
    pieces = MODEL.replace("\n", " \n ").split(" ")
    words = st.sampled_from([*sorted(set(pieces)), "inf", "1e30", "=", "->", "gen", ":", "\\", GUROBI])
    for _ in range(data.draw(st.integers(1, 3))):
        pieces[data.draw(st.integers(3, len(pieces) - 1))] = data.draw(words | st.text(max_size=3))
    path = tmp_path_factory.getbasetemp() / "damaged.lp"
    path.write_bytes(" ".join(pieces).encode())
    try:
        problem = sb.read(path)
    except ValueError as error:
        assert ": line " in str(error) or "not a text file" in str(error)
    else:
        assert_read_back_exactly(problem, path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.data())
def test_any_names_and_numbers_are_read_back(tmp_path_factory, data):
    def drawn(size, elements):
        return data.draw(st.lists(elements, min_size=size, max_size=size))

    n, m = data.draw(st.integers(0, 4)), data.draw(st.integers(0, 3))
    names = st.text(max_size=4) | st.sampled_from(
        ["End", "inf", "a", "a~upper", "1", "~constant", "obj", "é" * 300]
    )
    numbers = st.just(0.0) | st.floats(-9e19, 9e19, allow_subnormal=False)
    half = np.triu(np.reshape(drawn(n * n, numbers), (n, n)))
    problem = sb.QuadraticProblem(
        sp.csr_array(half),
        drawn(n, numbers),
        sp.csr_array(np.reshape(drawn(m * n, numbers), (m, n))),
        *(drawn(size, st.none() | numbers) for size in (m, m, n, n)),
        triangle="upper",
        constant=data.draw(numbers),
        variable_names=drawn(n, names),
        row_names=drawn(m, names),
    )
    assert_read_back_exactly(problem, tmp_path_factory.getbasetemp() / "drawn.lp")


def as_others_read(p):
    """The problem as our file states it: a range is two rows, and the constant is a fixed variable."""
    if p.constant:
        P, A = sp.block_diag([p.P, [[0]]]), sp.hstack([p.A, sp.csr_array((p.m, 1))])
        p = sb.QuadraticProblem(
            P, [*p.q, p.constant], A, p.row_lb, p.row_ub, [*p.lb, 1], [*p.ub, 1], maximize=p.maximize
        )
    ranged = np.isfinite(p.row_lb) & np.isfinite(p.row_ub) & (p.row_lb != p.row_ub)
    rows = np.repeat(np.arange(p.m), 1 + ranged)
    second = np.diff(rows, prepend=-1) == 0
    row_lb, row_ub = (
        np.where(second, -INF, p.row_lb[rows]),
        np.where(ranged[rows] & ~second, INF, p.row_ub[rows]),
    )
    return replace(p, A=p.A[rows], row_lb=row_lb, row_ub=row_ub, row_names=None)


@pytest.mark.parametrize("name", ["a.lp", "a.lp.gz", "a.LP.xz"])
def test_written_files_are_read_back_by_us_and_highs(tmp_path, name):
    with pytest.warns(UserWarning, match=r"4 name\(s\) cannot stand .* 'x\[1,2\]' becomes 'x\(1,2\)'"):
        assert_read_back_exactly(awkward_problem(), tmp_path / name)
    if name == "a.lp":
        assert_same(read_by_highs(tmp_path / name), as_others_read(awkward_problem()), names=False)


def test_rows_that_only_look_like_a_range_stay_apart(read):
    assert read(small(" c: x >= 1\n c~upper: x + y <= 2\n")).m == 2


def test_a_variable_that_only_looks_like_the_constant_stays(read):
    assert read(small(" c: x + ~constant >= 1\n", "Bounds\n ~constant = 1\n")).n == 2
    assert read(small("", objective="x + 2 ~constant")).n == 2


def test_collections_pass_between_us_and_highs(data, tmp_path):
    paths = [*(data / "mps").glob("q*.mps"), *(data / "netlib").glob("*.gz")]
    ours, theirs = tmp_path / "ours.lp", tmp_path / "theirs.lp"
    for path in (path for path in paths if path.stat().st_size < 12_000):
        problem = sb.read(path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(cannot stand|is in neither)")
            assert_read_back_exactly(problem, ours)
            assert_same(read_by_highs(ours), as_others_read(problem), names=False)
            highs = highspy.Highs()
            highs.silent()
            highs.readModel(str(ours))
            highs.writeModel(str(theirs))
            assert_same(as_others_read(sb.read(theirs)), read_by_highs(theirs), names=False)
