"""Standard streams, help, and advice in the words of the command line."""

import argparse
import io
import json
import sys

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from gpmr_cy import gallery
from gpmr_cy._cli import main
from gpmr_cy._cli.inputs import byte_count
from gpmr_cy._cli.main import _parser


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("C.mtx", gallery.convection_diffusion(16))
    for name, text in {
        "K.csv": "0,1\n4,1\n0,6\n",
        "d.csv": "0\n5\n6\n",
        "three.txt": "1 1 4\n1 2 1\n2 2 6\n",
        "ones.txt": "1 1\n",
        "singular.txt": "1 1 1 0\n1 1 0 1\n1 0 1 0\n0 1 0 2\n",
    }.items():
        (tmp_path / name).write_text(text)

    def run(line, given=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(given)))
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "line, given",
    [
        ("solve K.csv --rhs d.csv", b""),
        ("solve - --rhs d.csv", b"4 1\n0 6\n"),
        ("solve three.txt --layout triplets --rhs -", b"[5, 6]"),
        ("solve --A - --B ones.txt --M K.csv --mu 0", b"1\n2\n"),
    ],
)
def test_standard_input_and_output(run, tmp_path, line, given):
    before = set(tmp_path.iterdir())
    status, out, err = run(f"{line} -o - --json", given)
    assert (status, json.loads(err)["converged"]) == (0, True)
    assert_allclose(np.loadtxt(io.StringIO(out)), 1)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    "line, advice",
    [
        ("solve three.txt", "give --layout dense or --layout triplets"),
        ("solve - --rhs -", "only one file"),
        ("solve C.mtx --column 2", "--column picks among right-hand sides"),
        ("precision --column 2", "--column picks among right-hand sides"),
        (
            "solve C.mtx --no-adapt --maxiter 2",
            "Raise --maxiter, or go on from this result with -o and --x0",
        ),
        ("solve C.mtx --rtol 1e-19", "Raise --rtol or --precision"),
        ("solve C.mtx --keep 3", "--keep needs --restart or --max-memory"),
        ("solve C.mtx --keep 3 --restart 2", "--keep must be less than --restart 2"),
        ("solve C.mtx --threads 0", "--threads must be"),
        ("solve C.mtx --no-adapt --max-memory 9", "--max-memory 9 is too small"),
        ("solve C.mtx --max-memory lots", "is no size"),
        ("solve C.mtx --precision single --inner-precision double", "--inner-precision double is"),
        ("solve C.mtx --split 9 --M-solve schur --N-solve schur", "--M-solve and --N-solve"),
        ("solve singular.txt --split 2 --no-adapt", "Leave out --no-adapt"),
        ("solve runs/max_time.rtol", "runs/max_time.rtol: No such file"),
    ],
)
def test_advice_names_flags(run, line, advice):
    status, _, err = run(line)
    assert status != 0
    assert advice in err


def test_sizes():
    assert [byte_count(text) for text in ("1T", "1.5k", "2GiB", "1e3")] == [
        2**40,
        1536,
        2**31,
        1000,
    ]


def test_help_describes_every_option_and_the_formats():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        assert [action.dest for action in command._actions if not action.help] == []
        assert ("Matrix Market" in command.format_help()) == (
            name in ("solve", "compare", "precision")
        )
