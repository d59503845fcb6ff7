"""Run tasks in this process, in local worker processes, or on any executor."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from mosslike.errors import (
    MosslikeError,
    OptionError,
    check_whole,
    on_command_line,
)
from mosslike.runtime import cache, dask, deadline, memory, signals

Task: TypeAlias = Callable[[], Any]
# A plan yields a round of tasks, and is sent their results, in order, when all are done.
Plan: TypeAlias = Generator[list[Task], list[Any], None]

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_WORKER_BYTES = 250 << 20  # for the libraries and the kernels, before any memo
_MOST_ON_WINDOWS = 60  # it waits on at most 63 handles at once, and loky needs three


@contextmanager
def pool(
    workers: int | None, executor: Any, most: int, memo: int = 0
) -> Iterator[futures.Executor | None]:
    """The executor to use, or ``None`` for this process. ``most`` tasks can run at once.

    ``executor`` is a ``concurrent.futures`` executor, a Dask client, or a Dask scheduler's address.
    By default there is a process per core, but no more than fit in memory with ``memo`` bytes each.
    """
    if workers is not None:
        check_whole("workers", workers, 1)
    if isinstance(executor, str):
        with dask.connect(executor) as client:
            yield dask.Cluster(client)
    elif hasattr(executor, "get_executor"):
        yield dask.Cluster(executor)
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise OptionError(f"expected an executor or a Dask address, not {executor!r}")
        yield executor
    else:
        import loky  # unlike multiprocessing, it does not import the caller's script again

        fitting = memory.available() // (_WORKER_BYTES + memo)
        count = min(workers or min(loky.cpu_count(), fitting), most)
        if sys.platform == "win32":
            count = min(count, _MOST_ON_WINDOWS)
        if count <= 1:
            yield None
            return
        if not cache.is_writable(cache.root()):
            with suppress(OSError):
                cache.spare_folder()
        environment = _ONE_THREAD | {
            "MOSSLIKE_CACHE": str(cache.root()),
            "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or loky takes a filling memo for a leak
        }
        local = loky.ProcessPoolExecutor(
            count, initializer=_serve, initargs=(os.getpid(), cache.spare_folders), env=environment
        )
        try:
            with signals.blocked():
                local.submit(int)
            yield local
        finally:
            local.shutdown(kill_workers=True)


class Timed:
    """A task that must end so many seconds from now, wherever and whenever it starts."""

    def __init__(self, task: Task, seconds: float) -> None:
        self._task, self._seconds, self._end = task, seconds, deadline.now() + seconds
        self._host = socket.gethostname()

    def __call__(self) -> Any:
        here = socket.gethostname() == self._host  # another machine has another clock
        with deadline.limit(self._end - deadline.now() if here else self._seconds):
            return self._task()


def carry_out(plans: Iterable[Plan], executor: futures.Executor | None) -> None:
    """Run plans side by side. A plan is never interrupted between two of its rounds.

    Waiting ends with the deadline or a signal, even if a worker never answers.
    """
    waiting: dict[Plan, list[Any]] = {}

    def advance(plan: Plan, results: Any) -> None:
        with signals.deferred():
            try:
                tasks = plan.send(results)
            except StopIteration:
                return
            if executor is not None:
                flags = on_command_line.get()
                tasks = [executor.submit(partial(_perform, task, flags)) for task in tasks]  # type: ignore[misc]
            waiting[plan] = tasks

    try:
        for plan in plans:
            advance(plan, None)
        while waiting:
            if executor is None:
                deadline.check()
                plan = next(iter(waiting))
                advance(plan, [task() for task in waiting.pop(plan)])
                continue
            pending = [f for group in waiting.values() for f in group if not f.done()]
            finished = [plan for plan, group in waiting.items() if all(f.done() for f in group)]
            if not finished:
                deadline.check()
                futures.wait(pending, timeout=0.2, return_when=futures.FIRST_COMPLETED)
            for plan in finished:
                advance(plan, [future.result() for future in waiting.pop(plan)])
    except Exception as error:
        if isinstance(error, futures.BrokenExecutor | futures.CancelledError) or (
            type(error).__name__ in ("KilledWorker", "FutureCancelledError", "CommClosedError")
        ):
            raise MosslikeError(
                "a worker process or the scheduler stopped, perhaps for lack of memory"
            ) from error
        if isinstance(error, ImportError) and error.name == "mosslike":  # on a worker
            raise OptionError(error.msg) from error
        raise
    finally:
        if executor is not None and not type(executor).__module__.startswith("loky"):
            for group in waiting.values():
                for future in group:
                    future.cancel()


def _perform(task: Task, flags: bool) -> Any:
    token = on_command_line.set(flags)
    try:
        return task()
    finally:
        on_command_line.reset(token)


def _serve(parent: int, spare_folders: list[Path]) -> None:
    """Leave signals to the parent, and do not outlive it."""

    def watch() -> None:
        import psutil  # on Windows, os.getppid() does not change when the parent dies

        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    memory.collect_rarely()
    cache.spare_folders[:] = spare_folders
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
