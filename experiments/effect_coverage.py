"""Measure how often the report's intervals hold the truth, beside those of the best model alone.

Each truth has all its two-way terms, so that many of its links are weak. The intervals are those of
the headline odds ratios, and with ordered variables also those of the edges' coefficients.
"""

from __future__ import annotations

import itertools
from typing import Any

import common
import numpy as np
import pandas as pd
import records

import mosslike
from mosslike.report.analysis import ModelFindings

# A truth, the cases in a sample, and the options of the search.
SETTINGS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "Rochdale, 5 variables": ("rochdale", 200, {}),
    "the same, more cases": ("rochdale", 665, {}),
    "Czech, 5 variables": ("czech", 1841, {}),
    "4 variables of 3 levels": ("nominal", 600, {}),
    "5 ordered variables": ("ordered", 400, {"ordered": True}),
    "the same, by pbic": ("ordered", 400, {"ordered": True, "criterion": "pbic"}),
    "12 binary variables": ("wide", 600, {"space": "decomposable"}),
}
SAMPLES = 120
FIRST_SEED = 1_000  # the method was developed on the samples of smaller seeds


def truth_of(name: str) -> mosslike.Fit:
    """A real table's fit of all two-way terms; or a strong chain, with the other pairs weak."""
    if name in ("rochdale", "czech"):
        variables = "abdeh" if name == "rochdale" else "ABCDE"
        return mosslike.fit(mosslike.datasets.load(name).margin(list(variables)), ".^2")
    count, levels = {"nominal": (4, 3), "ordered": (5, 3), "wide": (12, 2)}[name]
    scores, random = np.indices([levels] * count) / (levels - 1) - 0.5, np.random.default_rng(0)
    logs = np.zeros(scores.shape[1:])
    for u, v in itertools.combinations(range(count), 2):
        weak = random.uniform(0, 0.7 if levels > 2 else 0.2)
        logs += ((2.0 if levels > 2 else 1.2) if v == u + 1 else weak) * scores[u] * scores[v]
    return mosslike.fit(mosslike.Table.from_array(1e3 * np.exp(logs)), ".^2")


def intervals(setting: str, truth: mosslike.Fit, seed: int) -> list[dict[str, Any]]:
    """For each interval of one sample, its limits and the truth, on the log scale."""
    (_, cases, options), rows = SETTINGS[setting], list[Any]()
    options = {"criterion": "bic", "method": "moss", "chains": 2, "top": 1, "steps": 10} | options
    table = mosslike.simulate(truth, cases, seed=seed)
    result, _ = records.timed_search(table, workers=1, seed=seed, **options)
    findings = ModelFindings(result)
    findings.find_odds_ratios()
    for effect in findings.effects:
        (u, v, *strata), row = effect.ratios.columns[:-4], effect.ratios.iloc[effect.headline]
        baseline = {w: table.levels[w][k] for w, k in zip((u, v), effect.baselines, strict=True)}
        true, usual = (
            mosslike.fit(fit.table, fit.model, baseline=baseline)
            .odds_ratios(u, v, given={w: row[w] for w in strata})
            .set_index([u, v])
            .loc[row[u], row[v]]
            for fit in (truth, result.best_fit)
        )
        own = effect.firth.iloc[effect.headline, 1:] if np.isnan(row["lower"]) else row.iloc[-2:]
        with np.errstate(divide="ignore"):
            rows.append(["headline", *np.log([true["odds_ratio"], *own, *usual.iloc[-2:]])])
    if "ordered" in options:
        best = result.best_fit
        for edge in result.edges.dropna(subset="coefficient").itertuples():
            true, usual = (fit.odds_ratios(edge.u, edge.v).iloc[0] for fit in (truth, best))
            limits = np.log(list(usual.iloc[-2:]))
            rows.append(
                ["coefficient", np.log(true["odds_ratio"]), edge.lower, edge.upper, *limits]
            )
    return [
        {
            "interval": kind,
            "covered": lower <= true <= upper,
            "best_model_covered": low <= true <= high,
            "width_ratio": (upper - lower) / (high - low),
        }
        for kind, true, lower, upper, low, high in rows
    ]


if __name__ == "__main__":
    given = common.arguments("effect-coverage", __doc__)
    seeds = [FIRST_SEED * given.seed + k for k in range(1 if given.quick else SAMPLES)]
    rows = []
    for setting in list(SETTINGS)[: 1 if given.quick else None]:
        name, cases = SETTINGS[setting][:2]
        tasks = itertools.product([setting], [truth_of(name)], seeds)
        for _, found in common.run_all(given, intervals, tasks):
            rows += [{"truth": setting, "cases": cases} | row for row in found]
    frame = pd.DataFrame(rows)
    summary = frame.groupby(["truth", "cases", "interval"], sort=False).agg(
        intervals=("covered", "size"),
        covered=("covered", "mean"),
        best_model_covered=("best_model_covered", "mean"),
        width_ratio=("width_ratio", "median"),
    )
    common.save(summary.reset_index(), given.out / "summary.csv")
    common.record(given, samples=len(seeds))
