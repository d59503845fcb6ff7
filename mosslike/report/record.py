"""``run.json``: what was asked, what happened, and with which versions."""

from __future__ import annotations

import itertools
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import mosslike
from mosslike.data.names import legible
from mosslike.data.table import counts_of
from mosslike.faces.oracle import PROOFS
from mosslike.report.text import prose
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.run import records, storage
from mosslike.selection.summary.findings import CriterionResult
from mosslike.selection.summary.result import ResultView, outcome_of

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "highspy", "arviz")


def versions() -> dict[str, str]:
    """The versions that results depend on."""
    found = {"mosslike": mosslike.__version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in _LIBRARIES}


def record(result: ResultView) -> dict[str, Any]:
    """The contents of ``run.json``."""
    run, table, usage = outcome_of(result).run, result.table, outcome_of(result).run.usage
    fits, asked = sum(usage[proof] for proof in PROOFS), usage["hits"] + usage["misses"]
    run.seconds = outcome_of(result).clock()  # the report is written by now, and counts
    return {
        "format": storage.FORMAT,
        "seed": run.settings.seed,
        "data": {
            "name": run.source and legible(Path(run.source["data"]).name),
            "sha256": counts_of(table).fingerprint,
            "n": table.n,
            "variables": len(table.names),
            "cells": table.size,
            "observed_cells": table.observed_cells,
            "notes": table.notes,
        },
        "settings": records.pack_settings(run.settings)
        | {"max_clique": outcome_of(result).problem.space.max_clique},
        "criteria": {
            name: _outcome(result, name, found)
            for name, found in outcome_of(result).findings.items()
        },
        "warnings": result.warnings,
        "seconds": round(run.seconds, 1),
        "memo": {
            "hits": usage["hits"],
            "misses": usage["misses"],
            "hit_rate": round(usage["hits"] / max(asked, 1), 4),
        },
        "proof_shares": {proof: round(usage[proof] / max(fits, 1), 6) for proof in PROOFS},
        "versions": versions(),
    }


def _outcome(result: ResultView, name: str, found: CriterionResult) -> dict[str, Any]:
    track, edges = found.track, found.posterior.edge_frame
    outcome: dict[str, Any] = {
        "method": track.method,
        "stop_reason": found.stop,
        "converged": found.converged,
        "verdict": found.verdict.grade,
        "failed_diagnostics": found.verdict.failures,
        "rejected": dict(track.exclusions.causes),
        "left_out": found.left_out,
        "best_model": str(result[name].best),
        "best_score": found.ranked[0].value,
        "median_model": None if found.withheld else str(result[name].median_model),
        "withheld": found.withheld,
        "steps": track.steps,
        "resamples": len(track.resamples),
        "repeat": prose.repeat_options(found),
    }
    if found.posterior.score is not None and not found.withheld:
        worst = {column: edges[column].max() for column in ("mcse", "r_hat")}
        outcome |= {f"worst_{k}": round(v, 4) if v < 1e9 else None for k, v in worst.items()}
        changes = [a != b for chain in track.draws.models for a, b in itertools.pairwise(chain)]
        outcome |= {
            "error": round(found.verdict.error, 4),
            "warmup": track.warmup * SEGMENT,
            "thin": track.draws.thin,
            "moved": round(sum(changes) / len(changes), 4),
            "unconverged_edges": len(found.unconverged),
            "restarts": track.restarts,
            "rounds": len(track.archive.rounds),
            "supporting_rounds": len(found.posterior.check.supporters),
        }
    return outcome
