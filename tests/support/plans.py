"""Solves whose status, plan and iterations are recorded for a release.

Run as a script under that release, it prints the record.
"""

import json
import warnings
from functools import partial

import numpy as np
import scipy.sparse
from systems import SHARED, shared

from gpmr_cy import GPMRSolver, gallery, partition, read_matrix

SMALL = {
    "partitioned": partial(gallery.partitioned, 40),
    "red-black": partial(gallery.red_black, 40),
    "oseen": partial(gallery.oseen, 24),
    "stokes": partial(gallery.stokes, 14, 3),
    "darcy": partial(gallery.darcy, 40),
    "biot": partial(gallery.biot, 30),
    "thermoelastic": partial(gallery.thermoelastic, 12, 3),
    "control": partial(gallery.control, 40),
    "cahn-hilliard": partial(gallery.cahn_hilliard, 30),
    "helmholtz": partial(gallery.helmholtz, 40),
    "quasi-definite": gallery.quasi_definite,
}
OPTIONS = {
    "defaults": {},
    "no adapting": {"adapt": False},
    "no scaling": {"scale": False},
    "no interface": {"interface": False},
    "restart": {"restart": 20},
    "keep": {"restart": 20, "keep": 8},
    "maxiter": {"maxiter": 5},
    "max_memory": {"max_memory": 10**7},
    "single": {"precision": "single", "rtol": 1e-4},
    "mixed": {"inner_precision": "single"},
    "recycle": {"recycle": True},
}
USES = "second solve", "columns", "transpose", "new values", "named amg", "named schur"


def solved(op, b, c, **options):
    return GPMRSolver(op, **{"rtol": 1e-8, "maxiter": 600, **options}).solve(b, c)


def with_options(problem, options):
    found = SMALL[problem]()
    return solved(found.operator, found.b, found.c, **OPTIONS[options])


def in_use(problem, use):
    found = SMALL[problem]()
    op, b, c = found.operator, found.b, found.c
    if use.startswith("named"):
        solves = {"M_solve": "amg"} if use == "named amg" else {"N_solve": "schur"}
        return solved(op.replace(**solves), b, c)
    if use == "columns":
        d = op @ np.random.default_rng(0).standard_normal((op.shape[0], 4))
        return solved(op, *np.split(d, [len(b)]))
    solved(op, b, c)
    op = {"transpose": op.T, "new values": op.replace(A=1.01 * op.A)}.get(use, op)
    return solved(op, *np.split(op @ np.r_[found.y, found.x], [len(b)]))


def at_full_size(name):
    found = gallery.problem(name)
    return solved(found.operator, found.b, found.c)


def stored(relative):
    """In its own fields, or else as `partition` splits it."""
    first = rhs = None
    if relative.endswith(".npz"):
        arrays = np.load(shared(relative))
        K = scipy.sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]))
        first, rhs = arrays.get("first"), arrays.get("rhs")
    else:
        K = read_matrix(shared(relative))
    d = K @ np.sin(np.arange(K.shape[0])) if rhs is None else rhs.ravel()
    split = partition(K, first=first)
    return solved(split.operator, *split.split(d))


def outcome(case):
    """`case` is a kind, a colon, and its arguments with commas between them."""
    kind, _, rest = case.partition(": ")
    solve = {"options": with_options, "use": in_use, "gallery": at_full_size, "shared": stored}[
        kind
    ]
    with warnings.catch_warnings(action="ignore"):
        try:
            result = solve(*rest.split(", "))
        except ValueError:
            return ["ValueError", "", 0]
    return [result.status.value, result.strategy, result.iterations]


def cases():
    yield from (f"options: {problem}, {options}" for problem in SMALL for options in OPTIONS)
    yield from (f"use: {problem}, {use}" for problem in SMALL for use in USES)
    yield from (f"gallery: {name}" for name in gallery.NAMES)
    bisected = (f"matrices/{path.stem}.mtx.gz" for path in SHARED.glob("matrices/splits/*.txt"))
    systems = (path.relative_to(SHARED).as_posix() for path in SHARED.glob("*/*.npz"))
    yield from (f"shared: {relative}" for relative in sorted([*bisected, *systems]))


if __name__ == "__main__":
    lines = (f"{json.dumps(case)}: {json.dumps(outcome(case))}" for case in cases())
    print("{\n" + ",\n".join(lines) + "\n}")
