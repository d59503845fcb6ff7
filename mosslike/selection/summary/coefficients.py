"""The one coefficient of each edge between ordered or binary variables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mosslike.fits.inference.estimates import limit_frame
from mosslike.models.terms import Generators, members
from mosslike.runtime.arrays import Ints
from mosslike.runtime.threads import one_thread
from mosslike.selection.posterior.problem import Problem


def edge_coefficients(problem: Problem, model: Generators) -> pd.DataFrame:
    """The estimate and 95% interval of each generator that is a pair with one column."""
    fixed, data = problem.coding.group_terms(), problem.data
    pairs = [term for term in model if term.bit_count() == 2 and term not in fixed]
    single = [term for term in pairs if problem.space.columns(term) == 1]
    corners, steps = np.zeros((4, len(single), len(data.shape)), np.int16), np.ones(len(single))
    for k, (u, v) in enumerate(map(members, single)):
        corners[[0, 2], k, u] = corners[[0, 3], k, v] = 1
        for w in members(problem.coding.ordered & single[k]):
            steps[k] *= data.scores(w)[1] - data.scores(w)[0]
    with one_thread():
        estimates = problem.scorer.estimates(model)
        a, b, c, d = map(estimates.rows, corners)
        contrasts = (a + b - c - d) * np.sign(steps)[:, None]
        status, errors = estimates.limits(contrasts), estimates.errors(contrasts) / abs(steps)
    values = contrasts @ estimates.theta / abs(steps)
    return limit_frame(pd.Index(single, object), status, values, errors, 0.95, estimates.df)


def with_coefficients(
    problem: Problem, edges: pd.DataFrame, rows: Ints, found: pd.DataFrame
) -> pd.DataFrame:
    """The edges with coefficients at some rows, which give a direction and z/√(z² + N)."""
    found = found.set_axis(rows).reindex(edges.index)
    z, estimates = found["z"].astype(float), found["estimate"].astype(float)
    return edges.assign(
        strength=np.where(np.isnan(z), edges["strength"], abs(z) / np.sqrt(z**2 + problem.data.n)),
        direction=np.select(
            [estimates > 0, estimates < 0], ["positive", "negative"], edges["direction"]
        ),
        coefficient=estimates,
        lower=found["lower"],
        upper=found["upper"],
    )
