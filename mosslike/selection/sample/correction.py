"""Let many cheap draws of the surrogate do the averaging, and the exact draws correct it.

Weighted by w = exp(surrogate − exact), an exact draw is a draw of the surrogate, and so is each
sweep from it. Those sweeps give a term's probability there, μ, with little error. The weighted
draws themselves estimate μ too, and err as their plain mean does. The difference is a control
variate, which leaves an error that is small if w is nearly constant. Sweeps begin again from an
exact draw every so often, so they need not cross between modes.
"""

from __future__ import annotations

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from mosslike.kernels.walk import Chances
from mosslike.models.terms import Term, interactions
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats, Mask
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.posterior.spaces import Space
from mosslike.selection.posterior.streams import seed_from
from mosslike.selection.posterior.surrogate import Surrogate, numbered
from mosslike.selection.posterior.target import Target
from mosslike.selection.posterior.walk_tuning import WalkTuning
from mosslike.selection.sample import diagnostics
from mosslike.selection.sample.diagnostics import Diagnosis
from mosslike.selection.sample.draws import Draws

_MOST_VARIANCE = 0.5  # of the weights; beyond it there is little to gain, and they may be wild
_STRETCH = 25  # sweeps from one exact draw


class Support(NamedTuple):
    """The terms that every draw holds, and the others that some draw does, :func:`numbered`."""

    core: list[Term]
    terms: list[Term]


class Comparison(NamedTuple):
    """For each draw of a chain: log w, the terms that it holds, and their chances in a sweep."""

    log_weights: Floats
    held: Mask
    chances: Chances


def support_of(space: Space, draws: Draws) -> Support | None:
    """The models that the surrogate is to range over, unless it cannot."""
    held = draws.incidence()
    always = held.sum(axis=0) == held.shape[0]
    core = interactions(term for term, fixed in zip(draws.generators, always, strict=True) if fixed)
    terms = interactions(draws.generators) - core
    if space.max_clique or not 0 < sum(map(space.columns, terms)) <= sizes.SURROGATE_COLUMNS:
        return None
    return Support(sorted(core), numbered(terms))


def compare(
    target: Target, tuning: WalkTuning, support: Support, chain: Weighted, random: Random
) -> Comparison:
    """Set one chain's draws against the surrogate."""
    surrogate = Surrogate(target, tuning.reference, support.terms, support.core)
    offsets = surrogate.offsets(tuning.offsets)
    seen = {
        model: (surrogate.value(model, offsets), surrogate.held(model)) for model in dict(chain)
    }
    swept = [
        surrogate.sweep(model, offsets, _STRETCH, seed_from(random))
        for model, _ in chain[::_STRETCH]
    ]
    return Comparison(
        np.array([seen[model][0] - value for model, value in chain]),
        np.array([seen[model][1] for model, _ in chain]),
        np.concatenate(swept)[: len(chain)],
    )


def corrected(support: Support, chains: Sequence[Comparison]) -> dict[Term, Diagnosis]:
    """The estimate for each term that moved; or none, if the surrogate is too far out.

    Its MCSE covers both the sweeps and the weights. Its R-hat is the sweeps'.
    """
    logs, held, chances = map(np.stack, zip(*chains, strict=True))
    weights = np.exp(logs - logs.max())
    weights /= weights.mean()
    if not weights.var() < _MOST_VARIANCE:
        return {}
    found, at_start = {}, weights[:, ::_STRETCH].repeat(_STRETCH, axis=1)[:, : logs.shape[1]]
    at_start /= at_start.mean()
    for k in np.flatnonzero(held.any(axis=(0, 1)) & ~held.all(axis=(0, 1))).tolist():
        flags, mean = held[:, :, k], np.mean(at_start * chances[:, :, k])
        cheap = at_start * (chances[:, :, k] - mean)
        both = np.stack([cheap, cheap + flags - weights * (flags - mean)])
        swept, whole = diagnostics.diagnose_all(both)
        chance = min(max(whole.probability, 0.0), 1.0)
        ess = max(chance * (1 - chance) / max(whole.mcse, 1e-9) ** 2, whole.ess)
        found[support.terms[k]] = whole._replace(probability=chance, ess=ess, r_hat=swept.r_hat)
    return found
