"""Stability over resamples, and links that differ between groups."""

import numpy as np
import pandas as pd
import pytest
from support import search

import mosslike
from mosslike import OptionError, Table
from mosslike.data.table import counts_of
from mosslike.models.structure import Coding
from mosslike.selection.run.resampling import reweighted
from mosslike.selection.score.choice import choose_scorer

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")


def cases(size=500, seed=0):
    """a–b is strong, c–d has opposite signs in the two groups g, and r is a random group."""
    random = np.random.default_rng(seed)
    a, c, g, r = random.random((4, size)) < np.c_[[0.5, 0.5, 0.5, 0.2]]
    flip = random.random((2, size)) < 0.25
    return (
        pd.DataFrame({"a": a, "b": a ^ flip[0], "c": c, "d": c ^ flip[1] ^ g, "g": g, "r": r}) * 1
    )


def test_resamples_are_kept_stored_and_added_to(tmp_path):
    table = Table.from_frame(cases()[["a", "b", "c"]])
    result = search(table, "bic", resamples=40, out=tmp_path)
    shares = result.stability(40, workers=1)
    assert list(shares.columns) == ["u", "v", "probability", "stability", "mcse"]
    assert shares["stability"][0] == 1
    assert shares["stability"][1:].max() < 0.5
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "in 90% or more of 40 resamples: a–b." in page
    assert "allowing for the choice of model" in page
    longer = mosslike.resume(tmp_path, resamples=45, workers=1)
    assert longer.stability(40, workers=1).equals(shares)
    assert longer.stability(45, workers=1).equals(search(table, "bic").stability(45, workers=1))
    assert len(pd.read_csv(tmp_path / "bic" / "stability.csv")) == 3


@pytest.mark.parametrize(
    ("reading", "options"),
    [
        ({}, {"criterion": "cbic", "space": "decomposable"}),
        ({}, {"criterion": "cbic", "space": "graphical"}),
        ({}, {"criterion": "pbic"}),
        ({"missing": "keep"}, {"criterion": "bic"}),
        ({"clusters": "psu"}, {"criterion": "bic"}),
    ],
)
def test_each_kind_of_search_can_be_resampled(reading, options):
    frame = cases()[["a", "b", "c"]].mask(np.random.default_rng(1).random((500, 3)) < 0.05)
    frame = frame.assign(psu=frame.index // 10) if "clusters" in reading else frame
    shares = search(Table.from_frame(frame, **reading), **options).stability(4, workers=1)
    assert shares["stability"][0] == 1
    assert shares["stability"][1:].sum() < 1


@pytest.mark.parametrize("clusters", [None, "psu"])
def test_a_resample_empties_no_cell_and_varies_as_a_sample_would(clusters):
    frame = cases(200)[["a", "b"]].iloc[np.repeat(range(200), 5)].reset_index(names="psu")
    data = counts_of(Table.from_frame(frame, columns="a,b", clusters=clusters))
    counts = np.array(
        [reweighted(choose_scorer(data, Coding(len(data.shape))), 1, k).counts for k in range(400)]
    )
    shares, counts = data.counts / data.n, counts * data.n / counts[0].sum()
    assert counts.min() > 0
    variances = counts.var(axis=0) / (data.n * shares * (1 - shares))
    assert variances == pytest.approx([5 if clusters else 1] * 4, rel=0.25)


def test_a_planted_difference_is_found_and_none_between_random_groups(tmp_path):
    options = {"max_order": 3, "method": "mcmc", "chains": 2, "warmup": 300, "steps": 300, "top": 2}
    planted = search(Table.from_frame(cases(), drop="r"), "bic", by="g", out=tmp_path, **options)
    differs = planted.edges.set_index(["u", "v"])["differs"]
    assert differs.pop(("c", "d")) > 0.95
    assert differs.max() < 0.5
    assert (tmp_path / "groups.png").exists()
    assert "differ by g: c–d" in planted.summary()
    chance = search(Table.from_frame(cases(), drop="g"), "bic", by="r", **options)
    assert chance.edges["differs"].max() < 0.5
    with pytest.raises(OptionError, match="does not support the graphical space"):
        search(planted.table, "bic", "graphical", by="g")
