"""The part of the benchmark that times the search's own path, on one core."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import mosslike

_SEARCHES = [("hierarchical", "bic"), ("hierarchical", "cbic"), ("decomposable", "bic")]


def _cases(cases: int, seed: int) -> mosslike.Table:
    """A ring of twelve variables of three levels, with two chords."""
    names = [f"v{k}" for k in range(12)]
    model = [[names[k - 1], names[k]] for k in range(12)] + [names[:7:6], names[3:10:6]]
    levels, random = dict.fromkeys(names, 3), np.random.default_rng(seed)
    effects = random.normal(0, 0.5, 2 * len(names) + 4 * len(model))
    return mosslike.simulate(model, cases, levels=levels, coefficients=effects, seed=random)


def _seconds(table: mosslike.Table, **options: Any) -> float:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        options |= {"edge_prior": 0.5}  # so that every release has the same posterior
        mosslike.search(table, method="mcmc", chains=2, workers=1, top=1, max_time=None, **options)
    return time.perf_counter() - began


def steps(seed: int, quick: bool) -> pd.DataFrame:
    """The time of a step, from two searches that differ only in length, at ten times the cases."""
    rows, (warmup, more) = [], (100, 100) if quick else (900, 1_000)
    for cases in [2_000] if quick else [2_000, 20_000]:
        table = _cases(cases, seed)
        for space, criterion in _SEARCHES[-1:] if quick else _SEARCHES:
            options = {"space": space, "criterion": criterion, "warmup": warmup, "seed": seed}
            _seconds(table, **options | {"steps": 1, "warmup": 100})  # compiles
            short, long = (_seconds(table, steps=100 + extra, **options) for extra in (0, more))
            patterns = int((table.to_frame()["count"] > 0).sum())
            rows.append((space, criterion, cases, patterns, 1e3 * (long - short) / (2 * more)))
    return pd.DataFrame(rows, columns=["space", "criterion", "cases", "patterns", "ms_per_step"])
