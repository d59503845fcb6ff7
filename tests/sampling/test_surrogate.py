"""The quadratic surrogate, and the walk on it."""

import naive
import numpy as np
import pytest
from support import search

import mosslike
from mosslike import Table
from mosslike.sampling.adaptation import Adaptation, observe
from mosslike.sampling.moves import surrogate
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
