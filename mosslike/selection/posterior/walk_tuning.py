"""What walks are made from: the surrogate's terms and offsets, and a table of moves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from random import Random
from typing import NamedTuple

import numpy as np

from mosslike.kernels.walk import DRAWN, MOST_FLIPS, Rows
from mosslike.models.terms import Generators, Term, interactions
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats
from mosslike.selection.posterior import moves
from mosslike.selection.posterior.offsets import Error, Offsets, corrected
from mosslike.selection.posterior.streams import seed_from
from mosslike.selection.posterior.surrogate import Surrogate, WalkEnd, candidates, numbered
from mosslike.selection.posterior.target import SEGMENT_WORK, State, Target

# A move that loses more is not worth having. The second is for a close surrogate, whose chains
# make few other moves that could take out a stray term.
DEPTH, _CLOSE_DEPTH = 7.0, 11.0
_EXCHANGE_DEPTH = 4.0  # in penalties: a term that loses more is not tried in place of another
_WORST_LOSS = 30.0  # stands for that of a model which a limit keeps out
Flips = tuple[set[Term], set[Term]]  # the terms that go, and those that come


class Breadth(NamedTuple):
    """How many columns a survey covers, and its work in measuring offsets."""

    columns: int
    work: float


QUICK, THOROUGH = (
    Breadth(1_500, SEGMENT_WORK / 8),
    Breadth(sizes.SURROGATE_COLUMNS, 2 * SEGMENT_WORK),
)


@dataclass
class WalkTuning:
    """The surrogate is expanded about the fits of ``reference``. The rest is learnt."""

    reference: tuple[Generators, ...]
    length: float = 0.5  # of a walk, in attempts for each move
    terms: list[Term] = field(default_factory=lambda: [0])  # that some move flips, numbered
    core: list[Term] = field(default_factory=list)  # that are usually held, and never flipped
    moves: Rows = field(default_factory=lambda: np.zeros((0, MOST_FLIPS), np.int16))
    tallies: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # and then of the reverses
    offsets: Offsets = field(default_factory=dict)
    walked: float = 0.0  # the work of the walks since it was surveyed


class Walker:
    """Makes tuned walks, and keeps their ``tallies``."""

    def __init__(self, target: Target, walk_tuning: WalkTuning) -> None:
        build = partial(Surrogate, target)
        kept = target.problem.kept_value(("walks", target.criterion), lambda: lru_cache(1)(build))
        self._surrogate: Surrogate = kept(
            walk_tuning.reference, tuple(walk_tuning.terms), tuple(walk_tuning.core)
        )
        self._offsets, self.start = (
            self._surrogate.offsets(walk_tuning.offsets),
            self._surrogate.start,
        )
        self._moves = moves.pooled(walk_tuning.moves, walk_tuning.tallies)
        self.tallies, self._last = np.zeros_like(walk_tuning.tallies), WalkEnd(())

    def walk(self, model: Generators, length: float, beta: float, seed: int) -> WalkEnd:
        """Make so many attempts for each move, at an inverse temperature."""
        attempts = math.ceil(length * len(self.tallies))
        self.tallies[:, DRAWN] += self._moves.odds * (attempts / max(len(self._moves.pool), 1))
        course = attempts, beta, np.full(1, seed, np.uint64)
        start = self._last if self._last.model == model else WalkEnd(model)
        self._last = self._surrogate.walk(start, self._offsets, self._moves, self.tallies, course)
        return self._last

    def take_tallies(self) -> Floats:
        """The tallies so far. The next walk begins afresh, as it would in another process."""
        taken, self.tallies, self._last = self.tallies, np.zeros_like(self.tallies), WalkEnd(())
        return taken


def surveyed(
    target: Target,
    walk_tuning: WalkTuning,
    models: Sequence[Generators],
    random: Random,
    breadth: Breadth,
    offered: Sequence[Flips] = (),
    scored: Sequence[tuple[Generators, float]] = (),
) -> WalkTuning:
    """The tuning with the moves found from some models too, and without the least useful.

    The ``offered`` moves get a trial. The offsets are learnt from models that have been ``scored``
    exactly, and from more fits.
    """
    offered = [(gone, new) for gone, new in offered if 0 < len(gone) + len(new) <= MOST_FLIPS]
    held = Counter(term for model in models for term in interactions(model))
    usual = {term for term, count in held.items() if 2 * count > len(models)}
    known = set(walk_tuning.terms).union(held, *(gone | new for gone, new in offered))
    terms = candidates(target.problem, known, breadth.columns, random)
    surrogate = Surrogate(target, walk_tuning.reference, terms)
    offsets = corrected(walk_tuning.offsets, _errors(surrogate, walk_tuning.offsets, scored, usual))
    before, close = surrogate.offsets(offsets), target.problem.scorer.nearly_quadratic
    depths = _CLOSE_DEPTH if close else DEPTH, _EXCHANGE_DEPTH * target.unit
    found = [surrogate.survey(model, before, depths, seed_from(random)) for model in models]
    rows, gains = (np.concatenate(parts) for parts in zip(*found, strict=True))
    sources = [model for model, (own, _) in zip(models, found, strict=True) for _ in own]
    offsets = corrected(
        offsets,
        _measured(target, surrogate, offsets, sources, rows, gains, 0 if close else breadth.work),
    )
    gains += (np.sign(rows) * (surrogate.offsets(offsets) - before)[np.abs(rows).astype(int)]).sum(
        axis=1
    )
    tried = np.unique(moves.rows_of(offered, surrogate.numbers), axis=0)
    table, tallies = moves.merged(
        moves.renumbered(walk_tuning.moves, walk_tuning.terms, terms),
        walk_tuning.tallies,
        np.concatenate([rows, tried]),
        np.concatenate([gains, np.zeros(len(tried))]),
    )
    in_play = numbered([terms[k] for k in np.unique(abs(table)).tolist()])
    table, core = moves.renumbered(table, terms, in_play), sorted(usual.difference(in_play))
    return WalkTuning(
        walk_tuning.reference, walk_tuning.length, in_play, core, table, tallies, offsets
    )


def _errors(
    surrogate: Surrogate,
    offsets: Offsets,
    scored: Sequence[tuple[Generators, float]],
    usual: set[Term],
) -> list[Error]:
    """The surrogate's errors on whole models, each as a change from the usual terms."""
    errors, added = [], surrogate.offsets(offsets)
    for model, value in scored:
        terms = interactions(model)
        if terms <= surrogate.numbers.keys() and math.isfinite(
            size := value - surrogate.value(model, added)
        ):
            errors.append(Error(tuple(sorted(usual - terms)), (0, *sorted(terms - usual)), size))
    return errors


def _measured(
    target: Target,
    surrogate: Surrogate,
    offsets: Offsets,
    sources: Sequence[Generators],
    rows: Rows,
    gains: Floats,
    work: float,
) -> list[Error]:
    """The errors of the best moves that flip a term with no offset.

    A walk would otherwise seek out just the terms that the surrogate overrates.
    """
    known = np.array([not term or term in offsets for term in surrogate.terms])
    weigh = cache(lambda model: target(model, State(model, 0.0, surrogate.start), rough=True))
    wanted, errors = np.flatnonzero(~known[abs(rows)].all(axis=1)), []
    ranks = np.count_nonzero(rows[wanted], axis=1) - gains[wanted]
    target.take_work()
    for k in wanted[np.argsort(ranks, stable=True)].tolist():
        if target.work >= work:
            break
        if not known[abs(rows[k])].all():
            known[abs(rows[k])], state = True, weigh(sources[k])
            gone, new = ([surrogate.terms[t] for t in row if t > 0] for row in (-rows[k], rows[k]))
            model = target.problem.space.edited(state.model, gone, new)
            if model is not None and state.value > -math.inf:
                gain = max(target(model, state, rough=True).value - state.value, -_WORST_LOSS)
                errors.append(Error(tuple(gone), tuple(new), gain - gains[k]))
    return errors
