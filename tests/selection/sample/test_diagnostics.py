"""The diagnostics, against ArviZ."""

import numpy as np
import pytest

from mosslike.selection.sample import diagnostics
from mosslike.selection.summary.export import arviz


@pytest.mark.parametrize("length", [100, 501, 2_000])
@pytest.mark.parametrize("stickiness", [0.2, 0.6, 0.9, 0.98])
def test_they_equal_those_of_arviz(length, stickiness):
    flips = np.random.default_rng(length).random((5, 4, length)) > stickiness
    every = np.cumsum(flips, axis=2) % 2
    found = diagnostics.diagnose_indicators(map(np.flatnonzero, every), 4, length)
    for values, one in zip(every.astype(float), found, strict=True):
        assert one.ess == pytest.approx(arviz().ess(values, method="mean"), rel=1e-6)
        assert one.r_hat == pytest.approx(arviz().rhat(values, method="split"))
        assert one == pytest.approx(diagnostics.diagnose(values))


def test_stuck_and_constant_indicators_are_not_called_converged():
    apart = np.repeat([[0.0], [1.0]], 500, axis=1)
    assert diagnostics.diagnose(apart).status(0.5, 1.05) == "stuck"
    assert diagnostics.diagnose(apart * 0).status(0.5, 1.05) == "never moved"
