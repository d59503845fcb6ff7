"""Rebuilding a model without one of its terms."""

import numpy as np
import pandas as pd
import pytest
from support import search

import mosslike
from mosslike import Table
from mosslike.runtime import sizes
from mosslike.sampling.problem import Job, generators_of
from mosslike.searching import tasks
from mosslike.searching.schedule import Driver
from mosslike.structure.terms import holds
from mosslike.summary.result import outcome_of


@pytest.fixture(scope="module")
def table():
    """Both c and d are noisy sums of a and b, so that cd can stand in for ad and bd."""
    random = np.random.default_rng(1)
    a, b, e = random.integers(0, 2, (3, 3_000))
    c, d = (random.random(3_000) < 1 / (1 + np.exp(2 - 2 * a - 2 * b)) for _ in range(2))
    return Table.from_frame(pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "e": e}), count=False)


def rebuilt(table, start, space="hierarchical", segments=100, **options):
    run = outcome_of(search(table, "bic", space, method="moss", top=5, **options)).run
    job, model = Job(table, run.settings), generators_of(start, table.names)
    parts = [tasks.rebuild(job, "bic", model, k, segments) for k in range(run.settings.chains)]
    return sorted({one for part in parts for one in part.found}, key=lambda one: -one[1]), job


def test_one_term_gives_way_to_two(table):
    found, _ = rebuilt(table, "ab|ac|bc|cd|e")
    model, value = found[0]
    assert not holds(model, 0b1100)
    assert holds(model, 0b1001)
    assert holds(model, 0b1010)
    spelt = [[name for v, name in enumerate(table.names) if term >> v & 1] for term in model]
    assert value == pytest.approx(mosslike.fit(table, spelt).bic)


@pytest.mark.parametrize("space", ["hierarchical", "graphical"])
def test_rebuilt_models_keep_to_the_space_and_its_constraints(table, space):
    found, job = rebuilt(table, "abc|cd|e", space, forbid="ad", require="cd")
    assert found
    for model, _ in found:
        assert holds(model, 0b1100)
        assert not holds(model, 0b1001)
        assert job.problem().space.closure(model) == model


def test_rebuilding_stops_when_its_work_is_spent(table):
    brief, full = (rebuilt(table, "abcde", segments=segments)[0] for segments in (0, 100))
    assert brief[0][1] < full[0][1] - 1


@pytest.mark.parametrize(("shortfall", "rebuilds"), [(0.9, True), (1.1, False)])
def test_a_run_out_of_time_is_rebuilt_only_if_it_would_claim_convergence(
    table, shortfall, rebuilds, monkeypatch
):
    monkeypatch.setattr(sizes, "SURROGATE_VARIABLES", 0)
    monkeypatch.setattr(sizes, "SMALL_TABLE_CELLS", 0)
    monkeypatch.setattr(Driver, "_shortfall", lambda *_: shortfall)
    monkeypatch.setattr(Driver, "_stop_reason", lambda _, track: "time" if track.steps else None)
    monkeypatch.setattr("mosslike.searching.schedule._ENUMERATED_UNASKED", 1)
    calls, rebuild = [], tasks.rebuild
    monkeypatch.setattr(tasks, "rebuild", lambda *given: calls.append(given) or rebuild(*given))
    assert search(table, "bic", warmup=100, chains=2, top=3).stop_reason == "time"
    assert len(calls) == 2 * rebuilds
