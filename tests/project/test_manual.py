"""The code in the README, the manual, the docstrings and the examples runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex

import pytest
import scipy.io
from manual import blocks, run_page
from systems import ROOT, S_A, S_B, S_b, S_c

import gpmr_cy
from gpmr_cy._backends import registry
from gpmr_cy._blocks import registry as block_solves
from gpmr_cy._cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What needs JAX or PyTorch is left to `make test-autodiff`.
WITH_CODE = [page for page in PAGES if blocks(page, "python") and page.name != "gradients.md"]
UNIMPORTED = "gpmr_cy.__main__", "gpmr_cy._autodiff", "gpmr_cy.jax", "gpmr_cy.torch"
EXAMPLES = [
    "adjoint_gradient",
    "coupled_fields",
    pytest.param("driven_cavity", marks=pytest.mark.slow),
    "precision_study",
    "primal_dual",
    "tomography",
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, gmpy2):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_backends", registry.registered_backends())
    monkeypatch.setattr(block_solves, "_kinds", dict(block_solves._kinds))
    matrices = {"C": gpmr_cy.gallery.convection_diffusion(12), "A": S_A, "B": S_B}
    for name, matrix in {**matrices, "b1": S_b[:, None], "b2": S_c[:, None]}.items():
        scipy.io.mmwrite(f"{name}.mtx", matrix)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda p: p.name)
def test_python_blocks(page, request, capsys):
    if page.name == "gpu.md":
        request.getfixturevalue("emulated_cupy")
    for module in re.findall(r"^(?:import|from) (skfem|numpy_quaddtype)", page.read_text(), re.M):
        pytest.importorskip(module)
    namespace = run_page(page, capsys)
    assert all(value.converged for value in namespace.values() if isinstance(value, gpmr_cy.Result))


def test_no_page_points_outside_the_product():
    for page in PAGES:
        assert "../shared" not in page.read_text()
        assert page.name == "architecture.md" or not re.search(r"gpmr_cy[./]_", page.read_text())


def test_commands():
    lines = [
        line for block in blocks(ROOT / "docs/command-line.md", "sh") for line in block.splitlines()
    ]
    assert len(lines) > 5
    assert [main(shlex.split(line, comments=True)[1:]) for line in lines] == [0] * len(lines)


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(gpmr_cy.__path__, "gpmr_cy.")]
    modules = [importlib.import_module(name) for name in names if not name.startswith(UNIMPORTED)]
    failed, attempted = map(
        sum, zip(*(doctest.testmod(module)[:2] for module in modules), strict=True)
    )
    assert failed == 0 < attempted


def test_the_example_backend(capsys):
    runpy.run_path(str(ROOT / "examples/numpy_backend.py"), run_name="__main__")
    counts = re.findall(r"converged, iterations=(\d+)", capsys.readouterr().out)
    assert len(counts) == 2 > len(set(counts))


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name, tmp_path):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
