"""The maps of the compiled kernels."""

from .._kernels import maps
from .._types import Array
from .arithmetic import Arithmetic
from .maps import Map, apply_in_turn, heaviest

_FEWEST = 3  # vectors: a pass for many takes as long as two for one


class CompiledMap(Map[Array]):
    def __init__(
        self, kernel: maps.Kernel, shape: tuple[int, int], work: float, serial: bool, width: int = 1
    ):
        self.kernel, self.shape, self.work = kernel, shape, work
        self.serial, self.width = serial, width

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        maps.apply(self.kernel, x, out, backend.threads)

    def apply_to_all(self, backend: Arithmetic[Array], xs: list[Array], outs: list[Array]) -> None:
        if len(xs) < _FEWEST:
            return super().apply_to_all(backend, xs, outs)
        maps.apply_to_all(self.kernel, xs, outs, backend.threads)

    def add_to(self, backend: Arithmetic[Array], x: Array, base: Array, out: Array) -> None:
        if isinstance(self.kernel, maps.Sparse):
            self.kernel.add_to(x, base, out, backend.threads)
        else:
            super().add_to(backend, x, base, out)


class CompiledChain(CompiledMap):
    """`second(first(x))`."""

    def __init__(self, first: CompiledMap, second: CompiledMap):
        super().__init__(
            maps.Chain(first.kernel, second.kernel),
            (second.shape[0], first.shape[1]),
            first.work + second.work,
            first.serial or second.serial,
            heaviest((first, second)).width,
        )
        self._parts = first, second

    def apply_to_all(self, backend: Arithmetic[Array], xs: list[Array], outs: list[Array]) -> None:
        if len(xs) < _FEWEST:
            return super().apply_to_all(backend, xs, outs)
        apply_in_turn(backend, *self._parts, xs, outs)
