"""Compile kernels with numba, and keep the machine code between runs."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from mosslike.runtime.cache import report_compiling, writable_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Indexing with unsigned integers spares numba its test for negative indices, which would
# otherwise stop loops from being vectorised.
unsigned: Any = np.uint64
# A literal 0 is a type of its own, for which numba would compile each callee a second time.
signed: Any = np.int64
_INNER = {"fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept.

    numba notices a change only in a kernel's own file, not in the kernels that it calls, so the
    folder is named after the contents of them all.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = "kernels-" + hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    return writable_folder(name)


class _Watcher(event.Listener):  # type: ignore[misc]
    def on_start(self, event: Any) -> None:
        report_compiling()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Watcher())


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        # numba fixes a function's cache folder when it is decorated.
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            return cast(Function, numba.njit(error_model="numpy", **options)(function))
        finally:
            numba.config.CACHE_DIR = before

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _compiler(cache=True, no_cfunc_wrapper=True)(function)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It may add floats in any order."""
    return _compiler(**_INNER)(function)


def lean(function: Function) -> Function:
    """Like :func:`routine`, for one that allocates nothing and so need not count references."""
    return _compiler(_nrt=False, **_INNER)(function)


def inline(function: Function) -> Function:
    """Like :func:`lean`, for a few lines that must be compiled into each of their callers."""
    return _compiler(forceinline=True, _nrt=False, **_INNER)(function)
