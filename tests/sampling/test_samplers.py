"""Samplers against full enumeration, in units of their own Monte Carlo error."""

import functools
import itertools
import math
from collections import Counter
from random import Random

import naive
import numpy as np
import pytest
from support import records, search, table_of

import mosslike
from mosslike import Table
from mosslike.sampling import diagnostics, moves, spaces, surrogate
from mosslike.sampling.chain import Chain, advance
from mosslike.sampling.problem import Job
from mosslike.structure.terms import canonical, interactions
from mosslike.summary.result import findings_of, outcome_of

SPACES = ["hierarchical", "graphical", "decomposable"]
POSTERIORS = records("exact_posterior.jsonl")
COUNTS = np.reshape([6, 1, 3, 0, 2, 0, 4, 3, 5, 2, 0, 0, 1, 3, 2, 7], (2, 2, 2, 2))
SMALL, PAIRS = Table.from_array(COUNTS), list(itertools.combinations(range(4), 2))
CHAINS = {"method": "mcmc", "chains": 2, "warmup": 500, "steps": 2_500, "top": 3}


def worst_error(edges, exact):
    """The largest error in units of MCSE. The floor allows for edges that are rarely flipped."""
    return (np.abs(edges["probability"] - exact) / (edges["mcse"] + 0.002)).max()


@functools.cache
def plain_fits(space):
    return {model: naive.fit(COUNTS, model) for model in naive.models(4, space)}


def plain_posterior(space, criterion="cbic", prior=lambda model: 1):
    unit = 1 if "aic" in criterion else math.log(COUNTS.sum()) / 2
    size = "face_dimension" if criterion[0] == "c" else "dimension"
    weights = {
        m: prior(m) * math.exp(f["loglik"] - unit * f[size]) for m, f in plain_fits(space).items()
    }
    return [
        sum(w for m, w in weights.items() if pair in m) / sum(weights.values()) for pair in PAIRS
    ]


def edge_count(model):
    return sum(len(term) == 2 for term in model)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("record", POSTERIORS, ids=["first", "second"])
def test_exact_posteriors(record, space):
    enumerated = search(table_of(record), space=space, top=3)
    sampled = search(table_of(record), space=space, **CHAINS)
    for criterion in ("cbic", "bic"):
        expected, result = record[f"{criterion} {space}"], enumerated[criterion]
        exact = list(expected["edges"].values())
        assert (result.stop_reason, len(findings_of(result).track.listed)) == (
            "enumerated",
            expected["models"],
        )
        assert result.models[criterion][0] == pytest.approx(expected["best"], abs=1e-5)
        np.testing.assert_allclose(result.edges["probability"], exact, 0, 1e-4)
        assert sampled[criterion].stop_reason == "steps"
        assert worst_error(sampled[criterion].edges, exact) < 4


KNOWLEDGE = {
    "require": ({"require": "ab|cd"}, lambda m: {(0, 1), (2, 3)} <= m),
    "forbid": ({"forbid": ["ad", "abc"]}, lambda m: not {(0, 3), (0, 1, 2)} & m),
    "max_order": ({"max_order": 2}, lambda m: edge_count(m) == len(m)),
    "start": ({"start": "abcd"}, lambda m: 1),
    "edge_prior": (
        {"edge_prior": {"ab": 0.9, "*": 0.25}},
        lambda m: 27 ** ((0, 1) in m) / 3 ** edge_count(m),
    ),
    "term_prior": ({"term_prior": 0.8}, lambda m: 4 ** len(m)),
    "size_prior": (
        {"size_prior": (1, 3)},
        lambda m: math.gamma(1 + edge_count(m)) * math.gamma(9 - edge_count(m)),
    ),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", KNOWLEDGE)
def test_priors_and_constraints(name, space):
    options, prior = KNOWLEDGE[name]
    exact = plain_posterior(space, prior=prior)
    np.testing.assert_allclose(
        search(SMALL, "cbic", space, **options).edges["probability"], exact, 0, 1e-6
    )
    assert worst_error(search(SMALL, "cbic", space, **CHAINS | options).edges, exact) < 4


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(
    "criterion", ["aic", "caic", "bayes", lambda fit: fit.loglik - fit.dimension]
)
def test_other_criteria(criterion, space):
    exact = search(SMALL, criterion, space).edges["probability"]
    if criterion != "bayes":
        plain = plain_posterior(space, "aic" if callable(criterion) else criterion)
        np.testing.assert_allclose(exact, plain, 0, 1e-6)
    assert worst_error(search(SMALL, criterion, space, **CHAINS).edges, exact) < 4


def test_many_levels_and_structural_zeros():
    counts = np.random.default_rng(3).poisson(0.8, (3, 2, 3, 2))
    counts[0, 0, :2] = 0
    table = Table.from_array(counts).exclude("a=0,b=0,c=0")
    exact = search(table, "caic").edges["probability"]
    assert worst_error(search(table, "caic", **CHAINS).edges, exact) < 4


@pytest.mark.parametrize(("space", "owner"), [("hierarchical", surrogate), ("decomposable", moves)])
def test_a_wrong_hastings_ratio_is_caught(space, owner, monkeypatch):
    proposal = moves.Proposal
    monkeypatch.setattr(owner, "Proposal", lambda model, log_ratio: proposal(model, 0.0))
    edges = search(SMALL, "cbic", space, **CHAINS | {"steps": 6_000}).edges
    assert worst_error(edges, plain_posterior(space)) > 4


@pytest.mark.parametrize("kind", SPACES)
def test_each_local_move_reports_its_true_ratio(kind):
    space, random = spaces.KINDS[kind]((2,) * 4), Random(0)
    assert len(space.models(200)) == len(naive.models(4, kind))
    local = moves.LocalMoves(space, np.arange(16.0).reshape(4, 4) * (1 - np.eye(4)))
    tries, ratios = Counter(), {}
    for model in space.models(200):
        for proposal in filter(None, (local.propose(model, random) for _ in range(1_500))):
            tries[model, proposal.model] += 1
            ratios[model, proposal.model] = proposal.log_ratio
    assert len(ratios) > 4 * len(space.models(200))
    for (x, y), log_ratio in ratios.items():
        total, share = tries[x, y] + tries[y, x], 1 / (1 + math.exp(log_ratio))
        assert abs(tries[x, y] - total * share) < 5 * math.sqrt(total * share * (1 - share)) + 1


@pytest.mark.parametrize("space", SPACES[:2])
def test_the_walk_alone_samples_its_approximate(space):
    table = Table.from_array(np.random.default_rng(1).poisson(1.5, (2, 2, 2, 2, 2)) ** 2)
    problem = Job(
        table, outcome_of(search(table, "aic", space, method="moss", steps=1)).run.settings
    ).problem()
    full = canonical([0b01111, 0b11110], 5)
    rivals = [t for t in range(32) if 2 < t.bit_count() < 5 and space == "hierarchical"]
    tuning = surrogate.Adaptation((full,), 60.0, tuple(rivals))
    for model in (full, (3, 5, 6, 8, 16), (7, 24)):
        surrogate.observe(tuning, model)
    approximate, model = (
        surrogate.SurrogateProposal(problem.target("aic"), tuning),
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
    for values, expected in zip(np.array(draws[1_000:], float).T, exact, strict=True):
        found = diagnostics.diagnose(values.reshape(2, -1))
        assert abs(found.probability - expected) < 4 * np.nan_to_num(found.mcse) + 0.002


def test_the_approximate_is_a_weighted_least_squares_fit():
    counts = np.random.default_rng(2).poisson(9, (3, 2, 3))
    table = Table.from_array(counts)
    problem = Job(table, outcome_of(search(table, "aic")).run.settings).problem()
    approximate = surrogate.SurrogateProposal(
        problem.target("aic"), surrogate.Adaptation(((3, 4),))
    )
    means = mosslike.fit(table, "ab|c").to_array().ravel()

    def value(terms):
        matrix = naive.design(counts.shape, terms)
        response = matrix.T @ (means * np.log(means) + counts.ravel() - means)
        hessian = (matrix.T * means) @ matrix + surrogate._LEAST_RIDGE * np.eye(matrix.shape[1])
        return response @ np.linalg.solve(hessian, response) / 2 - matrix.shape[1]

    changes = [value(terms) - value([(0, 1)]) for terms in ([], [(0, 1), (0, 2)], [(0, 1, 2)])]
    np.testing.assert_allclose(approximate.gains((3, 4), [3, 5, 7]), changes, atol=1e-4)


def test_the_draws_do_not_depend_on_where_a_run_is_cut_into_tasks(czech):
    job = Job(czech, outcome_of(search(czech, "cbic", method="moss", steps=1)).run.settings)
    whole, chain, draws = advance(job, Chain("cbic", 1), 8, 6, 1), Chain("cbic", 1), []
    for until in range(1, 9):
        chain, more, *_ = advance(job, chain, until, 6, 1)
        draws += more
    assert draws == whole.draws


@pytest.mark.slow
def test_two_mcse_cover_the_truth_about_95_times_in_100():
    exact, covered = np.array(plain_posterior("hierarchical")), []
    for seed in range(100):
        edges = search(SMALL, "cbic", **CHAINS | {"seed": seed, "warmup": 100, "steps": 400}).edges
        covered.append(np.abs(edges["probability"] - exact) <= 2 * edges["mcse"])
    assert 0.92 <= np.mean(covered) <= 0.98


def test_stuck_and_constant_indicators_are_not_called_converged():
    apart = np.repeat([[0.0], [1.0]], 500, axis=1)
    assert diagnostics.diagnose(apart).status(0.5, 1.05) == "stuck"
    assert diagnostics.diagnose(apart * 0).status(0.5, 1.05) == "never moved"
