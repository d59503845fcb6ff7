"""Everything that a run has done so far: what a checkpoint holds, and a result is made from."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mosslike.data.table import Table
from mosslike.fits.penalties import Score
from mosslike.models.terms import Generators, Term
from mosslike.runtime.memo import DEFAULT_BUDGET
from mosslike.selection.explore.annealing import Annealer
from mosslike.selection.explore.archive import Archive, TopModels, Weighted
from mosslike.selection.explore.moss import Moss
from mosslike.selection.posterior.problem import Job
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.target import Exclusions
from mosslike.selection.sample.chain import Chain, Tuning
from mosslike.selection.sample.diagnostics import Diagnosis
from mosslike.selection.sample.draws import Draws

# Why a criterion's search stopped.
TARGET, STEPS, TIME, INTERRUPT = "target", "steps", "time", "interrupt"
ENUMERATED, EXPLORED, WITHHELD = "enumerated", "explored", "withheld"
PAUSED = "paused"  # for the run to look about; the search then goes on
OPEN = 10**6  # the length of a warm-up that is to end when its rounds say so


@dataclass
class Exploration:
    """Where the rounds of annealing stand. The first ones go on together; the rest, alone."""

    annealers: list[Annealer]
    segments: int = 0
    first_round: int = 0  # its length in segments, once it has ended
    scanned: bool = False  # whether a decomposable model has been, for early hints
    probes: int = 0  # how many models have been scanned and rebuilt
    probed: float = -math.inf  # the log weight of the last
    goal: tuple[tuple[float, ...], float] | None = None  # of the present batch of lone rounds


@dataclass
class Sampler:
    """The chains since they last began."""

    chains: list[Chain]
    tuning: Tuning
    modes: list[Generators]  # that they jump between
    record: float  # the best log weight that was known when they began
    trial_draws: Draws  # made in tuning, since the last adaptation
    tuned: int = 0  # segments
    joined: int = 0  # how many of the modes have had their jumps tried
    adapted: int = -1  # the segments that the chains had run in all at the last adaptation
    extended: bool = False  # whether the best model has been tried with their other edges


class Settled(NamedTuple):
    """A weighty model that the chains missed, and whether an enumeration left any out."""

    rival: tuple[Generators, float] | None
    unlisted: bool = False
    supporters: Sequence[int] = ()
    rounds_lacking: int = 0
    rough: bool = True


@dataclass
class CriterionRun:
    """The search under one criterion.

    A run can do without its ``exploration`` and ``sampler``: it then warms up again.

    Attributes
    ----------
    departures
        Each model that a chain has begun from, and where it had got to before it could jump.
    reached
        The best model of each annealer of the first round.
    stale_rounds
        How many rounds had ended when the chains began.
    corrected
        The estimates that the surrogate's own draws gave for some terms, at the last check.
    settled
        The outcome of the check, if the run came with one. It holds until the run goes on.
    """

    criterion: str
    method: str
    draws: Draws
    archive: Archive = field(default_factory=Archive)
    listed: Weighted = field(default_factory=list)  # the whole space, or MOSS's final list
    searches: list[Moss] = field(default_factory=list)
    warmup: int = 0  # in segments
    steps: int = 0  # of each chain after warm-up, or the models explored by the longest MOSS search
    stop: str | None = None
    proposals: float = 0  # in sampling, by moves that reach any model
    exclusions: Exclusions = field(default_factory=Exclusions)
    restarts: int = 0  # from a weighty model that the chains had missed
    scanned: bool = True  # False if a run's end came before it had looked for such a model
    departures: list[tuple[Generators, Generators]] = field(default_factory=list)
    reached: list[Generators] = field(default_factory=list)
    stale_rounds: int = 0
    settled: Settled | None = None
    corrected: dict[Term, Diagnosis] = field(default_factory=dict)
    resamples: list[Generators] = field(default_factory=list)  # the model chosen on each
    resample_seed: int = 0
    exploration: Exploration | None = None
    sampler: Sampler | None = None

    @property
    def sampled(self) -> bool:
        """Whether its method is one with chains."""
        return self.method in ("auto", "mcmc")

    @property
    def warmed(self) -> int:
        """How many segments of warm-up it has had."""
        if self.exploration is None or self.steps:
            return self.warmup
        return min(
            self.exploration.segments + (self.sampler.tuned if self.sampler else 0), self.warmup
        )

    def found(self, size: int) -> Weighted:
        """The models with the best ``size`` distinct log weights, however they were found."""
        return TopModels(size, self.archive.best).ranked()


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
    pooled: bool = True  # False if it ended before every criterion had weighed the others' finds
    working_table: Table | None = None  # what is searched, if the table has blanks or a design
    interrupted: bool = False  # whether a signal ended this sitting; it is not stored

    def job(self, function: Any = None, memory: int = DEFAULT_BUDGET) -> Job:
        """What its workers need."""
        return Job(self.table, self.settings, function, memory, self.working_table)
