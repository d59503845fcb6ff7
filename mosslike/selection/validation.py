"""Cross-validate the criteria on one table, searching afresh in each fold."""

from __future__ import annotations

import math
import secrets
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.table import Table, counts_of
from mosslike.errors import DataError, MosslikeWarning, OptionError, check_whole, option
from mosslike.fits.inference.face import as_table
from mosslike.runtime.arrays import Floats
from mosslike.runtime.progress import Progress
from mosslike.runtime.workers import pool
from mosslike.selection.search import Criterion, read_criteria, search
from mosslike.selection.summary import averaging
from mosslike.selection.summary.result import outcome_of

# Predictions need less precise frequencies than a report on the edges does.
_DEFAULTS: dict[str, Any] = {"mcse": 0.03, "r_hat": 1.05}
_SECONDS_PER_FOLD, _AVERAGED_MODELS = 60.0, 100


def validate(
    table: Table | pd.DataFrame,
    criterion: Criterion | Sequence[Criterion] = "both",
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
    """
    table = as_table(table)
    counts_of(table).require_simple("cross-validation")
    counts_of(table).require_no_exposure("cross-validation")
    check_whole("folds", folds, 2)
    seed = secrets.randbelow(1 << 31) if seed is None else seed
    check_whole("seed", seed, 0)
    if not 0 <= smoothing < math.inf:
        raise OptionError(f"{option('smoothing')} must be a number from 0 up, not {smoothing!r}")
    if options.get("ordered") or options.get("response") or "pbic" in read_criteria(criterion)[0]:
        raise OptionError("cross-validation does not support ordered levels, a response or pbic")
    if "out" in options:
        raise OptionError("validate keeps no run folder")
    if options.get("steps") is None and options.get("max_time") is None:
        options["max_time"] = _SECONDS_PER_FOLD
    data, held_out = counts_of(table), split(table, folds, np.random.default_rng(seed))
    logs: dict[tuple[str, str], list[Floats]] = {}
    converged: dict[str, int] = {}
    with pool(workers, executor, 64) as running, Progress(progress) as bar:
        for k, held in enumerate(held_out):
            bar.set(k / folds, f"fold {k + 1} of {folds}")
            rest = data.counts - held
            training = Table(replace(data, cells=data.cells[rest > 0], counts=rest[rest > 0]))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MosslikeWarning)
                result = search(
                    training, criterion, seed=seed + k, workers=1, executor=running,
                    progress=False, **_DEFAULTS | options,
                )  # fmt: skip
            if outcome_of(result).run.interrupted:
                raise KeyboardInterrupt
            for name, found in outcome_of(result).findings.items():
                converged[name] = converged.get(name, 0) + found.converged
                for predictor, models in (
                    ("best", [(found.ranked[0].model, 1.0)]),
                    ("average", found.posterior.averaged_models(_AVERAGED_MODELS)),
                ):
                    mixture = [(found.problem.model(model), weight) for model, weight in models]
                    values = averaging.log_probabilities(
                        found.problem, mixture, data.cells[held > 0], smoothing
                    )
                    logs.setdefault((name, predictor), []).append(values)
    if unconverged := [name for name, count in converged.items() if count < folds]:
        message = f"the search did not converge in every fold, under {' and '.join(unconverged)}"
        warnings.warn(message, MosslikeWarning, stacklevel=2)
    frame = _tabulate(
        np.array([np.concatenate(parts) for parts in logs.values()]), held_out[held_out > 0]
    )
    frame.insert(0, "predictor", [predictor for _, predictor in logs])
    frame.insert(0, "criterion", [name for name, _ in logs])
    frame["converged_folds"] = frame["criterion"].map(converged)
    frame["folds"] = folds
    frame["seed"] = seed
    return frame


def split(table: Table, folds: int, random: np.random.Generator) -> Floats:
    """Deal the cases into folds of equal size: one row of counts on the observed cells per fold."""
    if (counts_of(table).counts % 1).any():
        raise DataError("cross-validation deals out cases, so the counts must be whole numbers")
    if not folds <= table.n < 10**9:
        raise DataError(f"cross-validation needs from {folds} to 10⁹ cases, not {table.n:,}")
    left, dealt = counts_of(table).counts.astype(np.int64), []
    for remaining in range(folds, 0, -1):
        dealt.append(random.multivariate_hypergeometric(left, left.sum() // remaining))
        left = left - dealt[-1]
    return np.array(dealt, float)


def _tabulate(logs: Floats, counts: Floats) -> pd.DataFrame:
    common = np.isfinite(logs).all(axis=0)
    shared, weights = logs[:, common], counts[common]
    gaps = shared - shared[np.argmax(shared @ weights)]
    centred = gaps - (gaps @ weights / max(weights.sum(), 1))[:, None]
    return pd.DataFrame(
        {
            "cases": int(counts.sum()),
            "zero_cases": (np.isinf(logs) @ counts).astype(int),
            "loglik": (logs * counts).sum(axis=1),
            "common_cases": int(weights.sum()),
            "common_loglik": shared @ weights,
            "difference": gaps @ weights,
            "difference_se": np.sqrt(centred**2 @ weights),
        }
    )
