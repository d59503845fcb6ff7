"""Score a list of models, as a data frame."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mosslike.criteria import PENALISED, Score, penalised
from mosslike.design.dense import one_thread
from mosslike.errors import ModelError, check_choice
from mosslike.fitting.bayes import MarginalLikelihood
from mosslike.inference.face import as_table
from mosslike.memo import DEFAULT_BUDGET
from mosslike.model import Model, ModelSpec, generators_of
from mosslike.scoring.scorer import Scorer
from mosslike.spelling import speller
from mosslike.table import Table
from mosslike.terms import Generators, separators


def score(
    table: Table | pd.DataFrame,
    models: Iterable[ModelSpec],
    *,
    criteria: str | Sequence[str] = (),
    alpha: float = 1.0,
) -> pd.DataFrame:
    """Find the face and fit of each model.

    Returns one row per model, in the order given, with the columns ``model, dimension,
    face_dimension, face_cells, loglik, bic, cbic, deviance, df``. Similar models are faster next
    to each other, because each fit starts from the one before.

    Parameters
    ----------
    criteria
        Further columns: ``"aic"``, ``"caic"`` or ``"bayes"``. The Bayes score is exact if every
        model is decomposable and otherwise Laplace's approximation for all of them, as the
        column ``bayes_method`` says.
    alpha
        The prior sample size for ``"bayes"``.

    Examples
    --------
    >>> table = Table.from_array([[[0, 1], [2, 1]], [[4, 1], [3, 0]]])
    >>> score(table, ["ab|c", "ab|bc|ac"])[["model", "dimension", "face_dimension", "df"]]
          model  dimension  face_dimension  df
    0      ab|c          5               5   3
    1  ab|ac|bc          7               6   0
    """
    table = as_table(table)
    criteria = [criteria] if isinstance(criteria, str) else criteria
    for criterion in criteria:
        check_choice("criterion", criterion, [*PENALISED, "bayes"])
    given, listed = [models] if isinstance(models, str | Model) else list(models), []
    for k, model in enumerate(given):
        try:
            listed.append(generators_of(model, table.names))
        except ModelError as error:
            raise ModelError(f"model {k + 1}: {error}" if len(given) > 1 else error) from None
    with one_thread():
        scorer = Scorer(table, DEFAULT_BUDGET, follow=True)
        frame = score_frame(table, listed, [scorer.counted(model) for model in listed], criteria)
        counts = table._tally.counts
        df = [a - b for a, b in zip(frame["face_cells"], frame["face_dimension"], strict=True)]
        gap = float(counts @ (np.log(counts) - 1)) - frame["loglik"].to_numpy(float)
        frame["deviance"], frame["df"] = 2 * np.maximum(gap, 0) * np.array(df, bool), _whole(df)
        if "bayes" in criteria:
            exact = not len(table._excluded) and all(
                separators(model, len(table.names)) is not None for model in listed
            )
            frame["bayes"] = list(map(MarginalLikelihood(table, alpha, exact), listed))
            frame["bayes_method"] = "exact" if exact else "Laplace"
    return frame


def score_frame(
    table: Table, models: Sequence[Generators], scores: Sequence[Score], criteria: Sequence[str]
) -> pd.DataFrame:
    """The columns that :func:`score` and a search's ranking share."""
    columns: dict[str, Any] = {"model": list(map(speller(table.names).write, models))}
    n = table.n
    for name in ("dimension", "face_dimension", "face_cells"):
        columns[name] = _whole([getattr(score, name) for score in scores])
    columns["loglik"] = np.array([score.loglik for score in scores], float)
    for criterion in ["bic", "cbic", *(c for c in criteria if c in PENALISED)]:
        columns[criterion] = np.array([penalised(criterion, n, s) for s in scores], float)
    return pd.DataFrame(columns)


def _whole(numbers: Sequence[int]) -> pd.Series:
    """Integers that stay exact past 64 bits."""
    return pd.Series(numbers, dtype=np.int64 if max(numbers, default=0) < 1 << 63 else object)
