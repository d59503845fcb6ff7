"""Prior weights on models, relative to the uniform prior on the space."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

from mosslike.errors import OptionError, option
from mosslike.models.notation import notation_of
from mosslike.models.terms import Generators, Term, edges_of, interactions

Probabilities: TypeAlias = "float | Mapping[str, float] | None"
OTHERS = "*"


class Prior:
    """The product of independent odds for edges and for terms, and a beta-binomial on edges."""

    def __init__(
        self,
        names: tuple[str, ...],
        edge: Probabilities,
        term: Probabilities,
        size: tuple[float, float] | None,
    ) -> None:
        self.uniform = edge is None and term is None and size is None
        self._edge, self._term = _log_odds(names, edge, True), _log_odds(names, term, False)
        self._size, self._pairs = size, math.comb(len(names), 2)
        if size is not None and not (len(size) == 2 and all(0 < x < math.inf for x in size)):
            raise OptionError(f"{option('size_prior')} takes two positive numbers, not {size!r}")

    def __call__(self, generators: Generators) -> float:
        """The log of a model's prior weight, up to a constant."""
        if self.uniform:
            return 0.0
        edges, total = edges_of(generators), 0.0
        if self._edge:
            total += math.fsum(self._edge.get(edge, self._edge[0]) for edge in edges)
        if self._term:
            total += math.fsum(self._term.get(t, self._term[0]) for t in interactions(generators))
        return total + self.of_size(len(edges))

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
        sources = [self._term, self._edge] if term.bit_count() == 2 else [self._term]
        return sum(odds.get(term, odds[0]) for odds in sources if odds)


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
    return odds
