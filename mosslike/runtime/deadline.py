"""Stop long work at a safe point, when its time is up or the user has asked.

Any loop that can run for more than a moment calls :func:`check`. Outside :func:`limit` and
:func:`mosslike.runtime.signals.flagged` that does nothing.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_end: ContextVar[float] = ContextVar("end", default=math.inf)
# Set by a signal handler. An exception raised there could surface inside numba, as a SystemError.
interrupt = threading.Event()
# The same, where a signal should only make every limit run out.
hurry = threading.Event()
UNHURRIED = 1e9  # seconds, for a limit that only a signal can bring to an end


class OutOfTime(Exception):
    """The time allowed by :func:`limit` has passed. Whoever set the limit catches this."""


def now() -> float:
    """The clock, in seconds. Everything that a limit depends on reads it here."""
    return time.monotonic()


@contextmanager
def limit(seconds: float) -> Iterator[None]:
    """Allow the block so many seconds, or less if an outer limit comes first."""
    token = _end.set(min(_end.get(), now() + seconds))
    try:
        yield
    finally:
        _end.reset(token)


def remaining() -> float:
    """The seconds left, which may be negative or infinite."""
    end = _end.get()
    return -math.inf if hurry.is_set() and end < math.inf else end - now()


def is_due() -> bool:
    """Whether :func:`check` would raise, for a callback that must not."""
    return interrupt.is_set() or remaining() <= 0


def check() -> None:
    """Raise ``KeyboardInterrupt`` after a flagged signal, or :class:`OutOfTime` past the limit."""
    if interrupt.is_set():
        raise KeyboardInterrupt
    if remaining() <= 0:
        raise OutOfTime
