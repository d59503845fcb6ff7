"""Refuse work that would not fit in memory, before anything is allocated."""

from __future__ import annotations

import gc
from decimal import Decimal

from mosslike.errors import TooLargeError
from mosslike.runtime import cgroups

_ALWAYS_FITS = 64 << 20


def available() -> int:
    """Bytes this process may still take: the least of free memory, its cgroups and its ulimit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available, *cgroups.memory_left(used.rss)]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return max(min(limits), 0)


def require(size: int, what: str, advice: str) -> None:
    """Raise :class:`TooLargeError` unless ``size`` more bytes are available."""
    if size > _ALWAYS_FITS and size > (free := available()):
        raise TooLargeError(
            f"{what} needs about {_gigabytes(size)} of memory, "
            f"but {_gigabytes(free)} is available; {advice}"
        )


def spell_count(number: int) -> str:
    """Write an integer with separators, or in scientific notation if it is astronomical."""
    return f"{number:,}" if number < 10**13 else f"{Decimal(number):.1e}"


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:.1f} GB" if size < 10**11 else f"{spell_count(size // 10**9)} GB"


def collect_rarely() -> None:
    """Look for cyclic garbage less often, in a process that is mosslike's own.

    Importing and compiling make many lasting objects, which Python would examine again and again.
    """
    gc.set_threshold(30_000)
