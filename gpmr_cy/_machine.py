"""The cores and memory that this process may use, and running tasks on them."""

import contextlib
import contextvars
import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

from ._kernels import maps

_CGROUP = Path("/sys/fs/cgroup")
# Past `memory.high` a process is not killed, but is slowed to a crawl.
_MEMORY_LIMITS = "memory.max", "memory.high", "memory.limit_in_bytes"
# What cannot be dropped, as each version names it. Shared memory is otherwise counted with files.
_HELD = ("anon", "total_rss"), ("shmem", "total_shmem")
_NO_LIMIT = 2**62  # the first version writes a number near 2^63 for none
_THREAD_SPACE = 2**27  # address space that the C library maps to give a thread its stack and heap
_BLAS_SPACE = 80 * 2**20  # NumPy and SciPy each have an OpenBLAS, with a buffer of 32 MiB
_NO_BYTES, _FEW_BYTES = 2**22, 2**24
_forked = _has_blas_buffers = False
_blas_lock = threading.RLock()


def _after_fork() -> None:
    global _forked, _blas_lock
    _forked, _blas_lock = True, threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _words(path: str) -> list[str]:
    """Of one of the kernel's short files. Python's buffered files take longer to open."""
    try:
        file = os.open(path, os.O_RDONLY)
        try:
            return os.read(file, 2**16).decode(errors="replace").split()
        finally:
            os.close(file)
    except OSError:
        return []


def _control_groups(controller: str) -> list[str]:
    """This process's control groups and their ancestors, in either hierarchy."""
    return _groups_under(_CGROUP, tuple(_words("/proc/self/cgroup")), controller)


@functools.cache
def _groups_under(root: Path, membership: tuple[str, ...], controller: str) -> list[str]:
    groups = [root, root / controller]
    for line in membership:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups += [root / controllers / part for part in (own, *own.parents)]
    return list(dict.fromkeys(map(str, groups)))


@functools.cache
def _quota_cores() -> float:
    cores = math.inf
    for group in _control_groups("cpu"):
        quota = _words(f"{group}/cpu.max") or (
            _words(f"{group}/cpu.cfs_quota_us") + _words(f"{group}/cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores, max(1, int(quota[0]) // int(quota[1])))
    return cores


def _free_address_space() -> float:
    """Under `ulimit -v` and `ulimit -d`."""
    if sys.platform != "linux":  # elsewhere they are not enforced
        return math.inf
    import resource

    free = math.inf
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY and (pages := _words("/proc/self/statm")):
            free = min(free, limit - int(pages[field]) * resource.getpagesize())
    return max(free, 0)


def can_use_blas() -> bool:
    """OpenBLAS maps a buffer on first use, and exits or hangs if it cannot. So under a limit, it
    is made to do that while there is room."""
    global _has_blas_buffers
    if _has_blas_buffers or (free := _free_address_space()) == math.inf:
        return True
    if free > _BLAS_SPACE:
        np.linalg.inv(np.eye(2))
        scipy.linalg.lu_factor(np.eye(2))
        _has_blas_buffers = True
    return _has_blas_buffers


def require_blas() -> None:
    if not can_use_blas():
        raise MemoryError(
            f"dense linear algebra needs {_BLAS_SPACE >> 20} MiB of free address space; "
            "raise the limit of the process"
        )


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """For a little dense work. Once woken, the threads of BLAS spin against ours for 0.1 s."""
    require_blas()
    with _blas_lock, _pools().limit(limits=1):
        yield


def own_cores() -> set[int]:
    """Those that this thread is bound to; none where the system does not tell."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


@contextlib.contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """This thread, and those that it starts, may use these too, as far as the system allows."""
    before = own_cores()
    if is_wider := not cores <= before:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, cores | before)
    try:
        yield
    finally:
        if is_wider:
            os.sched_setaffinity(0, before)


def usable_threads(requested: int | None = None) -> int:
    """The threads for the kernels: one without OpenMP, or after a fork, where it hangs."""
    if _forked or not maps.OPENMP:
        return 1
    cores = len(own_cores()) or os.cpu_count() or 1
    # OpenMP aborts if it cannot start a thread.
    most = min(4 * cores, 1 + _free_address_space() / (2 * _THREAD_SPACE))
    if requested is not None:
        return int(min(requested, most))
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limit = int(setting) if setting.isdecimal() and int(setting) > 0 else cores
    return int(min(cores, limit, most, _quota_cores()))


@functools.cache
def _limit_files(group: str) -> list[str]:
    return [path for name in _MEMORY_LIMITS if os.path.exists(path := f"{group}/{name}")]


def free_memory() -> int:
    """Bytes to be had without swapping, or passing a container's or a process's limit."""
    meminfo = _words("/proc/meminfo")
    if "MemAvailable:" in meminfo:
        free = 1024 * int(meminfo[meminfo.index("MemAvailable:") + 1])
    elif hasattr(os, "sysconf"):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    else:
        free = 2**32
    for group in _control_groups("memory"):
        settings = (word for path in _limit_files(group) for word in _words(path))
        if limits := [int(word) for word in settings if word.isdigit() and int(word) < _NO_LIMIT]:
            stat = _words(f"{group}/memory.stat")
            usage = dict(zip(stat[::2], stat[1::2], strict=False))
            held = sum(int(usage.get(new, usage.get(old, 0))) for new, old in _HELD)
            free = min(free, min(limits) - held)
    return int(max(min(free, _free_address_space()), 0))


def has_room(count: int) -> bool:
    """For so many bytes. A few are not worth reading the system's files for."""
    if count <= _NO_BYTES:
        return True
    return count <= (free_memory() if count > _FEW_BYTES else _free_address_space())


def run_on_threads(task: Callable[[int], object], threads: int) -> None:
    """Run `task(0)` on the calling thread, and `task(i)` on others, in the caller's context."""
    errors: dict[int, BaseException] = {}
    contexts = [contextvars.copy_context() for _ in range(threads - 1)]

    def guarded(index: int) -> None:
        try:
            contexts[index - 1].run(task, index) if index else task(0)
        except BaseException as error:
            errors[index] = error

    maps.call_on_threads(guarded, threads)
    if errors:
        raise errors[min(errors)]
