"""The pattern of blanks in a table that keeps its incomplete cases."""

from __future__ import annotations

import numpy as np

from mosslike.data.counts.sparse import BLANK, SparseCounts, sum_repeats
from mosslike.errors import listing, plural
from mosslike.runtime.arrays import Floats

_MOST_PATTERNS = 5


def seen_together(data: SparseCounts) -> Floats:
    """For each two variables, how many cases have a value for both."""
    cases, counts = data.cases()
    seen = (cases > BLANK).astype(np.float64)
    return seen.T @ (seen * counts[:, None])


def never_together(data: SparseCounts) -> list[tuple[int, int]]:
    """The pairs of variables that no case has a value for both of."""
    if not data.incomplete or len(data.cells):
        return []
    return [(u, v) for u, v in np.argwhere(seen_together(data) == 0).tolist() if u < v]


def describe_blanks(data: SparseCounts) -> list[str]:
    """Sentences on which values are missing, and which go missing together."""
    if not data.incomplete:
        return []
    cases, counts = data.incomplete
    patterns, sizes = sum_repeats(list((cases == BLANK).T.astype(np.int16)), counts)
    shares = sizes @ patterns / data.n
    worst = [v for v in np.argsort(-shares, stable=True).tolist() if shares[v]]
    common = [
        f"{listing([data.names[v] for v in np.flatnonzero(patterns[k])], 4)} ({sizes[k]:,.10g})"
        for k in np.argsort(-sizes, stable=True)[:_MOST_PATTERNS]
    ]
    sentences = [
        f"Blank: {shares.mean():.1%} of the values, in {counts.sum() / data.n:.1%} of the cases. "
        f"By variable: {listing([f'{data.names[v]} {shares[v]:.1%}' for v in worst])}.",
        f"The blanks fall in {plural(len(sizes), 'pattern')}. "
        f"The commonest, with their cases: {'; '.join(common)}.",
    ]
    if apart := [f"{data.names[u]}–{data.names[v]}" for u, v in never_together(data)]:
        sentences.append(
            f"No case has both of {listing(apart)}, so the data hold no evidence for or against "
            "an edge between them."
        )
    return sentences
