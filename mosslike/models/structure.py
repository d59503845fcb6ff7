"""Models whose terms may hold scores, symmetry or agreement, or may have a response.

Each such factor takes a bit after those of the variables, so a term is still a bit mask, and brings
its sub-terms with the same coding.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mosslike.models.terms import Generators, Term, canonical, members, subterms

LINEAR, SYMMETRY = "lin", "sym"
SQUARE = (SYMMETRY, "qsym", "diag", "agree")


class Factor(NamedTuple):
    """A variable as it stands, whose ``kind`` is empty, or a function of one or two."""

    kind: str
    variables: tuple[int, ...]
    scores: tuple[float, ...] = ()


class Structure(NamedTuple):
    """The terms are over the ``factors``. With a ``response``, which is one, they all hold it.

    If the response enters by its scores, a term may hold its variable as it stands instead.
    A model of counts has its main effects ``implied``. A model of rates has only those written.
    """

    factors: tuple[Factor, ...]
    terms: Generators
    response: int | None = None
    implied: bool = True

    @classmethod
    def of(
        cls,
        variables: int,
        terms: Iterable[Term],
        extra: Sequence[Factor] = (),
        response: int | None = None,
        implied: bool = True,
    ) -> Structure:
        """Put terms in their canonical form, which leaves out the main effects that are implied."""
        factors = (*(Factor("", (v,)) for v in range(variables)), *extra)
        if response is not None:
            nominal = 1 << factors[response].variables[0]
            terms = [term if term & nominal else term | (1 << response) for term in [0, *terms]]
        kept, bare = canonical(terms, 0), cls(factors, (), response, implied)
        mains = bare._replace(terms=kept).main_effects()
        alone = {
            1 << k
            for k, f in enumerate(factors)
            if len(f.variables) == 1 and (1 << f.variables[0]) in mains
        }
        return bare._replace(terms=tuple(term for term in kept if term not in alone))

    @property
    def variables(self) -> int:
        """How many the table has."""
        return sum(not factor.kind for factor in self.factors)

    @property
    def outcome(self) -> int | None:
        """The variable that is the response."""
        return None if self.response is None else self.factors[self.response].variables[0]

    def scored_variables(self) -> list[int]:
        """The variables that some term takes by their scores."""
        used = {self.factors[k] for term in self.terms for k in members(term)}
        return sorted({factor.variables[0] for factor in used if factor.kind == LINEAR})

    def main_effects(self) -> list[Term]:
        """Those that go without saying: the response's, or all that no symmetry makes equal."""
        if self.outcome is not None:
            return [1 << self.outcome]
        if not self.implied:
            return []
        used = {self.factors[k] for term in self.terms for k in members(term)}
        tied = {v for factor in used if factor.kind == SYMMETRY for v in factor.variables}
        return [1 << v for v in range(self.variables) if v not in tied]

    def products(self) -> list[Term]:
        """Every term that has columns. Those of lower order come first, and then the plainer."""
        found = {part for term in self.terms for part in subterms(term)} | {0}
        if self.outcome is not None:
            found = {term for term in found if (self.involved(term) >> self.outcome) & 1}
        found.update(self.main_effects())
        # The nominal term of the same variables spans one with scores.
        return sorted(
            (t for t in found if not (self._has_scores(t) and self.involved(t) in found)),
            key=self._order,
        )

    def _has_scores(self, term: Term) -> bool:
        kinds = {self.factors[k].kind for k in members(term)}
        return kinds - {""} == {LINEAR}

    def _order(self, term: Term) -> tuple[float, int, tuple[int, ...], Term]:
        involved = self.involved(term)
        symmetric = term.bit_count() == 1 and self.factors[members(term)[0]].kind == SYMMETRY
        order = 0.5 if symmetric else involved.bit_count()
        return order, (term >> self.variables).bit_count(), members(involved), term

    def involved(self, term: Term) -> Term:
        """The variables of a term's factors."""
        return sum({1 << v for k in members(term) for v in self.factors[k].variables})

    def generators(self) -> Generators:
        """The generators of the least hierarchical model that holds these terms."""
        return canonical(map(self.involved, self.terms), self.variables)

    def with_terms(self, terms: Iterable[Term]) -> Structure:
        """Another model on the same factors."""
        return self.of(
            self.variables, terms, self.factors[self.variables :], self.response, self.implied
        )

    def spelt_out(self) -> Structure:
        """The same model, with its main effects as terms that could be dropped."""
        return self._replace(implied=False).with_terms([*self.terms, *self.main_effects()])

    def write_term(self, term: Term, names: Sequence[str]) -> str:
        """A term as in a formula, given the variables' names as they are to be written."""
        factors = [self.factors[k] for k in members(term) if k != self.response]
        return ":".join(write_factor(f, names) for f in sorted(factors, key=lambda f: f.variables))

    def write(self, names: Sequence[str]) -> str:
        """A formula that reads back."""
        terms = [self.write_term(term, names) for term in sorted(self.terms, key=self._order)]
        if self.response is not None:
            left = write_factor(self.factors[self.response], names)
            return f"{left} ~ {' + '.join(filter(None, terms)) or 1}"
        plain = sum({1 << k for term in self.terms for k in members(term)})
        mains = [names[members(main)[0]] for main in self.main_effects() if not main & plain]
        return " + ".join([*mains, *terms]) or "1"


def write_factor(factor: Factor, names: Sequence[str]) -> str:
    """A factor as in a formula."""
    parts = [*(names[v] for v in factor.variables), *(f"{x:.15g}" for x in factor.scores)]
    return f"{factor.kind}({', '.join(parts)})" if factor.kind else parts[0]


class Coding(NamedTuple):
    """How a search reads its generators: the ordered variables, the response and the groups.

    The groups' term with each single variable stays nominal, so that no difference in how a scale
    is used can pass for a difference in a link.
    """

    variables: int
    ordered: Term = 0
    response: int | None = None
    group: int | None = None

    @property
    def is_plain(self) -> bool:
        """Whether generators stand for a nominal model of all the variables together."""
        return not self.ordered and self.response is None

    def group_terms(self) -> list[Term]:
        """The terms by which each variable's own distribution is free to differ between groups."""
        if self.group is None:
            return []
        others = range(self.variables) if self.response is None else [self.response]
        return [(1 << self.group) | (1 << v) for v in others if v != self.group]

    def scored_pairs(self, generators: Generators) -> list[Term]:
        """The generators that are pairs, and enter by the scores of one end or both."""
        nominal = self.group_terms()
        return [
            g for g in generators if g.bit_count() == 2 and g & self.ordered and g not in nominal
        ]

    def structure(self, generators: Generators) -> Structure:
        """The model that some generators stand for."""
        ordered, nominal = members(self.ordered), self.group_terms()
        places = {v: self.variables + k for k, v in enumerate(ordered)}
        interactions = [g for g in generators if g & (g - 1) and g not in nominal]
        terms = [sum(1 << places.get(v, v) for v in members(g)) for g in interactions]
        response = None if self.response is None else places.get(self.response, self.response)
        return Structure.of(
            self.variables, [*terms, *nominal], [Factor(LINEAR, (v,)) for v in ordered], response
        )
