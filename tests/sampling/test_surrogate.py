"""The quadratic surrogate, and the walk on it."""

import itertools

import naive
import numpy as np
import pytest
from support import search

import mosslike
from mosslike import Table
from mosslike.sampling.adaptation import Adaptation, observe
from mosslike.sampling.moves import core, surrogate
from mosslike.sampling.problem import Job
from mosslike.sampling.target import Target
from mosslike.structure.terms import canonical, interactions
from mosslike.summary.result import outcome_of


@pytest.mark.parametrize("space", ["hierarchical", "graphical"])
def test_the_walk_alone_samples_its_approximate(space):
    table = Table.from_array(np.random.default_rng(1).poisson(1.5, (2, 2, 2, 2, 2)) ** 2)
    problem = Job(
        table, outcome_of(search(table, "aic", space, method="moss", steps=1)).run.settings
    ).problem()
    full = canonical([0b01111, 0b11110], 5)
    rivals = [t for t in range(32) if 2 < t.bit_count() < 5 and space == "hierarchical"]
    tuning = Adaptation((full,), 60.0, tuple(rivals))
    for model in (full, (3, 5, 6, 8, 16), (7, 24)):
        observe(tuning, model)
    approximate, model = (
        surrogate.SurrogateProposal(Target(problem, "aic"), tuning),
        problem.space.smallest,
    )
    models, terms = problem.space.models(7_000), [t for t in range(32) if t & t - 1]
    weights = np.exp([approximate.estimate(full, other) for other in models])
    exact = (
        weights @ [[t in held for t in terms] for held in map(interactions, models)] / weights.sum()
    )
    draws = []
    for seed in range(21_000):
        proposal = approximate.propose(model, 1, 1.0, seed << 32, learn=seed < 1_000)
        held = interactions(model := proposal.model if proposal else model)
        draws.append([term in held for term in terms])
    np.testing.assert_allclose(np.mean(draws[1_000:], axis=0), exact, 0, 0.025)


def test_the_approximate_is_a_weighted_least_squares_fit():
    counts = np.random.default_rng(2).poisson(9, (3, 2, 3))
    table = Table.from_array(counts)
    problem = Job(table, outcome_of(search(table, "aic")).run.settings).problem()
    approximate = surrogate.SurrogateProposal(Target(problem, "aic"), Adaptation(((3, 4),)))
    means = mosslike.fit(table, "ab|c").to_array().ravel()

    def value(terms):
        matrix = naive.design(counts.shape, terms)
        response = matrix.T @ (means * np.log(means) + counts.ravel() - means)
        hessian = (matrix.T * means) @ matrix + surrogate._LEAST_RIDGE * np.eye(matrix.shape[1])
        return response @ np.linalg.solve(hessian, response) / 2 - matrix.shape[1]

    changes = [value(terms) - value([(0, 1)]) for terms in ([], [(0, 1), (0, 2)], [(0, 1, 2)])]
    np.testing.assert_allclose(approximate.gains((3, 4), [3, 5, 7]), changes, atol=1e-4)


@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (3, 2, 3, 2)])
def test_with_a_core_the_walk_samples_the_same_approximate_on_fewer_models(shape, monkeypatch):
    monkeypatch.setattr(core, "_LEAST_DRAWS", 2)
    monkeypatch.setattr(core, "_LEAST_COLUMNS", 1)
    table = Table.from_array(np.random.default_rng(1).poisson(2.5, shape) ** 2)
    run = outcome_of(search(table, "bic", method="moss", steps=1)).run
    problem, start = Job(table, run.settings).problem(), canonical([3, 6], 4)
    tuning = Adaptation((canonical([7, 14], 4),), 30.0, (11,))
    for model in (start, canonical([7, 14], 4)):
        observe(tuning, model)
    approximate = surrogate.SurrogateProposal(Target(problem, "bic"), tuning)
    every = {model: interactions(model) for model in problem.space.models(200)}
    models = [model for model, held in every.items() if {3, 6} <= held and not held & {13, 15}]
    outside = [model for model in every if model not in models]
    assert not any(approximate.propose(model, 1, 0.2, 0, False) for model in outside)
    weights = np.exp([0.2 * approximate.estimate(start, other) for other in models])
    draws = [start]
    for seed in range(6_000):
        proposal = approximate.propose(draws[-1], 1, 0.2, seed << 32, False)
        draws.append(proposal.model if proposal else draws[-1])
        if proposal and seed < 100:
            gain = approximate.estimate(*draws[-2:])
            assert proposal.log_ratio == pytest.approx(-0.2 * gain, abs=1e-6)
    assert set(draws) <= set(models) and sum(a != b for a, b in itertools.pairwise(draws)) > 1_000
    shares = [draws.count(model) / len(draws) for model in models]
    np.testing.assert_allclose(shares, weights / weights.sum(), 0, 0.025)
