"""Residuals so small that the rounding errors of computing them matter.

Those errors are about `eps |K| |z|`. Products with matrices can be done again with twice the
digits. Those with the user's operators cannot, so their errors remain as a doubt.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _foreign as foreign
from .._backends import Backend, Map, Resident
from .._data.arrays import as_doubles
from .._data.matrices import CsrMatrix, Matrix
from .._data.vectors import Input
from .._kernels import residuals
from .._types import Array, Pair, Real, Vector
from .demand import with_bits
from .rows import probe_values
from .system import Iterate, System

_SPARE_BITS = 64


class _Term(NamedTuple):
    """`shift * block @ vector` in one half. A block that is None is the identity."""

    shift: Any
    block: Resident | None
    product: Map | None
    vector: Vector

    @property
    def is_opaque(self) -> bool:
        return self.block is not None and not isinstance(self.block.operand, Matrix)


def _terms(system: System, iterate: Iterate, side: int) -> Iterator[_Term]:
    setup = system.setup
    coupling = setup.couplings.products[side], (system.A, system.B)[side]
    yield _Term(1, *coupling, iterate.solution[1 - side])
    if system.shifts[side] != 0:
        block = setup.blocks[side].resident, system.products[side]
        yield _Term(setup.shifts[side], *block, iterate.sums[side])


def rounding_errors(system: System, iterate: Iterate) -> tuple[Real, Real]:
    """The likely size of `eps |K| |z|`: of all the blocks, and of the operators alone.

    With random signs on the unknowns, the terms of a product no longer cancel.
    """
    backend, of_all, of_operators = system.backend, [], []
    for side in range(2):
        for term in _terms(system, iterate, side):
            values, unit = backend.in_doubles(term.vector)
            norms = []
            for seed in (1, 2):
                signed = values * probe_values(len(values), seed).astype(values.real.dtype)
                product = backend.applied([term.product], [backend.load(signed, "a probe")])
                norms.append(backend.norm(*product))
            of_all.append(2 * backend.eps * max(norms) * unit * abs(backend.scalar(term.shift)))
            if any(backend.team.gathered(term.is_opaque)):
                of_operators.append(of_all[-1])
    return backend.hypot(*of_all), backend.hypot(*of_operators)


def accurate_defect(system: System, iterate: Iterate, rhs: tuple[Input, Input]) -> Pair:
    """`K z - d` for the data as they were given, before any rounding to the working precision."""
    backend, halves = system.backend, []
    add_up = _in_pairs_of_doubles if backend.precision.is_native else _in_more_bits
    for side, given in enumerate(rhs):
        terms = [
            _Term(term.shift, None, None, *backend.applied([term.product], [term.vector]))
            if term.is_opaque
            else term
            for term in _terms(system, iterate, side)
        ]
        halves.append(backend.copy(backend.load(add_up(backend, terms, given), "a residual")))
    return halves[0], halves[1]


def _in_more_bits(backend: Backend, terms: list[_Term], rhs: Input) -> Any:
    wide = with_bits(backend, 2 * backend.precision.bits + _SPARE_BITS)
    vectors = [backend.export(term.vector) for term in terms]
    with wide.context():
        total = wide.zeros(len(rhs.array))
        wide.add(total, -1, wide.load(rhs.array, rhs.name))
        for term, vector in zip(terms, vectors, strict=True):
            product = None if term.block is None else term.block.on(wide)
            wide.add(
                total, wide.scalar(term.shift), *wide.applied([product], [wide.load(vector, "x")])
            )
        return wide.export(total)


def _in_pairs_of_doubles(backend: Backend, terms: list[_Term], rhs: Input) -> Array:
    size, is_complex = len(rhs.array), backend.precision.is_complex
    total = _Sum(size, is_complex)
    total.add_multiple(-1, foreign.on_host(rhs.array))
    for term in terms:
        product, vector = _Sum(size, is_complex), backend.on_host(term.vector)
        if term.block is not None and isinstance(term.block.operand, Matrix):
            product.add(term.block.operand.to_csr(), vector)
        else:
            product.add_multiple(1, vector)
        for part in product.parts():
            total.add_multiple(backend.scalar(term.shift), part)
    with np.errstate(all="ignore"):
        return np.asarray(np.add(*total.parts()), backend.dtype)


class _Sum:
    """A vector as `high + low`, each with a row for its real part and perhaps an imaginary one."""

    def __init__(self, size: int, is_complex: bool):
        self.high, self.low = np.zeros((2, 1 + is_complex, size))

    def add(self, matrix: CsrMatrix, x: Array) -> None:
        pattern = matrix.indptr, matrix.indices
        for i, values in enumerate(_real_parts(matrix.values)):
            for j, part in enumerate(_real_parts(x)):
                row, signed = (0, -part) if i + j == 2 else (i + j, part)  # i times i is -1
                residuals.add_product(*pattern, values, signed, self.high[row], self.low[row])

    def add_multiple(self, factor: complex, x: Array) -> None:
        self.add(CsrMatrix.diagonal("a multiple", np.full(len(x), factor)), x)

    def parts(self) -> list[Array]:
        rows = [np.ascontiguousarray(part.T) for part in (self.high, self.low)]
        return [part.view(complex if len(self.high) == 2 else float).ravel() for part in rows]


def _real_parts(array: Array) -> list[Array]:
    array = as_doubles(array)
    return [array.real, array.imag] if array.dtype.kind == "c" else [array]
