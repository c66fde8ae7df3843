import csv
import io
import json
from fractions import Fraction

import numpy as np
import pytest
from systems import dense, random_system

from gpmr_cy import BlockOperator, precision_study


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


def test_the_reports_end_with_the_errors(uneven):
    study, names = uneven[0], ["seconds", "backward_error", "forward_error_x", "forward_error_y"]
    for rows in (json.loads(study.to_json()), list(csv.DictReader(io.StringIO(study.to_csv())))):
        assert list(rows[0])[-4:] == names
        for name in names[1:]:
            assert float(rows[3][name]) == pytest.approx(float(study.rows[3][name]), 0.01, abs=0)


def test_the_plot_marks_the_errors_at_the_end_of_each_curve(uneven):
    study, figure = uneven[0], pytest.importorskip("matplotlib.figure").Figure()
    ax = study.plot(figure.subplots())
    points = np.concatenate([marks.get_offsets() for marks in ax.collections])
    for row in study.rows:
        for name in ("backward_error", "forward_error_x", "forward_error_y"):
            place = row["iterations"], np.log10(float(row[name]))
            assert abs(points - place).max(axis=1).min() < 1e-6
    assert len(ax.lines) == len(study.rows)
    assert "forward error of y" in [text.get_text() for text in ax.get_legend().get_texts()]
