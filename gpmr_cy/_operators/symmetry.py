"""Whether a system has the form that TriMR needs."""

from .._backends import Backend, Map
from .system import System

_ROUNDING = 200  # units of eps that two sides of an identity may differ by


def check_quasi_definite(system: System) -> None:
    """Raise `ValueError` unless `B = A^H` and each diagonal block is Hermitian and definite."""
    backend, remedy = system.backend, "; use GPMRSolver instead"
    if not _are_adjoint(backend, system.A, system.B):
        raise ValueError(f"TriMR needs B to be the conjugate transpose of A{remedy}")
    for side, block in enumerate(system.setup.blocks):
        given = None if block.is_zero else system.products[side]
        f = given or system.solve(side).solve
        if f and not _are_adjoint(backend, f, f, is_solve=not given):
            raise ValueError(f"TriMR needs a Hermitian {block.name}{remedy}")
        if any(backend.team.gathered(block.is_indefinite())):
            raise ValueError(f"TriMR needs a definite {block.name}{remedy}")


def _are_adjoint(backend: Backend, f: Map, g: Map, is_solve: bool = False) -> bool:
    """Test `x^H f(y) = g(x)^H y` on random vectors."""
    x, y = backend.random(f.shape[0]), backend.random(f.shape[1], seed=2)
    fy, gx = backend.applied([f], [y])[0], backend.applied([g], [x])[0]
    if not (size := backend.hypot(backend.norm(fy), backend.norm(gx))) > 0:
        return True
    backend.divide(fy, size)
    backend.divide(gx, size)
    left, right = backend.dots([(x, fy), (gx, y)])
    eps = max(backend.eps, 2.0**-52)  # the data may be symmetric only to double precision
    return bool(abs(left - right) <= (eps**0.5 if is_solve else _ROUNDING * eps))
