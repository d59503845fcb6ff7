import itertools

import naive
import numpy as np
import pandas as pd
import pytest

import mosslike
from mosslike import DataError, MosslikeWarning, Table, fit


@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
@pytest.mark.parametrize("seed", range(8))
def test_predictions_are_the_fitted_counts_scaled(seed):
    counts, terms = naive.random_case(seed)
    result, v = fit(Table.from_array(counts), naive.spell(terms)), seed % counts.ndim
    means = np.moveaxis(naive.fit(counts, terms)["fitted"], v, -1)
    cases = list(np.ndindex(means.shape[:-1]))
    found, means = result.predict(cases, result.table.names[v]), means.reshape(len(cases), -1)
    on = means.any(axis=1)
    np.testing.assert_allclose(found[on], means[on] / means[on].sum(axis=1)[:, None], 0, 1e-7)


def test_cases_in_any_form_with_or_without_the_target(rochdale):
    result, cases = fit(rochdale, ".^2"), rochdale.to_frame().iloc[[7, 3]]
    before, expected = cases.copy(), result.predict(cases, "d")
    assert (list(expected.index), tuple(expected)) == ([7, 3], rochdale.levels["d"])
    pd.testing.assert_frame_equal(cases, before)
    without = cases.drop(columns=["d", "count"])
    for form in (
        without, cases.assign(d=None), without.to_dict("records"), without.to_numpy(),
        cases.iloc[:, :8].itertuples(index=False),
    ):  # fmt: skip
        np.testing.assert_array_equal(result.predict(form, "d"), expected)
    np.testing.assert_array_equal(result.predict(without.iloc[0], "d"), expected[:1])
    assert result.predict(cases[:0], "d").shape == (0, 2)
    lacking = result.predict(without.drop(columns="a"), "d")
    np.testing.assert_array_equal(lacking, result.predict(without.assign(a=None), "d"))
    with pytest.raises(DataError, match="no variable 'z'"):
        result.predict(cases, "z")


def test_a_case_that_is_off_the_face_at_every_level():
    table = Table.from_array([[[0, 0], [3, 1]], [[2, 6], [1, 3]]])
    assert fit(table, "ab|bc").predict([(0, 0)], "c").iloc[0].tolist() == pytest.approx(
        [0.25, 0.75]
    )
    with pytest.warns(MosslikeWarning, match="no prediction for 1 case of 2"):
        found = fit(table, "abc").predict([(0, 0), (0, 1)], "c")
    np.testing.assert_allclose(found, [[np.nan, np.nan], [0.75, 0.25]])


def test_a_table_so_wide_that_its_means_underflow():
    names = [f"v{k}" for k in range(400)]
    chain = mosslike.Model(itertools.pairwise(names), names)
    cases = pd.DataFrame(np.random.default_rng(1).integers(8, size=(600, 400)), columns=names)
    table, cases = Table.from_frame(cases, False), cases[:5]
    np.testing.assert_allclose(
        fit(table, chain).predict(cases, "v9"),
        fit(table.margin(names[8:11]), "v8:v9 + v9:v10").predict(cases, "v9"),
    )
