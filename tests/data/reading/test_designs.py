"""Survey designs with blanks, exposures, replicate weights and subpopulations."""

import io

import numpy as np
import pandas as pd
import pytest
from support import shared

from mosslike import DataError, OptionError, Table, datasets, read_table
from mosslike.cli.data import describe, take_source
from mosslike.data.formats import text
from mosslike.data.table import counts_of

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
DESIGN = {"weights": "w", "strata": "s", "clusters": "c"}
NHANES = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
RANDOM = np.random.default_rng(0)
SURVEY = pd.DataFrame(
    {
        "a": RANDOM.choice(["x", "y"], 60),
        "b": RANDOM.choice(["u", "v", "w"], 60),
        "s": np.repeat([1, 2, 3], 20),
        "c": np.tile(np.repeat([1, 2], 10), 3),
        "w": RANDOM.integers(100, 900, 60),
    }
)


def read(frame, **options):
    return read_table(io.StringIO(frame.to_csv(index=False)), **options)


def design_of(table):
    return counts_of(table).design


def test_blanks_stay_in_a_design_and_an_empty_cluster_in_its_stratum():
    frame = SURVEY.copy()
    frame.loc[:9, ["a", "b"]] = None
    frame.loc[10:14, "a"] = None
    table = read(frame, missing="keep", **DESIGN)
    design, weights = design_of(table), frame["w"][10:] / frame["w"][10:].mean()
    assert (table.n, len(design.strata), design.df) == (50, 6, 2)
    assert design.weights[design.cells[:, 0] < 0].sum() == pytest.approx(weights[:5].sum())
    margin = design_of(table.margin(["a"]))
    assert (margin.cells.min(), len(margin.strata)) == (0, 6)
    assert margin.weights.sum() == pytest.approx(weights[5:].sum())


def test_rates_in_a_survey():
    frame = SURVEY.assign(deaths=np.resize([0, 0, 1, 0, 2], 60), years=np.resize([1.5, 2, 4], 60))
    data = counts_of(read(frame, count="deaths", exposure="years", **DESIGN))
    scaled = frame[["deaths", "years"]].mul(frame["w"] / frame["w"].mean(), axis=0)
    sums, design = scaled.groupby([frame["a"], frame["b"]]).sum(), data.design
    assert data.to_array().ravel() == pytest.approx(sums["deaths"].to_numpy())
    assert data.exposure.amounts == pytest.approx(sums["years"].to_numpy())
    assert (design.weights.sum(), design.events.min()) == pytest.approx((60, 0))
    assert design.weights @ design.events == pytest.approx(sums["deaths"].sum())
    assert design.weights @ design.exposures == pytest.approx(sums["years"].sum())
    with pytest.raises(OptionError, match="exposure="):
        read(frame, count="deaths", exposure="years", missing="keep")


def test_a_stratum_with_one_cluster_gets_a_note():
    table = read(SURVEY[:50], **DESIGN)
    assert design_of(table).df == 2
    assert "stratum 3 of 's' has one cluster" in " ".join(table.notes)


@pytest.mark.parametrize("last", ["Total,,,,{}", ",,Total,,{}", "Total,,120,90,{}", ",,,,"])
def test_a_row_of_totals_is_no_cluster(last):
    content = SURVEY.to_csv(index=False) + last.format(SURVEY["w"].sum())
    assert read_table(io.StringIO(content), **DESIGN) == read(SURVEY, **DESIGN)


def test_an_empty_row_of_a_frame_is_no_cluster():
    assert Table.from_frame(SURVEY.reindex(range(61)), **DESIGN) == read(SURVEY, **DESIGN)


def test_clusters_differ_by_case():
    assert design_of(read(SURVEY.assign(c=["k", "K"] * 30), **DESIGN)).df == 3


def test_the_strata_may_be_a_variable():
    assert read(SURVEY, columns="s,a", **DESIGN).names == ("s", "a")
    assert read(SURVEY, include="s", **DESIGN).names == ("a", "b", "s")
    assert read(SURVEY, where="s=1,2", **DESIGN).names == ("a", "b")
    options = describe.make_context("describe", ["a.csv", "--strata", "s"]).params
    assert take_source(options | {"by": "s"})["include"] == ("s",)


@pytest.mark.parametrize(
    "where", [{"b": ["u", "W"], "s": 1}, ["b=u", "b=w", "S=1.0"], ["b=u,w", "s=1"]]
)
def test_where_keeps_some_cases(where):
    part = SURVEY[SURVEY["b"].isin(["u", "w"]) & (SURVEY["s"] == 1)]
    assert read(SURVEY, where=where, drop="c,w") == read(part[["a", "b"]])
    assert read(SURVEY, where=where, columns="a") == read(part[["a"]])
    declared = SURVEY.astype({"b": "category"})
    assert Table.from_frame(declared, where=where, drop="c,w").levels["b"] == ("u", "w")


def test_where_on_a_grid_and_a_data_set(cli, rochdale):
    grid = io.StringIO("site,sex,no,yes\nn,f,4,5\nn,m,6,7\ns,f,8,9\ns,m,1,2\n")
    assert read_table(grid, wide="ill", where="ill=yes").to_array().tolist() == [[5, 7], [9, 2]]
    part = datasets.load("rochdale", where={"a": rochdale.levels["a"][1]})
    assert (part.to_array() == rochdale.to_array()[1]).all()
    assert part.labels["b"] == "wife's age"
    shown = cli("describe", "rochdale", "--where", f"a={rochdale.levels['a'][1]}").stdout
    assert shown.startswith(f"{part.n} cases, 7 variables")


@pytest.mark.parametrize(
    ("where", "message"),
    [("z=1", "no column 'z'"), ("b=t", "no case has 't' in 'b'.*u, v, w"), ("b", "as in 'race=4'")],
)
def test_a_faulty_where_is_named(where, message):
    with pytest.raises((DataError, OptionError), match=message):
        read(SURVEY, where=where)


def test_a_subpopulation_keeps_the_whole_design():
    table = read_table(shared("textbook/nhanes.csv"), where="race=4", missing="drop", **NHANES)
    assert (design_of(table).df, len(design_of(table).strata)) == (14, 31)
    assert "race" not in table.names


@pytest.mark.parametrize(
    ("method", "factor"),
    [
        ("fay=0.3", 1 / (6 * 0.49)),
        ("brr", 1 / 6),
        ("jk1", 5 / 6),
        ("bootstrap", 0.2),
        ("sdr", 4 / 6),
    ],
)
@pytest.mark.parametrize("multipliers", [False, True])
def test_replicate_weights_give_the_variance_of_a_total(method, factor, multipliers):
    factors = pd.DataFrame(np.random.default_rng(1).choice([0.5, 1.5], (60, 6))).add_prefix("w")
    whole = factors.mul(SURVEY["w"], axis=0)
    frame = SURVEY[["a", "w"]].join(factors if multipliers else whole)
    table = read(frame, weights="w", replicate_weights="w*", replicate_method=method)
    design, x = design_of(table), SURVEY["a"] == "x"
    moves = (whole[x].sum() - SURVEY["w"][x].sum()) / SURVEY["w"].mean()
    found = design.replicates[design.cells[:, 0] == 0].sum(axis=0)
    assert found @ found == pytest.approx(factor * moves @ moves, rel=1e-5)
    assert (table.names, design.df, design.strata.tolist()) == (("a",), 5, [0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicate_method": None}, "replicate_method= must say"),
        ({"replicate_method": "fay"}, "fay=0.5"),
        ({"replicate_weights": "r1"}, "two or more columns"),
        ({"weights": "c"}, "neither in their unit nor multipliers"),
        ({"strata": "s"}, "do without strata="),
    ],
)
def test_faulty_replicates_are_named(change, message):
    options = {"weights": "w", "replicate_weights": "r*", "replicate_method": "brr"}
    with pytest.raises((DataError, OptionError), match=message):
        read(SURVEY.assign(r1=SURVEY["w"] * 0.5, r2=SURVEY["w"] * 1.5), **options | change)


@pytest.mark.parametrize("columns", [None, "HI_CHOL,RIAGENDR"])
def test_fays_replicates_of_nhanes(columns):
    options = {"weights": "WTMEC2YR", "replicate_weights": "fay*", "replicate_method": "fay=0.5"}
    table = read_table(shared("textbook/nhanes_fay.csv"), columns=columns, **options)
    assert design_of(table).df == 15


def test_named_columns_of_a_long_text_keep_every_value(monkeypatch):
    expected = read(SURVEY, **DESIGN)
    monkeypatch.setattr(text, "_MOST_DISTINCT", 10)
    monkeypatch.setattr(text, "_CHUNK_CELLS", 60)
    assert read(SURVEY, **DESIGN) == expected
    with pytest.raises(DataError, match="count='n'"):
        read(SURVEY[["a"]].assign(n=SURVEY["w"]))


def test_a_row_for_each_case():
    table = Table.from_frame(SURVEY[["a", "b"]].mask(np.eye(60, 2, dtype=bool)), missing="keep")
    assert Table.from_frame(table.to_cases(), missing="keep") == table
    with pytest.raises(DataError, match="not whole numbers"):
        read(SURVEY, **DESIGN).to_cases()
