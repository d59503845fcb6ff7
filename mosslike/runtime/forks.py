"""Forks of the command's process, which need no imports and no copy of the data.

Without them a search of Rochdale takes 11.3 s in place of 8.5, on two cores.
"""

from __future__ import annotations

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from mosslike.runtime.threads import one_thread

if TYPE_CHECKING:
    from multiprocessing.connection import Connection
    from multiprocessing.context import ForkContext

Made = TypeVar("Made")
_allowed = ContextVar("allowed", default=False)
# Or loky takes a filling memo for a leak. It reads this when it is imported.
NO_LEAKS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_PR_SET_PDEATHSIG = 1


def allow() -> None:
    """Let workers and figures be forked. The threads and open files of the process must be ours."""
    _allowed.set(True)
    os.environ.update(NO_LEAKS)


def fork_context() -> ForkContext | None:
    """What makes forks, where that is safe. macOS's own libraries break in one."""
    if sys.platform == "linux" and _allowed.get():
        # Python warns of any thread, even the idle ones of BLAS.
        warnings.filterwarnings("ignore", ".* use of fork", DeprecationWarning)
        return multiprocessing.get_context("fork")
    return None


def leave_to_parent() -> None:
    """Leave signals to the parent. A fork also dies with it, since it shares any folder's lock."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if fork_context():
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextmanager
def aside(task: Callable[[], Made]) -> Iterator[Callable[[], Made]]:
    """Begin a task, and give what waits for its result. Where there is no fork, it is done first.

    If it fails in the fork it is done again here, so that the error is raised as usual.
    """
    import loky

    context = fork_context()
    if context is None or loky.cpu_count() == 1:
        made = task()
        yield lambda: made
        return
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(task, sender))

    def result() -> Made:
        try:
            made, messages = receiver.recv()
        except (EOFError, OSError):
            return task()
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return made

    try:
        with sender, suppress(OSError):
            child.start()
        yield result
    finally:
        receiver.close()
        if child.pid is not None:
            child.kill()
            child.join()


def _answer(task: Callable[[], object], sender: Connection) -> None:
    try:
        leave_to_parent()
        with one_thread(), warnings.catch_warnings(record=True, action="default") as caught:
            made = task()
        sender.send((made, [each.message for each in caught]))
    finally:
        os._exit(0)
