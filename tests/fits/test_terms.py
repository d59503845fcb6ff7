"""Tests of terms, odds ratios, covariances and leverages, against dense linear algebra."""

import itertools

import naive
import numpy as np
import pytest
from scipy import optimize

import mosslike
from mosslike import OptionError, Table, TooLargeError, fit
from mosslike.runtime import sizes


def case(seed):
    """Counts, the cells allowed, generators, and the fit. Odd seeds have structural zeros."""
    counts, terms = naive.random_case(seed, 100)
    excluded = (counts == 0) & (np.random.default_rng(seed).random(counts.shape) < seed % 2 / 5)
    table = Table.from_array(np.ma.masked_array(counts, excluded))
    return counts, ~excluded, terms, fit(table, naive.spell(terms))


def inverse_information(counts, allowed, terms):
    matrix, means = naive.design(counts.shape, terms), naive.fit(counts, terms, allowed)["fitted"]
    means = means.ravel()
    return matrix, means, np.linalg.pinv((matrix.T * means) @ matrix, 1e-11, hermitian=True)


@pytest.mark.parametrize("seed", range(10))
def test_each_neighbour_is_tested_as_if_fitted_afresh(seed):
    counts, allowed, terms, result = case(seed)
    inside, here = set(naive.closure(terms, counts.ndim)), naive.fit(counts, terms, allowed)
    every = naive.closure([range(counts.ndim)], counts.ndim)[1 + counts.ndim :]
    steps = {naive.spell([t]): inside ^ {t} for t in every}
    steps = {t: m for t, m in steps.items() if set(naive.closure(m, counts.ndim)) == m}
    found = [*result.drop1().itertuples(), *result.add1().itertuples()]
    assert sorted(row.term for row in found) == sorted(steps)
    for row in found:
        other = naive.fit(counts, steps[row.term], allowed)
        small = other if steps[row.term] < inside else here
        rank = np.linalg.matrix_rank(
            naive.design(counts.shape, steps[row.term] | inside)[small["face"].ravel()]
        )
        half = np.log(counts.sum()) / 2
        assert (row.statistic, row.df, row.bic, row.cbic) == pytest.approx(
            (
                2 * abs(other["loglik"] - here["loglik"]),
                rank - small["face_dimension"],
                other["loglik"] - half * other["dimension"],
                other["loglik"] - half * other["face_dimension"],
            ),
            abs=1e-7,
        )


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("seed", range(14))
def test_adjusted_residuals_and_covariance(seed, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(sizes, "LISTED_CELLS", 0)
    counts, allowed, terms, result = case(seed)
    matrix, means, inverse = inverse_information(counts, allowed, terms)
    variances = means * (1 - means * ((matrix @ inverse) * matrix).sum(axis=1))
    expected = (counts.ravel() - means) / np.sqrt(np.where(variances > 1e-9, variances, np.nan))
    frame = result.to_frame()
    cells = np.ravel_multi_index(frame.iloc[:, : counts.ndim].to_numpy(int).T, counts.shape)
    np.testing.assert_allclose(frame["adjusted_residual"], expected[cells], 0, 1e-5)
    coefficients, covariance = result.coefficients(), result.covariance()
    finite = (coefficients["status"] == "finite").to_numpy()
    assert list(covariance.index) == list(covariance) == list(coefficients.index[finite])
    np.testing.assert_allclose(covariance, inverse[finite][:, finite], 1e-6, 1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_odds_ratios_against_two_lps_each(seed):
    counts, allowed, terms, result = case(seed)
    matrix, means, inverse = inverse_information(counts, allowed, terms)
    on, within = matrix[means > 0], matrix[allowed.ravel()]
    theta = np.linalg.lstsq(on, np.log(means[means > 0]))[0]
    rows, names = matrix.reshape(*counts.shape, -1), result.table.names
    for u, v in list(itertools.permutations(range(counts.ndim), 2))[seed % 3 :: 4]:
        frame = result.odds_ratios(names[u], names[v], 0.9)
        for row in frame.sample(min(len(frame), 4), random_state=0).to_dict("records"):
            # A variable that the ratio is said not to vary with goes to its last level.
            cell, contrast = [row.get(name, -1) for name in names], 0
            for corner in itertools.product((cell[u], 0), (cell[v], 0)):
                cell[u], cell[v] = corner
                contrast += rows[tuple(cell)] * (1 if bool(cell[u]) == bool(cell[v]) else -1)
            rises, falls = (
                optimize.linprog(f, within, 0 * within[:, 0], on, 0 * on[:, 0], (-1, 1)).fun < -1e-7
                for f in (-contrast, contrast)
            )
            assert row["status"] == [["finite", "-inf"], ["+inf", "undetermined"]][rises][falls]
            reach = 1.644853627 * np.sqrt(contrast @ inverse @ contrast) * np.array([0, -1, 1])
            ends = {"+inf": np.inf, "-inf": 0, "undetermined": np.nan}
            expected = np.exp(contrast @ theta + reach)
            if row["status"] != "finite":
                expected = [ends[row["status"]], np.nan, np.nan]
            np.testing.assert_allclose(
                [row["odds_ratio"], row["lower"], row["upper"]], expected, 1e-6
            )


def test_a_wide_table_gives_the_answers_of_the_margin_that_matters():
    names = [f"v{k}" for k in range(70)]
    pairs = [*itertools.pairwise(names), ("v10", "v13")]
    values = {f"{u}[1]:{v}[1]": (-1) ** k for k, (u, v) in enumerate(pairs)}
    table = mosslike.simulate(mosslike.Model(pairs, names), 300, coefficients=values, seed=1)
    wide, narrow = fit(table, pairs), fit(table.margin(names[10:14]), [*pairs[10:13], pairs[-1]])
    assert wide.odds_ratios("v11", "v12").equals(narrow.odds_ratios("v11", "v12"))
    for frame, model in (
        (wide.drop1().set_index("term").loc["[v10,v13]"], pairs[:-1]),
        (wide.add1([("v5", "v20")]).iloc[0], [*pairs, ("v5", "v20")]),
    ):
        other = fit(table, model)
        expected = (*wide.compare(other)[:3], other.bic, other.cbic)
        assert tuple(frame["statistic":"cbic"]) == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(wide.to_frame()["adjusted_residual"]).all()


def test_strata_can_be_chosen_and_must_be_if_there_are_too_many():
    names = [f"v{k}" for k in range(22)]
    book = mosslike.Model([("v0", "v1", name) for name in names[2:]], names)
    result = fit(mosslike.simulate(book, 500, seed=1), book)
    with pytest.raises(TooLargeError, match="given="):
        result.odds_ratios("v0", "v1")
    frame = result.odds_ratios("v0", "v1", given=dict.fromkeys(names[3:], 1))
    cells = [(a, b, 0, *[1] * 19) for a in (0, 1) for b in (0, 1)]
    assert frame["v2"].tolist() == [0, 1]
    assert frame["odds_ratio"][0] == pytest.approx(
        np.exp(result.log_probability(cells) @ [1, -1, -1, 1])
    )
    with pytest.raises(OptionError, match="two different variables"):
        result.odds_ratios("v0", "v0")


def test_which_terms_are_listed(czech):
    assert fit(czech, ".").drop1().empty
    assert fit(czech, "AB|BC|AC").add1("ABCD|EF")["term"].tolist() == [
        "AD",
        "BD",
        "CD",
        "EF",
        "ABC",
    ]
    assert list(fit(czech, "ABCDEF").add1()) == list(fit(czech, ".").add1())
