import re

import pytest

from gpmr_cy import register_backend
from gpmr_cy._backends import registry
from gpmr_cy._cli import main
from gpmr_cy.backends import CpuBackend


@pytest.fixture
def only(monkeypatch):
    def keep(*names):
        kept = {name: registry.registered_backends()[name] for name in names}
        monkeypatch.setattr(registry, "_backends", kept)

    return keep


def verdicts(text, backend):
    return re.findall(rf"^{backend}: .* (ok|FAILED)$", text, re.MULTILINE)


def test_the_backends_here_pass(capsys):
    assert main(["config", "--check"]) == 0
    assert verdicts(capsys.readouterr().out, "cpu") == ["ok"] * 7


@pytest.mark.slow
def test_the_cuda_backend_passes(cupy, only, capsys):
    only("cpu", "cuda")
    assert main(["config", "--check"]) == 0
    assert verdicts(capsys.readouterr().out, "cuda") == ["ok"] * 7


def test_a_backend_that_is_wrong_or_broken_fails(only, capsys):
    class Wrong(CpuBackend):
        def export(self, vector):
            return 1.1 * vector

    class Broken(CpuBackend):
        def extend(self, bases):
            raise RuntimeError("no kernel image")

    only("cpu")
    register_backend("wrong", Wrong)
    register_backend("broken", Broken)
    assert main(["config", "--check"]) == 1
    text = capsys.readouterr().out
    assert verdicts(text, "wrong") == verdicts(text, "broken") == ["FAILED"] * 7
    assert "wrong: products: a wrong answer" in text
    assert "broken: complex: RuntimeError: no kernel image" in text
