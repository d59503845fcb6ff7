"""Run tasks in this process, in local worker processes, or on any executor."""

from __future__ import annotations

import os
import signal
import socket
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

from mosslike.errors import (
    MosslikeError,
    MosslikeWarning,
    OptionError,
    check_whole,
    on_command_line,
)
from mosslike.runtime import deadline, signals
from mosslike.runtime.cache import writable_folder
from mosslike.runtime.memory import collect_rarely

Task: TypeAlias = Callable[[], Any]
# A plan yields a round of tasks, and is sent their results, in order, when all are done.
Plan: TypeAlias = Generator[list[Task], list[Any], None]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def pool(workers: int | None, executor: Any, most: int) -> Iterator[futures.Executor | None]:
    """The executor to use, or ``None`` for this process. ``most`` tasks can run at once.

    ``executor`` is a ``concurrent.futures`` executor, a Dask client, or a Dask scheduler's address.
    """
    if workers is not None:
        check_whole("workers", workers, 1)
    if isinstance(executor, str):
        with _connect(executor) as client:
            yield _executor_of(client)
    elif hasattr(executor, "get_executor"):
        yield _executor_of(executor)
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise OptionError(f"expected an executor or a Dask address, not {executor!r}")
        yield executor
    else:
        import loky  # unlike multiprocessing, it does not import the caller's script again

        count = min(workers or loky.cpu_count(), most)
        if count <= 1:
            yield None
            return
        environment = _ONE_THREAD | {
            "MOSSLIKE_CACHE": str(writable_folder("libraries").parent),
            "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or loky takes a filling memo for a leak
        }
        local = loky.ProcessPoolExecutor(
            count, initializer=_serve, initargs=(os.getpid(),), env=environment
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


def _serve(parent: int) -> None:
    """Leave signals to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    collect_rarely()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if os.getppid() == parent or os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _executor_of(client: Any) -> futures.Executor:
    if not client.nthreads():
        message = "the Dask scheduler has no workers, so nothing will run until one joins"
        warnings.warn(message, MosslikeWarning, stacklevel=1)
    return client.get_executor(pure=False)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("a scheduler needs Dask: pip install 'mosslike[dask]'") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {address}: {error}") from None
