"""How a run's time is shared between its stages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from mosslike.runtime import deadline

# A run may overstay its limit by 10% and 15 s. Each stage ends by a share of that 10% and some of
# the seconds; the rest is for starting Python, drawing the figures and writing the files.
SEARCH, POLISH, VERIFY, SUMMARY, REPORT = (0, 0), (0.02, 1), (0.06, 3.5), (0.08, 4.5), (0.09, 6.5)
# Writing the edges takes longer among hundreds of variables, so the search then ends earlier.
_FREE_PAIRS, _SECONDS_PER_PAIR = 5_000, 1.2e-5


class TimeBudget:
    """The clock of one call of ``search`` or ``resume``. ``spent`` seconds went on the data."""

    def __init__(self, limit: float | None, spent: float, variables: int) -> None:
        self.began = deadline.now() - spent
        self._limit = deadline.UNHURRIED if limit is None else limit
        self._limit -= min(
            _SECONDS_PER_PAIR * max(math.comb(variables, 2) - _FREE_PAIRS, 0), self._limit / 2
        )
        self._end, self._reserved = self.began + self._limit, 0.0

    def elapsed(self) -> float:
        """The seconds since the call began."""
        return deadline.now() - self.began

    def share_used(self) -> float:
        """How much of the search's own time has gone."""
        return self.elapsed() / (self._limit - self._reserved)

    def left(self, stage: tuple[float, float]) -> float:
        """The seconds until a stage must end."""
        share, seconds = stage
        early = self._reserved if stage in (SEARCH, POLISH) else 0.0
        return self._end - early + share * self._limit + seconds - deadline.now()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave out of the time what is compiled in the block."""
        before = deadline.now()
        yield
        pause = deadline.now() - before
        self.began, self._end = self.began + pause, self._end + pause

    @contextmanager
    def shortened(self, share: float, reserved: float) -> Iterator[None]:
        """Allow the block a share of the time. Its search leaves a part to the later stages."""
        cut, limit = self._limit * (1 - share), self._limit * share
        self._end, self._limit, self._reserved = self._end - cut, limit, reserved * limit
        try:
            yield
        finally:
            if self._limit == limit:  # or a signal has cut it short
                self._end, self._limit, self._reserved = self._end + cut, limit + cut, 0.0

    def cut_short(self) -> None:
        """After a signal, leave the later stages only their fixed seconds."""
        self._reserved = 0.0
        self._end, self._limit = min(self._end, deadline.now() - VERIFY[1] / 2), 1e-9
