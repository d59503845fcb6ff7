"""Which variables a search takes as ordered, which as the response, and what that rules out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.reading.roles import resolve
from mosslike.errors import OptionError, listing, option
from mosslike.faces.matrices.coded import level_scores
from mosslike.fits.penalties import PENALISED
from mosslike.runtime import sizes
from mosslike.runtime.memory import spell_count
from mosslike.selection.posterior.settings import Settings

Ordered = bool | str | Sequence[str] | None


def with_coding(
    settings: Settings, data: SparseCounts, ordered: Ordered, response: str | None, named: bool
) -> Settings:
    """The settings with those choices. If no criterion was ``named``, pbic may be chosen."""
    scored = _ordered_names(data, ordered)
    if response is not None and len(found := resolve([response], data.names)) != 1:
        raise OptionError(f"{option('response')} takes one variable, not {listing(found)}")
    settings = replace(settings, ordered=scored, response=None if response is None else found[0])
    if settings.by is not None:
        settings = replace(settings, by=_group(settings, data))
    wide = math.prod(data.shape) > sizes.CODED_SEARCH_CELLS and response is None
    if wide and scored and not named and not data.exposure:
        settings = replace(settings, criteria=("pbic",))
    if "pbic" in settings.criteria:
        _check_pseudo(settings, data)
    elif used := [
        n
        for n, given in (("ordered", scored), ("response", response), ("exposure", data.exposure))
        if given
    ]:
        _check_exact(settings, data, f"a search with {option(used[0])}", wide)
    return settings


def _refuse(what: str, faults: Mapping[str, object]) -> None:
    """Name the first of some faults that is present."""
    for text, present in faults.items():
        if present:
            raise OptionError(f"{what} does not support {text}")


def _group(settings: Settings, data: SparseCounts) -> str:
    found = resolve([str(settings.by)], data.names)
    faults = {
        "more than one variable": len(found) > 1,
        "a response": settings.response,
        f"the {settings.space} space, in which every link would differ": settings.space
        != "hierarchical",
        "terms of under three variables": min(settings.max_order or 3, settings.max_clique or 3)
        < 3,
    }
    _refuse(option("by"), faults)
    return found[0]


def _ordered_names(data: SparseCounts, ordered: Ordered) -> tuple[str, ...]:
    """A variable of two levels is the same either way."""
    if not ordered:
        return ()
    longer = [v for v, size in enumerate(data.shape) if size > 2]
    if ordered is True or (ordered in ("all", ("all",), ["all"]) and "all" not in data.names):
        chosen = [v for v in longer if data.scores(v)] or longer[:1]
    else:
        chosen = [v for v in longer if data.names[v] in resolve(ordered, data.names)]
    for v in chosen:
        level_scores(data, v)
    return tuple(data.names[v] for v in chosen)


def _check_pseudo(settings: Settings, data: SparseCounts) -> None:
    data.require_no_exposure("pbic")
    faults = {
        "another criterion": len(settings.criteria) > 1,
        option("response"): settings.response,
        option("by"): settings.by,
        f"the {settings.space} space, since its models are pairwise": settings.space
        != "hierarchical",
        "excluded cells": len(data.excluded),
        "terms of more than two variables": (settings.max_order or 2) > 2,
    }
    _refuse("pbic", faults)


def _check_exact(settings: Settings, data: SparseCounts, what: str, wide: bool) -> None:
    data.require_simple(what)
    others = [name for name in settings.criteria if name not in PENALISED]
    faults = {
        f"the criterion {listing(others)}": others,
        "unobservable cells": len(data.unobservable),
        f"the {settings.space} space": settings.response and settings.space != "hierarchical",
    }
    _refuse(what, faults)
    if wide:
        remedy = "" if data.exposure else f", or {option('criterion', 'pbic')}"
        raise OptionError(
            f"{what} fits every cell; this table has {spell_count(math.prod(data.shape))} and the "
            f"limit is {sizes.CODED_SEARCH_CELLS:,}; use fewer variables{remedy}"
        )
