"""An interval for an odds ratio that allows for the choice of model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mosslike.data.counts.sparse import Level
from mosslike.data.table import Table
from mosslike.fits.inference import odds
from mosslike.fits.inference.fit import fit, fitted_model_of
from mosslike.runtime import deadline
from mosslike.selection.run.resampling import reweighted
from mosslike.selection.summary.findings import CriterionResult

LEAST_RESAMPLES = 39  # for a 95% interval


class Effect(NamedTuple):
    """One odds ratio: a pair, their levels, the places of their baselines, and its stratum."""

    pair: tuple[str, str]
    levels: tuple[Level, Level]
    baselines: tuple[int, int]
    stratum: Mapping[str, Level]


def selection_intervals(
    found: CriterionResult, effects: Sequence[Effect]
) -> list[tuple[float, float]]:
    """The 95% percentile interval of each, over the resamples' own fits of their own models.

    Variables outside an effect's stratum are at their commonest level. A ratio that a resample
    leaves undetermined counts against both ends.
    """
    scorer, track, ratios = found.problem.scorer, found.track, []
    data = scorer.sample.given
    usual = {
        name: data.levels[v][data.level_totals(v)[:-1].argmax()]
        for v, name in enumerate(data.names)
    }
    for k, model in enumerate(track.resamples):
        deadline.check()
        table = Table(reweighted(scorer, track.resample_seed, k))
        fitted = fitted_model_of(fit(table, found.problem.scorer.model(model)))
        for pair, levels, baselines, stratum in effects:
            given = {name: x for name, x in {**usual, **stratum}.items() if name not in pair}
            rows = odds.odds_ratios(fitted, pair, 0.95, given, baselines)
            ratios.append(
                rows.iloc[:, -3][
                    (rows.iloc[:, 0] == levels[0]) & (rows.iloc[:, 1] == levels[1])
                ].item()
            )
    values, k = np.reshape(ratios, (-1, len(effects))), int(0.025 * (len(track.resamples) + 1))
    lower, upper = (np.sort(np.where(np.isnan(values), end, values), axis=0) for end in (0, np.inf))
    return list(zip(lower[k - 1].tolist(), upper[-k].tolist(), strict=True))
