"""The margins on which a question about a large model has the same answer.

A model that splits at complete separators is fitted component by component. So a term's test and
its odds ratios need only the components that the term touches (Asmussen and Edwards 1983).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from operator import or_

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces.matrices import triangulation
from mosslike.models import graphs
from mosslike.models.terms import Generators, Term, canonical, holds
from mosslike.runtime import sizes


def split(data: SparseCounts, generators: Generators) -> tuple[list[Term], list[Term]]:
    """The variables of each component, and the separators. Excluded cells and blanks allow none.

    A survey's tests differ a little on a margin, so its table is split only if it is large.
    """
    if (
        len(data.excluded)
        or data.incomplete
        or (data.design and data.size <= sizes.SMALL_TABLE_CELLS)
    ):
        return [graphs.union(generators)], []
    parts, separators = triangulation.split(generators, data.shape)
    return [variables for variables, _ in parts], separators


def margin_for(term: Term, components: Sequence[Term], generators: Generators) -> Term:
    """The variables that bear on a term, whether or not the model holds it.

    A component shrinks to its boundary with the term and the other components, if that boundary is
    complete both with the term and without it. ``components`` are in the order of :func:`split`.
    """
    parts, before = _subtree(term, components), None
    while len(parts) > 1 and parts != before:
        before, once, needed = parts, 0, term
        for part in before:
            needed |= once & part
            once |= part
        parts = []
        for part in before:
            boundary = part & needed
            shrinks = boundary != part and term & ~boundary and holds(generators, boundary)
            parts.append(boundary if shrinks else part)
        parts = list(canonical(parts, 0))
    return graphs.union(parts)


def _subtree(term: Term, components: Sequence[Term]) -> list[Term]:
    """The components that hold a term, or else those on the paths between its variables.

    Each component meets all those before it in one separator. So a pass from the last prunes the
    branches that the term does not reach, and a pass from the first prunes the stem.
    """
    if holders := [part for part in components if part & term == term]:
        return holders
    earlier, kept, needed = list(accumulate(components, or_, initial=0)), [], term
    for part, before in zip(components[::-1], earlier[-2::-1], strict=True):
        if (reached := part & needed) & before != reached:
            kept.append((part, reached))
            needed |= part
    while len(kept) > 1 and not kept[-1][1] & ~kept[-2][0]:
        kept.pop()
    return [part for part, _ in kept]
