"""The ranks of an MPI communicator as a team.

Requests to stop and errors travel with the sums that the ranks add up anyway, so they cost no
reduction of their own, and no rank is left waiting for one that has given up.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from .._extras import require
from .._foreign import is_petsc
from .._types import Array
from .team import Team

T = TypeVar("T")
_REASONS = 4


def _kind(error: BaseException) -> type[BaseException]:
    """What the other ranks raise. Our own errors keep their type, since callers act on it."""
    if type(error).__module__.startswith("gpmr_cy"):
        return type(error)
    kinds = (ValueError, TypeError, MemoryError)
    return next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)


def communicator(comm: Any, A: Any) -> Any:
    """The mpi4py communicator that was given, or that a parallel PETSc matrix implies."""
    if comm is None and is_petsc(A, "Mat") and A.getComm().getSize() > 1:
        comm = A.getComm()
    if comm is None:
        return None
    MPI = require("mpi4py.MPI", "mpi")
    comm = comm.tompi4py() if is_petsc(comm, "Comm") else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}")
    return comm


_ALONE = Team()


def team_of(comm: Any) -> Team:
    return _ALONE if comm is None else MpiTeam(comm)


class MpiTeam(Team):
    is_alone = False

    def __init__(self, comm: Any):
        self.comm = comm
        self.rank = comm.Get_rank()
        self.is_first = self.rank == 0
        self._reason = 0
        self._error: BaseException | None = None

    @property
    def size(self) -> int:
        return int(self.comm.Get_size())

    def gathered(self, value: T) -> list[T]:
        """Also raises the pending error of any rank."""
        error, self._error = self._error, None
        report = (_kind(error), str(error) or repr(error)) if error else None
        values, reports = zip(*self.comm.allgather((value, report)), strict=True)
        if error:
            raise error
        for rank, report in enumerate(reports):
            if report:
                raise report[0](f"on rank {rank}: {report[1]}")
        return list(values)

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._error = self._error or error

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        with self.deferred():
            yield
        self.gathered(None)

    def request_stop(self, reason: int) -> int:
        self._reason = max(self._reason, reason)
        return 0

    def agree_to_stop(self, reason: int) -> int:
        pending, self._reason = self._reason, 0
        return max(self.gathered(max(reason, pending)))

    def add_up(self, values: Array) -> tuple[Array, int]:
        """The sums of `values` over the ranks, in one reduction, and any reason to stop."""
        own = np.zeros(len(values) + _REASONS + 1)
        own[: len(values)] = values
        own[len(values) + self._reason] = 1
        own[-1] = self._error is not None
        totals = np.empty_like(own)
        self.comm.Allreduce(own, totals)
        if totals[-1]:
            self.gathered(None)
        return totals[: len(values)], int(np.flatnonzero(totals[len(values) : -1])[-1])

    def forget_requests(self) -> None:
        self._reason = 0

    def share_of_cores(self) -> tuple[float, int]:
        """The cores that this rank can call its own, and the ranks on its machine."""
        machine = require("mpi4py.MPI", "mpi").Get_processor_name()
        has_affinity = hasattr(os, "sched_getaffinity")
        own = os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))
        neighbours = [cores for name, cores in self.gathered((machine, own)) if name == machine]
        return sum(1 / sum(core in cores for cores in neighbours) for core in own), len(neighbours)
