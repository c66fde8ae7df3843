"""The options that every solver takes, checked."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypedDict

import numpy as np

from .._backends.registry import check_backend_name
from .._cache import lazy
from .._data import numbers
from .._data.limits import check_amount, check_count
from .._data.precision import is_short_name, parse_bits
from .._operators.demand import Demand
from .._watch import Watch
from .._wording import argument
from .state import State

_ALIKE_ON_EVERY_RANK = (
    "rtol",
    "atol",
    "maxiter",
    "restart",
    "max_memory",
    "precision",
    "inner_precision",
    "backend",
    "scale",
    "recycle",
    "gather",
)


class OptionValues(TypedDict, total=False):
    rtol: Any
    atol: Any
    maxiter: int | None
    restart: int | None
    max_memory: float | None
    max_time: float | None
    precision: str | int | None
    inner_precision: str | int | None
    backend: str
    threads: int | None
    interface: bool | str
    scale: bool | str
    recycle: bool | int
    gather: bool | str
    callback: Callable[[State], object] | None
    on_restart: Callable[[State], object] | None
    progress: bool


@dataclass(frozen=True, kw_only=True)
class Options:
    rtol: Any = None
    atol: Any = 0
    maxiter: int | None = None
    restart: int | None = None
    max_memory: float | None = None
    max_time: float | None = None
    precision: str | int | None = None
    inner_precision: str | int | None = None
    backend: str = "auto"
    threads: int | None = None
    interface: bool | str = "auto"
    scale: bool | str = "auto"
    recycle: bool | int = False
    gather: bool | str = "auto"
    callback: Callable[[State], object] | None = None
    on_restart: Callable[[State], object] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_tolerances(self.rtol, self.atol)
        check_count(self.maxiter, argument("maxiter"), 0)
        check_count(self.restart, argument("restart"), 1)
        check_count(self.threads, argument("threads"), 1)
        if not isinstance(self.recycle, bool | np.bool_):
            check_count("None" if self.recycle is None else self.recycle, "recycle", 0)
        check_amount(self.max_memory, argument("max_memory"))
        check_amount(self.max_time, argument("max_time"))
        for name in ("precision", "inner_precision"):
            self._bits(name)
        check_backend_name(self.backend)
        for name in ("interface", "scale", "gather"):
            if (value := getattr(self, name)) not in (True, False, "auto"):
                raise ValueError(f"{name} must be True, False or 'auto', not {value!r}")
        for name in ("callback", "on_restart"):
            if (hook := getattr(self, name)) is not None and not callable(hook):
                raise TypeError(f"{name} must be callable, not {hook!r}")

    @lazy
    def bits(self) -> int | None:
        return self._bits("precision")

    @lazy
    def inner_bits(self) -> int | None:
        return self._bits("inner_precision")

    @lazy
    def demand(self) -> Demand:
        return Demand(
            backend=self.backend,
            bits=self.bits,
            threads=self.threads,
            interruptible=self.callback is not None or self.max_time is not None,
            names_short_type=any(map(is_short_name, (self.precision, self.inner_precision))),
            alike={name: getattr(self, name) for name in _ALIKE_ON_EVERY_RANK},
        )

    def as_arguments(self) -> str:
        """Those that were given, for a solver's `repr`."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return "".join(
            f", {one.name}={value!r}" for one, value in values if value is not one.default
        )

    def new_watch(self) -> Watch:
        """Its time runs from now."""
        return Watch.starting_now(self.max_time, self.progress, self.threads)

    def _bits(self, name: str) -> int | None:
        return None if (value := getattr(self, name)) is None else parse_bits(value, name)


def checked_options(owner: str, values: OptionValues) -> Options:
    if unknown := values.keys() - OptionValues.__annotations__.keys():
        raise TypeError(f"{owner} has no option {min(unknown)!r}")
    return Options(**values)


def check_tolerances(rtol: Any, atol: Any) -> None:
    if rtol is not None:
        _check_tolerance(rtol, argument("rtol"))
    _check_tolerance(atol, argument("atol"))


def _check_tolerance(value: Any, name: str) -> None:
    real, imag = numbers.parts(numbers.checked_scalar(value, name))
    if imag is not None or isinstance(value, bool):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if real < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")


def with_solutions(options: Options, convert: Callable[[Any], Any]) -> Options:
    """Its hooks get what `convert` makes of each solution."""

    def converted(hook: Callable[[State], object], state: State) -> object:
        figures = state.iteration, state.restarts, state.residual_norm
        return hook(State(*figures, lambda: convert(state.solution())))

    if not (options.callback or options.on_restart):
        return options
    hooks = options.callback, options.on_restart
    callback, on_restart = (hook and partial(converted, hook) for hook in hooks)
    return replace(options, callback=callback, on_restart=on_restart)
