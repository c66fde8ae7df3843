import ast
import collections
import graphlib
import subprocess
import sys

import pytest
from systems import ROOT

import gpmr_cy

PACKAGE = ROOT / "gpmr_cy"
LAYERS = [
    {"_cache", "_extras", "_kernels", "_types", "_warnings", "_wording"},
    {"_foreign", "_machine", "_transposes"},
    {"_shortage", "_teams", "_watch"},
    {"_data"},
    {"_factors"},
    {"_multigrid"},
    {"_backends"},
    {"_blocks", "backends"},
    {"_operators"},
    {"_methods", "_scaling"},
    {"_solver"},
    {"_config", "_files", "_hessenberg", "_partition", "_ranks"},
    {"_strategy"},
    {"_autodiff", "_petsc"},
    {"gallery", "jax", "petsc", "torch"},
    {"_studies"},
    {"_cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py*")
    if path.suffix in (".py", ".pyi")
}


def imports(module, tree):
    """Wherever they stand: in functions and under `TYPE_CHECKING` too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                choices = (*source, alias.name), (*source, alias.name, "__init__"), source
                yield next((m for m in choices if m in MODULES), (*source, "__init__"))


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def trespasses(tree):
    """Underscore names that a module uses, but neither defines nor inherits."""
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    of_others = [
        node for node in attributes if ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.attr for n in attributes if isinstance(n.ctx, ast.Store) and n not in of_others}
    own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    used = [node.attr for node in of_others if node.attr not in own]
    imported = [a.name for node in nodes if isinstance(node, ast.ImportFrom) for a in node.names]
    used = [name for name in used if name != "_replace"]  # a named tuple has it as a public method
    return list(filter(is_private, used + [name for name in imported if name not in LEVEL]))


def test_imports_point_down():
    for module, tree in MODULES.items():
        for other in imports(module, tree):
            assert other[0] == module[0] or LEVEL[other[0]] < LEVEL[module[0]], (module, other)


def test_there_are_no_import_cycles():
    graph = {module: set(imports(module, tree)) for module, tree in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_no_module_reaches_into_another():
    assert {module: found for module, tree in MODULES.items() if (found := trespasses(tree))} == {}


@pytest.mark.parametrize(
    "source", ["op._A", "op._A = 1", "Solver._solve(b)", "from .run import _X"]
)
def test_a_trespass_is_noticed(source):
    assert trespasses(ast.parse(source))


def test_the_tests_mirror_the_package():
    layers = {module[0].lstrip("_") for module in MODULES}
    packages = {module[0].lstrip("_") for module in MODULES if len(module) > 1}
    folders = {path.parent.name for path in (ROOT / "tests").rglob("test_*.py")}
    assert folders - layers == {"acceptance", "project", "release"}
    # These are tested through the backends and PETSc.
    assert packages - folders == {"foreign", "kernels", "ranks"}


def test_the_example_backend_needs_only_public_names():
    tree = ast.parse((ROOT / "examples/numpy_backend.py").read_text())
    sources = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert "gpmr_cy.backends" in sources
    assert not trespasses(tree) + [source for source in sources if "._" in source]


def test_importing_and_solving_load_no_optional_dependency(tmp_path):
    script = (
        "import sys, gpmr_cy as g; g.GPMRSolver(g.BlockOperator([[2]], [[1]])).solve([1], [1]);"
        "print(*{'cupy', 'gmpy2', 'jax', 'matplotlib', 'mpi4py', 'petsc4py', 'pyamg', 'torch',"
        "'tqdm'}"
        "& set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip()


def test_the_public_names_are_the_documented_ones():
    public = {name for name in vars(gpmr_cy) if not name.startswith("_")} - {
        "jax",
        "petsc",
        "torch",
    }
    assert public == set(gpmr_cy.__all__)
    reference = (ROOT / "docs/api.md").read_text().split()
    assert all(f"gpmr_cy.{name}" in reference for name in public)


def test_one_name_means_one_class():
    names = collections.Counter(
        node.name
        for module, tree in MODULES.items()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and module[0] != "_kernels"
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_control_code_does_not_look_at_communicators():
    """It asks its team, or the set-up."""
    for module, tree in MODULES.items():
        if module[0] in ("_blocks", "_partition", "_solver", "_strategy"):
            attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
            assert "comm" not in attributes, module
