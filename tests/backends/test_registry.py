import pytest
from numpy.testing import assert_allclose
from systems import S_A, S_B, S_b, S_c, stacked

from gpmr_cy import BlockOperator, GPMRSolver, available_backends, register_backend, show_config
from gpmr_cy._backends import CpuBackend, registry


class Counting(CpuBackend):
    extensions = 0

    def extend(self, bases):
        Counting.extensions += 1
        return super().extend(bases)


def test_a_new_backend_is_one_registration(monkeypatch):
    monkeypatch.setattr(registry, "_backends", registry.registered_backends())
    register_backend("counting", Counting)
    assert {"cpu", "counting"} <= set(available_backends())
    result = GPMRSolver(BlockOperator(S_A, S_B), backend="counting").solve(S_b, S_c)
    assert (result.backend, Counting.extensions) == ("counting", 4)
    assert_allclose(stacked(result), 1)


@pytest.mark.parametrize(
    "name, backend, message",
    [("cpu", Counting, "already"), ("auto", Counting, "name"), ("new", dict, "subclass")],
)
def test_bad_registrations(name, backend, message):
    with pytest.raises((TypeError, ValueError), match=message):
        register_backend(name, backend)


def test_show_config(capsys):
    show_config()
    assert "backend cpu" in capsys.readouterr().out
