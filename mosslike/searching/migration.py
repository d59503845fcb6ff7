"""Bring a run that was stored in an earlier format up to the present one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def from_format_1(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Format 2 adds tempering, annealing and jumps, and an account of what was excluded.

    An older chain has none of those, so it goes on by the same moves, under the same limits.
    """
    header["settings"]["first_format"] = 1
    header |= {"scores": [], "pooled": True}
    for track in header["tracks"]:
        track |= {"proposals": None, "restarts": 0, "scanned": True}
        track["exclusions"] = {"causes": {}, "ceiling": -math.inf, "scored": 0}
        for chain in track["chains"]:
            arrays[f"{track['criterion']}.gains.{chain['index']}"] = np.zeros(0, np.float32)
            chain |= {
                "replicas": [],
                "jumps": [],
                "trials": [],
                "focus": [],
                "reviewed": 0,
                "moves": 1.0,
                "local_share": 1.0,
                "partner": None,
            }
            chain["ladder"] = {"gaps": [], "headings": [], "round_trips": 0, "rounds": 0}
            chain["ascent"] = {"decomposable": False, "best": [], "rivals": [], "modes": []}
            chain["ascent"] |= dict.fromkeys(("cycle", "done", "heat", "effort"), 0)
            chain["ascent"] |= dict.fromkeys(("progress_at", "floor"), 0.0)
            chain["ascent"] |= dict.fromkeys(("best_value", "record_value"), -math.inf)
