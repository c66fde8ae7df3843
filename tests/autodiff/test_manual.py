import runpy

import pytest
from manual import run_page
from systems import ROOT

pytest.importorskip("with_jax")


def test_the_page(capsys):
    pytest.importorskip("with_torch")
    assert "gradient" in run_page(ROOT / "docs/gradients.md", capsys)


def test_the_example(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib.pyplot").switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "examples/permeability.py"))["error"] < 0.25
    assert (tmp_path / "permeability.png").stat().st_size > 10_000
