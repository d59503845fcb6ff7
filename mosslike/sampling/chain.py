"""A chain between two segments: all that its sampler needs to go on, and nothing else."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mosslike.sampling.adaptation import Adaptation
from mosslike.sampling.moves.jump import Focus, Record
from mosslike.sampling.tempering import Ladder
from mosslike.structure.terms import Generators


@dataclass
class Ascent:
    """How far annealing has got. It goes in cycles, after each of which the chains confer."""

    decomposable: bool = True  # whether it still keeps to the decomposable models
    cycle: int = 0  # in this stage
    done: int = 0  # segments of this cycle
    heat: float = 0.0  # where this cycle's starting temperature lies in its range, from 0 to 1
    effort: float = 0.0  # moves drawn in this stage, for each variable
    progress_at: float = 0.0  # the effort of all the chains when one last beat their record
    floor: float = 0.0  # the log weight of the smallest model
    best: Generators = ()
    best_value: float = -math.inf
    record_value: float = -math.inf  # the best of all the chains, when they last conferred
    rivals: tuple[Generators, ...] = ()  # the other chains' best models then
    modes: tuple[tuple[Generators, float], ...] = ()  # good and unlike ends of any chain's cycles
    # What each edit gained when it was last tried, by the hash of the edit.
    gains: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32))


@dataclass
class Chain:
    """Its state at temperature one, its hotter replicas, and what warm-up has learnt."""

    criterion: str
    index: int
    segments: int = 0  # completed, warm-up included
    model: Generators = ()
    value: float = -math.inf
    replicas: tuple[Generators, ...] = ()
    ladder: Ladder = field(default_factory=Ladder)
    ascent: Ascent = field(default_factory=Ascent)
    jumps: Record = field(default_factory=dict)
    reviewed: int = 0  # the segments of sampling that the jumps have been learnt from
    trials: Record = field(default_factory=dict)  # since then; they change nothing until a review
    focus: Focus = field(default_factory=dict)  # on the edges that the last review found slow
    moves: float = 1.0  # proposals in a step
    local_share: float = 1.0  # of those; the rest are jumps
    adaptation: Adaptation = field(default_factory=Adaptation)
    recent: tuple[Generators, ...] = ()  # spaced draws from warm-up, for the surrogate's reference
    partner: Chain | None = None  # one that keeps to decomposable models, and trades with this

    @property
    def longest_ladder(self) -> Ladder:
        """The ladder whose round trips say most about mixing."""
        return (self.partner or self).ladder
