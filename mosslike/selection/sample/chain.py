"""What lasts from one segment to the next: each chain's state, and the tuning that all share."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mosslike.models.terms import Generators, Term
from mosslike.runtime.arrays import Floats
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.posterior.changes import Change
from mosslike.selection.posterior.walk_tuning import WalkTuning

PLAIN, JUMP, SWEEP, WALK = "plain", "jump", "sweep", "walk"
SCORE = 0  # stands for the log weight, among edges
# For each change, how often it was tried, and the sum of its chances of acceptance.
Trials = dict[Change, tuple[float, float]]


@dataclass
class Tuning:
    """All that decides how chains move. Only an adaptation changes it."""

    shares: dict[str, float]  # of the work, for each update
    costs: dict[str, float]  # the work of one call
    jumps: Trials = field(default_factory=dict)
    focus: dict[Term, float] = field(default_factory=dict)  # the slow edges' shares of the effort
    usual: list[Term] = field(default_factory=list)  # the elements of nearly every draw
    walk_tuning: WalkTuning | None = None


@dataclass
class Experience:
    """What a chain has seen since the last adaptation. It changes nothing until the next."""

    calls: Counter[str] = field(default_factory=Counter)
    work: Counter[str] = field(default_factory=Counter)
    flips: Counter[tuple[str, Term]] = field(default_factory=Counter)  # by update and edge
    jumps: Trials = field(default_factory=dict)
    walks: Floats = field(default_factory=lambda: np.zeros(2))  # trials and acceptances
    tallies: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # of the walk's moves
    scored: Weighted = field(default_factory=list)  # the ends of the last walks


@dataclass
class Chain:
    """Where a chain is, and what it has seen."""

    index: int
    model: Generators
    experience: Experience = field(default_factory=Experience)
