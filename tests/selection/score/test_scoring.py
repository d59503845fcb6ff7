import itertools
import math

import naive
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BEST_CBIC, search

import mosslike
from mosslike import Model, ModelError, OptionError, Table, fit, score, simulate
from mosslike.data.table import counts_of
from mosslike.models.model import masks_of
from mosslike.models.structure import Coding
from mosslike.models.terms import canonical
from mosslike.runtime import sizes
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.validation import split


def test_warm_starts_change_nothing():
    random = np.random.default_rng(0)
    table = Table.from_array(random.poisson(0.04, (4, 4, 3, 3, 3, 3)))
    terms = ["".join(term) for k in (2, 3) for term in itertools.combinations("abcdef", k)]
    held, models = {"ab"}, []
    for term in random.choice(terms, 25):
        models.append("|".join(sorted(held := held ^ {str(term)})))
    frame = score(table, [*models, models[0]])
    fits = [fit(table, model) for model in [*models, models[0]]]
    assert frame["model"].tolist() == [str(each.model) for each in fits]
    assert frame["face_cells"].tolist() == [each.face.size for each in fits]
    np.testing.assert_allclose(frame["cbic"], [each.cbic for each in fits], 0, 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_a_list_scores_as_its_models_do_alone(seed):
    """Walks with jumps, on tables sparse enough to need every proof, some with excluded cells."""
    random = np.random.default_rng(seed)
    shape = random.choice([2, 2, 2, 3], 5 + seed % 3)
    counts = random.poisson(random.choice([0.15, 0.5, 2]) * random.lognormal(0, 1.5, shape))
    excluded = (counts == 0) & (random.random(shape) < 0.2) & (seed % 4 == 0)
    table = Table.from_array(np.ma.array(counts * [1, 1, 0.2, 1e4, 1][seed % 5], mask=excluded))
    terms = ["".join(term) for k in (2, 3) for term in itertools.combinations(table.names, k)]
    held, models = set(), []
    for _ in range(120):
        held ^= set(random.choice(terms, random.choice([1, 1, 1, 2, 9])).tolist())
        held = set(random.permutation(sorted(held))[:10].tolist())
        models.append("|".join(["a", *sorted(held)]))
    frame, scorer = score(table, models), choose_scorer(counts_of(table), Coding(len(table.names)))
    alone = [scorer.counted(masks_of(Model(model, table.names))) for model in models]
    sizes = frame[["dimension", "face_dimension", "face_cells"]].to_numpy().tolist()
    assert sizes == [list(each[1:]) for each in alone]
    np.testing.assert_allclose(frame["loglik"], [each.loglik for each in alone], 1e-13, 1e-6)


def test_a_bad_model_is_named_by_its_place(rochdale):
    with pytest.raises(ModelError, match="model 2"):
        score(rochdale, ["ab", "az"])
    assert score(rochdale, []).empty


def test_aic(rochdale):
    row = score(rochdale, [BEST_CBIC], criteria=["aic", "caic"]).iloc[0]
    assert (row["loglik"] - row["aic"], row["loglik"] - row["caic"]) == pytest.approx((24, 22))


@pytest.mark.parametrize(
    ("space", "best", "value"),
    [
        ("hierarchical", "AC|AD|AE|BC|CE|DE|F", 5284.171),
        ("graphical", "AC|ADE|BC|BE|F", 5281.398),
        ("decomposable", "ACE|BC|DE|F", None),
    ],
)
def test_the_published_bayes_models(czech, space, best, value):
    top = search(czech, "bayes", space, method="moss").models.iloc[0]
    assert top["model"] == best
    assert value is None or top["bayes"] == pytest.approx(value, abs=1e-3)


def test_the_exact_bayes_factor_is_a_ratio_of_dirichlet_integrals():
    counts = np.array([[3, 0, 1], [0, 5, 2]])

    def evidence(values):
        prior = 2 / values.size
        gains = [math.lgamma(n + prior) - math.lgamma(prior) for n in values.flat]
        return sum(gains) - math.lgamma(values.sum() + 2) + math.lgamma(2)

    frame = score(Table.from_array(counts), ["ab", "a|b"], criteria="bayes", alpha=2)
    expected = evidence(counts) - evidence(counts.sum(0)) - evidence(counts.sum(1))
    assert frame["bayes"][0] - frame["bayes"][1] == pytest.approx(expected)
    assert set(frame["bayes_method"]) == {"exact"}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("trees", [False, True])
def test_laplace_against_explicit_matrices(seed, trees, monkeypatch):
    counts, terms = naive.random_case(seed)
    matrix, logs = naive.design(counts.shape, terms), []
    for weights in (counts.ravel() + 3 / counts.size, np.full(counts.size, 3 / counts.size)):
        means = naive.means(matrix, weights)
        curvature = np.linalg.slogdet((matrix.T * means) @ matrix)[1]
        logs.append(weights @ np.log(means) - means.sum() - curvature / 2)
    if trees:
        monkeypatch.setattr(sizes, "WHOLE_FIT_CELLS", 0)
    frame = score(Table.from_array(counts), [naive.spell(terms), ".^2"], criteria="bayes", alpha=3)
    assert (frame["bayes"][0], frame["bayes_method"][0]) == (
        pytest.approx(logs[0] - logs[1], abs=1e-4),
        "Laplace",
    )


def test_simulation_follows_the_fit_and_stays_on_its_face(rochdale):
    truth = fit(rochdale, BEST_CBIC)
    drawn, on = simulate(truth, 10**6, seed=1).to_array(), truth.face.to_array()
    assert not drawn[~on].any()
    expected = truth.to_array()[on] / truth.to_array().sum() * 10**6
    assert stats.chisquare(drawn[on], expected).pvalue > 1e-3
    assert simulate(truth, seed=2) == simulate(truth, seed=2) != simulate(truth, seed=3)


def test_simulation_follows_given_coefficients():
    shape, terms = (2, 3, 2, 2, 2), [(0, 1), (1, 2), (2, 3), (0, 3), (3, 4)]
    matrix = naive.design(shape, terms)
    theta = np.random.default_rng(0).normal(0, 0.6, matrix.shape[1] - 1)
    levels, means = dict(zip("abcde", shape, strict=True)), np.exp(matrix[:, 1:] @ theta)
    drawn = simulate(naive.spell(terms), 10**5, levels=levels, coefficients=theta, seed=1)
    assert stats.chisquare(drawn.to_array().ravel(), 10**5 * means / means.sum()).pvalue > 1e-3
    with pytest.raises(ModelError, match="no coefficient"):
        simulate("ab", 5, levels=levels, coefficients={"a[1]:c[1]": 1})
    with pytest.raises(OptionError, match="needs levels"):
        simulate("ab", 5)


def test_cross_validation_against_a_plain_loop():
    counts = np.reshape([9, 1, 0, 7, 8, 0, 1, 12], (2, 2, 2))
    table, totals, zeros = Table.from_array(counts), 0.0, 0
    folds = split(table, 3, np.random.default_rng(5))
    assert folds.sum(axis=0).tolist() == counts[counts > 0].tolist()
    assert sorted(folds.sum(axis=1)) == [12, 13, 13]
    for fold in folds:
        held = np.zeros(counts.shape)
        held[counts > 0] = fold
        fits = [naive.fit(counts - held, model) for model in naive.models(3, "hierarchical")]
        n = (counts - held).sum()
        chances = (
            max(fits, key=lambda f: f["loglik"] - f["dimension"] * math.log(n) / 2)["fitted"] / n
        )
        zeros += held[chances == 0].sum()
        totals += held[chances > 0] @ np.log(chances[chances > 0])
    frame = mosslike.validate(table, "bic", folds=3, seed=5, workers=1).set_index("predictor")
    assert frame.loc["best", "zero_cases"] == zeros > 0
    assert frame.loc["best", "loglik"] == -math.inf
    assert frame.loc["best", "common_loglik"] == pytest.approx(totals, abs=1e-4)
    assert frame.loc["average", "zero_cases"] == 0
    assert pd.notna(frame).all().all()


@pytest.mark.parametrize("share", [0.01, 0.05, 0.3])
def test_the_fast_path_for_blanks_gives_the_general_paths_scores(rochdale, share):
    random, cases = np.random.default_rng(1), rochdale.to_cases()[list("acdgh")][::3].astype(object)
    data = counts_of(Table.from_frame(cases.mask(random.random(cases.shape) < share)))
    fast, general = (choose_scorer(data, Coding(5), space=s) for s in ("hierarchical", None))
    faces = set()
    for terms in random.integers(1, 31, (40, 3)).tolist():
        found, expected = (scorer.score(canonical(terms, 5)) for scorer in (fast, general))
        assert found == pytest.approx(expected, abs=1e-5)
        faces.add(found.face_dimension < found.dimension)
    assert faces == {True, False}
