"""One criterion's weights on models, whether from chains, enumeration or a list."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.blanks import never_together
from mosslike.models.notation import notation_of
from mosslike.models.terms import Generators, Term, canonical, edges_of, members
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.posterior import limits
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.run import state
from mosslike.selection.run.check import Check
from mosslike.selection.run.progress import draws_of
from mosslike.selection.run.state import CriterionRun, Settled
from mosslike.selection.sample import diagnostics
from mosslike.selection.sample.diagnostics import Diagnosis
from mosslike.selection.sample.draws import Draws
from mosslike.selection.summary.inclusion import Inclusion

SAMPLED, EXACT, INEXACT, LIST_ONLY = "sampled", "exact", "not exact", "best models only"
FIXED, NO_EVIDENCE = "fixed", "no evidence"
LEAST_TERM_PROBABILITY = 0.005  # rarer terms are left out of a sampled run's table
MOST_TERMS = 2_000
# An excluded model cannot matter if it is surely this far below the others. Nor, to a chain, can a
# limit that fewer than this share of its proposals reach.
_NEGLIGIBLE, _SELDOM = 15.0, 1e-3
_ROUNDING, _NEGLIGIBLE_ERROR = 1e-14, 0.01  # in a log weight: for each case, and in all
_COLUMNS = ["probability", "mcse", "ess", "r_hat", "status"]


class Posterior:
    """``kind`` is ``SAMPLED``, ``EXACT``, ``INEXACT`` or ``LIST_ONLY``."""

    def __init__(
        self, problem: Problem, track: CriterionRun, tracks: Mapping[str, CriterionRun]
    ) -> None:
        self.problem, self.track, self.kind, self.weights = problem, track, SAMPLED, None
        self.draws, self.proposals = draws_of(problem, track, tracks)
        if not len(track.draws):
            self.draws = Draws(1)
            listed = [entry for entry in track.listed if entry[1] > -math.inf]
            self.draws.extend(0, listed or track.found(problem.kept))
            weights = np.exp(np.array(self.draws.values[0]) - max(self.draws.values[0]))
            self.weights = weights / weights.sum()
            self.kind = LIST_ONLY
            if track.stop == state.ENUMERATED:
                unlisted = track.settled and track.settled.unlisted
                doubtful = self.exclusions_matter or unlisted or self.rounding_matters
                self.kind = INEXACT if doubtful or problem.scorer.doubt else EXACT

    @cached_property
    def exclusions_matter(self) -> bool:
        """Whether models that a limit or a failure kept out could change the frequencies."""
        excluded, values = self.track.exclusions, np.array(self.draws.values)
        if limits.FAILED in excluded.causes or excluded.sought:
            return True
        if self.kind != SAMPLED:
            return bool(excluded.ceiling > values.max() - _NEGLIGIBLE)
        often = excluded.causes.total() > _SELDOM * excluded.scored
        return bool(often and excluded.ceiling > values.mean() - _NEGLIGIBLE)

    @cached_property
    def rounding_matters(self) -> bool:
        """Whether the counts are so large that the weights' rounding errors could show."""
        size = self.problem.data.n
        if self.problem.origin(self.track.criterion):  # only the residuals' errors remain
            size = math.sqrt(2 * size * abs(max(map(max, self.draws.values))))
        return size * _ROUNDING > _NEGLIGIBLE_ERROR

    @cached_property
    def check(self) -> Check | Settled:
        """The chains' draws, set against what was found by other means."""
        return self.track.settled or Check(self.track)

    @cached_property
    def rival(self) -> tuple[Generators, float] | None:
        """A model that contradicts chains which seem to have mixed, with its log weight."""
        if self.score is None:
            return None
        mixed = diagnostics.mixing_shortfall(self.score, 1.0) <= 1
        return self.check.rival if mixed else None

    @cached_property
    def score(self) -> Diagnosis | None:
        """The diagnostics of the chains' log weight."""
        return diagnostics.diagnose(np.array(self.draws.values)) if self.kind == SAMPLED else None

    @cached_property
    def held_edges(self) -> tuple[list[Term], Any]:
        """The edges that some draw holds, and a sparse matrix of draws by those."""
        return self.draws.edges()

    @cached_property
    def inclusion(self) -> Inclusion:
        """Which terms the draws hold."""
        return Inclusion(self.draws, self.weights, len(self.problem.table.names))

    @cached_property
    def terms(self) -> list[tuple[Term, float]]:
        """The most probable interactions, with their probabilities."""
        least = LEAST_TERM_PROBABILITY if self.kind == SAMPLED else 0
        found, common = self.inclusion.most_probable(least, MOST_TERMS), self.problem.space.common
        return [entry for entry in found if not common & ~entry[0]]

    def rows_of(self, edges: list[Term] | set[Term]) -> Ints:
        """The places of some edges in :attr:`edge_frame`."""
        u, v = np.array(list(map(members, edges)), np.int64).reshape(-1, 2).T
        return u * (2 * len(self.problem.table.names) - u - 1) // 2 + v - u - 1

    @cached_property
    def edge_frame(self) -> pd.DataFrame:
        """One row per pair of variables."""
        names, space = np.array(self.problem.table.names, object), self.problem.space
        (edges, held), (u, v) = self.held_edges, np.triu_indices(len(names), 1)
        absent = self._row(diagnostics.constant(0.0))
        numbers, status = np.tile(absent[:4], (len(u), 1)), np.full(len(u), absent[4], object)
        if rows := self._rows(edges, diagnostics.columns_of(held)):
            numbers[self.rows_of(edges)] = [row[:4] for row in rows]
            status[self.rows_of(edges)] = [row[4] for row in rows]
        if self.rival is not None:
            theirs = np.isin(np.arange(len(u)), self.rows_of(edges_of(self.rival[0])))
            status[np.abs(theirs - numbers[:, 0]) > 0.99] = diagnostics.STUCK
        fixed = edges_of(space.smallest) | {t for t in space.forbidden if t.bit_count() == 2}
        places = self.rows_of(fixed) if space.max_order > 1 else np.arange(len(u))
        if (y := self.problem.coding.response) is not None:  # the predictors are taken as given
            numbers[apart := (u != y) & (v != y), 0] = 0.0
            places = np.union1d(places, np.flatnonzero(apart))
        numbers[places, 0], status[places] = numbers[places, 0].round(), FIXED
        numbers[places, 1:] = 0.0, math.nan, math.nan
        unseen = [(1 << a) | (1 << b) for a, b in never_together(self.problem.scorer.sample.given)]
        status[self.rows_of(unseen)] = NO_EVIDENCE
        columns = dict(zip(_COLUMNS, [*numbers.T, status], strict=True))
        return pd.DataFrame({"u": names[u], "v": names[v], **columns})

    @cached_property
    def term_frame(self) -> pd.DataFrame:
        """One row per interaction, the most probable first."""
        write, terms = notation_of(self.problem.table.names).write_term, list(dict(self.terms))
        rows = self._rows(terms, [self.inclusion.draws_with(term) for term in terms])
        listed = [(write(t), t.bit_count(), *row) for t, row in zip(terms, rows, strict=True)]
        frame = pd.DataFrame(listed, columns=["term", "order", *_COLUMNS])
        frame = (
            frame.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
            if self.track.corrected
            else frame
        )
        return frame.astype({"order": int} | dict.fromkeys(_COLUMNS[:4], float))

    def differences(self, group: int) -> Floats:
        """For each pair, the probability of its term with the variable of groups."""
        edges = [edge for edge in self.held_edges[0] if not (edge >> group) & 1]
        chances = np.zeros(len(self.edge_frame))
        chances[self.rows_of(edges)] = [self._chance(edge | (1 << group)) for edge in edges]
        return chances

    def _chance(self, term: Term) -> float:
        found = self.track.corrected.get(term)
        return found.probability if found else self.inclusion.chance(term)

    @cached_property
    def median(self) -> Generators:
        """The model of the terms whose probability is above one half."""
        if not self.track.corrected:
            return self.inclusion.median()
        likely = [term for term, _ in self.terms if self._chance(term) > 0.5]
        return canonical(likely, len(self.problem.table.names))

    def weighted_models(self, most: int) -> Weighted:
        """At most so many models, sampled systematically if need be, with weights adding to 1."""
        packed = [model for chain in self.draws.models for model in chain]
        weights: Floats = (
            np.full(len(packed), 1 / len(packed)) if self.weights is None else self.weights
        )
        totals: Counter[bytes] = Counter()
        if len(set(packed)) <= most:
            for model, weight in zip(packed, weights.tolist(), strict=True):
                totals[model] += weight
        else:
            order = np.argsort(-weights, stable=True)
            picks = np.searchsorted(np.cumsum(weights[order]), (np.arange(most) + 0.5) / most)
            for k in order[np.minimum(picks, len(packed) - 1)].tolist():
                totals[packed[k]] += 1 / most  # type: ignore[assignment]
        terms = list(self.draws.generators)
        return [(self.draws.unpack(m, terms), weight) for m, weight in totals.items() if weight]

    def _rows(
        self, terms: list[Term], holders: list[Ints]
    ) -> list[tuple[float, float, float, float, str]]:
        if self.weights is None:
            found = diagnostics.diagnose_indicators(
                holders, len(self.draws.values), len(self.draws)
            )
        else:
            found = [diagnostics.constant(min(self.weights[k].sum(), 1.0)) for k in holders]
        return list(map(self._row, map(self.track.corrected.get, terms, found)))

    def _row(self, found: Diagnosis) -> tuple[float, float, float, float, str]:
        if self.score is None:
            mcse = 0.0 if self.kind == EXACT else math.nan
            return found.probability, mcse, math.nan, math.nan, self.kind
        settings, mcse = self.problem.settings, found.mcse
        status = found.status(settings.mcse, settings.r_hat)
        if status == diagnostics.CONSTANT:
            mcse = diagnostics.unmoved_error(self.score, len(self.draws) * len(self.draws.values))
        return found.probability, mcse, found.ess, found.r_hat, status
