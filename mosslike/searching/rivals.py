"""Whether a model that was found by other means contradicts the chains' draws."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from mosslike.searching.state import CriterionRun
from mosslike.structure.terms import Generators, edges_of, holds

_RARE = 0.002  # an edge that the chains held, or lacked, less often than this is foreign to them
_FEWEST_VISITS = 20  # that the model should have had
# How far a foreign model may lie below the best familiar one, if an edge makes it foreign; and how
# far above it must lie, if only a larger term does, since ties under cBIC bring many such.
_EDGE_MARGIN, _TERM_MARGIN = -4.0, 1.0
_PROPOSALS_PER_PAIR, _EXAMINED = 20, 50


def rival(track: CriterionRun, mcse: float) -> tuple[Generators, float] | None:
    """The best model unlike every draw whose weight says that it should have been visited often.

    Its share is reckoned from that of the best model drawn, and their ratio of weights.
    """
    draws = track.draws
    if not len(draws):
        return None
    values, packed = np.ravel(draws.values), [model for chain in draws.models for model in chain]
    share = Counter(packed)[packed[int(values.argmax())]] / len(packed)
    least = values.max() + math.log(max(2 * mcse, _FEWEST_VISITS / len(packed)) / share)
    found = track.found(_EXAMINED)
    if found[0][1] < least:
        return None
    edges, held = draws.edges()
    shares = dict(zip(edges, (np.diff(held.indptr) / len(packed)).tolist(), strict=True))
    usual, familiar = {edge for edge in edges if shares[edge] > 1 - _RARE}, float(values.max())
    foreign = []
    for model, value in found:
        own = edges_of(model)
        if usual - own or any(shares.get(edge, 0) < _RARE for edge in own):
            foreign.append((model, value, _EDGE_MARGIN))
        elif not all(term in draws.generators or holds(draws.generators, term) for term in model):
            foreign.append((model, value, _TERM_MARGIN))
        else:
            familiar = max(familiar, value)
    rivals = (entry[:2] for entry in foreign if entry[1] >= max(least, familiar + entry[2]))
    return next(rivals, None)


def proposal_shortfall(track: CriterionRun, open_edges: int) -> float:
    """How many times longer the chains must run to have tried each open edge often enough."""
    if track.proposals is None:
        return 0.0
    return _PROPOSALS_PER_PAIR * open_edges / max(track.proposals, 1)
