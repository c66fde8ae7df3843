"""GPMR in compiled code, on the CPU backend and with matrices or factors for blocks.

`src/cycle.pyx` takes an ordinary cycle from its start to its solution. For anything else it hands
its state over to the definition, which finishes that cycle: a product that needs scaling, steps in
blocks, null vectors, or steps so long that the interpreter no longer matters.
"""

from collections.abc import Sequence
from typing import Self, cast

from .._backends import Backend, CpuBackend
from .._backends.compiled import CompiledMap
from .._backends.cpu_basis import CpuBasis
from .._cache import lazy
from .._kernels.cycle import Cycle
from .._operators.forms import StandardForm
from .._types import Pair, Real, Scalar
from .gpmr import GPMRMethod, X, Y
from .least_squares import NEARLY_NULL
from .rotations import DEPENDENT

_WORK = 1e7  # multiply-adds in one call, after which time limits and Ctrl-C are heard
_FEWEST_STEPS, _MOST_STEPS = 4, 32  # of one call
_RESERVED = 2**17  # entries of a basis that are allocated for one call


class CompiledGPMR(GPMRMethod):
    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        super().__init__(backend, sizes)
        self._kernel: Cycle | None = None  # for as long as the cycle is the kernel's
        self._rows, self._most_steps = sum(sizes), min(_RESERVED // max(*sizes, 1), _MOST_STEPS)

    @lazy
    def _storage(self) -> Cycle:
        backend, bases = self.backend, cast(tuple[CpuBasis, ...], tuple(self.bases))
        return Cycle(bases, backend.dtype, DEPENDENT * backend.eps, backend.threads)

    def start(self, form: StandardForm, steps: int) -> None:
        self.start_from(form, (form.b, form.c), steps)

    def start_from(self, form: StandardForm, rhs: Pair, steps: int) -> None:
        """A subclass of the backend gets the definition, since it may have changed a step."""
        A, B, self._kernel = form.A, form.B, None
        are_compiled = isinstance(A, CompiledMap) and isinstance(B, CompiledMap)
        self._maps, self._horizon, self.shifts = (A, B), steps, (form.lam, form.mu)
        self._work = 1 + A.work + B.work
        if are_compiled and type(self.backend) is CpuBackend and self._affordable_steps(0):
            for basis in self.bases:
                basis.limit = steps + 1
                basis.reserve(1)
            kernels = cast(CompiledMap, A).kernel, cast(CompiledMap, B).kernel
            if (kernel := self._storage).start(kernels, (A.work, B.work), rhs, self.shifts):
                self._kernel, self.steps, self.residual_norm = kernel, 0, kernel.residual_norm
                return
        self.beta_gamma = self.process.start((A, B), rhs, steps)
        self.project(form.lam, form.mu)

    def _affordable_steps(self, taken: int) -> int:
        """In the next call of the kernel; none if that would gain nothing."""
        work = self._work + 3 * (taken + 1 + _FEWEST_STEPS) * self._rows
        steps = self._most_steps if work * self._most_steps <= _WORK else int(_WORK / work)
        return steps if steps >= _FEWEST_STEPS else 0

    def run(self, target: Real, most: int) -> Sequence[Real]:
        if kernel := self._kernel:
            most = min(most, self._affordable_steps(self.steps))
            for basis, f in zip(self.bases, self._maps, strict=True):
                if self.steps and basis.prefers_blocks(f.work):
                    most = 0
                basis.reserve(min(basis.size + most, basis.limit, basis.length + 1), is_used=False)
            if norms := kernel.run(target, most):
                self.steps, self.residual_norm = kernel.taken, norms[-1]
                return norms
            self._hand_over()
        super().step()
        return [self.residual_norm]

    def step(self) -> None:
        self.run(0, 1)

    def take_back(self, steps: int) -> None:
        assert self._kernel
        self._kernel.back_to(self.steps - steps)
        self.steps, self.residual_norm = self._kernel.taken, self._kernel.residual_norm

    def _hand_over(self) -> None:
        kernel, self._kernel, residual_norm = self._kernel, None, self.residual_norm
        if not kernel:
            return
        self.beta_gamma, *steps = kernel.coordinates_by_step()
        self.process.resume(self._maps, self._horizon, steps)
        self.project(*self.shifts)
        self.S.resume(kernel.residual_norm, *kernel.projected())
        self.steps, self.residual_norm = len(steps), residual_norm
        sides = (side for h, f in steps for side, own in ((X, f), (Y, h)) if own is not None)
        for column, side in enumerate(sides):
            self.columns_of[side].append(column)

    def solution(self, scale: Real) -> Pair:
        return self._kernel.solution(scale) if self._kernel else super().solution(scale)

    def drop_null_vectors(self) -> Real:
        if self._kernel and self._kernel.growth() < self.backend.eps**-NEARLY_NULL:
            self.residual_norm = self.least_residual
            return self.residual_norm
        self._hand_over()
        return super().drop_null_vectors()

    def error(self, scale: Real) -> Pair | None:
        self._hand_over()
        return super().error(scale)

    def is_singular(self) -> bool:
        self._hand_over()
        return super().is_singular()

    def retreat(self, seen: Real) -> bool:
        self._hand_over()
        return super().retreat(seen)

    def shifted(self, lam: Scalar, mu: Scalar) -> Self:
        self._hand_over()
        return super().shifted(lam, mu)

    @property
    def least_residual(self) -> Real:
        """That of the minimiser, null vectors and all."""
        return (self._kernel or self.S).residual_norm

    @property
    def exhausted(self) -> bool:
        return self._kernel.exhausted if self._kernel else super().exhausted
