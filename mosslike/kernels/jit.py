"""Compile kernels with numba, and keep the machine code between runs."""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding

from mosslike.kernels.linking import inner_options
from mosslike.runtime import signals
from mosslike.runtime.cache import report_compiling
from mosslike.runtime.machine_code import Store

Function = TypeVar("Function", bound=Callable[..., Any])

# Indexing with unsigned integers spares numba its test for negative indices, which would
# otherwise stop loops from being vectorised.
unsigned: Any = np.uint64
# A literal 0 is a type of its own, for which numba would compile each callee a second time.
signed: Any = np.int64
_INTERNALS = (
    "caching.NullCache.load_overload",
    "caching.NullCache.save_overload",
    "codegen.CodeLibrary.has_dynamic_globals",
    "compiler.CompileResult._rebuild",
    "compiler.CompileResult._reduce",
    "serialize.dumps",
)
_INNER: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    **inner_options(),
}


# numba notices a change only in a kernel's own file, not in the kernels that it calls, so the store
# is named after the contents of them all.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
store = Store(_SOURCES + numba.__version__.encode())
loaded: set[str] = set()  # the store's names for the kernels that this process has


def file_name(title: str, key: object) -> str:
    """A name in the store that is particular to this processor, Python and NumPy."""
    return f"{title}-{hashlib.sha256(f'{key} {_platform()}'.encode()).hexdigest()[:24]}"


@cache
def _platform() -> str:
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES, numba.config.ENABLE_AVX, _host_features()
    python = sys.version_info[:2], getattr(sys, "abiflags", "")
    return f"{binding.get_process_triple()} {name} {features} {python} {np.__version__}"


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on some systems
        return ""


class _KernelCache:
    """A file for each signature, in place of numba's index and numbered files.

    Those end in a crash when damaged, and two processes that save at once can take one number.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._title = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def __getattr__(self, name: str) -> Any:
        return getattr(numba.core.caching.NullCache(), name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = file_name(self._title, sig)
        if (content := store.read(name)) is not None:
            target_context.refresh()
            signature, parts = pickle.loads(content)
            if signature == sig:
                loaded.add(name)
                return numba.core.compiler.CompileResult._rebuild(target_context, *parts)
        report_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses, which hold only in this process
            content = numba.core.serialize.dumps((sig, cres._reduce()))
            store.write(name := file_name(self._title, sig), content)
            loaded.add(name)


def _has_internals(compiled: Any) -> bool:
    """Whether numba still has the private parts that :class:`_KernelCache` needs."""
    try:
        attrgetter(*_INTERNALS)(numba.core)
        return isinstance(compiled._cache, numba.core.caching.NullCache)
    except AttributeError:
        return False


def _compiler(kept: bool = False, **options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(error_model="numpy", **options)(function)
        if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
            # An exception raised at just any moment of compiling is lost in a callback from LLVM.
            compiled.compile = signals.postponed()(compiled.compile)
            if kept and _has_internals(compiled):
                compiled._cache = _KernelCache(function)
            elif kept:
                with suppress(RuntimeError):  # it has nowhere to write
                    compiled.enable_caching()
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
