"""The quadratic surrogate, and the walk on it."""

import itertools
from collections import Counter

import naive
import numpy as np
import pytest
from support import target_for

import mosslike
from mosslike import Table
from mosslike.kernels.walk import Course
from mosslike.posterior import core, surrogate
from mosslike.posterior.guide import Guide
from mosslike.posterior.surrogate import Surrogate
from mosslike.structure.terms import canonical, interactions


def guide_from(reference, promising, draws):
    held = Counter(term for model in draws for term in (0, *interactions(model)))
    topmost = Counter(term for model in draws for term in model)
    return Guide((reference,), promising=tuple(promising), held=held, topmost=topmost)


def least_squares(counts, reference, model, unit):
    """A model's value on the surrogate about another's fit, by plain algebra."""
    means = mosslike.fit(Table.from_array(counts), reference).to_array().ravel()
    matrix = naive.design(counts.shape, [tuple(v for v in range(9) if t >> v & 1) for t in model])
    response = matrix.T @ (means * np.log(np.maximum(means, 1e-300)) + counts.ravel() - means)
    hessian = (matrix.T * means) @ matrix + surrogate._LEAST_RIDGE * np.eye(matrix.shape[1])
    return response @ np.linalg.solve(hessian, response) / 2 - unit * matrix.shape[1]


@pytest.mark.parametrize("space", ["hierarchical", "graphical"])
def test_the_walk_alone_samples_its_surrogate(space):
    counts = np.random.default_rng(1).poisson(2.5, (2, 2, 2, 2)) ** 2
    target, full = target_for(Table.from_array(counts), "aic", space), canonical([7, 14], 4)
    rivals = [7, 11, 13, 14] if space == "hierarchical" else []
    walker = Surrogate(target, guide_from(full, rivals, [full, (3, 5, 6, 8), (7, 8)]))
    models, terms = target.problem.space.models(200), [t for t in range(16) if t & t - 1]
    values = np.array([least_squares(counts, "abc|bcd", model, 1) for model in models])
    weights = np.exp(0.3 * (values - values.max()))
    exact = weights @ [[t in interactions(m) for t in terms] for m in models] / weights.sum()
    model, draws = target.problem.space.smallest, []
    for seed in range(11_000):  # it learns at first, and the record is then frozen
        trials = walker.record if seed < 1_000 else np.zeros_like(walker.record)
        model = walker.walk(model, Course(60, 0.3, trials, seed << 32)).model
        draws.append([term in interactions(model) for term in terms])
    np.testing.assert_allclose(np.mean(draws[1_000:], axis=0), exact, 0, 0.025)


def test_the_surrogate_is_a_weighted_least_squares_fit():
    counts = np.random.default_rng(2).poisson(9, (3, 2, 3))
    walker = Surrogate(target_for(Table.from_array(counts), "aic"), Guide(((3, 4),)))
    values = [
        least_squares(counts, "ab|c", model, 1) for model in [(3, 4), (1, 2, 4), (3, 5), (7,)]
    ]
    np.testing.assert_allclose(
        walker.gains((3, 4), [3, 5, 7]), np.subtract(values[1:], values[0]), atol=1e-4
    )


@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (3, 2, 3, 2)])
def test_with_a_core_the_walk_samples_the_same_surrogate_on_fewer_models(shape, monkeypatch):
    monkeypatch.setattr(core, "_LEAST_DRAWS", 2)
    monkeypatch.setattr(core, "_LEAST_COLUMNS", 1)
    counts = np.random.default_rng(1).poisson(2.5, shape) ** 2
    target, start, full = target_for(Table.from_array(counts)), (3, 6, 8), canonical([7, 14], 4)
    walker = Surrogate(target, guide_from(full, [11], [start, full]))

    def walk(model, seed):
        return walker.walk(model, Course(30, 0.2, np.zeros_like(walker.record), seed << 32), True)

    every = {model: interactions(model) for model in target.problem.space.models(200)}
    models = [model for model, held in every.items() if {3, 6} <= held and not held & {13, 15}]
    assert all(walk(model, 0).model == model for model in every if model not in models)
    values = {model: least_squares(counts, "abc|bcd", model, target.unit) for model in models}
    weights, draws = np.exp([0.2 * (value - values[start]) for value in values.values()]), [start]
    for seed in range(6_000):
        model, gain, _ = walk(draws[-1], seed)
        assert gain == pytest.approx(values[model] - values[draws[-1]], abs=1e-3)
        draws.append(model)
    assert sum(a != b for a, b in itertools.pairwise(draws)) > 1_000
    shares = [draws.count(model) / len(draws) for model in models]
    np.testing.assert_allclose(shares, weights / weights.sum(), 0, 0.025)
