"""Inference under a survey's design, against R's survey package and against simulation."""

import csv
import io
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import EXPECTED, SHARED, shared

import mosslike
from mosslike import Table, fit
from mosslike.data.table import counts_of

TOGETHER = list(csv.DictReader((EXPECTED / "together.csv").read_text("utf-8").splitlines()))
DESIGN = {"weights": "wt", "strata": "stratum", "clusters": "psu"}
COLUMNS = {"estimate": "estimate", "SE": "std_error", "upper": "upper"}


def jobs(*topics):
    found = {(r["file"], r["options"], r["model"], r["against"]): r["topic"] for r in TOGETHER}
    chosen = [job for job, topic in found.items() if topic in topics]
    return pytest.mark.parametrize("job", chosen, ids=lambda job: f"{found[job]}: {job[2]}")


def expected_of(job):
    rows = [r for r in TOGETHER if (r["file"], r["options"], r["model"], r["against"]) == job]
    return {row["quantity"]: float(row["value"]) for row in rows}


def survey_file(name):
    if not (path := SHARED.parent / "survey-files" / name).exists():
        pytest.skip(f"survey-files/{name} is not beside MOSSLIKE_DATA")
    return path


@jobs("response", "where", "replicates")
def test_logits_of_nhanes_from_the_raw_file(job, cli):
    name, options, model, _ = job
    flags = [*shlex.split(options), "--missing", "keep", "--model", model, "--show", "coefficients"]
    found = pd.read_csv(io.StringIO(cli("fit", shared(f"textbook/{name}"), *flags).stdout))
    expected = expected_of(job)
    for quantity, column in COLUMNS.items():
        values = [x for key, x in expected.items() if key.startswith(f"{quantity} ")]
        # R refits on each set of replicate weights, where a sandwich of their totals is used here.
        close = 0.05 if "replicate" in options and quantity != "estimate" else 1e-5
        if "lin(" in model:  # R lists the slope before the nominal term
            values[1:] = values[:0:-1]
        np.testing.assert_allclose(found[column], values, rtol=close, atol=1e-6)


@jobs("Rao-Scott")
@pytest.mark.parametrize("baseline", [None, "race=3"])
def test_the_nested_test_has_the_true_trace_whatever_the_order_of_levels(job, baseline):
    words = shlex.split(job[1].replace("--", ""))
    options = dict(zip(words[::2], words[1::2], strict=True))
    table = mosslike.read_table(shared(f"textbook/{job[0]}"), **options)
    small, large = (fit(table, model, baseline=baseline) for model in job[2:])
    (p_value,) = expected_of(job).values()
    assert large.compare(small).p_value == pytest.approx(p_value, rel=1e-4)
    row = large.drop1().iloc[0]
    assert stats.f.sf(row["F"], row["numerator_df"], row["denominator_df"]) == pytest.approx(
        p_value, rel=1e-4
    )


def test_limits_use_t_and_the_df_counts_only_clusters_with_a_case():
    table = mosslike.read_table(survey_file("tlimits.csv"), **DESIGN)
    row = fit(table, ".^2").coefficients().loc["a[yes]:b[yes]"]
    assert (row["lower"], row["upper"]) == pytest.approx((0.585, 1.428), abs=1e-3)
    table = mosslike.read_table(survey_file("domaindf.csv"), **DESIGN)
    tests = fit(table, ".^2").drop1().set_index("term")
    assert tests["p_value"]["ab"] == pytest.approx(0.1233, abs=1e-4)


def clustered(random, strata=4, each=2, size=30):
    """Two variables whose log odds ratio varies between clusters, and is 0 in the population."""
    psu = np.repeat(np.arange(strata * each), size)
    a = random.integers(0, 2, len(psu))
    agree = random.random(len(psu)) < random.uniform(0.3, 0.7, strata * each)[psu]
    frame = pd.DataFrame({"a": a, "b": a ^ agree, "psu": psu, "stratum": psu // each, "wt": 1.0})
    return Table.from_frame(frame, **DESIGN)


def test_intervals_from_eight_clusters_cover():
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        fitted = fit(clustered(random), "ab")
        row, ratio = fitted.coefficients().iloc[-1], fitted.odds_ratios("a", "b").iloc[0]
        assert np.log(ratio["upper"]) == pytest.approx(row["upper"])
        assert (row["p_value"] > 0.05) == (row["lower"] < 0 < row["upper"])
        held.append(row["p_value"] > 0.05)
    assert 0.92 <= np.mean(held) <= 0.985


@pytest.mark.parametrize("each", [1, 2, 3, 12])
def test_resamples_have_the_variance_of_the_design(each):
    random = np.random.default_rng(each)
    design = counts_of(clustered(random, 1, 24)).design._replace(strata=np.arange(24) // each)
    agree = 1.0 * (design.cells[:, 0] == design.cells[:, 1])
    centred = agree - np.average(agree, weights=design.weights)
    totals = [design.resampled_weights(random) @ centred for _ in range(4_000)]
    assert np.var(totals) == pytest.approx(design.covariance(agree[:, None]).item(), rel=0.08)


def test_rates_under_a_design_have_the_errors_of_a_clustered_poisson_regression():
    import statsmodels.api as sm

    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.integers(0, 2, (400, 2)), columns=["a", "b"])
    frame = frame.assign(psu=np.arange(400) % 40, wt=random.uniform(1, 3, 400))
    frame["time"], frailty = random.uniform(1, 5, 400), random.gamma(3, 1 / 3, 40)[frame["psu"]]
    frame["events"] = random.poisson(frailty * frame["time"] * np.exp(frame["a"] / 2 - 1))
    table = Table.from_frame(frame, "events", exposure="time", weights="wt", clusters="psu")
    found = fit(table, "a + b").coefficients()
    weights = frame["wt"] / frame["wt"].mean()
    peer = sm.GLM(
        weights * frame["events"], sm.add_constant(frame[["a", "b"]]), sm.families.Poisson(),
        exposure=weights * frame["time"],
    )  # fmt: skip
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": frame["psu"], "use_correction": False})
    np.testing.assert_allclose(found["estimate"], peer.params, rtol=1e-6)
    np.testing.assert_allclose(found["std_error"], peer.bse * np.sqrt(40 / 39), rtol=1e-5)
    tests = fit(table, "a + b").drop1()
    np.testing.assert_allclose(tests["F"], found["z"][1:] ** 2, rtol=0.05)
    result = mosslike.search(table, "bic", seed=1, workers=1, resamples=3)
    assert result.best_fit.loglik == pytest.approx(result.models["loglik"][0])
