"""Answer Ctrl-C and SIGTERM where it is safe to."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mosslike.runtime import deadline

_STOPS = (signal.SIGINT, signal.SIGTERM)
_postponed: list[tuple[Any, int]] = []  # signals that wait, each with its proper handler


@contextmanager
def _handled_by(
    handler: Callable[[int, Any], None], wanted: Callable[[Any], bool]
) -> Iterator[None]:
    numbers = _STOPS if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, handler) for n in numbers if wanted(signal.getsignal(n))}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


@contextmanager
def flagged(event: threading.Event = deadline.interrupt) -> Iterator[None]:
    """Let a signal that would raise ``KeyboardInterrupt`` set an event of :mod:`deadline`.

    A second signal raises at once, which reaches code that never checks.
    """

    def flag(_: int, __: Any) -> None:
        if event.is_set():
            raise KeyboardInterrupt
        event.set()

    try:
        with _handled_by(flag, lambda handler: handler is signal.default_int_handler), unmasked():
            yield
    finally:
        event.clear()


@contextmanager
def unmasked() -> Iterator[None]:
    """numba and its compiler turn a ``KeyboardInterrupt`` into another error; turn it back."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause is None or not isinstance(error, SystemError | RuntimeError):
            raise
        raise KeyboardInterrupt from None


@contextmanager
def deferred() -> Iterator[None]:
    """Hold back a signal until the block ends, so that it sees only consistent state."""
    caught: list[int] = []
    with _handled_by(lambda number, _: caught.append(number), callable):
        yield
    if caught:
        signal.raise_signal(caught[0])


@contextmanager
def postponed() -> Iterator[None]:
    """Hold back a signal until this block ends, or another such block within it begins or ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in _STOPS}

    def postpone(number: int, _: Any) -> None:
        _postponed.append((handlers[number], number))

    def is_proper(handler: Any) -> bool:
        return callable(handler) and getattr(handler, "__code__", None) is not postpone.__code__

    _deliver()
    try:
        with _handled_by(postpone, is_proper):
            yield
    finally:
        _deliver()


def _deliver() -> None:
    waiting, _postponed[:] = list(_postponed), []
    for handler, number in waiting:
        handler(number, None)


@contextmanager
def blocked() -> Iterator[None]:
    """Block the signals, so that a process started in the block cannot be hit as it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker as standard

    from loky.backend import resource_tracker

    for tracker in (standard, resource_tracker):  # starting one would lift the block
        tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
