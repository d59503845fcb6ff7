"""Hill climbs from variations of a model."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from support import target_for

import mosslike
from mosslike import Table
from mosslike.models.model import generators_of
from mosslike.models.terms import holds
from mosslike.selection.explore import climbing
from mosslike.selection.explore.archive import FoundModels


@pytest.fixture(scope="module")
def table():
    """Both c and d are noisy sums of a and b, so that cd can stand in for ad and bd."""
    random = np.random.default_rng(1)
    a, b, e = random.integers(0, 2, (3, 3_000))
    c, d = (random.random(3_000) < 1 / (1 + np.exp(2 - 2 * a - 2 * b)) for _ in range(2))
    return Table.from_frame(pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "e": e}), count=False)


def rebuilt(table, start, space="hierarchical", work=1e9, **options):
    target, found_models = target_for(table, "bic", space, **options), FoundModels(1)
    model = generators_of(start, table.names)
    terms = climbing.terms_to_rebuild(target.problem.space, model)
    climbing.rebuild(target, model, terms, work, Random(0), found_models)
    return sorted(set(found_models.ends), key=lambda one: -one[1]), target.problem.space


def test_one_term_gives_way_to_two(table):
    found, _ = rebuilt(table, "ab|ac|bc|cd|e")
    model, value = found[0]
    assert not holds(model, 0b1100)
    assert holds(model, 0b1001)
    assert holds(model, 0b1010)
    spelt = [[name for v, name in enumerate(table.names) if term >> v & 1] for term in model]
    assert value == pytest.approx(mosslike.fit(table, spelt).bic)


@pytest.mark.parametrize("space", ["hierarchical", "graphical"])
def test_the_models_keep_to_the_space_and_its_constraints(table, space):
    found, kind = rebuilt(table, "abc|cd|e", space, forbid="ad", require="cd")
    assert found
    for model, _ in found:
        assert holds(model, 0b1100)
        assert not holds(model, 0b1001)
        assert kind.closure(model) == model


def test_climbing_stops_when_its_work_is_spent(table):
    target, model = target_for(table), generators_of("abcde", table.names)
    brief, full = (climbing.terms_to_rebuild(target.problem.space, model) for _ in range(2))
    for terms, work in [(brief, 1e5), (full, 1e9)]:
        climbing.rebuild(target, model, terms, work, Random(0), FoundModels(1))
    assert (len(brief), len(full)) == (10, 0)


def test_an_edge_that_pays_only_beside_another_is_found():
    """a and b mostly agree, and c follows their difference."""
    a, b, c = np.indices((2, 2, 2))
    table = Table.from_array(np.where(a == b, 900, 100) / (1 + np.exp((1 - 2 * c) * (a - b))))
    scores = mosslike.score(table, ["ab|ac|bc", "ab|c", "ab|ac", "ab|bc"])["bic"]
    assert scores[0] > scores[1] > max(scores[2:])
    target, found_models = target_for(table), FoundModels(1)
    climbing.extend(
        target, generators_of("ab|c", table.names), [0b101], 1e9, Random(0), found_models
    )
    assert found_models.ends == [((0b011, 0b101, 0b110), pytest.approx(scores[0], abs=1e-3))]
