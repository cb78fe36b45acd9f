"""The quick conversion of plain matrices accepts only what the full checks accept, with the same result."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from sparsebox import _checks
from sparsebox._core.base.conversions import plain_matrix, stacked
from sparsebox._core.base.reductions import max_abs

FORMS = [np.array, np.asfortranarray, sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix]


@pytest.mark.parametrize("form", FORMS)
def test_symmetry_is_judged_exactly(form):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(300):
        n = random.integers(1, 6)
        dense = np.triu(random.integers(-1, 2, (n, n))).astype(float)
        dense += np.triu(dense, 1).T
        dense[tuple(random.integers(n, size=(2, random.integers(3))))] = random.integers(-1, 2)
        is_symmetric, result = (dense == dense.T).all(), plain_matrix(form(dense), n, n, True)
        outcomes.add(is_symmetric)
        assert (result is not None) == is_symmetric
        result = result if is_symmetric else plain_matrix(form(dense), n, n)
        result.check_format()
        assert type(result) is sp.csr_array and (result.toarray() == dense).all()
    assert outcomes == {False, True}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_an_entry_that_is_not_finite_is_named(form, entry):
    with pytest.raises(ValueError, match=rf"P\[0, 1\] is {entry}"):
        sb.solve_qp(form(np.array([[1, entry], [entry, 1]])), [0, 0])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("indices", [0, 2, 0, 1]),
        ("indices", [-1, 1, 0, 1]),
        ("indices", [1, 0, 0, 1]),
        ("indices", [0, 1, 0]),
        ("indptr", [0, 5, 4]),
        ("indptr", [0, -1, 4]),
        ("indptr", [1, 2, 4]),
        ("indptr", [0, 4]),
        ("indptr", []),
    ],
)
@pytest.mark.parametrize("is_symmetric", [False, True])
def test_damaged_arrays_are_left_to_the_full_checks(name, values, is_symmetric):
    matrix = sp.csr_array(np.ones((2, 2)))
    setattr(matrix, name, np.array(values, np.int32))
    assert plain_matrix(matrix, 2, 2, is_symmetric) is None


def test_stacked_matrices_equal_scipys():
    random = np.random.default_rng(0)
    top, bottom = (sp.csr_array(random.integers(2, size=(rows, 4)) * 1.5) for rows in (3, 2))
    result = stacked(top, bottom)
    result.check_format()
    np.testing.assert_array_equal(result.toarray(), sp.vstack([top, bottom]).toarray())


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
def test_a_hessian_survives_the_reuse_of_the_callers_buffers(form):
    given = form(np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 2]]))
    expected, first = given.toarray(), _checks.hessian(given, 3, 0)
    given.data *= 2
    second = _checks.hessian(given, 3, 0, first)
    given.data[:], given.indices[:] = 0, 0
    np.testing.assert_array_equal([first.toarray(), second.toarray()], [expected, 2 * expected])


@pytest.mark.parametrize("entry", [-7.0, np.inf, -np.inf, np.nan, -np.nan])
def test_the_largest_magnitude_is_found_in_any_place(entry):
    for place in range(19):
        values = np.linspace(-3, 3, 19)
        values[place] = entry
        np.testing.assert_equal(max_abs(values), abs(entry))


def test_a_problem_keeps_its_own_copy_of_a_csc_matrix():
    given = sp.csc_array(np.eye(2))
    problem = sb.QuadraticProblem(given, [1, 1])
    given.data *= 2
    np.testing.assert_array_equal(problem.P.toarray(), np.eye(2))
