"""How often each edge is chosen on resamples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosslike.models.terms import Generators, edges_of
from mosslike.selection.summary.findings import CriterionResult


def stability_frame(
    found: CriterionResult, models: Sequence[Generators] | None = None
) -> pd.DataFrame:
    """A row for each pair. Resamples are independent, so the Monte Carlo error is binomial."""
    models, frame = models or found.track.resamples, found.posterior.edge_frame
    held = Counter(edge for model in models for edge in edges_of(model))
    shares = np.zeros(len(frame))
    shares[found.posterior.rows_of(list(held))] = np.array(list(held.values())) / len(models)
    smoothed = (shares * len(models) + 0.5) / (len(models) + 1)  # so that 0 and 1 have an error too
    errors = np.sqrt(smoothed * (1 - smoothed) / len(models))
    return found.of_interest(frame[["u", "v", "probability"]].assign(stability=shares, mcse=errors))
