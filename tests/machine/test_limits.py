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


@needs_address_limits
def test_an_address_limit_bounds_memory_and_threads(tmp_path):
    after = "print(machine.free_memory() >> 20, machine.usable_threads(8))"
    done = under_limit(tmp_path, "from gpmr_cy import _machine as machine", 100, after)
    free, threads = map(int, done.stdout.split())
    assert 90 < free <= 100
    assert threads == 1
