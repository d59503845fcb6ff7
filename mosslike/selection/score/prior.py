"""Prior weights on models, relative to the uniform prior on the space."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import TypeAlias

from mosslike.errors import OptionError, option
from mosslike.fits.imputation import answered
from mosslike.fits.penalties import penalty
from mosslike.fits.survey import TermEffects
from mosslike.models.notation import notation_of
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, Term, edges_of, interactions
from mosslike.selection.score.scorer import Sample

Probabilities: TypeAlias = "float | Mapping[str, float] | None"
OTHERS = "*"
PROBABLE = 0.9  # an edge with this probability is called so
_PROBABLE_ODDS = math.log(PROBABLE / (1 - PROBABLE))


class Prior:
    """The product of independent odds for edges and for terms, and a beta-binomial on edges.

    Attributes
    ----------
    higher, difference
        The log odds of any term of three or more variables, and that a link differs between the
        groups of the variable ``group``.
    charge
        What each term pays, beyond the criterion's penalty, for a design effect of its own.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        edge: Probabilities,
        term: Probabilities,
        size: tuple[float, float] | None,
        higher: float | None = None,
        difference: float | None = None,
        group: Term = 0,
        charge: Callable[[Term], float] | None = None,
    ) -> None:
        self._edge, self._term = _log_odds(names, edge, True), _log_odds(names, term, False)
        self._size, self._pairs = size, math.comb(len(names), 2)
        self.higher, self.difference = (
            math.log(x / (1 - x)) if x else 0.0 for x in (higher, difference)
        )
        self._group, self.charge = group, charge and lru_cache(1 << 16)(charge)
        self._by_term = bool(self._term or self.higher or self.difference or charge)
        self.uniform = not (self._edge or self._by_term or size is not None)
        if size is not None and not (len(size) == 2 and all(0 < x < math.inf for x in size)):
            raise OptionError(f"{option('size_prior')} takes two positive numbers, not {size!r}")

    def __call__(self, generators: Generators) -> float:
        """The log of a model's prior weight, up to a constant."""
        if self.uniform:
            return 0.0
        edges = edges_of(generators)
        terms = interactions(generators) if self._by_term else edges
        if self._by_term or len(self._edge) > 1:
            return math.fsum(map(self.log_odds, terms)) + self.of_size(len(edges))
        return self._edge.get(0, 0.0) * len(edges) + self.of_size(len(edges))

    def odds(self) -> tuple[dict[Term, float], dict[Term, float]]:
        """The log odds of edges, and of terms. In each, the key 0 stands for all not named."""
        return {0: 0.0} | self._edge, {0: 0.0} | self._term

    def of_size(self, edges: int) -> float:
        """The beta-binomial's part, for a graph with so many edges."""
        if self._size is None:
            return 0.0
        a, b = self._size
        total = math.lgamma(a + edges) + math.lgamma(b + self._pairs - edges)
        return total - math.lgamma(a) - math.lgamma(b + self._pairs)

    def log_odds(self, term: Term) -> float:
        """The part of the prior that a term brings whatever else is in the model."""
        order = term.bit_count()
        total = self.higher if order > 2 else 0.0
        if self._term:
            total += self._term.get(term, self._term[0])
        if self._edge and order == 2:
            total += self._edge.get(term, self._edge[0])
        if order == 3 and term & self._group:
            total += self.difference
        return total - self.charge(term) if self.charge else total


def own_charges(
    sample: Sample, coding: Coding, criterion: str, most_order: int, edge_odds: float
) -> Callable[[Term], float] | None:
    """What each term of up to an order pays for its own design effect δₜ, if terms have such.

    The likelihood is divided by the mean effect δ̄, so a parameter should cost δₜ/δ̄ times what it
    would with N/δₜ cases (Lumley and Scott 2015). The evidence for a term with δₜ > δ̄ is still
    overstated by that ratio, so the hurdles of the prior and of being called probable are raised by
    it too. Filled-in predictors have an effect as well.
    """
    y, n = coding.response, sample.scored.n * sample.effect
    filled = sample.scored if sample.is_filled and y is not None else None
    if not (sample.given.design or filled):
        return None
    cases = answered(sample.given, y)
    effects, usual = TermEffects(cases, coding.ordered, filled), penalty(criterion, sample.scored.n)
    fixed = coding.group_terms()

    def charge(term: Term) -> float:
        if term.bit_count() > most_order or term in fixed or not (y is None or (term >> y) & 1):
            return 0.0
        effect, contrasts = effects(term)
        effect = max(effect, 1.0)
        own = effect / sample.effect * penalty(criterion, max(n / effect, math.e))
        hurdle = _PROBABLE_ODDS - (edge_odds if term.bit_count() == 2 else 0)
        return contrasts * (own - usual) + max(effect / sample.effect - 1, 0) * hurdle

    return charge


def _log_odds(names: tuple[str, ...], given: Probabilities, edges: bool) -> dict[Term, float]:
    """Log odds by term, with those of all other terms under the key 0."""
    if given is None:
        return {}
    name, odds = option("edge_prior" if edges else "term_prior"), {0: 0.0}
    for text, chance in (given if isinstance(given, Mapping) else {OTHERS: given}).items():
        if not (isinstance(chance, Real) and 0 < float(chance) < 1):
            raise OptionError(
                f"{name} takes probabilities strictly between 0 and 1, not {chance!r}; "
                f"for certainty use {option('require')} or {option('forbid')}"
            )
        terms = [0] if text == OTHERS else [t for t in notation_of(names).read(text) if t & t - 1]
        if not terms or (edges and any(term.bit_count() > 2 for term in terms)):
            raise OptionError(f"{name}: {text!r} is not {'an edge' if edges else 'an interaction'}")
        odds.update(dict.fromkeys(terms, math.log(chance / (1 - chance))))
    return odds if any(odds.values()) else {}
