import ast
import subprocess
import sys

from systems import ROOT

import gpmr_cy

LAYERS = [
    {"_extras", "_kernels", "_types"},
    {"_foreign", "_machine"},
    {"_teams"},
    {"_data"},
    {"_factors"},
    {"_backends"},
    {"_operators"},
    {"_methods"},
    {"_solver"},
    {"_config", "_files", "_hessenberg", "_partition", "petsc"},
    {"_studies", "gallery"},
    {"_cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    for path in (ROOT / "gpmr_cy").rglob("*.py"):
        parts = path.relative_to(ROOT / "gpmr_cy").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = (
                    [node.module.partition(".")[0]] if node.module else [a.name for a in node.names]
                )
                assert all(LEVEL[name] < LEVEL[parts[0]] for name in names), (path, names)


def test_importing_and_solving_load_no_optional_dependency(tmp_path):
    script = (
        "import sys, gpmr_cy as g; g.GPMRSolver(g.BlockOperator([[2]], [[1]])).solve([1], [1]);"
        "print(*{'cupy', 'gmpy2', 'matplotlib', 'mpi4py', 'petsc4py', 'tqdm'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip()


def test_the_public_names_are_the_documented_ones():
    public = {name for name in vars(gpmr_cy) if not name.startswith("_")} - {"petsc"}
    assert public == set(gpmr_cy.__all__)
    reference = (ROOT / "docs/api.md").read_text().split()
    assert all(f"gpmr_cy.{name}" in reference for name in public)
