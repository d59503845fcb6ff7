"""Carry a run through its stages, so that it ends on time with something to report."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor

from mosslike.runtime import deadline, signals
from mosslike.runtime.workers import Plan, carry_out
from mosslike.searching import state
from mosslike.searching.allowance import POLISH, VERIFY
from mosslike.searching.pooling import pool_finds
from mosslike.searching.schedule import Driver
from mosslike.structure.terms import Generators

_GRACE = 0.5  # seconds for a worker to answer after its task's time is up


def conduct(driver: Driver, models: list[Generators] | None, executor: Executor | None) -> None:
    """Search under every criterion and pool the finds; then again for any that this refutes."""
    run = driver.run
    tracks, run.pooled = list(run.tracks.values()), len(run.tracks) == 1
    while tracks:
        stop = _attempt(driver, [driver.plan(track, models) for track in tracks], executor, POLISH)
        for track in tracks:
            track.stop = track.stop or stop
        if stop == state.INTERRUPT:  # the workers are still busy, so the ranking is left to us
            return
        shares = 1 if executor is None else run.settings.chains
        if _attempt(driver, [pool_finds(driver, shares)], executor, VERIFY):
            return
        tracks = [track for track in run.tracks.values() if driver.restart(track)]


def _attempt(
    driver: Driver, plans: Iterable[Plan], executor: Executor | None, stage: tuple[float, float]
) -> str | None:
    """Carry out some plans, and say what stopped them, if anything did."""
    try:
        with signals.flagged(), deadline.limit(driver.allowance.left(stage) + _GRACE):
            carry_out(plans, executor)
            if deadline.interrupt.is_set():
                raise KeyboardInterrupt
    except deadline.OutOfTime:
        return state.TIME
    except KeyboardInterrupt:
        driver.allowance.cut_short()
        driver.run.interrupted = True
        return state.INTERRUPT
    return None
