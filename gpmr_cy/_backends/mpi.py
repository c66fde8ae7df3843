"""The CPU kernels on each rank's own rows, with their sums added up through mpi4py."""

import dataclasses
import math
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np

from .._extras import missing_extra
from .._teams import Interrupted, MpiTeam
from .._types import Array, Scalar
from .arithmetic import Request
from .base import Backend
from .cpu import CpuBackend
from .cpu_basis import CpuBasis
from .maps import Job


class _DistributedBasis(CpuBasis):
    def __init__(self, backend: CpuBackend, length: int):
        super().__init__(backend, length)
        self.dimension = sum(backend.team.gathered(length))
        self._agreed_work: dict[float, float] = {}

    def prefers_blocks(self, product_work: float) -> bool:
        """Steps taken ahead have no reduction of their own to carry a request to stop."""
        if self.backend.request.interruptible:
            return False
        if product_work not in self._agreed_work:
            self._agreed_work[product_work] = max(self.backend.team.gathered(product_work))
        return super().prefers_blocks(self._agreed_work[product_work])


class MpiBackend(CpuBackend):
    team: MpiTeam
    distributes = True

    def __init__(self, request: Request):
        if not isinstance(request.team, MpiTeam):
            raise ValueError("the mpi backend needs an operator with a communicator: give comm")
        if not request.precision.is_native:
            raise ValueError("the mpi backend runs in single and double precision only")
        cores, self._neighbours = request.team.share_of_cores()
        threads = request.threads if request.chose_threads else min(request.threads, int(cores))
        interruptible = any(request.team.gathered(request.interruptible))
        super().__init__(
            dataclasses.replace(request, threads=max(1, threads), interruptible=interruptible)
        )

    @classmethod
    def missing(cls) -> str | None:
        return None if find_spec("mpi4py") else missing_extra("mpi4py", "mpi")

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.team.comm is not None

    def norm(self, x: Array) -> float:
        norms = self.team.gathered(super().norm(x))
        return math.hypot(*norms) if all(map(math.isfinite, norms)) else math.nan

    def dots(self, pairs: Sequence[tuple[Array, Array]]) -> list[Scalar]:
        local = np.array(super().dots(pairs), complex if self.precision.is_complex else float)
        return list(self._totals(local.view(float)).view(local.dtype).tolist())

    def inner_products(self, vectors: list[Array], others: list[Array]) -> Array:
        return Backend.inner_products(self, vectors, others)  # through `dots`, which adds them up

    def free_memory(self, beside: int) -> int:
        return min(self.team.gathered(super().free_memory(0) // self._neighbours + beside))

    def basis(self, length: int) -> CpuBasis:
        return _DistributedBasis(self, length)

    def add_up(self, bases: Sequence[CpuBasis]) -> None:
        if not bases:
            return
        sums = [basis.sums for basis in bases]
        totals = self._totals(np.concatenate(sums))
        for own, total in zip(
            sums, np.split(totals, np.cumsum(list(map(len, sums)))), strict=False
        ):
            own[:] = total

    def _totals(self, values: Array) -> Array:
        totals, reason = self.team.add_up(values)
        if reason:
            self.team.forget_requests()
            raise Interrupted(reason)
        return totals

    def apply(self, jobs: Sequence[Job[Array]]) -> None:
        """One after another, in the same order on every rank, since they may be collective."""
        Backend.apply(self, jobs)
