"""Compile kernels with numba, and keep the machine code between runs."""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize

from mosslike.runtime import signals
from mosslike.runtime.cache import report_compiling
from mosslike.runtime.machine_code import Store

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
}


# numba notices a change only in a kernel's own file, not in the kernels that it calls, so the store
# is named after the contents of them all.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
store = Store(_SOURCES + numba.__version__.encode())
loaded: set[str] = set()  # the store's names for the kernels that this process has


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return store.folder


def file_name(title: str, key: object) -> str:
    """A name in the store that is particular to this processor, Python and NumPy."""
    return f"{title}-{hashlib.sha256(f'{key} {_platform()}'.encode()).hexdigest()[:24]}"


@cache
def _platform() -> str:
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    return f"{processor} {sys.version_info[:2]} {getattr(sys, 'abiflags', '')} {np.__version__}"


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """A file for each signature, in place of numba's index and numbered files.

    Those end in a crash when damaged, and two processes that save at once can take one number.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._title = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = file_name(self._title, sig)
        if (content := store.read(name)) is not None:
            target_context.refresh()
            signature, parts = pickle.loads(content)
            if signature == sig:
                loaded.add(name)
                return compiler.CompileResult._rebuild(target_context, *parts)
        report_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses, which hold only in this process
            store.write(name := file_name(self._title, sig), serialize.dumps((sig, cres._reduce())))
            loaded.add(name)


def _compiler(kept: bool = False, **options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(error_model="numpy", **options)(function)
        if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
            # An exception raised at just any moment of compiling is lost in a callback from LLVM.
            compiled.compile = signals.postponed()(compiled.compile)
            if kept:
                compiled._cache = _KernelCache(function)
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
