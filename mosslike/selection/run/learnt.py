"""What warm-up learnt, stored as a block that a release which cannot read it may discard."""

from __future__ import annotations

import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from mosslike.selection.explore.annealing import Annealer
from mosslike.selection.posterior.changes import Change
from mosslike.selection.posterior.walk_tuning import WalkTuning
from mosslike.selection.run.state import CriterionRun, Exploration, Sampler
from mosslike.selection.sample.chain import Chain, Experience, Tuning
from mosslike.selection.sample.draws import Draws

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Exploration, Annealer, Sampler, Chain, Experience, Tuning, WalkTuning)
}
_CONTAINERS: dict[str, Any] = {
    "list": list,
    "dict": dict,
    "Counter": lambda items: Counter(dict(items)),
    "Change": Change._make,
    "Draws": lambda parts: Draws.from_arrays(*parts),
}
# A block is read only by code whose records have the same fields. Raise the number if a field
# keeps its name but changes its meaning.
LAYOUT = {"version": 1} | {
    name: [field.name for field in dataclasses.fields(kind)] for name, kind in _RECORDS.items()
}


def pack(track: CriterionRun, arrays: dict[str, Any]) -> dict[str, Any]:
    """The block as plain values. Its arrays are added to ``arrays``."""

    def plain(value: Any) -> Any:
        kind = type(value).__name__
        if isinstance(value, np.ndarray):
            arrays[key := f"learnt.{len(arrays)}"] = value
            return {"array": key}
        if kind in _RECORDS:
            value = vars(value).values()
        elif kind == "Draws":
            value = list(value.generators), value.thin, *value.arrays()
        elif kind not in _CONTAINERS and kind != "tuple":
            return value
        parts = value.items() if isinstance(value, dict) else value
        packed = [part if isinstance(part, int | float) else plain(part) for part in parts]
        return packed if kind == "tuple" else {kind: packed}

    return {"layout": LAYOUT, "state": plain((track.exploration, track.sampler))}


def unpack(
    block: dict[str, Any] | None, arrays: dict[str, Any]
) -> tuple[Exploration | None, Sampler | None]:
    """The inverse of :func:`pack`; or nothing, and the run will warm up again."""

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        ((kind, packed),) = value.items()
        if kind == "array":
            return arrays[packed]
        parts = list(map(built, packed))
        return _RECORDS[kind](*parts) if kind in _RECORDS else _CONTAINERS[kind](parts)

    return built(block["state"]) if block and block["layout"] == LAYOUT else (None, None)
