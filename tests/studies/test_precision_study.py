import csv
import io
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
