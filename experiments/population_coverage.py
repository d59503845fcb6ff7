"""How often the 95% population interval covers a known total, and the published intervals."""

from __future__ import annotations

import itertools
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import common
import numpy as np
import pandas as pd

import mosslike
from mosslike.selection.population.interval import PopulationInterval, population_interval
from mosslike.selection.summary.result import outcome_of

POPULATIONS, REPLICATES = 200, 199
TABLES = Path(os.environ.get("MOSSLIKE_DATA", "."), "tables")


class Setting(NamedTuple):
    """A population's size, and the log-linear coefficients of its lists a, b, c and so on."""

    total: int
    main: list[float]
    interactions: dict[str, float]


SETTINGS = {
    "3 lists, one dependence": Setting(1000, [-1, -1.2, -0.8], {"ab": 0.8}),
    "3 lists, small": Setting(160, [-0.5, -1.2, -0.3], {"ab": 1.2}),
    "3 lists, two weak dependences": Setting(1000, [-1.3, -1.2, -1], {"ab": 0.5, "bc": 0.3}),
    "4 lists, independent": Setting(2000, [-1.5, -1.2, -1.8, -1], {}),
    "4 lists, two dependences": Setting(1000, [-1.5, -1.5, -1.2, -1.8], {"ab": 1, "cd": -0.7}),
    "4 lists, three-way term": Setting(
        10_000,
        [-1.7, -2, -1.85, -3],
        {"ab": 0.9, "ac": 1, "bc": 1, "ad": 1.2, "cd": 1.3, "abc": -0.7},
    ),
    "4 lists, sparse": Setting(500, [-2.3, -2.5, -2, -3], {"ab": 1}),
    "4 lists, very sparse": Setting(1000, [-3, -3.2, -2.8, -3.5], {"ab": 1.5}),
    "5 lists, sparse": Setting(2500, [-3.7, -3.2, -3, -3.9, -4.6], {"ae": 2.3}),
    "4 lists, every pair weakly dependent": Setting(
        2000, [-1.8] * 4, dict.fromkeys(["ab", "ac", "ad", "bc", "bd", "cd"], 0.3)
    ),
}
CSV, SCV = "Chan, Silverman and Vincent (2021)", "Silverman, Chan and Vincent (2024)"
PUBLISHED = {
    "lists_kosovo": (10_357, 6_947, 18_010, SCV),
    "lists_korea": (157, 128, 349, SCV),
    "lists_ukdat5": (25_311, 11_168, 56_052, SCV),
    "lists_ukdat": (12_350, 9_622, 27_889, SCV),
    "lists_western": (2_483, 1_293, 3_670, CSV),
    "lists_neworl": (1_184, 717, 1_657, CSV),
    "scot_pwid": (31_700, 24_900, 38_700, "King and others (2013)"),
}


def analyse(
    table: mosslike.Table, seed: int, replicates: int, **options: Any
) -> PopulationInterval:
    """Search under BIC, and give the interval."""
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        result = mosslike.search(table, "bic", seed=seed, workers=1, **options)
    return population_interval(outcome_of(result), "bic", replicates=replicates, workers=1)


def simulate(name: str, seed: int, number: int, replicates: int) -> dict[str, Any]:
    """Draw one population, hide those on no list, and estimate how many there were."""
    total, main, interactions = SETTINGS[name]
    cells = np.array(list(itertools.product([0, 1], repeat=len(main))))
    logs = cells @ np.array(main, float)
    for term, value in interactions.items():
        logs += value * cells[:, [ord(letter) - ord("a") for letter in term]].prod(axis=1)
    random = np.random.default_rng([seed, list(SETTINGS).index(name), number])
    counts = random.multinomial(total, np.exp(logs) / np.exp(logs).sum())
    counts[0] = 0
    table = mosslike.Table.from_array(counts.reshape([2] * len(main)))
    table = table.exclude(unobservable="all-zero")
    # Five lists have 6,894 models, which would take most of the time to enumerate.
    method = "moss" if len(main) > 4 else "auto"
    found = analyse(table, number, replicates, method=method, top=20)
    corrected = found.bias_corrected
    assert found.model is not None and corrected is not None
    fixed = mosslike.fit(table, found.model).population()
    lower, upper = found.lower or 0, found.upper or np.inf
    return {
        "observed": table.n,
        "empty_cells": table.size - table.observed_cells,
        "coverage": lower <= total <= upper,
        "too_low": upper < total,
        "too_high": lower > total,
        "width": (upper - lower) / total,
        "bias_corrected_coverage": corrected[0] <= total <= corrected[1],
        "bias_corrected_width": (corrected[1] - corrected[0]) / total,
        "fixed_model_coverage": (fixed.lower or 0) <= total <= (fixed.upper or np.inf),
        "fixed_model_width": ((fixed.upper or np.inf) - (fixed.lower or 0)) / total,
    }


def beside_published(name: str, seed: int, replicates: int) -> dict[str, Any]:
    """Our interval for a table that has a published one."""
    if name == "scot_pwid":  # the published analysis has two-way terms only
        table = mosslike.read_table(TABLES / f"{name}.csv", count="y", blank_count="unobservable")
        found = analyse(table, seed, replicates, max_order=2)
    else:
        table = mosslike.read_table(TABLES / f"{name}.csv").exclude(unobservable="all-zero")
        found = analyse(table, seed, replicates)
    corrected = found.bias_corrected
    assert corrected is not None
    keys = ("published_estimate", "published_lower", "published_upper", "source")
    return {
        "table": name,
        "model": str(found.model),
        **{key: round(getattr(found, key)) for key in ("estimate", "lower", "upper")},
        "bias_corrected_lower": round(corrected[0]),
        "bias_corrected_upper": round(corrected[1]),
        "passed_over": found.infinite + found.undetermined,
        **dict(zip(keys, PUBLISHED[name], strict=True)),
    }


def main() -> None:
    """Run both parts."""
    given = common.arguments("coverage", __doc__)
    populations, replicates = (1, 39) if given.quick else (POPULATIONS, REPLICATES)
    tasks = [(name, given.seed, k, replicates) for name in SETTINGS for k in range(populations)]
    rows = dict(common.run_all(given, simulate, tasks))
    groups = pd.DataFrame([{"setting": task[0], **rows[task]} for task in tasks]).groupby(
        "setting", sort=False
    )
    summary = groups.mean()
    widths = ["width", "bias_corrected_width", "fixed_model_width"]
    summary[widths] = groups[widths].median()
    summary.insert(0, "total", [setting.total for setting in SETTINGS.values()])
    common.save(summary.reset_index(), given.out / "coverage.csv")
    names = [name for name in PUBLISHED if (TABLES / f"{name}.csv").exists()]
    tables = [(name, given.seed, 39 if given.quick else 1000) for name in names]
    tables = tables[:2] if given.quick else tables
    if tables:
        rows = dict(common.run_all(given, beside_published, tables))
        common.save(pd.DataFrame([rows[task] for task in tables]), given.out / "published.csv")
    common.record(given, populations=populations, replicates=replicates)


if __name__ == "__main__":
    main()
