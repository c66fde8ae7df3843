import csv
import io
import json
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from systems import dense, random_system

from gpmr_cy import BlockOperator, DQGPMRSolver, GPMRSolver, TriMRSolver, gallery, precision_study


def test_errors_against_an_exact_solution(gmpy2):
    A, B = (np.round(64 * X) / 64 for X in random_system(0, 14, 12)[:2])
    z = np.arange(26).astype(object) * Fraction(1, 3)
    d = np.frompyfunc(Fraction, 1, 1)(dense(A, B)) @ z
    study = precision_study(
        BlockOperator(A, B), d[:14], d[14:], ["single", "double", "quad"], rtol=1e-6
    )
    for row, result in zip(study.rows, study.results, strict=True):
        error = np.r_[result.x, result.y].astype(float) - z.astype(float)
        assert float(row["forward_error"]) == pytest.approx(
            np.linalg.norm(error) / np.linalg.norm(z.astype(float))
        )
        assert float(row["residual"]) == pytest.approx(
            np.linalg.norm(dense(A, B) @ error) / np.linalg.norm(d.astype(float))
        )
        assert 0 < row["orthogonality_loss"] < 2.0 ** (5 - row["bits"])
    assert [row["precision"] for row in csv.DictReader(io.StringIO(study.to_csv()))] == [
        "single",
        "double",
        "quad",
    ]
    assert "orthogonality loss" in str(study)


@pytest.fixture
def uneven(gmpy2):
    """A study of a system whose `y` is far smaller than its `x`, and the exact solution."""
    A, B = (np.round(64 * X) / 64 for X in random_system(1, 14, 12)[:2])
    z = np.r_[np.arange(1, 15) * 2**20, np.arange(1, 13)].astype(object) * Fraction(1, 3)
    d = np.frompyfunc(Fraction, 1, 1)(dense(A, B)) @ z
    names = ["bfloat16", "half", "single", "double", "quad"]
    study = precision_study(BlockOperator(A, B), d[:14], d[14:], names)
    assert [row["precision"] for row in study.rows] == names
    return study, z


def test_each_field_has_its_own_forward_error(uneven):
    study, z = uneven
    for row, result in zip(study.rows, study.results, strict=True):
        for name, found, exact in zip("xy", result, np.split(z, [14]), strict=True):
            found = np.array([Fraction(*map(int, v.as_integer_ratio())) for v in found])
            error = np.linalg.norm((found - exact).astype(float))
            expected = error / np.linalg.norm(exact.astype(float))
            assert float(row[f"forward_error_{name}"]) == pytest.approx(expected, abs=0, rel=1e-6)
        assert row["forward_error_y"] > 10 * row["forward_error"]


def test_the_backward_error_is_that_of_the_solution_as_it_is_stored(gmpy2):
    """Computed in the solve's own precision, the residual would mostly be zero."""
    op = BlockOperator([[0]], [[0]], lam=3, mu=3)
    study = precision_study(op, [1], [1], ["half", "single", "double", "quad"])
    for row, result in zip(study.rows, study.results, strict=True):
        thirds = [Fraction(*map(int, half[0].as_integer_ratio())) for half in result]
        expected = max(abs(3 * x - 1) / (3 * x + 1) for x in thirds)
        assert float(row["backward_error"]) == pytest.approx(float(expected), abs=0, rel=1e-3)


def test_the_reports_keep_the_places_of_the_errors(uneven):
    study, names = uneven[0], ["seconds", "backward_error", "forward_error_x", "forward_error_y"]
    for rows in (json.loads(study.to_json()), list(csv.DictReader(io.StringIO(study.to_csv())))):
        assert list(rows[0])[7:11] == names
        for name in names[1:]:
            assert float(rows[3][name]) == pytest.approx(float(study.rows[3][name]), 0.01, abs=0)


def new_axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots(1, 2)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_plot_has_relative_histories_and_errors_against_the_roundoff(uneven):
    study, (left, right) = uneven[0], new_axes()
    assert study.plot((left, right)) is left
    left.figure.savefig(io.BytesIO())
    points = np.concatenate([line.get_xydata() for line in right.lines])
    for row, line in zip(study.rows, left.lines, strict=True):
        assert line.get_ydata()[0] == 0 and len(line.get_ydata()) == row["iterations"] + 1
        for name in ("tolerance", "backward_error", "forward_error_x", "forward_error_y"):
            place = np.log10([2.0 ** -row["bits"], float(row[name])])
            assert abs(points - place).max(axis=1).min() < 1e-6
            assert right.get_ylim()[0] < place[1] < right.get_ylim()[1]
    roundoff, predicted = (line.get_ydata() for line in right.lines[:2])
    assert_allclose(predicted - roundoff, np.log10(study.condition))
    assert "did not converge" not in legend(left) + legend(right)
    assert study.plot(alone := new_axes()[0]) is alone


@pytest.fixture
def definite(gmpy2):
    problem = gallery.quasi_definite(30, 20)
    return problem.operator, problem.b, problem.c


def test_the_plot_marks_a_failure_but_not_the_attainable_accuracy(definite):
    for options, has_failed in ({"maxiter": 2}, True), ({"rtol": 0}, False):
        study = precision_study(*definite, ["single", "double"], **options)
        study.plot(axes := new_axes())
        assert [("did not converge" in legend(ax)) for ax in axes] == 2 * [has_failed]
    assert all(row["backward_error"] < 2.0 ** (3 - row["bits"]) for row in study.rows)


def test_a_curve_that_ends_on_zero_reaches_its_last_step(gmpy2):
    op = BlockOperator([[0]], [[0]], lam=2, mu=2)
    study, (left, right) = precision_study(op, [1], [0], ["double", 2000]), new_axes()
    study.plot((left, right))
    study.results[0].plot(own := new_axes()[0])
    ends = [line.get_ydata()[-1] for line in (*left.lines, *own.lines)]
    assert_allclose(ends, -np.log10(2) * np.array([53, 2000, 53]))


def test_several_solvers_are_compared_as_they_run_alone(definite):
    options = {"rtol": 1e-5, "scale": False}
    study = precision_study(
        *definite, ["single", "quad"], solver=[GPMRSolver, TriMRSolver], **options
    )
    assert [row["solver"] for row in study.rows] == 2 * ["GPMR"] + 2 * ["TriMR"]
    for row, kind in zip(study.rows, 2 * [GPMRSolver] + 2 * [TriMRSolver], strict=True):
        alone = kind(definite[0], precision=row["precision"], **options).solve(*definite[1:])
        assert (row["iterations"], row["method"]) == (alone.iterations, alone.method)
        assert float(row["tolerance"]) == pytest.approx(1e-5, rel=1e-6)
    assert [row["orthogonality_loss"] is None for row in json.loads(study.to_json())] == [
        0,
        0,
        1,
        1,
    ]
    assert "tolerance" in str(study) and not study.remarks
    assert "TriMR" in legend(study.plot(new_axes()))


def test_labels_and_options_of_one_solver(definite):
    solvers = {f"window {k}": partial(DQGPMRSolver, window=k) for k in (2, 50)}
    study = precision_study(*definite, ["single", "quad"], solver=solvers, inner_precision="double")
    assert [(row["solver"], row["inner_precision"]) for row in study.rows] == [
        (label, inner) for label in solvers for inner in (None, "double")
    ]
    assert study.rows[1]["iterations"] > study.rows[3]["iterations"]
    assert 2.0**-60 < study.rows[3]["orthogonality_loss"] < 2.0**-45
    assert "DQGPMR" in str(study) and "inner precision" in str(study)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": "gpmr"}, "solver must be a class"),
        ({"solver": []}, "solver must be a class"),
        ({"solver": [GPMRSolver, partial(GPMRSolver, restart=3)]}, "a label for each"),
        ({"precision": "quad"}, "list of precisions"),
        ({"tol": 1}, "no option 'tol'"),
        ({"inner_precision": "tiny"}, "inner_precision"),
    ],
)
def test_bad_arguments(definite, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        precision_study(*definite, ["double"], **options)


def test_the_condition_number(definite):
    op, b, c = definite
    expected = np.linalg.cond(op.assemble().toarray())
    assert expected / 2 < precision_study(op, b, c, "double").condition < 1.001 * expected
    A = op.A.toarray()
    product = LinearOperator(A.shape, lambda y: A @ y, dtype=float)
    study = precision_study(BlockOperator(product, op.B, mu=-1), b, c, "double")
    assert study.condition is None
    study.plot(new_axes())


def test_a_study_says_when_it_does_not_measure_gpmr(definite):
    A, B = random_system(0, 6, 4)[:2]
    M = np.diag([1.0, 1, 1, 1, 1, 0])
    M[4:, 4:] = 1
    d = dense(A, B, M) @ np.ones(10)
    study = precision_study(BlockOperator(A, B, M), d[:6], d[6:], ["single", "quad"])
    assert all(row["forward_error"] < 2.0 ** (12 - row["bits"]) for row in study.rows)
    assert str(study).endswith(study.remarks[-1]) and "A block is singular" in study.remarks[0]
    with pytest.raises(np.linalg.LinAlgError):
        precision_study(BlockOperator(A, B, M), d[:6], d[6:], "double", adapt=False)
    uncoupled = precision_study(BlockOperator([[0]], [[0]]), [1], [1], "double")
    assert "nothing couples" in uncoupled.remarks[0]
    mesh = gallery.partitioned(30)
    inexact = precision_study(mesh.operator.replace(M_solve="amg"), mesh.b, mesh.c, "double")
    assert "but block-triangular GMRES with multigrid" in str(inexact)


def test_half_is_not_misled_by_a_norm_from_its_own_errors(gmpy2):
    """Columns of very different sizes, as the constraints of a linear program have."""
    errors = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A = rng.random((60, 130)) * (rng.random((60, 130)) < 0.06)
        A *= rng.choice([-1, 1], A.shape) * 10 ** rng.uniform(-1, 3, 130)
        op = BlockOperator(A, A.T, mu=-1)
        d = op @ rng.standard_normal(190)
        study = precision_study(op, d[:60], d[60:], ["bfloat16", "half"])
        errors.append([float(row["forward_error"]) for row in study.rows])
    assert all(half < coarse for coarse, half in errors), errors
