"""What the tests of the model formats share."""

import io

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import sparsebox as sb

INF = np.inf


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


def as_bytes(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()
