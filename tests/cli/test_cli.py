import csv
import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsebox as sb
from sparsebox import _cli

HESSIAN = "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2\n1 2 1\n2 2 2\n"
QPS = """NAME b
ROWS
 N cost
COLUMNS
 =x cost -4
 y cost -5
BOUNDS
 UP b =x 3
 UP b y 1
QUADOBJ
 y y 2
 =x y 1
 =x =x 2
ENDATA
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in {"P.mtx": HESSIAN, "q.txt": "-4\n-5\n", "ub.csv": "3,1", "b.qps": QPS}.items():
        Path(name).write_text(text)

    def run(line):
        try:
            code = _cli.main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_demo_as_a_program():
    done = subprocess.run([sys.executable, "-m", "sparsebox", "demo", "--size", "100"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"10,000 variables" in done.stdout
    assert b"-0.4183910" in done.stdout


REFUSALS_UNDER_A_CAP = """
import resource, sys
from sparsebox import _cli
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
sys.exit(any(_cli.main(["solve", *line.split()]) != 64 for line in sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_the_default_limits_refuse_under_a_cap_on_memory_and_time(run):
    Path("bomb.gz").write_bytes(gzip.compress(b"\n" * 2**24) * 1000)
    Path("line.gz").write_bytes(gzip.compress(b"x" * 2**20) * 65)
    Path("vast.mtx").write_text(HESSIAN.replace("2 2 3", "9999999999 9999999999 3"))
    with open("hollow", "wb") as hollow:
        hollow.truncate(2**30 + 1)
    limits = {"bomb.gz": "bytes", "hollow": "bytes", "line.gz": "line_length", "vast.mtx --q 1": "dimension"}
    done = subprocess.run(
        [sys.executable, "-c", REFUSALS_UNDER_A_CAP, *limits], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for line, limit in zip(done.stderr.splitlines(), limits.values(), strict=True):
        assert f"exceeds the limit max_{limit}" in line


def test_built_in_problem_with_parameters(run):
    code, out, err = run("solve bearing --size 12x7 --set ecc=0.5 --method asa --option mu=0.2 --json -v")
    summary = json.loads(out)
    assert (code, summary["status"], summary["variables"], summary["method"]) == (0, "solved", 84, "asa")
    assert_allclose(summary["objective"], sb.solve(sb.problems.bearing(12, 7, ecc=0.5)).fun)
    assert "objective" in err


def test_matrix_market_with_vectors(run):
    assert run("solve P.mtx --triangle upper --q q.txt --lb -inf --ub ub.csv -o x.npy")[0] == 0
    assert_allclose(np.load("x.npy"), [1.5, 1])


def test_named_solution_can_be_the_next_start(run):
    code, out, _ = run("solve b.qps --output x.csv")
    assert code == 0
    assert "objective   -6.25\n" in out
    names, values = zip(*list(csv.reader(Path("x.csv").read_text().splitlines()))[1:], strict=True)
    assert names == ("'=x", "y")
    assert_allclose(np.array(values, float), [1.5, 1])
    assert json.loads(run("solve b.qps --x0 x.csv --max-iter 0 --json")[1])["objective"] == pytest.approx(
        -6.25
    )


def test_a_limit_gives_its_code_and_the_best_point(run):
    assert run("solve torsion --size 30 --max-iter 2 -o x.npy")[0] == 1
    assert np.load("x.npy").shape == (900,)


def test_no_solution_is_written_for_an_unbounded_problem(run):
    Path("u.mps").write_text("ROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n UP b x -2\nENDATA\n")
    code, out, err = run("solve u.mps --json -o x.csv")
    assert (code, json.loads(out)["objective"], Path("x.csv").exists()) == (3, None, False)
    assert err.startswith("sparsebox: warning: u.mps: line 6:")


def test_named_values_go_to_their_variables(run):
    Path("ub.csv").write_text("y,0.5\n=x,1\n")
    assert run("solve b.qps --ub ub.csv -o x.npy")[0] == 0
    assert_allclose(np.load("x.npy"), [1, 0.5])


def test_an_infeasible_model(run):
    Path("m.mps").write_text("ROWS\n N c\n L r\nCOLUMNS\n x r 1\n y r 1\nRHS\n s r -1\nENDATA\n")
    code, out, _ = run("solve m.mps --json")
    assert (code, json.loads(out)["status"]) == (2, "infeasible")


def test_the_certificate_of_infeasibility_names_the_constraints(run):
    Path("m.lp").write_text("min\n x\nst\n low: x + y >= 3\n idle: x - y <= 9\n high: x + y <= 1\nend")
    assert "--certificate" in run("solve m.lp")[2]
    assert run("solve m.lp --certificate y.json")[0] == 2
    y = json.loads(Path("y.json").read_text())
    assert list(y) == ["low", "idle", "high"]
    # With x, y >= 0 the weighted left sides are at least 0, and the weighted right sides are below it.
    assert y["low"] <= 0 <= min(y["idle"], y["high"])
    assert y["low"] + y["high"] - y["idle"] >= -1e-9
    assert 3 * y["low"] + 9 * y["idle"] + y["high"] < 0


def test_duals_and_reduced_costs_are_written_by_name(run):
    Path("m.lp").write_text(
        "max\n 3 a + 2 b + c\nst\n hours: a + b + c <= 4\n idle: b <= 9\nbounds\n a <= 3\nend"
    )
    code, out, _ = run("solve m.lp --duals y.json --reduced-costs -")
    assert code == 0 and json.loads(Path("y.json").read_text()) == {"hours": 2, "idle": 0}
    assert out.split() == ["name,value", '"a",1.0', '"b",0.0', '"c",-1.0']
    assert "--duals and --reduced-costs both" in run("solve m.lp --duals y.csv --reduced-costs y.csv")[2]


def test_the_certificate_of_unboundedness_names_the_variables(run):
    Path("m.lp").write_text("max\n a + b\nst\n a - 2 b = 1\nend")
    assert run("solve m.lp --certificate ray.json")[0] == 3
    assert json.loads(Path("ray.json").read_text()) == pytest.approx({"a": 1, "b": 0.5})
    code, _, err = run("solve b.qps --certificate none.csv")
    assert (code, "no certificate" in err, Path("none.csv").exists()) == (0, True, False)


@pytest.mark.parametrize("name", ["x.json", "x.csv.gz", "x.tsv"])
def test_a_run_goes_on_from_its_own_solution(run, name):
    assert run(f"solve b.qps -o {name}")[0] == 0
    summary = json.loads(run(f"solve b.qps --x0 {name} -o {name} --max-iter 0 --json")[1])
    assert summary["objective"] == pytest.approx(-6.25)


def test_the_solution_alone_on_standard_output(run):
    code, out, err = run("solve b.qps -o - -v")
    assert (code, "solved" in err, Path("-").exists()) == (0, True, False)
    assert [row[0] for row in csv.reader(out.splitlines())] == ["name", "'=x", "y"]


def test_a_log_that_is_standard_output_is_added_to(run):
    Path("log").write_text("yesterday\n")
    with open("log", "a") as log:
        subprocess.run(
            [sys.executable, "-m", "sparsebox", "solve", "b.qps", "-o", "log"], stdout=log, check=True
        )
    text = Path("log").read_text()
    assert 0 == text.index("yesterday") < text.index("solved") < text.index("name,value")


def test_a_code_page_for_the_bounds_of_a_unicode_model(run):
    Path("m.lp").write_bytes("max\n 3 чай + 2 мёд\nst\n чай + мёд <= 10\nend".encode())
    Path("ub.csv").write_bytes("мёд,5\nчай,1\n".encode("cp1251"))
    code, _, err = run("solve m.lp --ub ub.csv")
    assert (code, "not valid utf-8" in err, "--vector-encoding" in err) == (64, True, True)
    code, _, err = run("solve m.lp --ub ub.csv --encoding cp1251")
    assert (code, "not a variable" in err, "--vector-encoding" in err) == (64, True, True)
    summary = json.loads(run("solve m.lp --ub ub.csv --vector-encoding cp1251 --json")[1])
    assert summary["objective"] == pytest.approx(13)


@pytest.mark.parametrize("flags", ["", "--vector-encoding utf-8"])
def test_a_run_in_a_code_page_goes_on_from_its_own_solution(run, flags):
    Path("m.lp").write_bytes("max\n 3 чай + 2 мёд\nst\n чай + мёд <= 10\nend".encode("cp1251"))
    assert run(f"solve m.lp --encoding cp1251 {flags} -o x.csv")[0] == 0
    assert "чай" in Path("x.csv").read_text("utf-8" if flags else "cp1251")
    assert run(f"solve m.lp --encoding cp1251 {flags} --x0 x.csv")[0] == 0


def test_a_name_that_the_console_lacks(run, monkeypatch):
    Path("m.lp").write_bytes("\\Problem name: чай\nmin\n x\nend".encode())
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert run("solve m.lp")[0] == 0
    assert b"???: 1 variables" in console.buffer.getvalue()


def test_labelled_bounds_of_a_model_without_names(run):
    Path("named.csv").write_text("jam,1\ntea,3\n")
    Path("q.csv").write_text("tea,-4\njam,-5\n")
    Path("counted.csv").write_text("V1,3\nV2,1\n")
    code, _, err = run("solve P.mtx --triangle upper --q q.txt --ub named.csv")
    assert (code, "line 1: 'jam' is a name, but the variables have none" in err) == (64, True)
    for flags in ("--q q.txt --ub counted.csv --x0 named.csv", "--q q.csv --ub named.csv --x0 x.csv"):
        assert run(f"solve P.mtx --triangle upper {flags} -o x.csv")[0] == 0
        assert_allclose(np.loadtxt("x.csv", delimiter=",", skiprows=1, usecols=1), [1.5, 1])


def test_the_help_gives_each_default(run):
    assert "(default 1000)" in run("demo --help")[1]
    assert "(default 300)" in run("solve --help")[1]


def test_numerical_trouble_gives_its_code_and_the_best_point(run):
    code, out, _ = run("solve torsion --size 10 --tol 1e-300 --json -o x.npy")
    assert (code, json.loads(out)["status"]) == (4, "numerical")
    assert_allclose(np.load("x.npy"), sb.solve(sb.problems.torsion(10)).x, atol=1e-7)


def test_a_model_with_rows_that_is_not_convex(run):
    rows = QPS.replace(" N cost", " N cost\n G r").replace("-4", "-4 r 1").replace("-5", "-5 r -1")
    Path("m.qps").write_text(rows.replace("=x y 1", "=x y 3"))
    code, out, _ = run("solve m.qps --json -o x.csv")
    assert (code, json.loads(out)["status"], Path("x.csv").exists()) == (5, "not_convex", False)


def test_plot(run):
    assert run("solve combustion --size 9 --ub 0.2 --plot a.png")[0] == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("solve torsion --size big", "300x200"),
        ("solve torsion --size 0", "nx must"),
        ("solve torsion --size 3 --set ecc=1", "no parameter 'ecc'"),
        ("solve torsion --size 3 --method newton", "method must be one of"),
        ("solve torsion --size 3 --option speed=11", "unknown option 'speed'"),
        ("solve torsion --size 3 --tol -1e-3", "tol must"),
        ("solve torsion --size 3 --lb 5", "greater than"),
        ("solve torsoin", "neither a file nor a built-in problem"),
        ("solve .", "error: .: "),
        ("solve b.qps --size 3", "--size is only for"),
        ("solve b.qps --vector-encoding hex", "encoding 'hex' is not known"),
        ("solve b.qps --max-bytes 10", "max_bytes"),
        ("solve b.qps -o nowhere/x.csv", "folder that exists"),
        ("solve b.qps -o b.qps", "would replace the model"),
        ("solve P.mtx --q q.txt -o q.txt", "would replace the file of --q"),
        ("solve b.qps --ub ub.csv --certificate ./ub.csv", "would replace the file of --ub"),
        ("solve b.qps -o x.csv --certificate ./x.csv", "both name"),
        ("solve b.qps -o x.xlsx", "not .xlsx"),
        ("solve b.qps -o x.mat.gz", "not .mat"),
        ("solve b.qps --lb 2", "the lower bound 2.0 of 'y' is greater"),
        ("solve b.qps --ub -inf", "'=x' cannot be -inf"),
        ("solve b.qps --plot a.doc", "suffix"),
        ("solve P.mtx", "--q"),
        ("solve P.mtx --q q.txt", "not symmetric: entry (1, 2) is 1.0"),
        ("solve P.mtx --q q.txt --triangle lower", "--triangle lower, but"),
        ("solve P.mtx --q missing.txt", "missing.txt: No such file"),
        ("solve P.mtx --q b.qps", "b.qps: line"),
    ],
)
def test_bad_input_gets_a_message_and_no_traceback(run, line, message):
    code, out, err = run(line)
    assert (code, out) == (64, "")
    assert err.startswith("sparsebox: error: ")
    assert message in err


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt, 130), (MemoryError, 70), (KeyError, 70)])
def test_other_endings_are_not_taken_for_a_status(run, monkeypatch, error, code):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(_cli, "solve", fail)
    assert run("demo --size 2")[0] == code
