"""Everything that a run has done so far: what a checkpoint holds, and a result is made from."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from mosslike.fitting.penalties import Score
from mosslike.sampling.chain import Chain
from mosslike.sampling.draws import Draws
from mosslike.sampling.moss import Moss
from mosslike.sampling.settings import SEGMENT, Settings
from mosslike.sampling.target import Exclusions
from mosslike.sampling.top_models import TopModels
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
    leaders: Weighted = field(default_factory=list)
    polished: Weighted = field(
        default_factory=list
    )  # with the finds of MOSS, the scan and other criteria
    listed: Weighted = field(default_factory=list)  # the whole space, or MOSS's final list
    stop: str | None = None
    proposals: int | None = 0  # in sampling, by moves that reach any model; None if not recorded
    exclusions: Exclusions = field(default_factory=Exclusions)
    restarts: int = 0  # from a better model that was found by other means
    scanned: bool = True  # False if a run's end came before it had looked by those means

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

    def found(self, size: int) -> Weighted:
        """The models with the best ``size`` distinct log weights, however they were found."""
        return TopModels(size, [*self.polished, *self.leaders]).ranked()


@dataclass
class Run:
    """A search of one table. ``source`` says how to read the data again, if that is known."""

    table: Table
    settings: Settings
    source: dict[str, Any] | None = None
    tracks: dict[str, CriterionRun] = field(default_factory=dict)
    usage: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    scores: dict[Generators, Score] = field(default_factory=dict)  # of the best, with exact faces
    pooled: bool = (
        True  # False if its end came before every criterion had weighed the others' finds
    )
    interrupted: bool = False  # whether a signal ended this sitting; it is not stored
