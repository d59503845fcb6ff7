"""The three model spaces, with the user's constraints.

A model changes by one *element* at a time: a term in the hierarchical space, an edge in the others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import Any

from mosslike.errors import OptionError, TooLargeError
from mosslike.faces.matrices import triangulation
from mosslike.models import graphs
from mosslike.models.terms import (
    Generators,
    Term,
    canonical,
    edges_of,
    holds,
    interactions,
    members,
    separators,
    subterms,
)
from mosslike.runtime import sizes


class Space:
    """Hierarchical models that hold the ``required`` terms and none of the ``forbidden``.

    ``group`` is the variable of groups, if there is one.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        required: Sequence[Term] = (),
        forbidden: Sequence[Term] = (),
        max_order: int | None = None,
        max_clique: int | None = None,
        group: Term = 0,
    ) -> None:
        self.shape, self.variables = shape, len(shape)
        self.required, self.forbidden = tuple(required), tuple(forbidden)
        self.max_clique, self.group = max_clique, group
        self.max_order = min(max_order or len(shape), max_clique or len(shape))
        self.parent_terms = lru_cache(64)(self._parent_terms)
        self.elements = lru_cache(64)(self._elements)
        self.columns = lru_cache(1 << 16)(lambda t: math.prod([shape[v] - 1 for v in members(t)]))
        self.bars = lru_cache(1 << 14)(self._bars)
        self.smallest = self.closure(canonical(required, len(shape)))
        if fault := self.violation(self.smallest):
            raise OptionError(f"the smallest model with the required terms {fault}")

    common: Term = 0  # the variables that every interaction holds

    def _bars(self, generator: Term) -> bool:
        return any(not term & ~generator for term in self.forbidden)

    def closure(self, generators: Generators) -> Generators:
        """The smallest model of the space's kind that holds these terms."""
        return generators

    def dimension(self, generators: Generators) -> int:
        """The number of a model's columns, or where that is vast, a lower bound."""
        largest = max([graphs.cell_count(term, self.shape) for term in generators])
        if largest > sizes.MATRIX_PARAMETERS:
            return largest
        varying = graphs.union(1 << v for v, levels in enumerate(self.shape) if levels > 1)
        return sum(map(self.columns, {t for g in generators for t in subterms(g & varying)}))

    def violation(self, generators: Generators) -> str | None:
        """Why a model of the space's kind breaks a constraint, or ``None`` if it does not."""
        if not all(holds(generators, term) for term in self.required):
            return "lacks a required term"
        if (self.forbidden or self.group) and any(map(self.bars, generators)):
            return "holds a forbidden term"
        if max(map(int.bit_count, generators)) > self.max_order:
            return f"has a term of more than {self.max_order} variables"
        if self.max_clique is not None and not self._is_narrow(generators, self.max_clique):
            return f"needs a clique of more than {self.max_clique} variables"
        return None

    def _is_narrow(self, generators: Generators, most: int) -> bool:
        return max(map(int.bit_count, triangulation.triangulate(generators, self.shape))) <= most

    def _parent_terms(self, generators: Generators) -> list[Term]:
        """The terms that one more variable can turn into a new element."""
        return sorted({term for g in generators for term in subterms(g)} - {0})

    def _elements(self, generators: Generators) -> list[Term]:
        """The elements that might be deleted."""
        return [term for term in generators if term & term - 1]

    def parents_of(self, element: Term) -> list[Term]:
        """The parent terms that an element can be grown from."""
        return [element ^ (1 << v) for v in members(element & ~self.common)]

    def parent_change(self) -> int:
        """How many more parent_terms a model has after an addition."""
        return 1

    def added(self, generators: Generators, element: Term) -> Generators | None:
        """The model with one more element, if that is of the space's kind."""
        missing = element & ~self.common
        for term in generators:
            outside = element & ~term
            if not outside:
                return None
            if not outside & outside - 1:  # the generator holds the sub-term without that variable
                missing &= ~outside
        return None if missing else _merge([t for t in generators if t & ~element], [element])

    def deleted(self, generators: Generators, element: Term) -> Generators | None:
        """The model without one of its elements, if that is of the space's kind."""
        return without(generators, element)

    def edited(
        self, generators: Generators, gone: Sequence[Term], new: Sequence[Term]
    ) -> Generators | None:
        """The model without some terms and then with others, if that is of the space's kind."""
        generators = reduce(without, gone, generators)
        for term in new:
            if not holds(generators, term):
                generators = _merge([t for t in generators if t & ~term], [term])
        return generators

    def with_term(self, model: Generators, term: Term, chordal: bool = False) -> Generators | None:
        """The model with a term and whatever else it then needs, if that is allowed."""
        larger = None if chordal else self.edited(model, (), [term])
        larger = larger or triangulation.triangulate(canonical([*model, term], 0), self.shape)
        return None if self.violation(larger) else larger

    def difference(self, first: Generators, second: Generators) -> tuple[set[Term], set[Term]]:
        """The elements that only the first model holds, and those that only the second does."""

        def beyond(model: Generators, other: Generators) -> set[Term]:
            changed = set(model).difference(other)
            reach = graphs.union(changed)
            overlaps = {term & reach for term in other}
            return self._elements_within(changed) - self._elements_within(overlaps)

        return beyond(first, second), beyond(second, first)

    def count_within(self, term: Term) -> int:
        """About how many elements a term holds."""
        return 1 << term.bit_count()

    def _elements_within(self, terms: set[Term]) -> set[Term]:
        return interactions(terms)

    def neighbours(self, generators: Generators) -> Iterator[Generators]:
        """Every allowed model that differs by one element."""
        for element in self.flippable(generators):
            if (model := self.flipped(generators, element)) is not None:
                yield model

    def flippable(self, generators: Generators) -> list[Term]:
        """The elements that might be added or deleted."""
        parent_terms = set(self.parent_terms(generators))
        grown = {
            parent | 1 << v for parent in parent_terms for v in range(self.variables)
        } - parent_terms
        ready = {t for t in grown if parent_terms.issuperset(self.parents_of(t))}
        return sorted(ready | set(self.elements(generators)))

    def flipped(self, generators: Generators, element: Term) -> Generators | None:
        """The model with an element added or deleted, if that is allowed."""
        change = self.deleted if element in self.elements(generators) else self.added
        model = change(generators, element)
        return None if model is None or self.violation(model) else model

    def open_edges(self) -> int:
        """A lower bound on the number of edges that are neither required nor forbidden."""
        if self.max_order <= 1:
            return 0
        barred = sum([term.bit_count() == 2 for term in self.forbidden])
        return math.comb(self.variables, 2) - len(edges_of(self.smallest)) - barred

    def models(self, most: int) -> list[Generators]:
        """Every model of the space, or :class:`TooLargeError` if there are more than ``most``."""
        failure = TooLargeError(f"the space has more than {most:,} models, too many to enumerate")
        if self.open_edges() > most.bit_length() + 3:
            raise failure
        found, seen = [self.smallest], {self.smallest}
        for model in found:
            held = set(self.elements(model))
            for element in self.flippable(model):
                larger = None if element in held else self.added(model, element)
                if larger is not None and larger not in seen:
                    seen.add(larger)
                    found += [] if self.violation(larger) else [larger]
            if len(found) > most:
                raise failure
        return found


class GraphicalSpace(Space):
    """Models whose generators are the cliques of their graph."""

    def closure(self, generators: Generators) -> Generators:
        model = canonical((), self.variables)
        for edge in sorted(edges_of(generators)):
            model = GraphicalSpace.added(self, model, edge) or model
        return model

    def _parent_terms(self, generators: Generators) -> list[Term]:
        return [1 << v for v in range(self.variables)]

    def _elements(self, generators: Generators) -> list[Term]:
        return sorted(edges_of(generators))

    def parent_change(self) -> int:
        return 0

    def count_within(self, term: Term) -> int:
        return math.comb(term.bit_count(), 2)

    def _elements_within(self, terms: set[Term]) -> set[Term]:
        return edges_of(terms)

    def edited(
        self, generators: Generators, gone: Sequence[Term], new: Sequence[Term]
    ) -> Generators | None:
        generators = reduce(without, gone, generators)
        for edge in sorted(edges_of(new)):
            generators = GraphicalSpace.added(self, generators, edge) or generators
        return generators

    def added(self, generators: Generators, element: Term) -> Generators | None:
        one = element & -element
        left, right = ([t for t in generators if t & end] for end in (one, element ^ one))
        if any(term & one for term in right):
            return None
        cliques = canonical([a & b | element for a in left for b in right], 0)
        kept = [t for t in generators if not t & element or all(t & ~c for c in cliques)]
        return _merge(kept, cliques)


class DecomposableSpace(GraphicalSpace):
    """Graphical models whose graph is chordal."""

    def closure(self, generators: Generators) -> Generators:
        model = super().closure(generators)
        if separators(model, self.variables) is None:
            raise OptionError(
                "the given terms form a cycle without a chord, so they are not decomposable; "
                "add a chord, or use the graphical space"
            )
        return model

    def added(self, generators: Generators, element: Term) -> Generators | None:
        # The graph stays chordal exactly when the ends' common neighbours separate them.
        u, v = members(element)
        around_u, around_v = (graphs.union([t for t in generators if t >> w & 1]) for w in (u, v))
        open_to, reached, before = ~(around_u & around_v), 1 << u, 0
        while reached != before and not reached & around_v:
            before = reached
            for term in generators:
                if term & reached:
                    reached |= term & open_to
        return None if reached & around_v else super().added(generators, element)

    def deleted(self, generators: Generators, element: Term) -> Generators | None:
        holders = sum([not element & ~term for term in generators])
        return without(generators, element) if holders == 1 else None

    def edited(
        self, generators: Generators, gone: Sequence[Term], new: Sequence[Term]
    ) -> Generators | None:
        model = super().edited(generators, gone, new)
        return None if model is None or separators(model, self.variables) is None else model

    def _is_narrow(self, generators: Generators, most: int) -> bool:
        return True  # its cliques are its generators, whose order is already limited


class ResponseSpace(Space):
    """Hierarchical models whose every interaction holds one variable, as a logit's terms do."""

    def __init__(self, response: int, *arguments: Any) -> None:
        self.common = 1 << response
        super().__init__(*arguments)

    def violation(self, generators: Generators) -> str | None:
        if any(term & (term - 1) and not term & self.common for term in generators):
            return "has an interaction without the response"
        return super().violation(generators)

    def _parent_terms(self, generators: Generators) -> list[Term]:
        return [term for term in super()._parent_terms(generators) if term & self.common]

    def _elements_within(self, terms: set[Term]) -> set[Term]:
        return {term for term in interactions(terms) if term & self.common}

    def added(self, generators: Generators, element: Term) -> Generators | None:
        return super().added(generators, element) if element & self.common else None

    def deleted(self, generators: Generators, element: Term) -> Generators | None:
        return self.edited(generators, [element], [])

    def edited(
        self, generators: Generators, gone: Sequence[Term], new: Sequence[Term]
    ) -> Generators | None:
        gone, new = ([term | self.common for term in terms] for terms in (gone, new))
        model = super().edited(generators, gone, new) or ()
        return canonical([term for term in model if term & self.common], self.variables)

    def open_edges(self) -> int:
        barred = sum(bool(t & self.common) and t.bit_count() == 2 for t in self.forbidden)
        held = sum(bool(edge & self.common) for edge in edges_of(self.smallest))
        return 0 if self.max_order <= 1 else self.variables - 1 - barred - held


class PairwiseSpace(Space):
    """Models of pairs, each of which may differ between any groups."""

    def __init__(self, *arguments: Any) -> None:
        shape, required, forbidden, max_order, max_clique, group = arguments
        most = min(max_order or 3, 3 if group else 2)
        super().__init__(shape, required, forbidden, most, max_clique, group)

    def _bars(self, generator: Term) -> bool:
        return (generator & ~self.group).bit_count() > 2 or super()._bars(generator)


KINDS: dict[str, Callable[..., Space]] = {
    "hierarchical": Space,
    "graphical": GraphicalSpace,
    "decomposable": DecomposableSpace,
}


def without(generators: Generators, term: Term) -> Generators:
    """The largest sub-model that lacks a term."""
    kept = [g for g in generators if term & ~g]
    parts = [g ^ 1 << v for g in generators if not term & ~g for v in members(term)]
    return _merge(kept, [part for part in parts if all(part & ~g for g in kept)])


def _merge(kept: list[Term], new: Sequence[Term]) -> Generators:
    return tuple(sorted([*kept, *new], key=members))
