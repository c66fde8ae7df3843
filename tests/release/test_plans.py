"""`GPMRSolver` ends as it did in release f956e1b, by the same plan and in as many iterations.

Whole factors may take the place of any plan but GPMR on the given blocks.
"""

import json
import re
from pathlib import Path

import pytest
from plans import outcome

RECORD = json.loads((Path(__file__).with_name("f956e1b") / "plans.json").read_text())
# That release did not check the error of each field in these solves, and stopped too early.
CHECKED_SINCE = {"options: control, mixed": 15}
# It had no square approximation, and did not measure the diagonal one.
APPROXIMATED_SINCE = {"use: control, named schur": "square", "use: oseen, named amg": "commutator"}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=pytest.mark.slow)
        if case.startswith(("gallery", "shared"))
        else case
        for case in RECORD
    ],
)
def test_status_plan_and_iterations(case, request):
    """Another instruction set rounds differently. That can move the last iteration, and more where
    cycles end at the level of rounding: in mixed precision, and in a solve that stagnates."""
    status, strategy, iterations = outcome(case)
    if (
        re.match("(lu|earlier factors) for the whole matrix", strategy)
        or "[lu for the whole" in strategy
    ):
        assert not RECORD[case][1].startswith(("exact blocks", "plain norm", "balanced norm"))
        assert status in ("converged", RECORD[case][0])
        if case.startswith("shared"):
            assert iterations <= RECORD[case][2] + 1 or status == "stagnated"
            return
        request.getfixturevalue("without_whole_factors")
        status, strategy, iterations = outcome(case)
    if approximation := APPROXIMATED_SINCE.get(case):
        assert status == "converged" and f"{approximation} schur" in strategy
        assert iterations <= max(RECORD[case][2], 20)
        return
    # That release did not name the solves inside a bisection or a Schur approximation.
    assert [status, re.sub(r" by (lu|multigrid \(amg\))", "", strategy)] == RECORD[case][:2]
    leeway = 0.3 if case.endswith("mixed") or status == "stagnated" else 0.03
    expected = CHECKED_SINCE.get(case, RECORD[case][2])
    if "multigrid" in strategy:  # its levels are no part of the released interface
        assert iterations <= expected * (1 + max(leeway, 0.1)) + 1
    else:
        assert iterations == pytest.approx(expected, rel=leeway, abs=1)
