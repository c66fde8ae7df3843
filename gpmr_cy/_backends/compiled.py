"""The maps of the compiled kernels."""

from .._kernels import maps
from .._types import Array
from .arithmetic import Arithmetic
from .maps import Map


class CompiledMap(Map[Array]):
    def __init__(self, kernel: maps.Kernel, shape: tuple[int, int], work: float, serial: bool):
        self.kernel, self.shape, self.work, self.serial = kernel, shape, work, serial

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        maps.apply(self.kernel, x, out, backend.threads)

    def add_to(self, backend: Arithmetic[Array], x: Array, base: Array, out: Array) -> None:
        if isinstance(self.kernel, maps.Sparse):
            self.kernel.add_to(x, base, out, backend.threads)
        else:
            super().add_to(backend, x, base, out)
