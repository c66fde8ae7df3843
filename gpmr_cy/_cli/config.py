"""`gpmr config`."""

import argparse

from .._config import show_config
from .._studies.self_check import check_table, checks

SUMMARY = "Show the versions, the kernels and the backends."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--check",
        action="store_true",
        help="run small solves on each available backend, and compare them with the CPU's",
    )


def run(arguments: argparse.Namespace) -> int:
    show_config()
    if not arguments.check:
        return 0
    found = list(checks())
    print(f"\n{check_table(found)}")
    return int(any(check.failure for check in found))
