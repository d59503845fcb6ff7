"""A search ends on time with a report, and answers a signal. The clock here is a fake."""

import json
import signal
from concurrent.futures import Executor, Future

import numpy as np
import pandas as pd
import pytest
from support import Clock, search

import mosslike
from mosslike import MosslikeWarning, Table
from mosslike.selection.sample import diagnostics
from mosslike.selection.score.nominal import NominalScorer
from mosslike.selection.summary.result import outcome_of


@pytest.fixture(scope="module")
def wide():
    random = np.random.default_rng(0)
    values = random.integers(0, 3, (200, 14))
    for v in range(2, 14):
        larger = values[:, v - 2 : v].max(axis=1)
        values[:, v] = np.where(random.random(200) < 0.7, larger, values[:, v])
    table = Table.from_frame(pd.DataFrame(values).add_prefix("v"), count=False)
    search(table, "bic", steps=100, warmup=100, chains=2, top=1)  # compiles the kernels
    return table


@pytest.mark.parametrize("step", [0.004, 0.3])
@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("rochdale", {"mcse": 1e-4}),
        ("rochdale", {"method": "moss"}),
        ("czech", {"method": "exact", "space": "decomposable"}),
        ("wide", {}),
        ("wide", {"space": "decomposable", "mcse": 1e-4}),
    ],
)
def test_the_limit_bounds_every_stage(data, options, step, request, monkeypatch):
    table = request.getfixturevalue(data)
    clock = Clock(monkeypatch, step)
    result = search(table, "both", max_time=4, chains=2, top=10, **options)
    assert 4 <= clock.time <= 4 * 1.1 + 15
    assert result.criteria == ("bic", "cbic")
    for criterion in result.criteria:
        assert (result[criterion].stop_reason, result[criterion].converged) == ("time", False)
    assert sum("stopped at the time limit" in text for text in result.warnings) == 2
    monkeypatch.undo()
    assert result.models["bic"][0] == pytest.approx(mosslike.fit(table, result.best).bic, abs=1e-3)


def test_what_was_cut_short_says_so_and_is_completed_later(wide, monkeypatch, tmp_path):
    def slow_down(clock):
        clock.time += 0.3 * (clock.time > 10)

    clock = Clock(monkeypatch, 0.002, slow_down)
    result = search(wide, "bic", max_time=10, chains=2, mcse=1e-4, top=15, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert 11 < record["seconds"] == round(clock.time, 1) <= 10 * 1.1 + 15
    assert len(result.models) < 15
    assert record["criteria"]["bic"]["left_out"]
    assert "this result lacks" in (tmp_path / "report.html").read_text("utf-8")
    monkeypatch.undo()
    whole = mosslike.load(tmp_path)
    assert (len(whole.models), whole.best) == (15, result.best)
    assert whole.models["face_cells"].notna().all()


def test_chains_that_cannot_mix_leave_the_time_to_the_best_models(wide, monkeypatch):
    def steps_when_unmixed_by(times):
        with monkeypatch.context() as patches:
            patches.setattr(diagnostics, "mixing_shortfall", lambda *_: times)
            clock = Clock(patches, 0.001)
            options = {
                "space": "decomposable",
                "warmup": 300,
                "chains": 2,
                "top": 2,
                "resamples": 0,
            }
            result = search(wide, "bic", max_time=25, mcse=1e-4, **options)
        assert (result.stop_reason, clock.time >= 25) == ("time", True)
        return outcome_of(result).run.tracks["bic"].steps, result.warnings[0]

    (near, hopeful), (far, hopeless) = map(steps_when_unmixed_by, (1.4, 50))
    assert 0 < far < 0.7 * near
    assert "about 3 times as long may give rough probabilities" in hopeful
    assert "far from mixing" in hopeless


def test_the_ranking_does_not_refit_what_the_run_has_fitted(wide, monkeypatch):
    result = search(wide, "bic", steps=100, warmup=600, chains=2, top=5)
    monkeypatch.setattr(NominalScorer, "_compute", None)
    again = mosslike.Result(outcome_of(result).run)
    pd.testing.assert_frame_equal(again.models, result.models)


@pytest.mark.parametrize("moment", [0.05, 1, 8])
def test_a_signal_is_answered_at_once_and_drops_no_criterion(moment, rochdale, monkeypatch):
    sent, handler = [], signal.default_int_handler

    def send(clock):
        if clock.time > moment and not sent and signal.getsignal(signal.SIGINT) is not handler:
            sent.append(clock.time)
            signal.raise_signal(signal.SIGINT)

    before, clock = signal.signal(signal.SIGINT, handler), Clock(monkeypatch, 0.001, send)
    try:
        result = search(rochdale, "both", mcse=1e-4, chains=2)
    finally:
        assert signal.signal(signal.SIGINT, before) is handler
    assert clock.time < sent[0] + 5
    assert [result[name].stop_reason for name in ("bic", "cbic")] == ["interrupt"] * 2
    assert any(text.startswith("cBIC") and "was interrupted" in text for text in result.warnings)


def test_a_scheduler_with_no_workers_gets_a_note_and_the_limit_holds(rochdale, monkeypatch):
    class Idle(Executor):
        def nthreads(self):
            return {}

        def run(self, *_, **__):
            return {}

        def get_executor(self, **_):
            return self

        def submit(self, *_):
            assert "no workers" in str(notes[0].message)
            return Future()

    clock = Clock(monkeypatch, 1.0)
    with pytest.warns(MosslikeWarning) as notes:
        result = mosslike.search(rochdale, "bic", max_time=3, executor=Idle())
    assert clock.time < 3 * 1.1 + 15
    assert (result.stop_reason, result.converged) == ("time", False)
