"""How often each edge is chosen on resamples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosslike.models.terms import Generators, edges_of
from mosslike.selection.summary.posterior import Posterior


def stability_frame(posterior: Posterior, models: Sequence[Generators]) -> pd.DataFrame:
    """A row for each pair. Resamples are independent, so the Monte Carlo error is binomial."""
    frame = posterior.edge_frame[["u", "v", "probability"]]
    made, held = max(len(models), 1), Counter(edge for model in models for edge in edges_of(model))
    shares = np.zeros(len(frame))
    shares[posterior.rows_of(list(held))] = np.array(list(held.values())) / made
    smoothed = (shares * made + 0.5) / (made + 1)  # so that 0 and 1 have an error too
    return frame.assign(stability=shares, mcse=np.sqrt(smoothed * (1 - smoothed) / made))
