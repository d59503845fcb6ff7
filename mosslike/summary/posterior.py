"""One criterion's weights on models, whether from chains, enumeration or a list."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosslike.runtime.arrays import Floats
from mosslike.sampling import diagnostics
from mosslike.sampling.chain import RESAMPLE, stream
from mosslike.sampling.diagnostics import Diagnosis
from mosslike.sampling.draws import Draws
from mosslike.sampling.problem import Problem
from mosslike.searching import state
from mosslike.searching.state import CriterionRun, Weighted
from mosslike.structure.notation import notation_of
from mosslike.structure.terms import Generators, Term, edges_of, members

EXACT, LIST_ONLY, FIXED = "exact", "best models only", "fixed"
LEAST_TERM_PROBABILITY = 0.005  # rarer terms are left out of a sampled run's table
_RESAMPLED_DRAWS, _MOST_TERMS_SAVED = 1_000, 2_000
_COLUMNS = ["probability", "mcse", "ess", "r_hat", "status"]


class Posterior:
    """``kind`` is ``"sampled"``, ``EXACT`` or ``LIST_ONLY``."""

    def __init__(self, problem: Problem, track: CriterionRun) -> None:
        self.problem, self.track = problem, track
        self.kind = "sampled" if len(track.draws) else LIST_ONLY
        self.draws, self._weights = track.draws, None
        if self.kind == LIST_ONLY:
            self.kind = EXACT if track.stop == state.ENUMERATED else LIST_ONLY
            listed = track.listed or track.leaders
            self.draws = Draws(1)
            self.draws.extend(0, listed)
            weights = np.exp(np.array(self.draws.values[0]) - max(self.draws.values[0]))
            self._weights = weights / weights.sum()

    @cached_property
    def score(self) -> Diagnosis | None:
        """The diagnostics of the chains' log weight."""
        return diagnostics.diagnose(np.array(self.draws.values)) if self.kind == "sampled" else None

    @cached_property
    def _edges(self) -> tuple[list[Term], Any]:
        return self.draws.edges()

    @cached_property
    def _terms(self) -> tuple[list[Term], Any]:
        return self.draws.terms()

    @cached_property
    def pairs(self) -> list[Term]:
        """Every pair of variables, in the order of the edge table."""
        variables = range(len(self.problem.table.names))
        return [1 << u | 1 << v for u, v in itertools.combinations(variables, 2)]

    @cached_property
    def term_probabilities(self) -> dict[Term, float]:
        """The probability of every term that some model holds."""
        terms, held = self._terms
        return dict(zip(terms, self._means(held).tolist(), strict=True))

    @cached_property
    def edge_frame(self) -> pd.DataFrame:
        """One row per pair of variables."""
        names, (edges, held) = self.problem.table.names, self._edges
        rows = dict(zip(edges, self._rows(held, list(range(len(edges)))), strict=True))
        absent = self._row(Diagnosis(0.0, math.nan, math.nan, math.nan, 0.0))
        for edge in self._fixed_edges():
            rows[edge] = (round(rows.get(edge, absent)[0]), 0.0, math.nan, math.nan, FIXED)
        listed = [(*(names[v] for v in members(e)), *rows.get(e, absent)) for e in self.pairs]
        return pd.DataFrame(listed, columns=["u", "v", *_COLUMNS]).astype(
            dict.fromkeys(_COLUMNS[:4], float)
        )

    @cached_property
    def term_frame(self) -> pd.DataFrame:
        """One row per interaction, the most probable first."""
        (terms, held), write = self._terms, notation_of(self.problem.table.names).write_term
        chosen = self._common_terms
        listed = [
            (write(terms[k]), terms[k].bit_count(), *row)
            for k, row in zip(chosen, self._rows(held, chosen), strict=True)
        ]
        frame = pd.DataFrame(listed, columns=["term", "order", *_COLUMNS])
        return frame.astype({"order": int} | dict.fromkeys(_COLUMNS[:4], float))

    @cached_property
    def _common_terms(self) -> list[int]:
        means = self._means(self._terms[1])
        least = LEAST_TERM_PROBABILITY if self.kind == "sampled" else 0
        return [k for k in np.argsort(-means.round(12), stable=True).tolist() if means[k] >= least]

    def weighted_models(self, most: int) -> Weighted:
        """At most so many models, sampled systematically if need be, with weights adding to 1."""
        packed = [model for chain in self.draws.models for model in chain]
        weights = np.full(len(packed), 1 / len(packed)) if self._weights is None else self._weights
        totals: Counter[bytes] = Counter()
        if len(set(packed)) <= most:
            for model, weight in zip(packed, weights.tolist(), strict=True):
                totals[model] += weight
        else:
            order = (
                np.arange(len(packed))
                if self._weights is None
                else np.argsort(-weights, stable=True)
            )
            picks = np.searchsorted(np.cumsum(weights[order]), (np.arange(most) + 0.5) / most)
            for k in order[np.minimum(picks, len(packed) - 1)].tolist():
                totals[packed[k]] += 1 / most  # type: ignore[assignment]
        terms = list(self.draws.generators)
        return [(self.draws.unpack(m, terms), weight) for m, weight in totals.items() if weight]

    def to_arviz(self) -> Any:
        """The draws as an ``InferenceData``. Without chains, they are drawn from the weights."""
        values, (edges, edges_held), (terms, terms_held) = (
            np.array(self.draws.values),
            self._edges,
            self._terms,
        )
        picks: Any = np.arange(values.size).reshape(values.shape)
        if self._weights is not None:
            settings = self.problem.settings
            random = stream(settings.seed, self.track.criterion, RESAMPLE, 0)
            points = [random.random() for _ in range(settings.chains * _RESAMPLED_DRAWS)]
            picks = np.minimum(np.searchsorted(np.cumsum(self._weights), points), values.size - 1)
            picks = picks.reshape(settings.chains, -1)
        place = {edge: k for k, edge in enumerate(self.pairs)}
        edge_draws = np.zeros((picks.size, len(place)), np.int8)
        edge_draws[:, [place[edge] for edge in edges]] = edges_held.tocsr()[picks.ravel()].toarray()
        chosen = self._common_terms[:_MOST_TERMS_SAVED]
        term_draws = terms_held[:, chosen].tocsr()[picks.ravel()].toarray().astype(np.int8)
        write = notation_of(self.problem.table.names).write_term
        data = diagnostics.arviz().from_dict(
            posterior={
                "edge": edge_draws.reshape(*picks.shape, len(place)),
                "term": term_draws.reshape(*picks.shape, len(chosen)),
                "log_weight": values.ravel()[picks],
                "edge_count": edge_draws.sum(axis=1).reshape(picks.shape),
            },
            coords={
                "pair": np.array([write(edge) for edge in self.pairs], str),
                "interaction": np.array([write(terms[k]) for k in chosen], str),
            },
            dims={"edge": ["pair"], "term": ["interaction"]},
        )
        origin = (
            "MCMC" if self._weights is None else f"independent draws from weights ({self.kind})"
        )
        data.posterior.attrs |= {
            "criterion": self.track.criterion,
            "draws": origin,
            "thin": self.draws.thin,
        }
        return data

    def _means(self, held: Any) -> Floats:
        if self._weights is None:
            return np.diff(held.indptr) / held.shape[0]
        return np.minimum(self._weights @ held, 1.0)

    def _rows(self, held: Any, columns: list[int]) -> list[tuple[float, float, float, float, str]]:
        if self._weights is None:
            found = map(diagnostics.diagnose, diagnostics.indicators(self.draws, held, columns))
        else:
            found = (Diagnosis(p, *[math.nan] * 4) for p in self._means(held)[columns].tolist())  # type: ignore[assignment]
        return [self._row(diagnosis) for diagnosis in found]

    def _row(self, found: Diagnosis) -> tuple[float, float, float, float, str]:
        if self.score is None:
            mcse = 0.0 if self.kind == EXACT else math.nan
            return found.probability, mcse, math.nan, math.nan, self.kind
        settings, mcse = self.problem.settings, found.mcse
        status = found.status(settings.mcse, settings.r_hat)
        if status == diagnostics.CONSTANT:
            mcse = diagnostics.unmoved_error(self.score, len(self.draws) * len(self.draws.values))
        return found.probability, mcse, found.ess, found.r_hat, status

    def _fixed_edges(self) -> set[Term]:
        """The edges that the constraints put in, or keep out of, every model."""
        space = self.problem.space
        required: Generators = space.smallest
        barred = self.pairs if space.max_order < 2 else space.forbidden
        return edges_of(required) | {term for term in barred if term.bit_count() == 2}
