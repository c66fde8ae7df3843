import os

import pytest
from interruptions import needs_address_limits, under_limit

from gpmr_cy import _machine as machine
from gpmr_cy._kernels import maps


@pytest.mark.skipif(not maps.OPENMP, reason="built without OpenMP")
def test_thread_count_honours_the_environment(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(machine, "_quota_cores", machine._quota_cores.__wrapped__)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert machine.usable_threads() == 16
    (tmp_path / "cpu.max").write_text("650000 100000\n")
    assert machine.usable_threads() == 6
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert (machine.usable_threads(), machine.usable_threads(5)) == (3, 5)
    assert machine.usable_threads(10**9) == 64


def test_free_memory_honours_a_container_limit(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    (tmp_path / "memory.max").write_text("5000\n")
    (tmp_path / "memory.stat").write_text("anon 1000\nfile 3000\n")
    assert machine.free_memory() == 4000


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": "6000", "memory.stat": "anon 1000\nfile 3000\nshmem 2000"},
        {"memory.max": "max", "memory.high": "4000", "memory.stat": "anon 1000"},
        {"memory.max": "4000", "memory.high": "9000", "memory.stat": "anon 1000"},
        {"memory.limit_in_bytes": "6000", "memory.stat": "total_rss 1000\ntotal_shmem 2000"},
    ],
)
def test_shared_memory_is_held_and_the_lower_limit_counts(files, monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    assert machine.free_memory() == 3000


@needs_address_limits
def test_every_public_call_explains_a_shortage(tmp_path):
    before = """
import numpy as np
from gpmr_cy import BlockOperator, GPMRSolver, gallery, gpmr, partition
C, d, m = gallery.convection_diffusion(900), np.ones(900**2), 400_000
op = BlockOperator.from_matrix(C, m)
A, B, M, N = op.A, op.B, op.M, op.N
split = partition(C, first=np.arange(900**2) < m)
calls = [
    lambda: BlockOperator(A, B, M, N), lambda: BlockOperator.from_matrix(C, m), lambda: op.T,
    lambda: op.replace(M=M, N=N), op.assemble, op.factorize, lambda: gpmr(C, d),
    lambda: partition(C), lambda: split.replace(C), lambda: GPMRSolver(op) @ d,
    lambda: GPMRSolver(op).solve_shifts(d[:m], d[m:], [(1, 2)]),
]
"""
    after = """
for call in calls:
    try:
        call()
    except MemoryError as error:
        print(error)
"""
    messages = under_limit(tmp_path, before, 4, after).stdout.splitlines()
    assert len(messages) >= 8
    assert all("Allow the process more memory" in message for message in messages), messages


@needs_address_limits
def test_an_address_limit_bounds_memory_and_threads(tmp_path):
    after = "print(machine.free_memory() >> 20, machine.usable_threads(8))"
    done = under_limit(tmp_path, "from gpmr_cy import _machine as machine", 100, after)
    free, threads = map(int, done.stdout.split())
    assert 90 < free <= 100
    assert threads == 1
