"""Loops that may run long: they can be interrupted, and show progress once they prove slow."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mosslike.runtime import deadline
from mosslike.runtime.progress import Progress

Item = TypeVar("Item")
_wanted: ContextVar[bool | None] = ContextVar("_wanted", default=None)
_QUIET_SECONDS = 1.0


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[None]:
    """Turn the bars on or off. With None they show only on a terminal or in a notebook."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def tracked(items: Collection[Item], text: str) -> Iterator[Item]:
    """The items, with a bar that names the work in ``text`` after its first second."""
    start, bar = deadline.now(), None
    with ExitStack() as stack:
        for done, item in enumerate(items):
            deadline.check()
            if bar is None and deadline.now() - start > _QUIET_SECONDS:
                bar, before = stack.enter_context(Progress(_wanted.get())), done
            if bar is not None:  # the bar reckons the time left from its own start
                bar.set((done - before) / (len(items) - before), text)
            yield item
