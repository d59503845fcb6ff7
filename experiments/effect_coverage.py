"""Measure how often the report's two intervals for a headline odds ratio hold the true one.

Each truth is the fit of all two-way terms to a real table, so that many of its links are weak.
"""

from __future__ import annotations

import common
import numpy as np
import pandas as pd
import records

import mosslike
from mosslike.report.analysis import ModelFindings
from mosslike.report.text.sentences import clearest

# A data set, its variables, and the cases in a sample.
SETTINGS = [("rochdale", "abdeh", 200), ("rochdale", "abdeh", 665), ("czech", "ABCDE", 1841)]
SAMPLES, RESAMPLES = 60, 79


def intervals(name: str, variables: str, cases: int, seed: int) -> list[dict[str, float]]:
    """For each headline ratio of one sample, whether each interval covers, and its width."""
    truth = mosslike.fit(mosslike.datasets.load(name).margin(list(variables)), ".^2")
    table = mosslike.simulate(truth, cases, seed=seed)
    options = {"method": "moss", "chains": 2, "top": 1, "workers": 1, "seed": seed}
    result, _ = records.timed_search(table, criterion="bic", resamples=RESAMPLES, **options)
    findings, rows = ModelFindings(result), []
    findings.find_odds_ratios()
    findings.allow_for_choice()
    for k, wider in findings.wider.items():
        effect = clearest(*findings.ratios[k])
        assert effect is not None
        true = truth.odds_ratios(*effect.pair)["odds_ratio"].item()
        usual = findings.fit.odds_ratios(*effect.pair, given=effect.stratum).iloc[0]
        row: dict[str, float] = {}
        for kind, (lower, upper) in ("as_known", usual[["lower", "upper"]]), ("resampled", wider):
            row[kind] = lower <= true <= upper
            row[f"{kind}_width"] = np.log(upper / lower) if lower else np.inf
        rows.append(row)
    return rows


if __name__ == "__main__":
    given = common.arguments("effect-coverage", __doc__)
    seeds = range(given.seed, given.seed + (1 if given.quick else SAMPLES))
    settings = [("rochdale", "abd", 200)] if given.quick else SETTINGS
    done = common.run_all(given, intervals, [(*one, seed) for one in settings for seed in seeds])
    frame = pd.DataFrame(
        [{"truth": task[0], "cases": task[2]} | row for task, rows in done for row in rows]
    )
    summary = frame.groupby(["truth", "cases"]).agg(
        ratios=("as_known", "size"),
        as_known=("as_known", "mean"),
        resampled=("resampled", "mean"),
        as_known_width=("as_known_width", "median"),
        resampled_width=("resampled_width", "median"),
    )
    common.save(summary.reset_index(), given.out / "summary.csv")
    common.record(given, samples=len(seeds), resamples=RESAMPLES)
