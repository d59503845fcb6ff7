"""Sets of variables as bit masks: bit ``v`` of a term stands for the table's variable ``v``."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from itertools import combinations, groupby
from operator import or_

Term = int
Generators = tuple[Term, ...]

_FEW_VARIABLES = 5  # listing the sub-terms of terms this small beats comparing every pair


@lru_cache(maxsize=1 << 16)
def members(term: Term) -> tuple[int, ...]:
    """The positions of a term's variables, in order."""
    found = []
    while term:
        found.append((term & -term).bit_length() - 1)
        term &= term - 1
    return tuple(found)


def subterms(term: Term) -> Iterator[Term]:
    """Every subset of a term, from the term itself down to the empty one."""
    subset = term
    while subset:
        yield subset
        subset = (subset - 1) & term
    yield 0


@lru_cache(maxsize=1 << 14)
def _proper_subterms(term: Term) -> tuple[Term, ...]:
    return tuple(subterms(term))[1:]


def canonical(terms: Iterable[Term], variables: int) -> Generators:
    """The generators of the smallest model that holds these terms and every main effect."""
    kept = set(terms)
    if max(map(int.bit_count, kept), default=0) <= _FEW_VARIABLES:
        kept.difference_update(*map(_proper_subterms, kept))
    else:
        ordered, kept = sorted(kept, key=int.bit_count, reverse=True), set()
        for _, same_order in groupby(ordered, int.bit_count):
            kept |= {term for term in same_order if all(term & ~other for other in kept)}
    kept.discard(0)
    if absent := ~reduce(or_, kept, 0) & (1 << variables) - 1:
        kept.update([1 << v for v in members(absent)])
    return tuple(sorted(kept, key=members))


def holds(generators: Iterable[Term], term: Term) -> bool:
    """Whether a term lies in some generator."""
    return term in map(term.__and__, generators)


def interactions(generators: Iterable[Term]) -> set[Term]:
    """Every term of two or more variables that lies in a generator."""
    return set().union(
        *(
            _interactions_in(g)
            if g.bit_count() <= _FEW_VARIABLES
            else _interactions_in.__wrapped__(g)
            for g in generators
        )
    )


@lru_cache(maxsize=1 << 14)
def _interactions_in(generator: Term) -> list[Term]:
    return [term for term in subterms(generator) if term & (term - 1)]


def edges_of(generators: Iterable[Term]) -> set[Term]:
    """The pairs of variables that lie together in a generator, as terms."""
    return set().union(*map(_pairs, generators))


@lru_cache(maxsize=1 << 13)
def _pairs(term: Term) -> tuple[Term, ...]:
    return tuple((1 << u) | (1 << v) for u, v in combinations(members(term), 2))


def in_order(terms: Iterable[Term]) -> list[Term]:
    """Terms sorted by their number of variables, and then by those variables."""
    return sorted(terms, key=lambda term: (term.bit_count(), members(term)))


def separators(generators: Sequence[Term], variables: int) -> list[Term] | None:
    """The separators of a decomposable model, one per generator after the first, or ``None``.

    This is maximum cardinality search on the generators (Tarjan and Yannakakis 1984).
    """
    if len(generators) > variables:  # each generator of a perfect sequence brings a new variable
        return None
    placed, left = list(generators[:1]), list(generators[1:])
    covered, found = placed[0], []
    while left:
        overlaps = [(term & covered).bit_count() for term in left]
        term = left.pop(overlaps.index(max(overlaps)))
        separator = term & covered
        if all(separator & ~other for other in placed):
            return None
        found.append(separator)
        placed.append(term)
        covered |= term
    return found
