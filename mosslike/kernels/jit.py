"""Compile kernels with numba, and keep the machine code between runs."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np

from mosslike.kernels.linking import inner_options
from mosslike.runtime import signals
from mosslike.runtime.cache import kernel_folder, report_compiling, seal

Function = TypeVar("Function", bound=Callable[..., Any])

# Indexing with unsigned integers spares numba its test for negative indices, which would
# otherwise stop loops from being vectorised.
unsigned: Any = np.uint64
# A literal 0 is a type of its own, for which numba would compile each callee a second time.
signed: Any = np.int64
_INNER: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    **inner_options(),
}


@cache
def folder() -> Path:
    """Where numba keeps the kernels.

    It notices a change only in a kernel's own file, and not in those that it calls, so the folder
    is named after them all. It also tells one installation from another.
    """
    sources = sorted(Path(__file__).parent.glob("*.py"))
    stamps = [(path, path.stat().st_mtime, path.read_bytes()) for path in sources]
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return kernel_folder(hashlib.sha256(repr((stamps, versions)).encode()).hexdigest()[:16])


def _keep(compiled: Any) -> None:
    """Turn on numba's cache for one function, and seal what it writes there."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder())
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    load_or_compile, place = compiled.compile, Path(compiled.stats.cache_path)
    files = f"{compiled.py_func.__module__.rpartition('.')[2]}.{compiled.__name__}-*.nb"

    def sealing(signature: Any) -> Any:
        if not any(place.glob(f"{files}c")):
            report_compiling()
        misses = compiled.stats.cache_misses.total()
        with suppress(OSError):  # the disk is full, but the kernel has been compiled
            load_or_compile(signature)
            if compiled.stats.cache_misses.total() > misses:
                seal(place.glob(f"{files}[ic]"))
        return load_or_compile(signature)

    compiled.compile = sealing


def _compiler(kept: bool = False, **options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(error_model="numpy", **options)(function)
        if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
            if kept:
                with suppress(OSError, RuntimeError):  # there is nowhere to write
                    _keep(compiled)
            # An exception raised at just any moment of compiling is lost in a callback from LLVM.
            compiled.compile = signals.postponed()(compiled.compile)
        return cast(Function, compiled)

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _compiler(kept=True, no_cfunc_wrapper=True)(function)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It may add floats in any order."""
    return _compiler(**_INNER)(function)


def lean(function: Function) -> Function:
    """Like :func:`routine`, for one that allocates nothing and so need not count references."""
    return _compiler(_nrt=False, **_INNER)(function)


def inline(function: Function) -> Function:
    """Like :func:`lean`, for a few lines that must be compiled into each of their callers."""
    return _compiler(forceinline=True, _nrt=False, **_INNER)(function)
