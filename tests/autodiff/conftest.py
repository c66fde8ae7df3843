import importlib

import pytest

from gpmr_cy._autodiff import kept
from gpmr_cy._factors.factorize import Draft


@pytest.fixture(autouse=True)
def empty_cache():
    yield
    kept.limit_cache()
    kept.clear_cache()


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return importlib.import_module(f"with_{request.param}")


@pytest.fixture
def factorisations(monkeypatch):
    calls, factors = [], Draft.factors
    monkeypatch.setattr(Draft, "factors", lambda *a, **k: calls.append(0) or factors(*a, **k))
    return calls


@pytest.fixture
def solves(monkeypatch):
    """The number of columns in each."""
    from gpmr_cy._autodiff import host

    counts, solve = [], host.outcome_for
    monkeypatch.setattr(host, "outcome_for", lambda *a: counts.append(a[1].shape[1]) or solve(*a))
    return counts


@pytest.fixture
def constructions(monkeypatch):
    """Of solvers that do not come from `replace`."""
    calls, construct = [], kept.MatrixSolver
    monkeypatch.setattr(kept, "MatrixSolver", lambda *a, **k: calls.append(k) or construct(*a, **k))
    return calls
