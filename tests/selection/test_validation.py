"""A response's held-out figures, against scikit-learn's on the same folds."""

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, metrics

import mosslike
from mosslike.selection.validation import split


@pytest.mark.parametrize("levels", [2, 3])
def test_the_main_effects_row_is_a_logistic_regression(levels):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, 2, (600, 2)), columns=["a", "b"])
    frame["y"] = np.where(
        random.random(600) < 0.7, frame["a"] ^ frame["b"], random.integers(0, levels, 600)
    )
    table = mosslike.Table.from_frame(frame)
    found = mosslike.validate(table, "bic", response="y", folds=3, seed=1, workers=1)
    found, cells, chances, weights = (
        found.set_index("predictor"),
        table.to_frame().astype(int),
        [],
        [],
    )
    for held in split(table, 3, np.random.default_rng(1)):
        peer = linear_model.LogisticRegression(C=np.inf, tol=1e-12)
        peer.fit(cells[["a", "b"]], cells["y"], cells["count"] - held)
        chances.append(peer.predict_proba(cells[["a", "b"]]))
        weights.append(held)
    truth, chances, weights = np.tile(cells["y"], 3), np.vstack(chances), np.hstack(weights)
    areas = [
        metrics.roc_auc_score(truth == k, chances[:, k], sample_weight=weights)
        for k in range(levels)
    ]
    expected = [
        metrics.log_loss(truth, chances, sample_weight=weights),
        metrics.accuracy_score(truth, chances.argmax(axis=1), sample_weight=weights),
        np.mean(areas),
    ]
    figures = found[["log_loss", "accuracy", "auc"]]
    assert list(figures.loc["main effects"]) == pytest.approx(expected, abs=1e-3)
    assert (figures.loc["best"] - expected).to_numpy() @ np.diag([-1, 1, 1]) == pytest.approx(
        [0.3] * 3, abs=0.15
    )
