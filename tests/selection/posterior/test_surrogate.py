"""The quadratic surrogate, the moves that a survey finds on it, and the walk that makes them."""

from collections import Counter
from dataclasses import replace
from random import Random

import naive
import numpy as np
import pandas as pd
import pytest
from support import search, target_for, use_engine

import mosslike
from mosslike import Table
from mosslike.errors import SolverError
from mosslike.models.terms import canonical, interactions, members
from mosslike.runtime import sizes
from mosslike.selection.posterior import moves, surrogate
from mosslike.selection.posterior.offsets import Error, corrected
from mosslike.selection.posterior.surrogate import Surrogate, numbered
from mosslike.selection.posterior.walk_tuning import THOROUGH, Breadth, Walker, WalkTuning, surveyed
from mosslike.selection.sample import walk_adaptation
from mosslike.selection.score import expansion
from mosslike.selection.summary.result import findings_of

FULL, EVERY = canonical([7, 14], 4), numbered(interactions([15]))
UNMEASURED = Breadth(100, -1)


def least_squares(counts, reference, model, unit):
    """A model's value on the surrogate about another's fit, by plain algebra."""
    means = mosslike.fit(Table.from_array(counts), reference).to_array().ravel()
    matrix = naive.design(counts.shape, list(map(members, model)))
    response = matrix.T @ (means * np.log(np.maximum(means, 1e-300)) + counts.ravel() - means)
    hessian = (matrix.T * means) @ matrix
    return response @ np.linalg.solve(hessian, response) / 2 - unit * matrix.shape[1]


@pytest.fixture
def no_ridge(monkeypatch):
    monkeypatch.setattr(surrogate, "_LEAST_RIDGE", 0.0)
    monkeypatch.setattr(surrogate, "_RELATIVE_RIDGE", 1e-12)


def counts_in(shape):
    return 1 + np.random.default_rng(1).poisson(2.5, shape) ** 2


@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (3, 2, 1, 3)])
def test_a_survey_gives_the_gains_of_weighted_least_squares(shape, no_ridge):
    counts, start = counts_in(shape), canonical([11, 6], 4)
    target = target_for(Table.from_array(counts), "aic")
    found = Surrogate(target, (FULL,), EVERY)
    rows, gains = found.survey(start, found.offsets({}), (1e3, 1e3), 0)
    assert len(rows) > 6
    for row, gain in zip(rows, gains, strict=True):
        held = interactions(start) ^ {EVERY[abs(t)] for t in row if t}
        model = canonical(held, 4)
        assert interactions(model) == held
        values = [least_squares(counts, "abc|bcd", one, 1) for one in (start, model)]
        assert gain == pytest.approx(values[1] - values[0], abs=1e-3)


def test_a_survey_finds_the_exchange_of_a_term_for_its_twin():
    random = np.random.default_rng(0)
    a, b, noise = random.integers(0, 2, (3, 2_000))
    flips = random.random((2, 2_000)) < [[0.01], [0.3]]
    frame = pd.DataFrame({"a": a, "b": b, "c": a ^ b ^ flips[1], "d": a ^ flips[0], "e": noise})
    target, start = target_for(Table.from_frame(frame, count=False)), canonical([7, 9], 5)
    found = Surrogate(target, (start,), terms := numbered(interactions([31])))
    rows, _ = found.survey(start, found.offsets({}), (30, 30), 0)
    assert any(terms.index(14) in row and -terms.index(7) in row for row in rows.tolist())


@pytest.mark.parametrize("fixed", [(), (3, 6, 15), (7, 3)])
def test_the_walk_alone_samples_its_surrogate(fixed, no_ridge):
    """Terms that no move flips stay as they are, even one that lies between two that move."""
    counts, start = counts_in((2, 3, 2, 2)), canonical([7, 8], 4)
    target = target_for(Table.from_array(counts), "aic")
    held = {model: interactions(model) for model in target.problem.space.models(200)}
    walk_tuning = surveyed(target, WalkTuning((FULL,)), list(held), Random(0), UNMEASURED)
    kept = ~np.isin(abs(walk_tuning.moves), [walk_tuning.terms.index(t) for t in fixed]).any(axis=1)
    terms = [term for term in walk_tuning.terms if term not in fixed]
    table = moves.renumbered(walk_tuning.moves[kept], walk_tuning.terms, terms)
    core, tallies = sorted(held[start].intersection(fixed)), walk_tuning.tallies[np.tile(kept, 2)]
    walker = Walker(
        target, replace(walk_tuning, terms=terms, core=core, moves=table, tallies=tallies)
    )
    models = [model for model in held if held[model].intersection(fixed) == set(core)]
    values = {model: least_squares(counts, "abc|bcd", model, 1) for model in models}
    weights, draws = np.exp([0.3 * (value - values[start]) for value in values.values()]), [start]
    for seed in range(5_000):
        model, gain, *_ = walker.walk(draws[-1], 1.0, 0.3, seed << 32)
        assert gain == pytest.approx(values[model] - values[draws[-1]], abs=1e-3)
        draws.append(model)
    shares = np.array([Counter(draws)[model] for model in models]) / len(draws)
    flags = np.array([[term in held[model] for term in EVERY] for model in models])
    np.testing.assert_allclose(shares @ flags, weights @ flags / weights.sum(), 0, 0.035)


def test_simulated_cases_give_the_expansion_of_the_listed_table():
    problem = target_for(Table.from_array(counts_in((2, 3, 2, 2)))).problem
    columns, _ = expansion.columns_of(problem.data.shape, [0, 1, 2, 4, 8, *EVERY[1:]])
    listed, drawn = (
        kind(problem.data, (FULL,)).quadratic(columns)
        for kind in (expansion.Listed, expansion.Simulated)
    )
    np.testing.assert_allclose(drawn.gram, listed.gram, 0, 0.01 * problem.data.n)
    np.testing.assert_allclose(drawn.response, listed.response, 0, 0.02 * problem.data.n)


def test_offsets_are_the_errors_of_the_terms():
    random, true = np.random.default_rng(0), {3: 2.0, 5: -4.0, 6: 0.5, 7: 0.0}
    held = [tuple(term for term in true if random.random() < 0.5) for _ in range(200)]
    errors = [Error((), (0, *terms), 900 + sum(map(true.get, terms))) for terms in held]
    assert {t: size for t, (size, _) in corrected({}, errors).items()} == pytest.approx(
        true, abs=0.02
    )


def test_measuring_corrects_a_term_that_the_surrogate_overrates():
    target, start = target_for(Table.from_array([[300, 10], [10, 3]])), (1, 2)
    target.problem.scorer.offer_walks()
    walk_tuning = surveyed(target, WalkTuning((start,)), [start], Random(0), THOROUGH)
    found = Surrogate(target, (start,), [0, 3])
    raw, learnt = (
        found.value((3,), offsets) - found.value(start, offsets)
        for offsets in (found.offsets({}), found.offsets(walk_tuning.offsets))
    )
    exact = target((3,)).value - target(start).value
    assert raw > exact + 2
    assert learnt == pytest.approx(exact, abs=0.1)


def test_models_too_large_for_the_surrogate_are_searched_without_it(czech, monkeypatch):
    expected = search(czech, "bic", method="moss", top=1).best
    monkeypatch.setattr(sizes, "SURROGATE_PARAMETERS", 3)
    monkeypatch.setattr(Surrogate, "__init__", None)
    result = search(czech, "bic", chains=2, steps=300, top=1)
    assert "walk" not in findings_of(result).track.sampler.tuning.shares
    assert result.best == expected


@pytest.mark.parametrize("fails", [False, True])
def test_chains_walk_on_a_table_that_is_not_listed(fails, monkeypatch):
    table = Table.from_array(np.random.default_rng(5).poisson(3, (2, 3, 2, 2)))
    exact = search(table, "aic", method="exact").edges["probability"]
    use_engine(monkeypatch, "scaling")
    monkeypatch.setattr(walk_adaptation, "_LEAST_SPREAD", 0)

    def fail(*_):
        raise SolverError("no fit")

    if fails:
        monkeypatch.setattr(expansion, "fit_generators", fail)
    result = search(table, "aic", method="mcmc", chains=2, warmup=600, steps=1_200, top=2)
    assert (findings_of(result).track.sampler.tuning.shares.get("walk", 0) > 0.1) != fails
    np.testing.assert_allclose(result.edges["probability"], exact, 0, 0.05)
