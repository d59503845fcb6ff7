"""Every sampler against full enumeration, within a fixed bound."""

import itertools
import math
from collections import Counter
from random import Random

import naive
import numpy as np
import pandas as pd
import plain_posterior
import pytest
from support import records, search, table_of

import mosslike
from mosslike import Table
from mosslike.kernels import chordal_walk
from mosslike.runtime import sizes
from mosslike.sampling import chordal, metropolis, spaces
from mosslike.sampling.chain import Chain
from mosslike.sampling.moves import jump
from mosslike.sampling.moves.local import local
from mosslike.sampling.moves.partners import Partners
from mosslike.sampling.problem import Job
from mosslike.sampling.samplers import general
from mosslike.sampling.target import Target
from mosslike.sampling.tempering import Ladder
from mosslike.searching.tasks import advance
from mosslike.structure.terms import edges_of, members
from mosslike.summary.result import findings_of, outcome_of

SPACES = ["hierarchical", "graphical", "decomposable"]
# Each space with the sampler that small tables get, and then with the one that large tables get.
ENGINES = [*((space, False) for space in SPACES), *((space, True) for space in SPACES[:2])]
POSTERIORS = records("exact_posterior.jsonl")
COUNTS = np.reshape([6, 1, 3, 0, 2, 0, 4, 3, 5, 2, 0, 0, 1, 3, 2, 7], (2, 2, 2, 2))
LEVELS = np.random.default_rng(3).poisson(0.8 + np.eye(3)[:, None, :, None], (3, 2, 3, 2))
SMALL = Table.from_array(COUNTS)
CHAINS = {"method": "mcmc", "chains": 2, "warmup": 600, "steps": 2_000, "top": 3}
BOUND = 0.05  # three standard errors of these runs or more; a frozen chain is off by far more


@pytest.fixture(params=ENGINES, ids=lambda engine: engine[0] + "-scaling" * engine[1])
def space(request, monkeypatch):
    if request.param[1]:
        monkeypatch.setattr(sizes, "SURROGATE_VARIABLES", 0)
        monkeypatch.setattr(sizes, "SMALL_TABLE_CELLS", 0)
    return request.param[0]


def error(result, exact):
    return np.abs(result.edges["probability"] - exact).max()


def edge_count(model):
    return sum(len(term) == 2 for term in model)


@pytest.mark.parametrize("kind", SPACES)
@pytest.mark.parametrize("record", POSTERIORS, ids=["first", "second"])
def test_enumeration_gives_the_expected_posteriors(record, kind):
    enumerated = search(table_of(record), space=kind, top=3)
    for criterion in ("cbic", "bic"):
        expected, result = record[f"{criterion} {kind}"], enumerated[criterion]
        assert result.stop_reason == "enumerated"
        assert len(findings_of(result).track.listed) == expected["models"]
        assert result.models[criterion][0] == pytest.approx(expected["best"], abs=1e-5)
        assert error(result, list(expected["edges"].values())) < 1e-4


@pytest.mark.parametrize(("k", "criterion"), [(0, "bic"), (1, "cbic")])
def test_chains_give_the_expected_posteriors(k, criterion, space):
    # Under cBIC the second table has a far mode, a plateau of large hierarchical models.
    steps = 20_000 if (k, space) == (1, "hierarchical") else 2_000
    sampled = search(table_of(POSTERIORS[k]), criterion, space, **CHAINS | {"steps": steps})
    assert sampled.stop_reason == "steps"
    assert error(sampled, list(POSTERIORS[k][f"{criterion} {space}"]["edges"].values())) < BOUND


KNOWLEDGE = {
    "require": ({"require": "ab|cd"}, lambda m: {(0, 1), (2, 3)} <= m),
    "forbid": ({"forbid": ["ad", "abc"]}, lambda m: not {(0, 3), (0, 1, 2)} & m),
    "max_order": ({"max_order": 2}, lambda m: edge_count(m) == len(m)),
    "start": ({"start": "abcd"}, lambda m: 1),
    "edge_prior": (
        {"edge_prior": {"ab": 0.9, "*": 0.25}},
        lambda m: 27 ** ((0, 1) in m) / 3 ** edge_count(m),
    ),
    "term_prior": (
        {"term_prior": {"abc": 0.02, "*": 0.8}},
        lambda m: 4 ** len(m) / 196 ** ((0, 1, 2) in m),
    ),
    "size_prior": (
        {"size_prior": (1, 3)},
        lambda m: math.gamma(1 + edge_count(m)) * math.gamma(9 - edge_count(m)),
    ),
}


@pytest.mark.parametrize("name", KNOWLEDGE)
def test_priors_and_constraints(name, space):
    options, prior = KNOWLEDGE[name]
    exact = plain_posterior.edges(COUNTS, space, "cbic", prior)
    assert error(search(SMALL, "cbic", space, top=3, **options), exact) < 1e-5
    assert error(search(SMALL, "cbic", space, **CHAINS | options), exact) < BOUND


@pytest.fixture
def partnered(monkeypatch):
    monkeypatch.setattr(sizes, "SURROGATE_VARIABLES", 0)
    monkeypatch.setattr(sizes, "SMALL_TABLE_CELLS", 0)
    monkeypatch.setattr(general, "_LARGE_TERM", 1)
    monkeypatch.setattr(general, "_STEPS_PER_TRADE", 1)
    monkeypatch.setattr(general, "_PARTNER_STEPS", 1)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("graphical", "require"), ("graphical", "term_prior"), ("hierarchical", "max_order")],
)
def test_trading_with_a_decomposable_partner_is_exact(kind, name, partnered):
    options, prior = KNOWLEDGE[name]
    sampled = search(SMALL, "cbic", kind, **CHAINS | options | {"steps": 1_000})
    assert all(chain.partner.ladder.round_trips for chain in findings_of(sampled).track.chains)
    assert error(sampled, plain_posterior.edges(COUNTS, kind, "cbic", prior)) < BOUND


def test_a_partner_is_stored_with_its_chain(partnered, tmp_path):
    options = CHAINS | {"warmup": 300, "steps": 200}
    whole = search(SMALL, "cbic", **options)
    search(SMALL, "cbic", **options | {"steps": 100}, out=tmp_path / "run")
    with pytest.warns(mosslike.MosslikeWarning, match="4 temperatures"):
        resumed = mosslike.resume(tmp_path / "run", steps=200, workers=1)
    first, second = (findings_of(result).track for result in (whole, resumed))
    assert first.chains[0].partner.ladder == second.chains[0].partner.ladder
    assert first.draws.values == second.draws.values


@pytest.mark.parametrize(
    "criterion", ["aic", "caic", "bayes", lambda fit: fit.loglik - fit.dimension]
)
def test_other_criteria(criterion, space):
    exact = search(SMALL, criterion, space, top=3).edges["probability"]
    if criterion != "bayes":
        plain = plain_posterior.edges(COUNTS, space, "aic" if callable(criterion) else criterion)
        np.testing.assert_allclose(exact, plain, 0, 1e-5)
    steps = 6_000 if criterion == "aic" else 2_000  # its posterior is the most spread out
    assert error(search(SMALL, criterion, space, **CHAINS | {"steps": steps}), exact) < BOUND


def test_several_levels(space):
    sampled = search(Table.from_array(LEVELS), "aic", space, **CHAINS)
    assert error(sampled, plain_posterior.edges(LEVELS, space, "aic")) < BOUND


@pytest.mark.parametrize("kind", SPACES[::2])
def test_structural_zeros(kind):
    counts = LEVELS.copy()
    counts[0, 0, 0] = 0
    table = Table.from_array(counts).exclude("a=0,b=0,c=0")
    exact = search(table, "caic", kind, top=3).edges["probability"]
    assert error(search(table, "caic", kind, **CHAINS), exact) < BOUND


@pytest.mark.parametrize("kind", SPACES)
def test_a_small_table_among_25_variables_whose_edges_are_forbidden(kind):
    cases = np.argwhere(COUNTS).repeat(COUNTS[COUNTS > 0], axis=0)
    others = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (len(cases), 25)))
    frame = pd.DataFrame(cases, columns=list("abcd")).join(others.add_prefix("x"))
    table = Table.from_frame(frame, count=False)
    forbid = [pair for pair in itertools.combinations(table.names, 2) if pair[1][0] == "x"]
    edges = search(table, "bic", kind, forbid=forbid, **CHAINS | {"steps": 1_000}).edges
    free = edges["status"] != "fixed"
    assert not edges["probability"][~free].any()
    exact = plain_posterior.edges(COUNTS, kind, "bic")
    np.testing.assert_allclose(edges["probability"][free], exact, 0, BOUND)


def test_a_frozen_chain_fails(space, monkeypatch):
    def frozen(state, proposal, evaluate, *_):
        return metropolis.Transition(state, evaluate(proposal.model, state, -math.inf), 0.0)

    monkeypatch.setattr(metropolis, "step", frozen)
    monkeypatch.setattr(chordal.ChordalWalk, "run", lambda *_: None)
    result = search(SMALL, "cbic", space, **CHAINS | {"steps": 300})
    assert error(result, plain_posterior.edges(COUNTS, space)) > 3 * BOUND


def test_a_wrong_hastings_ratio_fails(space, monkeypatch):
    step, walk = metropolis.step, chordal_walk.walk

    def unweighted(state, proposal, *rest):
        return step(state, proposal._replace(log_ratio=0.0), *rest)

    def skewed(margins, target, *rest):
        """The same as a ratio that is too large by e for each edge that a move adds."""
        return walk(margins, target._replace(edge_odds=target.edge_odds + 1), *rest)

    monkeypatch.setattr(metropolis, "step", unweighted)
    monkeypatch.setattr(chordal_walk, "walk", skewed)
    wrong = search(SMALL, "cbic", space, **CHAINS)
    assert error(wrong, plain_posterior.edges(COUNTS, space)) > BOUND


@pytest.mark.parametrize("kind", SPACES)
def test_each_move_reports_its_true_ratio(kind):
    space, random = spaces.KINDS[kind]((2,) * 4), Random(0)
    models, record = space.models(200), {}
    assert len(models) == len(naive.models(4, kind))
    partners = Partners(np.arange(16.0).reshape(4, 4) * (1 - np.eye(4)))
    for model, other in itertools.pairwise(models[::3]):
        for part in jump.jumps_between(space, model, other):
            jump.observe(record, part, random.gauss(0, 1))
    jumps = jump.Jumps(space, record, {0b0011: 0.3, 0b0110: 0.7})
    for move in (lambda *given: local(space, partners, *given), jumps):
        tries, ratios = Counter(), {}
        for model in models:
            for proposal in filter(None, (move(model, random) for _ in range(1_000))):
                tries[model, proposal.model] += 1
                ratios[model, proposal.model] = proposal.log_ratio
        assert len(ratios) > 2 * len(models)
        for (x, y), log_ratio in ratios.items():
            total, share = tries[x, y] + tries[y, x], 1 / (1 + math.exp(log_ratio))
            assert abs(tries[x, y] - total * share) < 5 * math.sqrt(total * share * (1 - share)) + 1


def test_the_chordal_walk_is_uniform_at_infinite_temperature():
    """With six variables every kind of move is possible, and nothing hides a wrong ratio."""
    table = Table.from_array(np.random.default_rng(0).poisson(3, (2,) * 6) ** 3)
    settings = outcome_of(search(table, "bic", "decomposable", method="moss", steps=1)).run.settings
    problem = Job(table, settings).problem()
    problem.hidden_terms = [0b000111, 0b111100]
    walk, seen = chordal.ChordalWalk(Target(problem, "bic"), [problem.space.smallest], 1), Counter()

    def degrees(model):
        """The greatest, and their sum."""
        ends = Counter(v for edge in edges_of(model) for v in members(edge))
        return max(ends.values(), default=0), ends.total()

    for _ in range(30_000):
        walk.run(np.zeros(1), 60)
        seen[degrees(walk.model(0))] += 1 / 30_000
    every = Counter(map(degrees, problem.space.models(20_000)))
    assert every.total() == 18_154  # the labelled chordal graphs on six vertices
    for kind, count in every.items():
        assert seen[kind] == pytest.approx(count / every.total(), abs=0.008)


def test_a_ladder_is_tuned_to_equal_rejection_and_counts_round_trips():
    ladder, random, order, chances = Ladder.even(5, 0.02), Random(0), list(range(5)), []
    for number in range(8_000):
        betas, values = ladder.betas, [0.0] * 5
        for k, beta in zip(order, betas, strict=True):  # as of a normal in 40 dimensions
            values[k] = -random.gammavariate(20, 1 / beta)
        found = ladder.swap(order, values, betas, random)
        if number < 4_000:
            ladder.tune(found, 0.4, 20 / (100 + number))
        else:
            chances.append(found)
    np.testing.assert_allclose(pd.DataFrame(chances).mean(), 0.4, 0, 0.06)
    # Syed and others give 1 / (2 + 2 Σ r / (1 − r)) round trips for each round.
    assert ladder.round_trips == pytest.approx(4_000 / (2 + 2 * 4 * 0.6 / 0.4), rel=0.25)


def test_the_draws_do_not_depend_on_where_a_run_is_cut_into_tasks(czech, space):
    settings = outcome_of(search(czech, "cbic", space, method="moss", steps=1)).run.settings
    whole = advance(Job(czech, settings), Chain("cbic", 1), 4, 2, 1)
    chain, draws = Chain("cbic", 1), []
    for until in range(1, 5):  # each with a new memo, as in another process
        update = advance(Job(czech, settings), chain, until, 2, 1)
        chain, draws = update.state, draws + update.draws
    assert draws == whole.draws
    assert len(draws) == 200


@pytest.mark.slow
def test_two_mcse_cover_the_truth_about_95_times_in_100():
    exact, covered = plain_posterior.edges(COUNTS, "hierarchical"), []
    for seed in range(100):
        edges = search(SMALL, "cbic", **CHAINS | {"seed": seed, "warmup": 100, "steps": 400}).edges
        covered.append(np.abs(edges["probability"] - exact) <= 2 * edges["mcse"])
    assert 0.92 <= np.mean(covered) <= 0.98
