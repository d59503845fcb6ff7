import copy
import itertools
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import naive
import numpy as np
import pandas as pd
import pytest
from support import BEST_CBIC, EXPECTED, case, records, search, table_of

import mosslike
from mosslike import Model, MosslikeWarning, OptionError, Table, TooLargeError
from mosslike.runtime import deadline
from mosslike.selection.summary.result import findings_of, outcome_of

SHORT = {"steps": 300, "warmup": 500, "chains": 2}


@pytest.fixture(scope="module")
def found(rochdale):
    return search(rochdale, seed=7)


@pytest.mark.parametrize(
    ("criterion", "scores"),
    [("cbic", [985.3, 985.2, 984.4, 984.3, 984.0]), ("bic", [981.3, 981.1, 980.7, 980.5, 980.4])],
)
def test_rochdale(found, criterion, scores):
    assert not found.warnings
    result = found[criterion]
    assert result.models[criterion][:5].round(1).tolist() == scores
    assert (result.converged, result.stop_reason) == (True, "target")
    assert getattr(result.best_fit, criterion) == pytest.approx(result.models[criterion][0])
    expected = pd.read_csv(EXPECTED / "rochdale_edges.csv")
    assert result.edges[["u", "v"]].to_numpy().tolist() == expected[["u", "v"]].to_numpy().tolist()
    np.testing.assert_allclose(result.edges["probability"], expected[criterion], 0, 0.03)
    assert (result.edges["mcse"] > 0).all()


def test_the_rankings_side_by_side(found, rochdale):
    frame = found.comparison.set_index("model")
    top = frame.loc[str(Model(BEST_CBIC, rochdale.names))]
    assert (top["cbic_rank"], top["added_terms"], top["removed_terms"]) == (1, "acg|bdh", "")
    assert top["bic_rank"] > 5
    assert frame.loc[found["cbic"].models["model"][4], ["cbic_rank", "bic_rank"]].tolist() == [5, 3]
    assert found.median_model != found["cbic"].median_model
    assert set(found.median_model.edges) == {
        (e.u, e.v) for e in found.edges.itertuples() if e.probability > 0.5
    }


def test_ranks_count_the_models_that_only_the_other_search_found(found):
    run = copy.deepcopy(outcome_of(found).run)
    track, missed = run.tracks["bic"], {entry.model for entry in findings_of(found).ranked[:4]}
    track.archive.best = [entry for entry in track.archive.best if entry[0] not in missed]
    result = mosslike.Result(run)
    frame = result.comparison.sort_values("bic", ascending=False)
    assert frame["bic"].iloc[0] > result.models["bic"][0]
    assert frame["bic_rank"][:8].tolist() == list(range(1, 9))


def test_arviz_gives_the_same_diagnostics(found):
    from mosslike.selection.summary.export import arviz

    data, edges = found.to_arviz(), found.edges
    moving = edges["r_hat"].notna()
    draws = data.posterior["edge"].astype(float)
    np.testing.assert_allclose(draws.mean(["chain", "draw"]), edges["probability"])
    ess = arviz().ess(draws.isel(pair=np.flatnonzero(moving)).to_dataset(), method="mean")["edge"]
    np.testing.assert_allclose(ess, edges["ess"][moving])


@pytest.mark.parametrize("criterion", ["cbic", "bic"])
def test_moss_alone_finds_the_best_and_says_what_its_frequencies_are(found, rochdale, criterion):
    with pytest.warns(MosslikeWarning, match="not posterior probabilities"):
        result = mosslike.search(rochdale, criterion, method="moss", seed=1, chains=2, workers=1)
    assert result.models["model"][:5].tolist() == found[criterion].models["model"][:5].tolist()
    assert set(result.edges["status"]) == {"best models only"}


@pytest.mark.parametrize("sampler", ["surrogate", "decomposable", case("general", extended=True)])
def test_the_workers_do_not_change_the_result(rochdale, sampler):
    table, options = rochdale, SHORT | {"criterion": "cbic"}
    if sampler == "decomposable":
        options["space"] = sampler
    elif sampler == "general":
        names = [f"v{k}" for k in range(22)]
        ring = Model([[names[k], names[k - j]] for k in range(22) for j in (1, 2)], names)
        table = mosslike.simulate(ring, 300, coefficients=[-2] * 22 + [1] * 44, seed=1)
        options |= {"criterion": "bic", "top": 5, "steps": 100, "max_order": 2}
    with ThreadPoolExecutor(2) as threads:
        first, *others = (
            search(table, **options | where)
            for where in ({}, {"workers": 2}, {"executor": threads}, {"memory": 1})
        )
    for other in others:
        pd.testing.assert_frame_equal(first.models, other.models, check_exact=True)
        pd.testing.assert_frame_equal(first.edges, other.edges, check_exact=True)
    assert not first.edges.equals(search(table, seed=2, **options).edges)


def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import mosslike\nprint('once')\n"
        "table = mosslike.datasets.load('czech')\n"
        "result = mosslike.search(table, lambda f: f.bic, 'decomposable', steps=100, workers=2)\n"
        "print(result.criterion)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout.split() == ["once", "custom"], done.stderr


@pytest.mark.parametrize("space", ["hierarchical", case("decomposable", extended=True)])
def test_a_run_stopped_by_the_clock_can_be_repeated(rochdale, space, monkeypatch):
    from mosslike.report.record import record

    ticks = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(deadline, "now", lambda: next(ticks) / 12_000)
        timed = search(rochdale, "bic", space, chains=2, mcse=1e-5, max_time=2.5)
    assert (timed.stop_reason, timed.converged) == ("time", False)
    assert "time limit after" in timed.warnings[0]
    again = search(
        rochdale, space=space, chains=2, mcse=1e-5, **record(timed)["criteria"]["bic"]["repeat"]
    )
    pd.testing.assert_frame_equal(timed.edges, again.edges, check_exact=True)
    pd.testing.assert_frame_equal(timed.models, again.models, check_exact=True)


def test_plateaus_are_folded_and_free_edges_marked():
    table = table_of(records("exact_posterior.jsonl")[1])
    (constant,) = [name for name in table.names if table.margin([name]).observed_cells == 1]
    result = search(table, top=5)["cbic"]
    assert result.models["ties"][0] == len(result.tied(0)) > 0
    assert (constant,) in result.best.generators
    assert result.models["cbic"].diff().dropna().lt(-1e-4).all()
    np.testing.assert_allclose(
        mosslike.score(table, result.tied(0))["cbic"], result.models["cbic"][0]
    )
    touching = (result.edges[["u", "v"]] == constant).any(axis=1)
    assert result.edges["free"][touching].all()
    assert not result["bic"].edges["free"].any()
    assert any("because they are free" in text for text in result.warnings)


def test_a_winning_saturated_model_is_reported():
    counts = np.zeros((3,) * 4)
    counts.flat[np.random.default_rng(0).choice(81, 9, False)] = 5
    result = search(Table.from_array(counts), "both", max_order=2)
    assert [text[:5] for text in result.warnings if "saturated model" in text] == ["cBIC:"]


def test_cbic_is_cautioned_with_fewer_cases_than_cells(rochdale):
    table = mosslike.simulate(mosslike.fit(rochdale.margin(list("abcde")), ".^2"), 25, seed=1)
    result = search(table, "both", max_order=2)
    assert result.criterion == "bic"
    assert [text[:5] for text in result.warnings if "prefer BIC" in text] == ["cBIC:"]


def test_model_averages():
    counts = np.reshape([0, 9, 6, 2, 11, 1, 3, 0], (2, 2, 2))
    allowed = np.arange(8).reshape(2, 2, 2) > 0
    fits = [naive.fit(counts, model, allowed) for model in naive.models(3, "hierarchical")]
    weights = np.exp([fit["loglik"] - fit["dimension"] * math.log(32) / 2 for fit in fits])
    average = np.average([fit["fitted"] for fit in fits], 0, weights)
    result = search(Table.from_array(counts).exclude(unobservable="all-zero"), "bic")
    np.testing.assert_allclose(result.fitted()["fitted"], average[allowed], 1e-5)
    logs = result.log_probability([(1, 1, 1), (0, 0, 0)])
    assert logs.tolist() == pytest.approx([math.log(average[1, 1, 1] / 32), -math.inf], abs=1e-5)
    chances = result.predict([{"a": 1, "b": 1}], "c")
    np.testing.assert_allclose(chances.iloc[0], average[1, 1] / average[1, 1].sum(), 1e-5)
    spread = result.population()
    assert 32 <= spread.lower <= spread.median < spread.upper
    assert spread.unidentified == pytest.approx(
        spread.models.query("status != 'finite'")["weight"].sum()
    )
    assert spread.unidentified > 0


@pytest.mark.parametrize("shape", [(3,), (1, 2), (2, 2), (1, 1, 1)])
@pytest.mark.parametrize("method", ["auto", "mcmc", "moss"])
def test_tiny_tables(shape, method, tmp_path):
    table = Table.from_array(np.arange(1, math.prod(shape) + 1).reshape(shape))
    result = search(table, "bic", method=method, warmup=100, steps=100, out=tmp_path)
    assert len(result.edges) == math.comb(len(shape), 2)
    assert result.models["bic"][0] == pytest.approx(mosslike.fit(table, ".").bic)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"criterion": "dic"}, "criterion must be"),
        ({"space": "all"}, "space must be"),
        ({"chains": 1}, "chains"),
        ({"mcse": 0}, "mcse"),
        ({"seed": -1}, "seed"),
        ({"require": "abc", "forbid": "ab"}, "forbidden"),
        ({"require": "abc", "max_order": 2}, "more than 2"),
        ({"space": "decomposable", "require": "ab|bc|cd|ad"}, "chord"),
        ({"space": "graphical", "start": "ab|bc|ac"}, "not graphical"),
        ({"edge_prior": 1.0}, "between 0 and 1"),
        ({"criterion": lambda fit: math.nan}, "not a finite number"),
        ({"executor": 3}, "executor"),
    ],
)
def test_bad_options(rochdale, options, cause):
    with pytest.raises(OptionError, match=cause):
        search(rochdale, **options)


def test_a_large_space_is_not_enumerated(rochdale):
    with pytest.raises(TooLargeError, match="too many to enumerate"):
        search(rochdale, method="exact", space="graphical")
