"""Pictures, the history, the text of a result and the progress line."""

import io
import pickle
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsebox as sb
from sparsebox._monitor import progress

PROBLEM = sb.problems.obstacle(14, 9, kind="b")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def slow_solve(monkeypatch, stream, **options):
    """Long enough for the monitor to look up from its work a few times."""
    problem = sb.problems.combustion(12, ub=0.2)

    def slowly(x):
        time.sleep(0.06)
        return problem.fun_and_grad(x)

    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    return sb.solve(replace(problem, fun_and_grad=slowly), method="asa", max_iter=5, **options)


def test_history_follows_the_iterates():
    values = []
    result = sb.solve(PROBLEM, history=True, callback=lambda x: values.append(PROBLEM.fun(x)))
    assert_array_equal(result.history["nit"], np.arange(1, result.nit + 1))
    assert_allclose(result.history["fun"], values)
    assert "history" not in sb.solve(PROBLEM)


def test_the_picture_shows_the_solution_contact_and_convergence(tmp_path):
    result = sb.solve(PROBLEM, history=True)
    solution, contact, convergence = sb.plot(result, PROBLEM, tmp_path / "a.svg").axes[:3]
    assert_array_equal(solution.images[0].get_array(), result.x.reshape(9, 14))
    sides = (result.x == PROBLEM.lb) + 2 * (result.x == PROBLEM.ub)
    assert_array_equal(contact.images[0].get_array().ravel(), sides)
    assert convergence.lines[0].get_ydata()[0] == result.history["optimality"][0]
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_a_solve_without_iterations_can_be_drawn(tmp_path):
    assert len(sb.plot(sb.solve(PROBLEM, max_iter=0, history=True), path=tmp_path / "a.png").axes) == 1


def test_what_cannot_be_drawn(monkeypatch):
    result = sb.solve(PROBLEM)
    with pytest.raises(ValueError, match="history=True"):
        sb.plot(result)
    with pytest.raises(TypeError, match="result must"):
        sb.plot(PROBLEM, result)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r'pip install "sparsebox\[plot\]"'):
        sb.plot(result, PROBLEM)


def test_a_result_reads_in_a_few_lines():
    result = pickle.loads(pickle.dumps(sb.solve(PROBLEM, history=True)))
    text = repr(result)
    assert len(text.splitlines()) <= 11
    assert all(part in text for part in ("success: True", f"{result.fun:.12g}", "(126 values)", "z_box"))


def test_progress_shows_in_a_terminal_and_is_erased(monkeypatch):
    terminal = Terminal()
    result = slow_solve(monkeypatch, terminal)
    *lines, last = filter(None, terminal.getvalue().split("\r"))
    assert "optimality" in lines[-1]
    assert last == " " * len(lines[-1].rstrip())
    pipe = io.StringIO()
    assert_array_equal(slow_solve(monkeypatch, pipe).x, result.x)
    assert pipe.getvalue() == ""


def test_progress_can_be_turned_off(monkeypatch):
    terminal = Terminal()
    monkeypatch.setenv("SPARSEBOX_PROGRESS", "0")
    slow_solve(monkeypatch, terminal)
    assert terminal.getvalue() == ""
