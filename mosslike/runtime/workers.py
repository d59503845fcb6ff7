"""Run tasks in this process, in local worker processes, or on any executor."""

from __future__ import annotations

import gc
import math
import multiprocessing
import os
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from mosslike.errors import (
    MosslikeError,
    OptionError,
    check_whole,
    on_command_line,
)
from mosslike.runtime import cache, dask, deadline, forks, memory, signals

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
            yield dask.executor_of(client)
    elif hasattr(executor, "get_executor"):
        yield dask.executor_of(executor)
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
        if count <= 1 or multiprocessing.current_process().daemon:  # which may have no children
            yield None
            return
        if not cache.is_writable(cache.root()):
            with suppress(OSError):
                cache.spare_folder()
        environment = _ONE_THREAD | forks.NO_LEAKS | {"MOSSLIKE_CACHE": str(cache.root())}
        local = loky.ProcessPoolExecutor(
            count,
            context=forks.fork_context(),
            initializer=_serve,
            initargs=(os.getpid(), list(cache.spare_folders)),
            env=environment,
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


@dataclass(eq=False)
class _Turn:
    """A plan's present round, and how long the workers have spent on the plan."""

    plan: Plan
    waiting: deque[Task] = field(default_factory=deque)
    begun: list[futures.Future[Any]] = field(default_factory=list)
    running: set[futures.Future[Any]] = field(default_factory=set)
    seconds: float = 0.0


def carry_out(plans: Iterable[Plan], executor: futures.Executor | None) -> None:
    """Run plans side by side. A plan is never interrupted between two of its rounds.

    A free worker goes to the plan that has had the least time, so that one with slow tasks cannot
    starve the others. Waiting ends with the deadline or a signal, even if a worker never answers.
    """
    turns, width = [_Turn(plan) for plan in plans], getattr(executor, "_max_workers", math.inf)

    def advance(turn: _Turn, results: Any) -> None:
        with signals.deferred():
            try:
                turn.waiting, turn.begun = deque(turn.plan.send(results)), []
            except StopIteration:
                turns.remove(turn)

    try:
        for turn in list(turns):
            advance(turn, None)
        clock = deadline.now()
        while turns:
            before, clock = clock, deadline.now()
            for turn in turns:
                turn.seconds += (clock - before) * len(turn.running)
                turn.running = {future for future in turn.running if not future.done()}
            running = [future for turn in turns for future in turn.running]
            free = len(running) < width or len(turns) == 1
            ready = [turn for turn in turns if (free if turn.waiting else not turn.running)]
            if not ready:
                deadline.check()
                futures.wait(running, timeout=0.2, return_when=futures.FIRST_COMPLETED)
            elif not (turn := min(ready, key=attrgetter("seconds"))).waiting:
                advance(turn, [future.result() for future in turn.begun])
            elif executor is None:
                deadline.check()
                results = [task() for task in turn.waiting]
                turn.seconds += deadline.now() - clock
                advance(turn, results)
            else:
                with signals.deferred():
                    task = partial(_perform, turn.waiting.popleft(), on_command_line.get())
                    turn.begun.append(future := executor.submit(task))
                    turn.running.add(future)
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
            for turn in turns:
                for future in turn.begun:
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
    gc.freeze()  # loky collects garbage once, which in a fork would copy every page
    cache.spare_folders[:] = spare_folders
    cache.on_compiling.set(None)  # a fork has its parent's listener, and its parent's threads
    threadpool_limits(1)
    forks.leave_to_parent()
    threading.Thread(target=watch, daemon=True).start()
