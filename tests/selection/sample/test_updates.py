"""One test for every update: given an exact draw, it must give an exact draw."""

import copy
import functools
from collections import Counter
from random import Random

import numpy as np
import plain_posterior
import pytest
from scipy import stats
from support import search

from mosslike import Table
from mosslike.kernels import chordal_walk
from mosslike.models.terms import canonical
from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior.target import State, Target
from mosslike.selection.sample.mixture import UPDATES
from mosslike.selection.sample.updates.base import Update
from mosslike.selection.summary.result import findings_of, outcome_of

COUNTS = np.reshape([6, 1, 3, 0, 2, 0, 4, 3, 5, 2, 0, 0, 1, 3, 2, 7], (2, 2, 2, 2))
SPACES = ["hierarchical", "graphical", "decomposable"]
CASES = [(name, space) for name in UPDATES for space in SPACES[: 1 if name == "walk" else 3]]
CASES += [
    ("plain", "response"),
    ("jump", "response"),
    *((n, "pbic") for n in ("plain", "jump", "walk")),
]
CASES += [("plain", "pbic by groups"), ("walk", "pbic by groups")]
OTHERS = {"response": ("cbic", {"response": "a"}), "pbic": ("pbic", {})}
OTHERS["pbic by groups"] = "pbic", {"by": "b", "edge_prior": 0.5}
DRAWS, CALLS = 2_000, {"plain": 8, "jump": 25}  # the others make many moves in one call


@functools.cache
def tuned(space):
    """A real run's target, tuning and chain, with the exact chance of each model."""
    criterion, options = OTHERS.get(space, ("cbic", {"space": space}))
    table = Table.from_array(COUNTS + (criterion == "pbic"))
    result = search(table, criterion, method="mcmc", warmup=900, steps=100, **options)
    if space in OTHERS:  # whose scores test_together.py holds to a plain likelihood
        logs = dict(findings_of(search(table, criterion, method="exact", **options)).track.listed)
        models = list(logs)
    else:
        logs = plain_posterior.log_weights(COUNTS, space, "cbic")
        models = [canonical([sum(1 << v for v in term) for term in model], 4) for model in logs]
    sampler = findings_of(result).track.sampler
    weights = np.exp(np.array(list(logs.values())) - max(logs.values()))
    target = Target(outcome_of(result).problem, criterion)
    sampler.tuning.usual = [0b0011, 0b0110, 0b0111]  # whose deletion is seldom proposed
    return target, sampler.tuning, sampler.chains[0], models, weights / weights.sum()


def p_value(name, space):
    """Of the models after some calls, against the exact posterior; and the share that moved."""
    target, tuning, chain, models, chances = tuned(space)
    update, random = UPDATES[name](target, tuning, copy.deepcopy(chain), TopModels(1)), Random(0)
    ends, moved = Counter(), 0
    for start in random.choices(models, chances, k=DRAWS):
        state = State(*target(start)[:2])
        for _ in range(CALLS.get(name, 2)):
            state = update(state, random)
        assert state.value == pytest.approx(
            target(state.model).value, abs=5e-3 if "pbic" in space else 1e-5
        )
        ends[state.model], moved = ends[state.model] + 1, moved + (state.model != start)
    counts, common = np.array([ends[model] for model in models]), chances * DRAWS > 5
    assert counts.sum() == DRAWS
    cells = ([*one[common], one[~common].sum() + 1e-9] for one in (counts, chances * DRAWS))
    return stats.chisquare(*cells).pvalue, moved / DRAWS


@pytest.mark.parametrize(("name", "space"), CASES)
def test_an_update_leaves_the_posterior_as_it_was(name, space):
    p, moved = p_value(name, space)
    assert p > 0.001
    assert moved > 0.15


@pytest.mark.parametrize("name", UPDATES)
def test_a_wrong_hastings_ratio_fails(name, monkeypatch):
    test, walk = Update.test, chordal_walk.walk

    def unweighted(update, state, proposal, random):
        return test(update, state, proposal._replace(log_ratio=0.0), random)

    def skewed(margins, target, graphs, betas, *rest):
        return walk(margins, target, graphs, betas * 1.5, *rest)

    tuned("hierarchical")
    monkeypatch.setattr(Update, "test", unweighted)
    monkeypatch.setattr(chordal_walk, "walk", skewed)
    assert p_value(name, "hierarchical")[0] < 1e-4
