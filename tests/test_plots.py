import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from support import search

import mosslike
from mosslike import OptionError, Table, TooLargeError, plots
from mosslike.fits.inference.face import fitted_of
from mosslike.plots import arrangement
from mosslike.plots.canvas import BLUE, RED
from mosslike.selection.sample.diagnostics import STUCK
from mosslike.selection.summary.misfit import fitted_margin, worst_margins
from mosslike.selection.summary.result import findings_of

NAMES = ["<b>", "$x^$", "=1+1", "größe: a&b"]


def axes():
    return Figure().subplots()


def chain_of_cases(variables, cases, seed=0):
    """Each variable copies the one before it four times in five."""
    flips = np.random.default_rng(seed).random((cases, variables)) < 0.2
    flips[::2, 0] ^= True
    return pd.DataFrame(flips.cumsum(axis=1) % 2, columns=[f"v{k}" for k in range(variables)])


@pytest.fixture(scope="module")
def sampled():
    counts = np.reshape([16, 1, 3, 0, 2, 0, 14, 3, 15, 2, 0, 0, 1, 13, 2, 17], (2, 2, 2, 2))
    return search(Table.from_array(counts, NAMES), method="mcmc", chains=2, warmup=100, steps=200)


@pytest.fixture
def pairs():
    """a and c agree strongly, and b and d disagree weakly."""
    counts = np.einsum("ik,jl->ijkl", [[9, 1], [1, 9]], [[20, 30], [30, 20]])
    return search(Table.from_array(counts), "bic")


@pytest.mark.parametrize("name", [name for name in plots.__all__ if name != "mosaic"])
def test_figures_take_and_return_axes(sampled, name):
    ax = axes()
    assert getattr(plots, name)(sampled, ax) is ax
    assert ax.has_data()
    ax.figure.draw_without_rendering()


def test_the_heat_map_shows_the_edge_table_by_cluster(pairs):
    ax = plots.heatmap(pairs, axes())
    names = [text.get_text() for text in ax.texts if text.get_ha() == "right"]
    assert sorted(map(sorted, (names[:2], names[2:]))) == [["a", "c"], ["b", "d"]]
    for edge in pairs.edges.itertuples():
        shown = ax.images[0].get_array()[names.index(edge.u), names.index(edge.v)]
        assert shown == pytest.approx(edge.probability)


def test_edges_show_strength_and_direction(pairs):
    lines = plots.graph(pairs, axes()).collections[2]
    widths = dict(zip(map(to_hex, lines.get_colors()), lines.get_linewidths(), strict=True))
    assert widths[BLUE.lower()] > 3 * widths[RED.lower()]


def test_a_stuck_edge_has_no_frequency_in_the_heat_map(pairs):
    edges = findings_of(pairs).edges
    edges.loc[(edges["u"] == "a") & (edges["v"] == "c"), "status"] = STUCK
    assert np.ma.count_masked(plots.heatmap(pairs, axes()).images[0].get_array()) == 4 + 2


def test_in_a_crowd_of_edges_the_strongest_stand_out():
    fit = mosslike.fit(chain_of_cases(10, 3_000), ".^2")
    _, weaker, strongest = plots.graph(fit, axes(), order=fit.table.names).collections[:3]
    assert (len(weaker.get_segments()), len(strongest.get_segments())) == (21, 24)
    lengths = [np.linalg.norm(b - a) for a, b in strongest.get_segments()[-9:]]
    assert lengths == pytest.approx([2 * np.sin(np.pi / 10)] * 9)  # neighbours on the circle


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({}, "inclusion probability"),
        ({"method": "moss"}, "frequency in the best models"),
        ({"method": "mcmc", "steps": 100, "warmup": 0}, "frequency in unmixed chains"),
    ],
)
def test_only_probabilities_are_labelled_so(options, label, czech, monkeypatch):
    monkeypatch.setattr("mosslike.selection.sample.diagnostics._MIXED_ESS", 1e9)
    result = search(czech.margin(list("ABCD")), "bic", **options)
    assert plots.heatmap(result, axes()).images[0].colorbar.ax.get_ylabel() == label


def test_a_wide_table_shows_its_most_strongly_linked_variables(pairs, monkeypatch):
    monkeypatch.setattr(arrangement, "MOST_VARIABLES", 2)
    ax = plots.graph(pairs, axes())
    assert {text.get_text() for text in ax.texts} == {"a", "c"}
    assert "the 2 most strongly linked of 4" in ax.get_title()


@pytest.mark.parametrize("shape", [(3,), (4, 3), (2, 3, 4), (3, 2, 2, 3), (2,) * 6])
def test_mosaic_tiles_have_the_areas_of_their_counts_and_do_not_overlap(shape):
    counts = np.random.default_rng(1).integers(20, 60, shape)
    table = Table.from_array(counts)
    ax = plots.mosaic(mosslike.fit(table, "."), table.names, axes())
    boxes = [path.get_extents() for path in ax.collections[0].get_paths()]
    areas = np.array([box.width * box.height for box in boxes])
    np.testing.assert_allclose(areas / areas.sum(), counts.ravel() / counts.sum(), rtol=0.05)
    assert not any(a.padded(-1e-9).overlaps(b) for a, b in itertools.combinations(boxes, 2))
    ax.figure.draw_without_rendering()


def test_a_mosaic_is_shaded_by_residual():
    table = Table.from_array([[0, 100], [100, 50]]).margin(["b", "a"])
    tiles, rings = plots.mosaic(mosslike.fit(table, "a|b"), ["a", "b"], axes()).collections
    assert [to_hex(shade).upper() for shade in tiles.get_facecolors()] == [BLUE, BLUE, RED]
    assert [to_hex(shade).upper() for shade in rings.get_facecolors()] == [RED]


def test_mosaics_that_cannot_be_drawn(pairs):
    fit = mosslike.fit(Table.from_frame(chain_of_cases(7, 50)), ".")
    with pytest.raises(TooLargeError, match="at most 6"):
        plots.mosaic(fit, fit.table.names, axes())
    with pytest.raises(mosslike.MosslikeError, match="v9"):
        plots.mosaic(fit, ["v9"], axes())
    with pytest.raises(OptionError, match="shows a fit"):
        plots.mosaic(pairs)


@pytest.mark.parametrize("seed", range(4))
def test_margins_on_a_tree_are_the_sums_of_the_fitted_counts(seed):
    random = np.random.default_rng(seed)
    table = mosslike.Table.from_array(random.poisson(0.0006, (2, 3, 4, 3, 4, 3, 3, 4, 3, 3)))
    fit = mosslike.fit(table, "ab|bc|cd|ad|de|ef|eg|hi|j" if seed % 2 else "abc|cd|ce|ef|dg|gh|gij")
    means = fit.to_array()
    assert len(fitted_of(fit.face).tree.blocks) > 4
    for count in (1, 2, 2, 2, 3, 3, 4):
        chosen = random.choice(10, count, replace=False).tolist()
        np.testing.assert_allclose(fitted_margin(fit, chosen), np.einsum(means, range(10), chosen))


def test_the_fitted_margins_of_a_wide_chain_are_products_of_its_steps():
    cases = chain_of_cases(40, 2000)
    fit = mosslike.fit(cases, list(itertools.pairwise(cases.columns)))
    expected = pd.crosstab(cases["v3"], cases["v4"]).to_numpy(float)
    for k in range(4, 9):
        step = pd.crosstab(cases[f"v{k}"], cases[f"v{k + 1}"], normalize="index")
        expected = expected @ step.to_numpy()
    np.testing.assert_allclose(fitted_margin(fit, [9, 3]), expected.T)
    np.testing.assert_allclose(fitted_margin(fit, [3, 30, 9]).sum(axis=1), expected)


def test_the_worst_margin_is_the_link_that_the_model_lacks():
    cases = chain_of_cases(40, 2000)
    links = [pair for pair in itertools.pairwise(cases.columns) if pair[0] != "v20"]
    assert worst_margins(mosslike.fit(cases, links), 1) == [(20, 21)]
