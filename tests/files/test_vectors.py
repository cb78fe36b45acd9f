import csv
import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sparsebox._files import Limits, read_vector
from sparsebox._files.vector_writer import write_vector
from tests.files.models import as_bytes

VALUES = [1.5, -2, np.inf]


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
        "Costs\nitem,cost,note\n,EUR,\na,1.5,dry\nb,-2,wet\nc,inf,dry",
        "value,name\n1.5,a\n-2,b\ninf,c",
        "cost,1.5,-2,inf",
        "0,1.5\n1,-2\n2,inf",
        '"","x"\n"1",1.5\n"2",-2\n"3",Inf\n',  # R: write.csv
        '"";"V1"\n"1";1,5\n"2";-2\n"3";Inf\n',  # write.csv2
        '"x"\n"1" 1.5\n"2" -2\n"3" Inf\n',  # write.table
        "[1.5, -2, Infinity]",
        "// costs\n```json\n[\n  1.5,\n  # cheap\n  -2, Infinity\n]\n```\n",
        "name,value\na;b,1.5\nc\td,-2\ne;f,inf",
        "Costs, 2024\na;1,5\nb;-2\nc;inf",
        "a,1.5,dry\nb,-2,\nc,inf",
        "a\t\t1.5\nb   -2\nc\xa0inf",
        'sep=;\r\n# say "\r\na;1.5\r\n;\r\nb;-2\r\nc;inf'.encode("utf-8-sig"),
        "1.5\r-2\rinf",
        "%%MatrixMarket matrix array real general\n3 1\n1.5\n-2\ninf\n",
        as_bytes(np.save, np.array(VALUES, dtype=">f4")),
    ],
    ids=lambda contents: ascii(contents[:30]),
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
        ("name,value\nB,1\nA,2\nC,3\n", "line 2: 'B' is not a variable of the model; did you mean 'b'"),
        ("z,1\ny,2\nx,3", "line 1: 'z' is not a variable"),
        ("B;A;C\n1;2;3", "line 1: 'B' is not a variable"),
        ("c,b,a,d\n1,,2,3", "line 2: there are 3 values under 4 names"),
        ("cost\n1,5\n2,25\n3,75", "line 2: .* decimal commas"),
        ("1 500\n2 250\n3 750", "line 1: .* thousands separators"),
        (",q\n2,1.5\n0,-2\n1,4", "line 3: '0' is out of order"),
        (",q\na,1.5\nb,\nc,4", "line 3: expected 2 cell.* value is missing"),
        (",q\n0,\n1,\n2,", "line 2: the value after '0' is missing"),
        (",lb,ub\na,0,1\nb,0,1\nc,0,1", "line 2: expected one value"),
        ('"","x"\n"1",1.5\n"2",NA\n"3",4\n', "line 3: 'NA' is not a number"),
        ('{"a": 1, "b": null, "c": 3}', "the value of 'b' is not a number"),
        ('{"a": 1, "b": 2, "a": 3}', "'a' is named twice"),
        ("name,value\nX1,1\nX2,2\nX3,3", "line 2: 'X1' is not a variable"),
        ("x0,1\nx1,2\nx2,3", "line 1: 'x0' is not a variable"),
        ("V1 V2 V3\n1 2 3", "line 1: 'V1' is not a variable"),
        (",name,q\n0,p,1\n1,q,2\n2,r,3", "line 2: 'p' is not a variable"),
        ('{"X1": 1, "X2": 2, "X3": 3}', "'X1' is not a variable"),
        ("Variable limit\n1,5\n2,5\n3,5", "line 2: .* decimal commas"),
        ("Index of cost\n1,5\n2,5\n3,5", "line 2: .* decimal commas"),
        ("name,lb,ub\na,1,\nb,,2\nc,3,", "line 3: '2' is not in the column"),
        ("a,1\nb,c,2\nc,3", "line 2: .* must be in double quotes"),
        ("[1,\n2, // two\n3]", "line 2: .* a comment must have a line of its own"),
        ("/* costs */\n[1, 2, 3]", "line 1: .* a comment must have a line of its own"),
        (",q,name\n0,1,c\n1,2,\n2,3,a", "line 3: expected 3 cell"),
        ('[1, "2", 3]', "entry 2 is not a number, but a string"),
        ("a,1,dry\nb,2,5,dry\nc,3,dry", "line 2: .* decimal commas"),
        ("[1, 2, 3,]", "line 1: .* comma after the last entry"),
        ("{'a': 1, 'b': 2, 'c': 3}", "line 1: .* double quotes"),
        ("a,1\né,2\nc,3".encode("cp1252"), "line 2: .* --vector-encoding"),
        ("[" * 10**5, "not valid JSON"),
        ("", "expected 3 values, but found 0"),
        ("a 1\nb 2\na 3\n", "line 3: 'a' is named twice"),
        (as_bytes(np.save, np.array([1, 2, None])), "real numbers"),
        (as_bytes(np.save, np.ones(3))[:-1], "real numbers"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_bad_vectors(saved, contents, message):
    with pytest.raises(ValueError, match=message):
        read_vector(saved(contents), 3, Limits(), names=["a", "b", "c"])


@pytest.mark.parametrize(
    "contents",
    [
        "c,3\na,1\nb,2",
        "c;a;b\n3;1;2",
        "1 2 3",
        "Bounds, in kg\nc, a, b\n3, 1, 2",
        "c,a,b\nkg,kg,-\n3,1,2",
        '{"c": 3, "a": 1, "b": 2}',
        "c,3,dry\nb,2,wet\na,1,dry",
    ],
)
def test_vectors_follow_the_names_of_the_model(saved, contents):
    assert_array_equal(read_vector(saved(contents), 3, Limits(), names=["a", "b", "c"]), [1, 2, 3])


@pytest.mark.parametrize(("label", "name"), [("e\u0301", "é"), ("é", "e\u0301")])
def test_an_accent_may_be_a_character_of_its_own(saved, label, name):
    assert read_vector(saved(f"{label},2\na,1"), 2, Limits(), names=["a", name]).tolist() == [1, 2]


def test_names_in_a_solution_stay_text(tmp_path):
    names, x = ["=1+1", 'a,"b"', "007"], np.array([1 / 3, -2, 1e-300])
    files = ("x.csv", "x.npy", "x.json", "x.tsv", "x.csv.gz", "x.json.xz", "x.sol")
    for name in files:
        write_vector(tmp_path / name, names, x)
    rows = list(csv.reader((tmp_path / "x.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["name", "'=1+1", 'a,"b"', "007"]
    assert json.loads((tmp_path / "x.json").read_text()) == dict(zip(names, x, strict=True))
    assert gzip.decompress((tmp_path / "x.csv.gz").read_bytes()) == (tmp_path / "x.csv").read_bytes()
    assert (tmp_path / "x.tsv").read_text().startswith("name\tvalue\n")
    for name in files:
        assert_array_equal(read_vector(tmp_path / name, 3, Limits()), x)
        if name != "x.npy":
            assert_array_equal(read_vector(tmp_path / name, 3, Limits(), names=names[::-1]), x[::-1])


@pytest.mark.parametrize("suffix", ["csv", "tsv", "json"])
@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.text(" \t\r\n,;\"#%='{1.a\xa0\ufeff\0", max_size=5) | st.text(), min_size=1, max_size=4))
def test_a_solution_with_any_names_is_read_back(tmp_path_factory, suffix, names):
    path, x = tmp_path_factory.getbasetemp() / f"x.{suffix}", np.arange(len(names)) - 1.5
    write_vector(path, names, x)
    assert_array_equal(read_vector(path, len(x), Limits(), names=names), x)


@pytest.mark.parametrize("values", [[1.5, -2, 4], [3, 1, 2], [0.0, 0.0, 1e-7], [7]])
@pytest.mark.parametrize("named", [False, True])
def test_vectors_as_pandas_saves_them(saved, values, named):
    pd = pytest.importorskip("pandas")
    names = ["tea", "jam, red", "07"][: len(values)]
    series = pd.Series(values, names)[::-1] if named else pd.Series(values)
    texts = [series.to_csv(), series.to_csv(sep="\t"), series.to_csv(sep=";", decimal=","), series.to_json()]
    frame = series.to_frame("cost")
    texts += [frame.to_csv(), frame.to_json(), frame.rename_axis("name").to_csv()]
    texts += [frame.T.to_csv()] if named or len(values) > 1 else []
    texts += [frame.reset_index().to_csv()] if named else [frame.to_csv(index=False)]
    for text in texts:
        assert read_vector(saved(text), len(values), Limits(), names=names).tolist() == values, text


def test_the_header_of_an_unnamed_series_is_never_guessed_in_silence(saved):
    with pytest.warns(UserWarning, match="'0' is taken for a header"):
        assert read_vector(saved("0\n1.5\n-2\n4\n"), 3, Limits()).tolist() == [1.5, -2, 4]
    with pytest.warns(UserWarning, match="'0' is taken for a value"):
        assert read_vector(saved("0\n1.5\n-2.0\n"), 3, Limits()).tolist() == [0, 1.5, -2]
    assert read_vector(saved("0\n1.5\n-2\n"), 3, Limits()).tolist() == [0, 1.5, -2]


def test_five_values_to_a_line_as_r_writes_them(saved):
    assert read_vector(saved("1 2 3 4 5\n6 7\n"), 7, Limits()).tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_a_typographic_minus_does_not_make_a_title(saved):
    assert read_vector(saved("\N{MINUS SIGN}2\n1.5\n"), 2, Limits()).tolist() == [-2, 1.5]
