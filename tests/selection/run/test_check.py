"""A claim of convergence is true where chains alone would go wrong."""

import copy
import decimal
import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, search, shared

import mosslike
from mosslike import Table
from mosslike.selection.run import learnt, storage
from mosslike.selection.run.check import ROUNDS, Check
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.sample.draws import Draws
from mosslike.selection.summary.result import findings_of, outcome_of

sys.path.append(str(ROOT / "experiments"))
import known_truth

QUICK = {"chains": 2, "mcse": 0.02, "top": 2}
ONE, OTHER, NEITHER = (0b000111, 8, 16, 32), (1, 2, 4, 0b111000), (1, 2, 4, 8, 16, 32)


@pytest.mark.parametrize(
    ("kind", "shape", "space", "criterion"),
    [
        ("twin", (6, 4, 3), "hierarchical", "bic"),
        ("twin", (9, 3, 4), "decomposable", "cbic"),
        ("masked", (6, 4, 2), "graphical", "cbic"),
        ("parity", (10, 8, 2), "decomposable", "bic"),
    ],
)
def test_planted_terms(kind, shape, space, criterion):
    table, _, error = known_truth.planted(kind, *shape, np.random.default_rng(0))
    result = search(table, criterion, space, **QUICK)
    assert result.converged
    assert error(known_truth.chances(result), criterion, space) < 0.05


@pytest.mark.parametrize(
    ("name", "best", "halves"),
    [("twins", 7_406.10, 6), ("masked", 17_850.45, 0), ("parity", 7_327.64, 0)],
)
def test_the_traps(name, best, halves):
    result = search(mosslike.read_table(shared(f"../traps/{name}.csv")), "bic", **QUICK)
    assert result.converged
    assert result.models["bic"][0] == pytest.approx(best, abs=0.01)
    assert ((result.edges["probability"] - 0.5).abs() < 0.05).sum() == halves


@pytest.mark.extended
def test_a_mode_that_no_round_ends_in_is_reached_from_an_edge_of_the_draws():
    """ThisCarDam–RuggedAuto is a true edge, which pays only beside RuggedAuto–OtherCarCost."""
    path = shared("real/insurance.csv.gz")
    cases = pd.read_csv(path, dtype=str, nrows=2_000, keep_default_na=False)
    result = search(Table.from_frame(cases, count=False), "bic", steps=1_000, warmup=2_500, top=2)
    assert ("ThisCarDam", "RuggedAuto") in result.best.edges
    assert result.edges.set_index(["u", "v"])["probability"]["ThisCarDam", "RuggedAuto"] > 0.5


def test_a_mirrored_table(czech):
    frame = czech.to_frame()
    table, _, error = known_truth.mirrored(
        frame.loc[frame.index.repeat(frame.pop("count"))], [(0, 3), (1, 4)]
    )
    result = search(table, "bic", "graphical", **QUICK)
    assert result.converged
    assert error(known_truth.chances(result), "bic", "graphical") < 0.05


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_huge_counts_match_long_arithmetic(method):
    counts = np.random.default_rng(4).normal(1e14, 1e7, (2, 2, 2)).round()
    counts[0, 0] += 9.5e7
    with decimal.localcontext(prec=60):
        exact = np.vectorize(decimal.Decimal)(counts)
        unit, pairs, scores = exact.sum().ln() / 2, [(0, 1), (0, 2), (1, 2)], {}

        def fit(*axes):
            margin = np.ravel(exact.sum(tuple({0, 1, 2} - {*axes})))
            return sum(n * n.ln() for n in margin) - unit * len(margin)

        for held in itertools.product([0, 1], repeat=3):  # every graph on three is decomposable
            edges = list(itertools.compress(pairs, held))
            gains = [fit(u, v) + fit() - fit(u) - fit(v) for u, v in edges]
            whole = fit(0, 1, 2) + 2 * fit() - fit(0) - fit(1) - fit(2)
            scores[held] = float(whole if len(edges) == 3 else sum(gains))
    weights = np.exp(list(scores.values()))
    expected = weights @ np.array(list(scores)) / weights.sum()
    assert 0.02 < expected.max() < 0.98
    result = search(Table.from_array(counts), "bic", "graphical", method=method, chains=2)
    assert result.converged
    np.testing.assert_allclose(
        result.edges["probability"], expected, 0, 1e-4 if method == "exact" else 0.03
    )


def test_rounding_that_cannot_be_avoided_ends_the_claim():
    counts = np.random.default_rng(4).normal(1e14, 2.5e7, (2, 2, 2)).round()
    result = search(Table.from_array(counts), "bayes", "decomposable")
    assert not result.converged
    assert "rounding error may matter" in result.warnings[0]


def track_with(models, rounds):
    track = CriterionRun("bic", "auto", Draws(2))
    for chain in range(2):
        track.draws.extend(chain, [(model, 0.0) for model in models] * 100)
    track.archive.rounds = [(model, 0.0) for model in rounds]
    return track


@pytest.mark.parametrize(
    ("rounds", "lacking"),
    [
        ([ONE, OTHER] * 5, 0),
        ([ONE, OTHER] * 4 + [(63,)] * 9, 2),  # rounds that end elsewhere are no support
        ([ONE] * 9 + [OTHER], 10),  # a mode reached only once suggests others
        ([ONE] * 19 + [OTHER], 0),
    ],
)
def test_the_rounds_that_a_claim_needs(rounds, lacking):
    assert Check(track_with([ONE, OTHER], rounds)).rounds_lacking == lacking


@pytest.mark.parametrize(("each", "lacking"), [((4, 4, 4), 8), ((7, 7, 7), 0), ((9, 9, 1), 1)])
def test_more_peaks_need_more_rounds(each, lacking):
    """The third is made of parts of the others, so no edge is its own."""
    peaks = [ONE, OTHER, (0b000111, 0b111000)]
    rounds = [peak for peak, count in zip(peaks, each, strict=True) for _ in range(count)]
    assert Check(track_with(peaks, rounds)).rounds_lacking == lacking


def test_rounds_that_chose_the_chains_starts_are_not_enough():
    track = track_with([ONE], [ONE] * 2 * ROUNDS)
    track.stale_rounds = len(track.archive.rounds)
    assert Check(track).rounds_lacking == 3


@pytest.mark.parametrize(("reached", "is_rival"), [(OTHER, True), (NEITHER, False)])
def test_a_mode_is_forgiven_only_if_a_chain_left_it_without_jumping(reached, is_rival):
    track = track_with([ONE, NEITHER], [ONE])
    track.archive.add(5, [], [(OTHER, -3.95)])  # too light for its own visits to be counted
    track.departures = [(OTHER, reached)]
    assert (Check(track).rival is not None) == is_rival


@pytest.mark.parametrize(("visits", "is_rival"), [(1, True), (15, False)])
def test_a_model_that_was_visited_far_less_than_its_weight_is_a_rival(visits, is_rival):
    track = track_with([ONE] * 20 + [OTHER] * visits, [ONE])
    track.archive.add(5, [(ONE, 0.0), (OTHER, 0.0)], [])
    assert Check(track).rival == ((OTHER, 0.0) if is_rival else None)


def test_chains_that_agree_claim_nothing_without_the_rounds(czech):
    result = search(czech, "bic", "decomposable", method="mcmc", **QUICK)
    assert result.converged
    for kept, grade in [(5, "rough"), (2, "not mixed")]:
        run = copy.deepcopy(outcome_of(result).run)
        del run.tracks["bic"].archive.rounds[kept:]
        assert findings_of(fewer := mosslike.Result(run)).verdict.grade == grade
        assert "too few to rule out another mode" in fewer.warnings[0]


@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
def test_a_run_whose_learning_cannot_be_read_keeps_its_draws(czech, tmp_path, monkeypatch):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    first = search(czech, "bic", steps=300, warmup=300, chains=2, top=2, out=tmp_path)
    monkeypatch.setattr(learnt, "LAYOUT", {"version": 0})
    assert storage.read(tmp_path / "run.npz").tracks["bic"].sampler is None
    pd.testing.assert_frame_equal(mosslike.load(tmp_path).edges, first.edges)
    assert mosslike.load(tmp_path).warnings == first.warnings
    before, after = (
        findings_of(r).track.draws for r in (first, mosslike.resume(tmp_path, steps=500, workers=1))
    )
    assert len(after) == 500
    assert [chain[:300] for chain in after.values] == before.values
