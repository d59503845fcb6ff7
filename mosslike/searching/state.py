"""Everything that a run has done so far: what a checkpoint holds, and a result is made from."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from mosslike.sampling.chain import Chain
from mosslike.sampling.draws import Draws
from mosslike.sampling.moss import Moss
from mosslike.sampling.settings import SEGMENT, Settings
from mosslike.structure.terms import Generators
from mosslike.table import Table

Weighted = list[tuple[Generators, float]]  # models with their log weights

# Why a criterion's search stopped.
TARGET, STEPS, TIME, INTERRUPT = "target", "steps", "time", "interrupt"
ENUMERATED, EXPLORED = "enumerated", "explored"


@dataclass
class CriterionRun:
    """The search under one criterion."""

    criterion: str
    method: str
    draws: Draws
    chains: list[Chain] = field(default_factory=list)
    searches: list[Moss] = field(default_factory=list)
    warmup: int = 0  # in segments
    moved: int = 0
    leaders: Weighted = field(default_factory=list)
    polished: Weighted = field(default_factory=list)  # the leaders after cooling and MOSS
    listed: Weighted = field(default_factory=list)  # the whole space, or MOSS's final list
    stop: str | None = None

    @property
    def segments(self) -> int:
        """How many segments each chain has run, warm-up included."""
        return self.chains[0].segments if self.chains else 0

    @property
    def steps(self) -> int:
        """Each chain's steps after warm-up, or the models explored by the longest MOSS search."""
        if self.searches:
            return max(search.expansions for search in self.searches)
        return max(self.segments - self.warmup, 0) * SEGMENT


@dataclass
class Run:
    """A search of one table. ``source`` says how to read the data again, if that is known."""

    table: Table
    settings: Settings
    source: dict[str, Any] | None = None
    tracks: dict[str, CriterionRun] = field(default_factory=dict)
    usage: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C stopped the search under any criterion."""
        return any(track.stop == INTERRUPT for track in self.tracks.values())
