"""Refuse to begin a call that cannot be stopped, if it would run past the deadline."""

from __future__ import annotations

from mosslike.runtime import deadline

FLOPS = 2e10  # multiply-adds a second in BLAS, on one modest core
_BRIEF = 1.0  # seconds by which a call may overrun


def afford(seconds: float) -> None:
    """Raise :class:`~mosslike.runtime.deadline.OutOfTime` unless about so much time is left."""
    deadline.check()
    if seconds > deadline.remaining() + _BRIEF:
        raise deadline.OutOfTime


def afford_factoring(size: int) -> None:
    """:func:`afford` the Cholesky factorisation of a matrix with so many rows."""
    afford(size**3 / 6 / FLOPS)
