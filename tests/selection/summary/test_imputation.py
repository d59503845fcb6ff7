"""Completed copies keep a user's rows as they were, and are fit for Rubin's rules."""

import csv

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import search

import mosslike
from mosslike import DataError, MosslikeWarning, OptionError, Table


def with_blanks(random, size=300, others=0):
    """b follows a strongly and c weakly, and is blank far more often where a or c is 1."""
    a, c = random.integers(0, 2, (2, size))
    b = 1.0 * (random.random(size) < 1 / (1 + np.exp(1 - 1.5 * a - 0.5 * c)))
    b[random.random(size) < 0.1 + 0.3 * a + 0.2 * c] = np.nan
    noise = pd.DataFrame(random.integers(0, 2, (size, others))).add_prefix("x")
    return pd.DataFrame({"a": a, "b": b, "c": c}).join(noise)


def pooled_intervals_hold(copies):
    """Whether Rubin's rules cover the share of b = 1, and how it differs with c."""
    chances = 1 / (1 + np.exp(1 - np.add.outer([0, 1.5], [0, 0.5])))
    estimates, variances = [], []
    for copy in copies:
        groups = copy.groupby("c")["b"]
        estimates.append([copy["b"].mean(), groups.mean().diff()[1]])
        variances.append([copy["b"].sem() ** 2, (groups.sem() ** 2).sum()])
    between = (1 + 1 / len(copies)) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(variances, axis=0) + between
    reach = stats.t.ppf(0.975, (len(copies) - 1) * (total / between) ** 2) * np.sqrt(total)
    return abs(np.mean(estimates, axis=0) - [chances.mean(), np.diff(chances).mean()]) < reach


@pytest.mark.slow
def test_rubins_rules_cover():
    random, held = np.random.default_rng(0), []
    for _ in range(50):
        frame = with_blanks(random, 180)
        held.append(pooled_intervals_hold(search(frame, "bic").impute(frame, seed=random)))
    assert np.mean(held) >= 0.93


@pytest.mark.parametrize(
    ("others", "reading", "options"),
    [
        (0, {"clusters": "psu"}, {"by": "c"}),
        (0, {}, {"response": "a"}),
        (0, {}, {"criterion": "pbic"}),
        (11, {"clusters": "psu"}, {"method": "moss", "steps": 1, "chains": 2, "top": 1}),
    ],
)
def test_copies_follow_the_link_under_any_options(others, reading, options):
    frame = with_blanks(np.random.default_rng(1), 600, others).assign(psu=np.arange(600) % 40)
    table = Table.from_frame(frame, columns=list(frame.columns[:-1]), **reading)
    copies = search(table, **{"criterion": "bic"} | options).impute(frame, 2, seed=1)
    drawn = pd.concat([copy[frame["b"].isna()] for copy in copies]).groupby("a")["b"].mean()
    assert list(drawn) == pytest.approx([0.35, 0.68], abs=0.17)
    assert not copies[0].equals(copies[1])


@pytest.fixture(scope="module")
def own():
    random = np.random.default_rng(2)
    age = random.uniform(18, 80, 200).round(1)
    frame = pd.DataFrame(
        {
            "id": [f"{k:03}" for k in range(200)],
            "age": np.where(np.arange(200) % 10 == 0, -99, age),
            "retired": np.where(age > 50, "Yes", "No"),
            "mood": random.choice(["=up", "down", "?"], 200, p=[0.45, 0.45, 0.1]),
            "change": np.where(np.arange(200) % 7 == 0, None, "-1.50"),
            "area": np.where(np.arange(200) < 150, "north", "south"),
        }
    )
    return frame.set_axis([f"r{k // 2}" for k in range(200)])


def test_only_the_blanks_change(own):
    own = own.replace(-99, 5)
    reading = {"columns": "age,retired,mood", "bins": {"age": [50]}, "na_values": [5, "?"]}
    result, before = search(Table.from_frame(own, **reading), "bic"), own.copy()
    with pytest.warns(MosslikeWarning, match="'age' has no level 5, so that was taken as a"):
        (copy,) = result.impute(own, 1, seed=1)
    assert copy.equals(result.impute(own, 1, seed=1, na_values=[5, "?"])[0])
    blank = own.isin([5, "?"])
    pd.testing.assert_frame_equal(own, before)
    pd.testing.assert_frame_equal(copy.mask(blank.to_numpy()), own.mask(blank.to_numpy()))
    assert set(copy["mood"]) == {"=up", "down"}
    assert set(copy["age"]) <= set(own["age"]) - {5}
    assert ((copy["age"] > 50) == (copy["retired"] == "Yes")).mean() > 0.98


def test_the_command_keeps_text_and_overwrites_nothing(own, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    own.to_csv("imputed-1.csv", index=False)
    before = (tmp_path / "imputed-1.csv").read_text()
    reading = ["--columns", "age,retired,mood", "--bin", "age=4", "--na-values", "-99,?"]
    cli(
        "search", "imputed-1.csv", *reading, "--where", "area=north", "--out", "run", "--workers", 1
    )
    assert "already exists" in cli("impute", "run", "--out", ".", code=2).stderr
    cli("impute", "run", "-m", 2)
    cli("impute", "run", "-m", 1)
    assert (tmp_path / "imputed-1.csv").read_text() == before
    assert len(list(tmp_path.glob("run/imputed*/*.csv"))) == 3
    after = (tmp_path / "run" / "imputed" / "imputed-2.csv").read_text()
    for old, new in zip(*(csv.reader(x.splitlines()) for x in (before, after)), strict=True):
        for was, now in zip(old, new, strict=True):
            filled = was in ("-99.0", "?") and old[-1] == "north"
            assert (now == was.replace("=", "'=")) != filled


def test_what_cannot_be_imputed_is_refused(own):
    table = Table.from_array([[0, 30], [20, 10]])
    with pytest.raises(DataError, match="a row for each case"):
        search(table, "bic").impute(table.to_frame())
    with pytest.raises(DataError, match="no column for any of a, b"):
        search(table, "bic").impute(own)
    with pytest.raises(OptionError, match="unobservable"):
        search(table.exclude(unobservable="all-zero"), "bic").impute(table.to_cases())


def test_new_rows_get_levels_that_they_lack_and_keep_their_own():
    result = search(Table.from_array([[500, 0], [0, 500]], levels=[["x", "y"]] * 2), "bic")
    with pytest.warns(MosslikeWarning, match="no level 'z', so that was left as it is"):
        (copy,) = result.impute(pd.DataFrame({"a": ["x", "y", "z"], "b": np.nan}), 1, seed=1)
    assert (list(copy["a"]), list(copy["b"][:2])) == (["x", "y", "z"], ["x", "y"])


def test_a_result_is_simulated_from_its_averaged_model():
    result = search(Table.from_array([[[30, 20], [18, 29]], [[9, 12], [22, 8]]]), "bic")
    drawn = mosslike.simulate(result, 10**6, seed=1)
    assert drawn.n == 10**6
    expected = result.fitted()["fitted"] / result.table.n
    np.testing.assert_allclose(drawn.to_array().ravel() / 10**6, expected, atol=0.002)
    assert mosslike.simulate(result, seed=1).to_cases().shape == (148, 3)


def test_a_pseudo_likelihood_fit_is_simulated_by_its_conditionals():
    flips = np.random.default_rng(0).random((1_000, 23)) < 0.2
    flips[::2, 0] ^= True
    cases = pd.DataFrame(flips.cumsum(axis=1) % 2).add_prefix("v")
    result = search(cases, "pbic", method="moss", steps=1, chains=2, top=1, edge_prior=1e-4)
    drawn = mosslike.simulate(result, 3_000, seed=1).to_cases().astype(int)
    assert np.abs(drawn.corr() - cases.corr()).to_numpy().max() < 0.15
