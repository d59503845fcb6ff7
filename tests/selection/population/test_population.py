import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats
from support import search, shared

import mosslike
from mosslike import DataError, OptionError, Table
from mosslike.runtime import deadline
from mosslike.selection.population import heterogeneity
from mosslike.selection.population import interval as population
from mosslike.selection.summary.result import outcome_of

FOUR = [0, 60, 45, 9, 80, 14, 12, 3, 70, 11, 8, 2, 41, 7, 9, 0]


def lists(counts):
    shape = [2] * int(math.log2(len(counts)))
    return Table.from_array(np.reshape(counts, shape)).exclude(unobservable="all-zero")


def interval(result, **options):
    options = {"workers": 1, "replicates": 200} | options
    return population.population_interval(outcome_of(result), result.criterion, **options)


def plain_fits(x, counts, precision=0):
    """The log-likelihood and the count unseen, for each row of counts.

    The last coefficient has a normal prior with this precision.
    """
    logs = np.log(counts + 0.5)
    for _ in range(8):
        means = np.exp(logs)
        hessians = x.T @ (means[:, :, None] * x)
        hessians[:, -1, -1] += precision
        theta = np.linalg.solve(hessians, ((means * logs + counts - means) @ x)[..., None])
        logs = theta[..., 0] @ x.T
    loglik = (counts * logs - np.exp(logs)).sum(1) - precision * theta[:, -1, 0] ** 2 / 2
    return loglik, np.exp(theta[:, 0, 0])


@pytest.fixture(scope="module")
def four():
    return search(lists(FOUR), ["bic", "cbic", "aic", "bayes"])


def test_two_lists_follow_the_distribution_written_out_by_hand():
    found = interval(search(lists([0, 30, 20, 10]), "bic"), replicates=2000)
    random = np.random.default_rng(0)
    first, second, both = random.gamma([[30], [20], [10]], size=(3, 50_000))
    plain = 60 + random.poisson(first * second / both)
    assert found.estimate == pytest.approx(120)
    assert stats.ks_2samp(found.totals, plain).statistic < 0.04
    assert [found.lower, found.upper] == pytest.approx(np.quantile(plain, [0.025, 0.975]), rel=0.07)
    # The saturated model fits as well, and says nothing of the total.
    assert found.undetermined == pytest.approx(0.5, abs=0.05)
    assert "is not identified" in str(found)


@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_climbing_gives_the_totals_of_a_plain_choice_among_all_models(four, criterion):
    cells = np.array(list(itertools.product([0, 1], repeat=4)))
    random, n = np.random.default_rng(0), sum(FOUR)
    counts, weights, unseen = random.gamma(FOUR[1:], size=(1500, 15)), [], []
    for model in outcome_of(four).problem.space.models(200):
        terms = [t for t in range(16) if any(not t & ~g for g in model)]
        x = np.array([cells[1:, [v for v in range(4) if t >> v & 1]].prod(1) for t in terms]).T
        if len(terms) >= 15:  # the empty cell leaves these without a finite total
            continue
        loglik, missed = plain_fits(x, counts)
        cost = 1 if criterion == "aic" else math.log(n) / 2
        weights.append(loglik - cost * len(terms))
        pairs = [
            p for p in itertools.combinations(range(4), 2) if 2 ** p[0] + 2 ** p[1] not in terms
        ]
        if len(pairs) > 1:
            common = sum(cells[1:, u] * cells[1:, v] for u, v in pairs)
            higher, other = plain_fits(np.c_[x, common], counts, precision=1)
            missed = np.where(
                random.random(1500) < special.expit(higher - loglik - 1), other, missed
            )
        unseen.append(missed)
    drawn = (weights + random.gumbel(size=np.shape(weights))).argmax(0)
    plain = n + random.poisson(np.array(unseen)[drawn, range(1500)])
    assert stats.ks_2samp(interval(four[criterion], replicates=1000).totals, plain).statistic < 0.07


@pytest.mark.parametrize("criterion", ["cbic", "bayes"])
def test_the_estimate_is_that_of_the_best_model(four, criterion):
    found = interval(four[criterion], replicates=40)
    assert found.model == four[criterion].best
    assert found.estimate == mosslike.fit(four.table, found.model).population().estimate
    assert four.table.n < found.lower < found.estimate < found.upper


def test_constraints_and_priors_hold_in_every_replicate():
    table = lists(FOUR)
    independent = interval(search(table, "bic", max_order=1))
    fixed = mosslike.fit(table, "a|b|c|d").population()
    assert [independent.lower, independent.upper] == pytest.approx(fixed[2:], rel=0.04)
    assert interval(search(table, "bic")).upper > 1.1 * independent.upper
    averse = interval(search(table, "bic", edge_prior=1e-12))
    assert averse.upper == pytest.approx(independent.upper, rel=0.04)


def weakly_dependent(size):
    """The expected counts of four lists, with a log odds ratio of 0.3 for every pair."""
    on = np.indices([2] * 4).sum(axis=0)
    shares = np.exp(-1.8 * on + 0.3 * on * (on - 1) / 2)
    return np.where(on, size * shares / shares.sum(), 0).round()


def test_a_dependence_too_weak_for_any_one_pair_is_allowed_for():
    table = lists(weakly_dependent(2000).ravel())
    found = interval(search(table, "bic"))
    assert mosslike.fit(table, found.model).population().upper < 2000 < found.upper
    assert "dependence common to the lists" in found.finding()
    for options in ({"max_order": 1}, {"forbid": "ab|ac|ad|bc|bd"}, {"require": ".^2"}):
        without = interval(search(table, "bic", **options), replicates=40)
        assert without.heterogeneous == 0
        assert "common" not in without.finding()


def test_the_shared_term_joins_lists_and_not_covariates_whatever_the_coding():
    counts = np.stack([weakly_dependent(1000)] * 2)[:, ::-1]
    table = Table.from_array(counts).exclude(unobservable={"b": 1, "c": 0, "d": 0, "e": 0})
    stratified = interval(search(table, "bic", max_order=2), replicates=400)
    pooled = interval(search(lists(counts.sum(0)[::-1].ravel()), "bic"), replicates=400)
    assert stats.ks_2samp(stratified.totals, pooled.totals).statistic < 0.12


def test_the_shared_term_can_be_fitted_when_no_case_is_on_three_lists():
    found = interval(search(lists([0, 30, 20, 4, 25, 3, 6, 0]), "bic"))
    assert found.heterogeneous > 0.1
    assert found.failures == 0
    assert found.observed < found.lower < found.upper < math.inf


def test_its_prior_restrains_the_shared_term_on_a_sparse_table(monkeypatch):
    result = search(lists([0, 36, 59, 1, 27, 2, 0, 0, 44, 0, 2, 0, 8, 0, 1, 0]), "bic")
    restrained = np.quantile(interval(result, replicates=400).totals, 0.9)
    monkeypatch.setattr(heterogeneity, "_PRECISION", 1e-6)
    assert np.quantile(interval(result, replicates=400).totals, 0.9) > 1.5 * restrained


def test_covariates_add_up_their_unobservable_cells():
    counts = np.stack([[[0, 300], [200, 100]], [[0, 50], [400, 200]]], axis=-1)
    table = Table.from_array(counts).exclude(unobservable={"a": 0, "b": 0})
    found = interval(search(table, "bic", forbid="ab"))
    assert found.estimate == pytest.approx(1250 + 600 + 100)
    fixed = mosslike.fit(table, "ac|bc").population()
    assert [found.lower, found.upper] == pytest.approx(fixed[2:], rel=0.05)


@pytest.mark.slow
def test_a_seed_gives_one_result_however_the_work_is_shared(four, monkeypatch):
    monkeypatch.setattr(population, "_WORTH_WORKERS", 0)
    alone = interval(four, seed=3, replicates=60).totals
    distributed = pytest.importorskip("distributed")
    cluster = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with ThreadPoolExecutor(3) as threads, distributed.Client(**cluster) as client:
        for options in ({"executor": threads}, {"executor": client}, {"workers": 2}):
            assert interval(four, seed=3, replicates=60, **options).totals.tolist() == [*alone]
    assert interval(four, seed=4, replicates=60).totals.tolist() != [*alone]


@pytest.mark.parametrize(("share", "enough"), [(0.1, False), (0.6, True)])
def test_a_deadline_leaves_the_replicates_so_far(four, monkeypatch, share, enough):
    clock = itertools.count()
    monkeypatch.setattr(deadline, "now", clock.__next__)
    whole = interval(four)
    with deadline.limit(share * next(clock)):
        found = interval(four)
    assert found.cut_short
    assert found.totals.tolist() == whole.totals[: found.replicates].tolist()
    assert found.estimate == whole.estimate
    assert (found.lower is not None) == enough
    assert f"after {found.replicates} of 200 replicates" in str(found)
    assert ("too few" in str(found)) != enough


def test_lists_that_never_meet_have_no_finite_total():
    found = interval(search(lists([0, 30, 20, 0]), "bic"))
    assert (found.model, found.estimate, found.lower, found.upper) == (None, math.inf, 50, math.inf)
    assert "No model" in str(found)


def test_a_list_inside_another_gives_no_upper_limit():
    found = interval(search(lists([0, 30, 0, 10]), "bic"))
    assert (found.estimate, found.lower, found.upper) == (40, 40, None)
    assert "no upper limit" in str(found)


def test_bad_requests(four):
    with pytest.raises(DataError, match="no unobservable"):
        interval(search(Table.from_array([[1, 2], [3, 4]]), "bic"))
    with pytest.raises(OptionError, match="scoring function"):
        interval(search(lists([0, 30, 20, 10]), lambda fit: fit.bic))
    for options in ({"level": 95}, {"replicates": 0}, {"seed": -1}):
        with pytest.raises(OptionError, match=next(iter(options))):
            interval(four, **options)


@pytest.mark.parametrize(("name", "published"), [("kosovo", 10_357), ("korea", 157)])
def test_published_estimates(name, published):
    table = mosslike.read_table(shared(f"tables/lists_{name}.csv"))
    found = interval(search(table.exclude(unobservable="all-zero"), "bic"))
    assert round(found.estimate) == published


def test_strata_add_up_and_each_has_the_interval_of_its_own_lists():
    counts = 10 * np.array([[[0, 300], [200, 100]], [[0, 90], [60, 30]]])
    table = Table.from_array(counts, ["sex", "a", "b"]).exclude(unobservable="a=0,b=0")
    result = search(table, "bic", require="sex:a + sex:b", forbid="a:b")
    strata = result.population_interval(replicates=1_000, by="sex", workers=1)
    assert list(strata.columns) == ["sex", "observed", "estimate", "lower", "upper"]
    assert list(strata["estimate"]) == pytest.approx([12_000, 3_600])
    for row, own in zip(strata.itertuples(), counts, strict=True):
        alone = mosslike.fit(Table.from_array(own).exclude(unobservable="all-zero"), "a|b")
        assert [row.lower, row.upper] == pytest.approx(alone.population()[2:], rel=0.015)
    with pytest.raises(mosslike.DataError, match="no column 'age'"):
        result.population_interval(by="age")


def test_a_near_tie_is_named():
    table = Table.from_array(np.reshape([0, 100, 155, 20, 210, 41, 40, 12], (2, 2, 2)))
    result = search(table.exclude(unobservable="all-zero"), "bic")
    totals = result.population().models["population"]
    interval = result.population_interval(replicates=40, workers=1)
    assert interval.rival[0] == pytest.approx(totals[1])
    assert f"behind gives {totals[1]:,.0f}" in str(interval)
