"""Ways to stop long work at a chosen point, with no use of the clock."""

import os
import subprocess
import sys

import pytest

from gpmr_cy._watch import Watch

needs_address_limits = pytest.mark.skipif(
    sys.platform != "linux" or "libasan" in os.environ.get("LD_PRELOAD", ""),
    reason="limits on the address space need Linux, and no sanitizer",
)

_LIMIT = """
import resource
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {} * 2**20,) * 2)
"""


def run_out_of_time(monkeypatch, activity, checks=0):
    """Any `max_time` now ends after that many checks in this phase. Returns those that follow."""
    seen, late = [], []

    def is_overdue(watch):
        if watch.deadline is None:
            return False
        if len(seen) > checks:
            late.append(watch.activity)
        elif watch.activity == activity:
            seen.append(activity)
        return len(seen) > checks

    monkeypatch.setattr(Watch, "is_overdue", property(is_overdue))
    return late


def under_limit(folder, before, mebibytes, after):
    """Run two scripts in a process, the second with only this much more address space."""
    script = before + _LIMIT.format(mebibytes) + after
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
