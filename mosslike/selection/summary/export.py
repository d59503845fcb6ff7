"""The draws as labelled arrays, for a netCDF file or for ArviZ. No other module imports ArviZ."""

from __future__ import annotations

import importlib
import itertools
import os
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs

from mosslike.models.notation import notation_of
from mosslike.runtime.cache import is_writable, prepare_matplotlib, writable_folder
from mosslike.selection.posterior.streams import RESAMPLE, stream
from mosslike.selection.summary.posterior import Posterior

_RESAMPLED_DRAWS = 1_000
_EVERY_PAIR = 50  # with more variables, only the pairs that some draw holds get a column
_MOST_ENTRIES = 1 << 25  # in the array of terms
_IMPORT_RETRIES = 4


class LabelledDraws(NamedTuple):
    """Arrays whose first axes are the chain and the draw; ``dims`` names any further one."""

    variables: dict[str, Any]
    coords: dict[str, Any]
    dims: dict[str, list[str]]
    attrs: dict[str, Any]


def labelled_draws(posterior: Posterior) -> LabelledDraws:
    """The draws of the chains. Without chains, they are drawn from the weights."""
    problem = posterior.problem
    values = np.array(posterior.draws.values)
    edges, held = posterior.held_edges
    picks: Any = np.arange(values.size).reshape(values.shape)
    origin, names = "MCMC", problem.table.names
    if posterior.weights is not None:
        random = stream(problem.settings.seed, posterior.track.criterion, RESAMPLE, 0)
        count = _RESAMPLED_DRAWS if len(names) <= _EVERY_PAIR else _RESAMPLED_DRAWS // 10
        points = [random.random() for _ in range(problem.settings.chains * count)]
        picks = np.minimum(np.searchsorted(np.cumsum(posterior.weights), points), values.size - 1)
        picks = picks.reshape(problem.settings.chains, -1)
        origin = f"independent draws from weights ({posterior.kind})"
    edge_draws = held.tocsr()[picks.ravel()].astype(np.int8).toarray()
    if len(names) <= _EVERY_PAIR:
        pairs = [(1 << u) | (1 << v) for u, v in itertools.combinations(range(len(names)), 2)]
        every = np.zeros((picks.size, len(pairs)), np.int8)
        every[:, posterior.rows_of(edges)] = edge_draws
        edges, edge_draws = pairs, every
    terms = [term for term, _ in posterior.terms[: _MOST_ENTRIES // max(picks.size, values.size)]]
    term_draws = np.zeros((len(terms), values.size), np.int8)
    for row, term in zip(term_draws, terms, strict=True):
        row[posterior.inclusion.draws_with(term)] = 1
    write = notation_of(names).write_term
    return LabelledDraws(
        variables={
            "edge": edge_draws.reshape(*picks.shape, len(edges)),
            "term": term_draws.T[picks],
            "log_weight": values.ravel()[picks] + problem.origin(posterior.track.criterion),
            "edge_count": edge_draws.sum(axis=1).reshape(picks.shape),
        },
        coords={
            "pair": np.array(list(map(write, edges)), str),
            "interaction": np.array(list(map(write, terms)), str),
        },
        dims={"edge": ["pair"], "term": ["interaction"]},
        attrs={
            "criterion": posterior.track.criterion,
            "draws": origin,
            "thin": posterior.draws.thin,
        },
    )


def to_arviz(posterior: Posterior) -> Any:
    """The draws as an ``InferenceData``, or from ArviZ 1.0 on as a ``DataTree``."""
    draws, library = labelled_draws(posterior), arviz()
    groups, axes = {"posterior": draws.variables}, {"coords": draws.coords, "dims": draws.dims}
    if library.__version__.startswith("0."):
        data = library.from_dict(**groups, **axes)
    else:
        data = library.from_dict(groups, **axes)
    data.posterior.attrs.update(draws.attrs)
    return data


@cache
def arviz() -> Any:
    """The ArviZ module, imported without its warning and without need of a home folder."""
    prepare_matplotlib()
    before = os.environ.get("XDG_CACHE_HOME")
    if not is_writable(Path(platformdirs.user_cache_dir("arviz"))):
        os.environ["XDG_CACHE_HOME"] = str(writable_folder("libraries"))
    try:
        with warnings.catch_warnings(action="ignore"):
            # ArviZ 0.23 stamps a file each day, through a temporary name that all processes share.
            # One that loses the race for it fails, and finds the stamp made when it tries again.
            for _ in range(_IMPORT_RETRIES):
                with suppress(FileNotFoundError, PermissionError):
                    return importlib.import_module("arviz")
            return importlib.import_module("arviz")
    finally:
        os.environ.pop("XDG_CACHE_HOME", None)
        os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})
