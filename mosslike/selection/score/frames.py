"""Score a list of models, as a data frame."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mosslike.data.table import Table, counts_of
from mosslike.errors import ModelError, OptionError, check_choice
from mosslike.faces.cells import can_list_cells
from mosslike.faces.matrices.batches import all_canonical
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.inference.face import as_table, complete_cases, model_on, with_scores
from mosslike.fits.inference.fit import fit
from mosslike.fits.penalties import PENALISED, Score
from mosslike.models.model import Model, ModelSpec, generators_of, is_structured, structure_of
from mosslike.models.notation import notation_of
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, separators
from mosslike.runtime.threads import one_thread
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.score.marginal_likelihood import MarginalLikelihood
from mosslike.selection.score.scorer import score_frame, whole_numbers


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
    to each other, because each fit starts from the nearest of the last few. With a response,
    ``parameters`` is the dimension without the predictors' patterns.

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
    given: list[ModelSpec] = [models] if isinstance(models, str | Model) else list(models)
    if "bayes" in criteria:
        table = complete_cases(table, "the Bayes score")
    data, listed = counts_of(table), _read_all(given, table.names)
    special = (m for m in given if isinstance(m, Model) or (isinstance(m, str) and {*m} & {*"(~"}))
    if data.exposure or any(is_structured(Model(m, table.names)) for m in special):
        return _fitted_one_by_one(table, given, criteria)
    with one_thread():
        scorer = choose_scorer(data, Coding(len(data.shape)), criteria)
        texts = list(map(notation_of(table.names).write, listed))
        frame = scorer.frame(texts, scorer.score_many(listed), criteria)
        df = (frame["face_cells"] - frame["face_dimension"]).tolist()
        known = not data.incomplete or can_list_cells(table)
        gap = (saturated_loglik(data) if known else np.nan) - frame["loglik"].to_numpy(float)
        gap *= np.array(df, bool) | bool(data.incomplete)
        frame["deviance"], frame["df"] = 2 * np.maximum(gap, 0), whole_numbers(df)
        if "bayes" in criteria:
            exact = not len(data.excluded) and all(
                separators(model, len(table.names)) is not None for model in listed
            )
            frame["bayes"] = list(map(MarginalLikelihood(data, alpha, exact), listed))
            frame["bayes_method"] = "exact" if exact else "Laplace"
    return frame


def _fitted_one_by_one(
    table: Table, models: list[ModelSpec], criteria: Sequence[str]
) -> pd.DataFrame:
    if "bayes" in criteria:
        raise OptionError("the Bayes score does not support functions, a response or an exposure")
    structures = [structure_of(model_on(table, model)) for model in models]
    table = with_scores(table, sorted({v for s in structures for v in s.scored_variables()}))
    fits = [fit(table, model) for model in models]
    scores = [Score(f.loglik, f.dimension, f.face_dimension, f.face.size) for f in fits]
    patterns = [f.dimension - f.parameters for f in fits]
    frame = score_frame([str(f.model) for f in fits], scores, criteria, table.n, patterns)
    for name in frame.columns.intersection(PENALISED):  # each fit has its own N
        frame[name] = [getattr(f, name) for f in fits]
    return frame.assign(deviance=[f.deviance for f in fits], df=[f.df for f in fits])


def _read_all(given: list[ModelSpec], names: tuple[str, ...]) -> list[Generators]:
    read, terms = notation_of(names).read_terms, []
    for k, model in enumerate(given):
        try:
            terms.append(read(model) if isinstance(model, str) else generators_of(model, names))
        except ModelError as error:
            raise ModelError(f"model {k + 1}: {error}" if len(given) > 1 else error) from None
    return all_canonical(terms, len(names))
