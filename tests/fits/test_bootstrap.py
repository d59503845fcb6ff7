"""Simulated p-values, against sums over every table that could be drawn."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import special, stats

from mosslike import DataError, ModelError, OptionError, Table, fit
from mosslike.fits.inference import loops
from mosslike.runtime import deadline


def tables_of(n, shape):
    size = int(np.prod(shape))
    cases = itertools.combinations_with_replacement(range(size), n)
    return np.array([np.bincount(c, minlength=size) for c in cases]).reshape(-1, *shape)


def independence(tables):
    """The fitted counts and G² of each table, for independence of the last two axes."""
    totals = np.maximum(tables.sum((-1, -2), keepdims=True), 1)
    means = tables.sum(-1, keepdims=True) * tables.sum(-2, keepdims=True) / totals
    return means, 2 * special.rel_entr(tables, means).reshape(len(tables), -1).sum(axis=1)


def test_the_bootstrap_against_enumeration():
    counts = np.array([[3, 0, 1], [0, 2, 1]])
    (means,), (observed,) = independence(counts[None])
    tables = tables_of(7, (2, 3))
    chances = stats.multinomial.pmf(tables.reshape(-1, 6), 7, means.ravel() / 7)
    exact = chances[independence(tables)[1] > observed - 1e-9].sum()
    small, large = (fit(Table.from_array(counts), model) for model in ("a|b", "ab"))
    test, ratio = small.bootstrap(1500, 1), large.compare(small, 1500, 1)
    assert test.deviance_p_value == pytest.approx(exact, abs=3 * test.deviance_mc_error)
    assert test.deviance_mc_error == pytest.approx((exact * (1 - exact) / 1500) ** 0.5, rel=0.15)
    assert (ratio.p_value, ratio.mc_error) == (test.deviance_p_value, test.deviance_mc_error)
    assert len(ratio) == 4 and pickle.loads(pickle.dumps(ratio)).replicates == 1500


def test_the_conditional_test_against_enumeration():
    counts = np.array([[[2, 0], [1, 2]], [[1, 1], [0, 2]]])
    tables = tables_of(9, (2, 2, 2))
    for axis in (-1, -2):
        tables = tables[(tables.sum(axis) == counts.sum(axis)).all(axis=(1, 2))]
    chances = 1 / special.factorial(tables).prod(axis=(1, 2, 3))
    extreme = independence(tables)[1] > independence(counts[None])[1] - 1e-9
    test = fit(Table.from_array(counts), "ab|ac").bootstrap(1500, 1, conditional=True)
    exact = chances[extreme].sum() / chances.sum()
    assert test.deviance_p_value == pytest.approx(exact, abs=3 * test.deviance_mc_error)


def test_excluded_cells_stay_empty_and_a_seed_repeats():
    table = Table.from_array(np.ma.masked_equal([[0, 5, 1], [2, 0, 4], [6, 1, 0]], 0))
    result = fit(table, "a|b")
    assert result.bootstrap(50, 1) == result.bootstrap(50, 1)
    with pytest.raises(ModelError, match="no excluded cells"):
        result.bootstrap(conditional=True)


def test_what_cannot_be_simulated(czech):
    with pytest.raises(DataError, match="not whole"):
        fit(Table.from_array([[1.5, 2], [3, 4]]), "a|b").bootstrap()
    with pytest.raises(ModelError, match="decomposable"):
        fit(czech, ".^2").bootstrap(conditional=True)
    for arguments in ((0,), (2.5,), (9, -1), (9, "x")):
        with pytest.raises(OptionError, match="whole number"):
            fit(czech, ".").bootstrap(*arguments)


def test_small_expected_counts_point_to_simulation(czech):
    small, large = (fit(Table.from_array([[3, 1], [1, 3]]), model) for model in ("a|b", "ab"))
    assert "bootstrap()" in small.goodness_of_fit.warning
    assert "replicates=" in small.compare(large).warning == small.add1()["warning"][0]
    assert small.compare(large, 9).warning is None
    assert "prefer X²" in small.bootstrap(9).warning
    assert small.bootstrap(9, conditional=True).warning is None
    assert fit(czech, ".").bootstrap(9).warning is None
    assert fit(czech, ".").compare(fit(czech, "AB")).warning is None


def test_a_long_call_shows_progress_and_stops_on_time(czech, monkeypatch, capsys):
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "now", lambda: next(ticks) / 20)
    result = fit(czech, ".")
    with loops.showing_progress(True), deadline.limit(10), pytest.raises(deadline.OutOfTime):
        result.bootstrap(10**9)
    assert "simulating" in capsys.readouterr().err
