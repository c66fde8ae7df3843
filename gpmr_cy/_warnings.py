"""Warnings that point at the user's own line."""

import inspect
import itertools
import traceback
import warnings


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """At the first line outside this package, however deep the work has gone."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in stack)
    depth = sum(1 for _ in itertools.takewhile(lambda name: name.startswith("gpmr_cy."), modules))
    warnings.warn(message, category, stacklevel=depth + 1)
