"""The scan of a fit for the terms that it lacks."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from support import target_for

from mosslike import Table
from mosslike.models.terms import canonical
from mosslike.selection.explore import scan
from mosslike.selection.explore.archive import FoundModels


@pytest.mark.parametrize(
    ("variables", "order", "levels", "cases"),
    [(6, 4, 2, 3_000), (22, 9, 2, 20_000), (16, 6, 3, 20_000), (12, 3, 5, 3_000), (40, 3, 2, 999)],
)
def test_a_sum_is_found_though_a_strong_pair_lies_in_it(variables, order, levels, cases):
    random = np.random.default_rng(order)
    values, inside = random.integers(0, levels, (cases, variables)), random.permutation(variables)
    first, second, *_, last = inside = inside[:order].tolist()
    values[:, second] = np.where(random.random(cases) < 0.6, values[:, first], values[:, second])
    total = values[:, inside[:-1]].sum(axis=1) % levels
    values[:, last] = np.where(random.random(cases) < 0.7, total, values[:, last])
    target = target_for(Table.from_frame(pd.DataFrame(values).add_prefix("v"), count=False))
    found_models, term = FoundModels(1), sum(1 << v for v in inside)
    found = scan.scan(
        target, canonical([1 << first | 1 << second], variables), Random(0), found_models
    )
    assert found[0] == term
    assert term in max(found_models.ends, key=lambda end: end[1])[0]


def test_nothing_is_found_in_noise():
    cases = np.random.default_rng(0).integers(0, 3, (2_000, 14))
    target = target_for(Table.from_frame(pd.DataFrame(cases).add_prefix("v"), count=False))
    assert not scan.scan(target, target.problem.space.smallest, Random(0), FoundModels(1))


def test_the_parities_are_signed_sums():
    values = np.random.default_rng(0).normal(size=1 << 7)
    signs = (-1.0) ** np.bitwise_count(np.arange(128)[:, None] & np.arange(128))
    np.testing.assert_allclose(scan._parities(values), signs @ values, atol=1e-4)
