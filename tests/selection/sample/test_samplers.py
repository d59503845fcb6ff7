"""Whole searches against full enumeration, within a fixed bound."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import plain_posterior
import pytest
from support import case, records, search, table_of, target_for, use_engine

from mosslike import Table
from mosslike.models.terms import edges_of, members
from mosslike.selection.posterior import chordal
from mosslike.selection.posterior.problem import Job
from mosslike.selection.posterior.streams import SAMPLE
from mosslike.selection.run import tasks
from mosslike.selection.sample import mixture
from mosslike.selection.summary.result import findings_of, outcome_of

SPACES = ["hierarchical", "graphical", "decomposable"]
# Each space as small tables are searched, and then as large ones are.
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
        use_engine(monkeypatch, "scaling")
    return request.param[0]


def in_each_space(names, values, is_extended):
    """Cross some parameters with the engines."""
    cases = [
        case(
            engine,
            *row,
            extended=is_extended(*engine, *row),
            id=f"{engine[0]}{'-scaling' * engine[1]}-{k}",
        )
        for engine in ENGINES
        for k, row in enumerate(values)
    ]
    return pytest.mark.parametrize(("space", *names), cases, indirect=["space"])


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


@in_each_space(
    ("k", "criterion"),
    [(0, "bic"), (1, "cbic")],
    lambda kind, scaled, k, _: k and scaled and kind == SPACES[0],
)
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


USUAL_KNOWLEDGE = {
    ("hierarchical", False): KNOWLEDGE,
    ("graphical", False): ["require"],
    ("graphical", True): ["forbid"],
    ("decomposable", False): ["edge_prior", "size_prior"],
}


@in_each_space(
    ["name"],
    list(zip(KNOWLEDGE)),
    lambda kind, scaled, name: name not in USUAL_KNOWLEDGE.get((kind, scaled), ()),
)
def test_priors_and_constraints(name, space):
    options, prior = KNOWLEDGE[name]
    exact = plain_posterior.edges(COUNTS, space, "cbic", prior)
    assert error(search(SMALL, "cbic", space, top=3, **options), exact) < 1e-5
    assert error(search(SMALL, "cbic", space, **CHAINS | options), exact) < BOUND


def test_the_whole_mixture(space, monkeypatch):
    """Every update is forced to keep an equal share."""

    def equal(tuning, *_):
        return dict.fromkeys(tuning.shares, 1 / len(tuning.shares))

    monkeypatch.setattr("mosslike.selection.sample.adaptation._shares", equal)
    sampled = search(SMALL, "cbic", space, **CHAINS | {"steps": 4_000})
    track = findings_of(sampled).track
    moved = {name for chain in track.sampler.chains for name, _ in chain.experience.flips}
    assert moved == track.sampler.tuning.shares.keys() >= {"jump", "sweep"}
    assert error(sampled, plain_posterior.edges(COUNTS, space)) < BOUND


@in_each_space(
    ["criterion"],
    [("aic",), ("caic",), ("bayes",), (lambda fit: fit.loglik - fit.dimension,)],
    lambda kind, scaled, _: scaled or kind == "graphical",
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


@pytest.mark.parametrize("kind", [case(kind, extended=kind != SPACES[0]) for kind in SPACES])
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
    monkeypatch.setattr(mixture.Mixture, "_call", lambda _, name, calls, state, random: state)
    result = search(SMALL, "cbic", space, **CHAINS | {"steps": 300})
    assert error(result, plain_posterior.edges(COUNTS, space)) > 3 * BOUND
    assert not result.converged


def test_the_chordal_walk_is_uniform_at_infinite_temperature():
    """With six variables every kind of move is possible, and nothing hides a wrong ratio."""
    table = Table.from_array(np.random.default_rng(0).poisson(3, (2,) * 6) ** 3)
    target = target_for(table, "bic", "decomposable")
    space, seen = target.problem.space, Counter()
    walk = chordal.chordal_walk_on(target, space.smallest, 1)

    def degrees(model):
        """The greatest, and their sum."""
        ends = Counter(v for edge in edges_of(model) for v in members(edge))
        return max(ends.values(), default=0), ends.total()

    for _ in range(30_000):
        walk.run(0.0, 60)
        seen[degrees(walk.now()[0])] += 1 / 30_000
    every = Counter(map(degrees, space.models(20_000)))
    assert every.total() == 18_154  # the labelled chordal graphs on six vertices
    for kind, count in every.items():
        assert seen[kind] == pytest.approx(count / every.total(), abs=0.008)


def test_the_draws_do_not_depend_on_where_a_run_is_cut_into_tasks(czech, space):
    result = search(czech, "cbic", space, **CHAINS | {"steps": 100})
    settings, sampler = outcome_of(result).run.settings, findings_of(result).track.sampler

    def sample(chain, segments):  # each time with a new memo, as in another process
        criterion_job = tasks.CriterionJob(Job(czech, settings), "cbic")
        return tasks.sample(criterion_job, chain, sampler.tuning, segments, 1, SAMPLE)

    chain, draws = sampler.chains[1], []
    whole = sample(chain, range(3))
    for segment in range(3):
        answer = sample(chain, range(segment, segment + 1))
        chain, draws = answer.state, draws + answer.draws
    assert draws == whole.draws
    assert len(draws) == 300
    assert chain.experience.flips == whole.state.experience.flips


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "least", "most"), [(25, 0.88, 0.995), case(100, 0.92, 0.98, extended=True)]
)
def test_two_mcse_cover_the_truth_about_95_times_in_100(seeds, least, most):
    exact, covered = plain_posterior.edges(COUNTS, "hierarchical"), []
    for seed in range(seeds):
        edges = search(SMALL, "cbic", **CHAINS | {"seed": seed, "warmup": 100, "steps": 400}).edges
        covered.append(np.abs(edges["probability"] - exact) <= 2 * edges["mcse"])
    assert least <= np.mean(covered) <= most
