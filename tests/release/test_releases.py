"""What was written against a release, or stored by it, keeps working.

The files in the folder of each release were made by that release, and must never be made again.
"""

import ast
import csv
import functools
import importlib
import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from systems import S_A, S_B, S_b, S_c, dense, dominant, stacked

import gpmr_cy
from gpmr_cy import BlockOperator, GPMRSolver, Status, read_vector, register_backend
from gpmr_cy._backends import Basis, CpuBackend, Map, registry
from gpmr_cy._cli import main

RELEASES = [Path(__file__).with_name(name) for name in ("c8cda34", "f956e1b")]
POSITIONAL = inspect.Parameter.POSITIONAL_OR_KEYWORD
OPTIONS = {
    "rtol": 1e-9,
    "atol": 0,
    "maxiter": 50,
    "restart": 20,
    "max_memory": 10**6,
    "max_time": 100,
    "precision": "double",
    "inner_precision": "single",
    "backend": "cpu",
    "threads": 1,
    "interface": False,
    "callback": print,
    "on_restart": print,
    "progress": False,
}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request):
    return request.param


def lines_of(name):
    """Those of all the releases, once each."""
    return sorted(
        {line for folder in RELEASES for line in (folder / name).read_text().splitlines()}
    )


def released_parameters(text):
    """From a signature as `inspect` prints it."""
    function = ast.parse(f"def f({text}: pass")
    exec(compile(function, "names.txt", "exec"), namespace := {})
    return list(inspect.signature(namespace["f"]).parameters.values())


def assert_accepts_the_same_calls(now, released):
    positional = [p.name for p in released if p.kind is POSITIONAL]
    assert [p.name for p in now.values() if p.kind is POSITIONAL][: len(positional)] == positional
    for old in released:
        assert now[old.name].kind in (old.kind, POSITIONAL)
        assert old.default is old.empty or now[old.name].default == old.default
    added = [p for name, p in now.items() if name not in {old.name for old in released}]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


@pytest.mark.parametrize("line", lines_of("names.txt"), ids=lambda s: s.partition("(")[0])
def test_names_and_signatures(line):
    importlib.import_module("gpmr_cy.petsc")
    path, _, parameters = line.partition("(")
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, gpmr_cy)
    assert hasattr(owner, name) or name in owner.__dataclass_fields__
    if parameters:
        now = inspect.signature(getattr(owner, name)).parameters
        assert_accepts_the_same_calls(now, released_parameters(parameters))


@pytest.mark.parametrize("name", ["GPMR", "GMRES", "BlockGMRES", "GPCG", "TriMR", "DQGPMR"])
def test_options_and_operators_of_the_solvers(name):
    op = BlockOperator(S_A, S_A.T, mu=-1)
    solver = getattr(gpmr_cy, f"{name}Solver")(op, **OPTIONS)
    assert solver.op is op
    assert_allclose(solver @ (op @ np.ones(5)), 1)


def test_attributes_that_only_instances_have():
    states = []
    GPMRSolver(BlockOperator(S_A, S_B), callback=states.append).solve(S_b, S_c)
    assert (states[1].iteration, states[1].restarts) == (2, 0)
    assert states[1].residual_norm == pytest.approx(0.0406, rel=2e-3)
    split = gpmr_cy.partition(dense(S_A, S_B), first=[1, 1, 1, 0, 0])
    assert (split.strategy, split.first.sum(), split.operator.block_sizes) == ("given", 3, (3, 2))
    assert all(Status(status.name.lower()) is status for status in Status)


@pytest.mark.parametrize("line", lines_of("flags.txt"), ids=lambda s: s.split()[0])
def test_command_flags(line, capsys):
    command, *flags = line.split()
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(re.findall(r"(?<![\w-])--?[\w-]+", capsys.readouterr().out))


def test_the_json_report(stored, capsys):
    assert main(["solve", str(stored / "K.mtx"), "--split", "3", "--json"]) == 0
    now, released = map(json.loads, (capsys.readouterr().out, (stored / "solve.json").read_text()))
    for key, value in released.items():
        assert type(now[key]) is type(value)
        assert isinstance(value, float) or now[key] == pytest.approx(value, abs=1e-9)


def test_the_reports_of_a_study(stored, gmpy2, tmp_path):
    system = [str(stored / "K.mtx"), "--split", "3", "--precisions", "double,quad"]
    outputs = ["--csv", str(tmp_path / "study.csv"), "--json", str(tmp_path / "study.json")]
    assert main(["precision", *system, *outputs]) == 0
    for name, read in (("study.csv", csv.DictReader), ("study.json", json.load)):
        with open(tmp_path / name) as now, open(stored / name) as released:
            for new, old in zip(read(now), read(released), strict=True):
                assert list(new)[: len(old)] == list(old)


@pytest.mark.parametrize("name", ["z.mtx", "z.txt"])
def test_solution_files(stored, name):
    assert_allclose(read_vector(stored / name), np.ones(5))


@pytest.mark.skipif(np.__version__ < "2", reason="the arrays were pickled by NumPy 2")
def test_pickled_results(stored):
    results = pickle.loads((stored / "results.pickle").read_bytes())
    assert_allclose(stacked(results["converged"]), 1)
    assert results["cut short"].status is Status.MAX_ITERATIONS
    assert_allclose(results["columns"].columns[1].y, 2)
    for result in results.values():
        assert result.method in repr(result)
        assert result.timings.total > 0
        assert all(hasattr(result, name) for name in gpmr_cy.Result.__dataclass_fields__)


@pytest.mark.skipif(np.__version__ < "2", reason="the arrays were pickled by NumPy 2")
def test_a_pickled_study(stored, gmpy2):
    study = pickle.loads((stored / "study.pickle").read_bytes())
    assert [row["precision"] for row in csv.DictReader(study.to_csv().splitlines())] == [
        "double",
        "quad",
    ]
    assert_allclose(stacked(study.reference), 1)


class Tracing(CpuBackend):
    """As in the manual of c8cda34."""

    def extend(self, bases):
        print("basis sizes:", [basis.size for basis in bases])
        return super().extend(bases)


class Applying(Map):
    def __init__(self, shape, function):
        self.shape, self.function = shape, function

    def apply(self, backend, x, out):
        out[:] = self.function(x)


class Rows(Basis):
    nbytes = 0

    def __init__(self, backend, length):
        self.backend, self.length, self.rows = backend, length, np.zeros((length + 1, length))

    def __getitem__(self, index):
        return self.rows[index]

    def extend(self):
        W, z = self.rows[: self.size], self[self.size]
        z -= (column := W @ z) @ W
        if np.linalg.norm(z) < 1e-12:
            return column
        z /= (norm := np.linalg.norm(z))
        self.size += 1
        return np.append(column, norm)


class FromScratch(gpmr_cy.Backend):
    """Has just the methods that were abstract in c8cda34."""

    def load(self, array, name):
        return array.astype(float)

    def export(self, vector):
        return vector

    def zeros(self, size):
        return np.zeros(size)

    def assign(self, out, x):
        out[:] = x

    def fill_zero(self, x):
        x[:] = 0

    def add_combinations(self, outputs, weights, vectors):
        for out, row in zip(outputs, weights, strict=True):
            out += sum(weight * vector for weight, vector in zip(row, vectors, strict=True))

    def dots(self, pairs):
        return [x @ y for x, y in pairs]

    def divide(self, x, divisor):
        x /= divisor

    def norm(self, x):
        return np.linalg.norm(x)

    def basis(self, length):
        return Rows(self, length)

    def extend(self, bases):
        return [basis.extend() for basis in bases]

    def matrix(self, matrix):
        return Applying(matrix.shape, matrix.to_scipy().dot)

    def inverse(self, block):
        return Applying(block.shape, np.linalg.inv(block.to_scipy().toarray()).dot)

    def function(self, function):
        return Applying(function.shape, function.call)


@pytest.mark.parametrize("backend", [Tracing, FromScratch])
@pytest.mark.parametrize("interface", [False, True])
def test_backends(backend, interface, monkeypatch, capsys):
    monkeypatch.setattr(registry, "_backends", registry.registered_backends())
    register_backend("theirs", backend)
    M = dominant(0, 3)
    op = BlockOperator(S_A, S_B, M, N_solve=lambda v: v)
    result = GPMRSolver(op, backend="theirs", interface=interface).solve(S_b, S_c)
    assert_allclose(dense(S_A, S_B, M) @ stacked(result), [*S_b, *S_c])
    assert ("basis sizes: [1, 1]" in capsys.readouterr().out) == (backend is Tracing)
