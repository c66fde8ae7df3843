"""Parsing the command line, and turning every failure into one line and an exit status."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._config import version
from .._factors.memory import FactorsTooLargeError
from .._wording import spelling
from . import compare, config, demo, precision, reproduce, solve

BAD_INPUT, INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any):
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that --mu -1e-3 is a value

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gpmr",
        description="Solve 2x2 block linear systems with GPMR.",
        epilog="Exit status: 0 converged, 1 not converged, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"gpmr-cy {version()}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for module in (solve, demo, compare, reproduce, precision, config):
        name, summary = module.__name__.rpartition(".")[2], module.SUMMARY
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"gpmr: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@spelling({"x0 and y0": "-o and --x0"}, is_command=True)
def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings(record=True, action="default") as caught:
            arguments = _parser().parse_args(argv)
            status: int = arguments.run(arguments) or 0
        for warning in caught or ():
            _say("warning", warning.message)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, TypeError, ImportError) as error:
        _say("error", error)
    except FactorsTooLargeError as error:
        _say("error", error)
    except MemoryError:
        _say("error", "out of memory; try --restart or --max-memory, or a larger machine")
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return INTERRUPTED
    return BAD_INPUT
