"""The terms on which long work runs: its deadline, its threads, and the display of its phases.

A public call activates a watch, and whatever it sets up finds that with `current`. Long loops
call `check`, in Python or from a kernel. That is also where Python gets to handle Ctrl-C.
"""

import contextlib
import contextvars
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

from . import _machine as machine
from ._wording import argument

T = TypeVar("T")

FEW_ENTRIES = 10_000  # they are dealt with before a second thread gets going


class OutOfTimeError(TimeoutError):
    """`max_time` ran out before there was anything to return."""


class _AbandonedError(Exception):
    """A task that ran beside this one has failed."""


class Watch:
    """`deadline` is by `time.perf_counter`. If `threads` is None, the machine is asked when they
    are first needed, for those that were `requested`."""

    activity: str | None = None
    _bar: Any = None
    _failures: Sequence[BaseException] = ()

    def __init__(
        self,
        deadline: float | None = None,
        shows_progress: bool = False,
        threads: int | None = 1,
        requested: int | None = None,
    ):
        self.deadline, self.shows_progress = deadline, shows_progress
        self._threads, self._requested = threads, requested

    @classmethod
    def starting_now(
        cls, max_time: float | None = None, progress: bool = False, threads: int | None = None
    ) -> Self:
        deadline = None if max_time is None else time.perf_counter() + max_time
        return cls(deadline, bool(progress), None, threads)

    @property
    def threads(self) -> int:
        self._threads = self._threads or machine.usable_threads(self._requested)
        return self._threads

    def copy(self, threads: int | None = None) -> "Watch":
        """On as many threads, unless those are given. It may be changed further."""
        other = Watch(self.deadline, self.shows_progress, threads or self.threads)
        other.activity, other._bar, other._failures = self.activity, self._bar, self._failures
        return other

    @property
    def is_overdue(self) -> bool:
        return self.deadline is not None and time.perf_counter() >= self.deadline

    @property
    def seconds_left(self) -> float:
        return math.inf if self.deadline is None else self.deadline - time.perf_counter()

    def check(self, steps: float = 0) -> None:
        """Raise if the work is to stop; otherwise count these steps of the phase as done."""
        if self._failures:
            raise _AbandonedError
        if self.is_overdue:
            raise OutOfTimeError(
                f"{argument('max_time')} ran out while {self.activity or 'setting up'}"
            )
        if (bar := self._bar) is not None:
            bar.update(steps if bar.total is None else min(steps, 0.99 * bar.total - bar.n))

    def active(self) -> "_Active":
        return _Active(self)


class _Active:
    def __init__(self, watch: Watch):
        self._watch = watch

    def __enter__(self) -> Watch:
        self._token = _current.set(self._watch)
        return self._watch

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)


_current: contextvars.ContextVar[Watch] = contextvars.ContextVar("watch")


def current() -> Watch:
    return _current.get(None) or Watch.starting_now()


def check() -> None:
    if (watch := _current.get(None)) is not None:
        watch.check()


def paced(items: Iterable[T], every: int = 2**16) -> Iterator[T]:
    """The items, with a check after each so many; so a few are never cut short."""
    for count, item in enumerate(items):
        if count and not count % every:
            check()
        yield item


def new_bar(description: str, total: float | None) -> Any:
    """A line on standard error; without a total it shows only the time."""
    from tqdm import tqdm

    tqdm = type("tqdm", (tqdm,), {"monitor_interval": 0})  # no watchdog thread
    layout = "{desc}: {elapsed}" if total is None else "{l_bar}{bar}| {elapsed}{postfix}"
    return tqdm(total=total, desc=description, miniters=0, bar_format=layout)


@contextlib.contextmanager
def phase(activity: str, steps: float | None = None) -> Iterator[None]:
    """A named stretch of work, of about these steps. One inside another is just part of it."""
    watch = current()
    if watch.activity:
        yield
        return
    bar = new_bar(activity, steps) if watch.shows_progress else None
    try:
        inner = watch.copy()
        inner.activity, inner._bar = activity, bar
        with inner.active():
            yield
        if bar is not None and steps:
            bar.update(steps - bar.n)
    finally:
        if bar is not None:
            bar.close()


def side_by_side(tasks: Sequence[Callable[[], T]], entries: float = math.inf) -> list[T]:
    """Run independent tasks, each on one of the watch's threads. If one fails, the rest stop.

    With few `entries` to work on, they run in turn.
    """
    if entries < FEW_ENTRIES or len(tasks) < 2 or (watch := current()).threads < 2:
        return [task() for task in tasks]
    failures: list[BaseException] = []
    (alone := watch.copy(threads=1))._failures = failures
    queue, results = iter(enumerate(tasks)), {}
    busy = [threading.Lock() for _ in range(min(watch.threads, len(tasks)))]

    def work(thread: int) -> None:
        try:
            with busy[thread], alone.active():
                for index, task in queue:
                    if not failures:
                        results[index] = task()
            for lock in busy if thread == 0 else ():
                with lock:  # wait here, where Ctrl-C is heard, and not at OpenMP's barrier
                    pass
        except BaseException as error:
            failures.append(error)

    contexts = [contextvars.copy_context() for _ in busy]  # messages are worded for the caller
    machine.run_on_threads(lambda thread: contexts[thread].run(work, thread), len(busy))
    if failures:
        interrupts = (error for error in failures if not isinstance(error, Exception))
        try:
            raise next(interrupts, failures[0])
        finally:
            del interrupts
            failures.clear()  # or the error and its frames would hold on to each other
    return [results[index] for index in range(len(tasks))]
