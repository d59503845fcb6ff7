"""Cross-validate the criteria on one table, searching afresh in each fold."""

from __future__ import annotations

import math
import secrets
import warnings
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import BLANK, Codes, is_complete
from mosslike.data.counts.survey import SurveyDesign
from mosslike.data.table import Table, counts_of
from mosslike.errors import DataError, MosslikeWarning, OptionError, check_whole, option
from mosslike.fits.inference.face import as_table, complete_cases
from mosslike.models.terms import canonical
from mosslike.runtime.arrays import Floats
from mosslike.runtime.progress import Progress
from mosslike.runtime.workers import pool
from mosslike.selection.posterior.options import one_variable, with_ordered
from mosslike.selection.search import SUITABLE, Criterion, read_criteria, search
from mosslike.selection.summary import averaging
from mosslike.selection.summary.result import outcome_of

# Predictions need less precise frequencies than a report on the edges does.
_DEFAULTS: dict[str, Any] = {"mcse": 0.03, "r_hat": 1.05, "resamples": 0}
_SECONDS_PER_FOLD, _AVERAGED_MODELS = 60.0, 100


def validate(
    table: Table | pd.DataFrame,
    criterion: Criterion | Sequence[Criterion] = SUITABLE,
    *,
    folds: int = 5,
    seed: int | None = None,
    smoothing: float = 0.0,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Hold out each fold of the cases in turn, search the rest, and predict the fold.

    ``options`` go to :func:`search`; by default each fold stops at MCSE 0.03 or after a minute.
    ``smoothing`` is the ``alpha`` of :meth:`Result.log_probability`, and above 0 leaves no zeros.
    With a ``response``, only that is predicted. A survey's clusters are held out as wholes, and
    its cases weighted. On a table that needs pbic, the figures are half log pseudo-likelihoods.
    Returns one row per ``criterion`` and ``predictor`` (the ``best`` model or the ``average``):

    ``cases``, ``zero_cases``
        The held-out cases, and how many of them were given probability zero.
    ``loglik``
        The sum of their log-probabilities, which is −∞ if there is any such case.
    ``common_cases``, ``common_loglik``
        The same sum over the cases to which every row gives a positive probability. Alone it
        flatters a predictor with zeros, so read it beside ``zero_cases``.
    ``difference``, ``difference_se``
        ``common_loglik`` less the best row's, with a standard error paired by case.
    ``converged_folds``
        How many of the searches converged.
    ``log_loss``, ``accuracy``, ``auc``
        With a response: −``loglik`` for each case; the share whose likeliest level is right; and
        the area under the ROC curve, averaged over each level against the rest. A last row, whose
        ``predictor`` is ``main effects``, has the model of every predictor and no interaction.
    """
    table = as_table(table)
    if "bayes" in read_criteria(criterion)[0]:
        table = complete_cases(table, "the Bayes score")
    table, _ = with_ordered(table, options.get("ordered"), options.get("by"))
    counts_of(table).require_no_exposure("cross-validation")
    check_whole("folds", folds, 2)
    seed = secrets.randbelow(1 << 31) if seed is None else seed
    check_whole("seed", seed, 0)
    if not 0 <= smoothing < math.inf:
        raise OptionError(f"{option('smoothing')} must be a number from 0 up, not {smoothing!r}")
    if "out" in options:
        raise OptionError("validate keeps no run folder")
    if options.get("steps") is None and options.get("max_time") is None:
        options["max_time"] = _SECONDS_PER_FOLD
    data, held_out = counts_of(table), split(table, folds, np.random.default_rng(seed))
    cases, weights = (data.design.cells, data.design.weights) if data.design else data.cases()
    judged = held_out > 0
    response = one_variable(data, options.get("response"), "response")
    if (y := None if response is None else data.names.index(response)) is not None:
        judged &= cases[:, y] > BLANK
    elif smoothing:  # a smoothed fit is not summed over blanks
        judged &= is_complete(cases)
    logs: dict[tuple[str, str], list[Floats]] = {}
    converged: dict[str, int] = {}
    with pool(workers, executor, 64) as running, Progress(progress) as bar:
        for k, held in enumerate(held_out):
            bar.set(k / folds, f"fold {k + 1} of {folds}")
            design = data.design and data.design.keeping(held == 0)
            training = Table(replace(data.with_cases(cases, weights - held), design=design))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MosslikeWarning)
                result = search(
                    training, criterion, seed=seed + k, workers=1, executor=running,
                    progress=False, **_DEFAULTS | options,
                )  # fmt: skip
            if outcome_of(result).run.interrupted:
                raise KeyboardInterrupt
            scorer, predictors = outcome_of(result).problem.scorer, {}
            for name, found in outcome_of(result).findings.items():
                converged[name] = converged.get(name, 0) + found.converged
                predictors[name, "best"] = [(found.ranked[0].model, 1.0)]
                predictors[name, "average"] = found.averaged_models(_AVERAGED_MODELS)
            asked = cases[judged[k]]
            if y is not None:  # every case at every level of the response
                links = [(1 << y) | (1 << v) for v in range(len(data.shape))]
                predictors["none", "main effects"] = [(canonical(links, len(data.shape)), 1.0)]
                asked = np.repeat(asked, data.shape[y], axis=0)
                asked[:, y] = np.arange(len(asked)) % data.shape[y]
            for key, models in predictors.items():
                values = averaging.log_probabilities(scorer, models, asked, smoothing, True)
                logs.setdefault(key, []).append(values)
    if unconverged := [name for name, count in converged.items() if count < folds]:
        message = f"the search did not converge in every fold, under {' and '.join(unconverged)}"
        warnings.warn(message, MosslikeWarning, stacklevel=2)
    design = data.design and data.design.keeping(np.nonzero(judged)[1])
    every = np.array([np.concatenate(parts) for parts in logs.values()])
    if y is None:
        frame = _tabulate(every, held_out[judged], design)
    else:
        truth, counts = cases[np.nonzero(judged)[1], y], held_out[judged]
        every = every.reshape(len(logs), len(truth), -1)
        frame = _tabulate(every[:, np.arange(len(truth)), truth], counts, design)
        frame["log_loss"] = -frame["loglik"] / counts.sum()
        frame[["accuracy", "auc"]] = [_discrimination(one, truth, counts) for one in every]
    frame.insert(0, "predictor", [predictor for _, predictor in logs])
    frame.insert(0, "criterion", [name for name, _ in logs])
    frame["converged_folds"] = [converged.get(name, folds) for name, _ in logs]
    frame["folds"] = folds
    frame["seed"] = seed
    return frame


def split(table: Table, folds: int, random: np.random.Generator) -> Floats:
    """Deal the cases into folds: a row of counts for each, on the distinct cases.

    A survey's clusters are dealt as wholes, stratum by stratum, and the counts are its entries'.
    """
    if design := counts_of(table).design:
        if design.replicates is not None:
            raise OptionError(
                "cross-validation holds out whole clusters, which replicate weights do not show; "
                f"give {option('clusters')} in their place"
            )
        used = random.permutation(np.unique(design.clusters))
        if len(used) < folds:
            raise DataError(f"cross-validation in {folds} folds needs as many clusters")
        places = np.zeros(len(design.strata), np.int64)
        places[used[np.argsort(design.strata[used], stable=True)]] = np.arange(len(used)) % folds
        return design.weights * (places[design.clusters] == np.arange(folds)[:, None])
    counts = counts_of(table).cases()[1]
    if (counts % 1).any():
        raise DataError("cross-validation deals out cases, so the counts must be whole numbers")
    if not folds <= table.n < 10**9:
        raise DataError(f"cross-validation needs from {folds} to 10⁹ cases, not {table.n:,}")
    left, dealt = counts.astype(np.int64), []
    for remaining in range(folds, 0, -1):
        dealt.append(random.multivariate_hypergeometric(left, left.sum() // remaining))
        left = left - dealt[-1]
    return np.array(dealt, float)


def _discrimination(logs: Floats, truth: Codes, counts: Floats) -> tuple[float, float]:
    """The accuracy and the AUC, given each case's log chance of each level. Ties count half."""
    logs, areas = logs.round(9), []
    likeliest = logs == logs.max(axis=1, keepdims=True)
    right = likeliest[np.arange(len(truth)), truth] / likeliest.sum(axis=1)
    for level in np.unique(truth) if np.ptp(truth) else ():
        ranks = np.unique(logs[:, level], return_inverse=True)[1]
        own, rest = (np.bincount(ranks, counts * x) for x in (truth == level, truth != level))
        areas.append(own @ (np.cumsum(rest) - rest / 2) / own.sum() / rest.sum())
    return float(right @ counts / counts.sum()), fmean(areas or [math.nan])


def _tabulate(logs: Floats, counts: Floats, design: SurveyDesign | None) -> pd.DataFrame:
    common = np.asarray(np.isfinite(logs).all(axis=0))
    shared, weights = logs[:, common], counts[common]
    gaps = shared - shared[np.argmax(shared @ weights)]
    centred = gaps - (gaps @ weights / max(weights.sum(), 1))[:, None]
    variances = centred**2 @ weights
    if design and common.any():
        variances = design.keeping(common).covariance(centred.T).diagonal().clip(0)
    return pd.DataFrame(
        {
            "cases": round(counts.sum()),
            "zero_cases": np.ceil(np.isinf(logs) @ counts).astype(int),
            "loglik": (logs * counts).sum(axis=1),
            "common_cases": round(weights.sum()),
            "common_loglik": shared @ weights,
            "difference": gaps @ weights,
            "difference_se": np.sqrt(variances),
        }
    )
