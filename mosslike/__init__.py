"""Choose log-linear models for sparse contingency tables, with exact faces and corrected BIC.

The names listed here are the public interface. Every sub-module other than ``datasets`` and
``plots`` is private. Names load on first use, so importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mosslike import datasets, plots
    from mosslike.bounds.api import FaceBounds, face_bounds
    from mosslike.errors import (
        DataError,
        ModelError,
        MosslikeError,
        MosslikeWarning,
        OptionError,
        SolverError,
        StorageError,
        TooLargeError,
    )
    from mosslike.inference.face import Face, facial_set
    from mosslike.inference.fit import Fit, fit
    from mosslike.inference.general import fit_design
    from mosslike.inference.simulation import simulate
    from mosslike.io.read import read_table
    from mosslike.model import Model
    from mosslike.runs import Result, load, resume, search
    from mosslike.scoring.frames import score
    from mosslike.table import Table
    from mosslike.validation import validate

__version__ = "0.2.0"

__all__ = [
    "DataError", "Face", "FaceBounds", "Fit", "Model", "ModelError", "MosslikeError",
    "MosslikeWarning", "OptionError", "Result", "SolverError", "StorageError", "Table",
    "TooLargeError", "datasets", "face_bounds", "facial_set", "fit", "fit_design", "load",
    "plots", "read_table", "resume", "score", "search", "simulate", "validate",
]  # fmt: skip

_HOMES = {
    "Face": "inference.face",
    "FaceBounds": "bounds.api",
    "Fit": "inference.fit",
    "Model": "model",
    "Result": "runs",
    "Table": "table",
    "face_bounds": "bounds.api",
    "facial_set": "inference.face",
    "fit": "inference.fit",
    "fit_design": "inference.general",
    "load": "runs",
    "read_table": "io.read",
    "resume": "runs",
    "score": "scoring.frames",
    "search": "runs",
    "simulate": "inference.simulation",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "plots"):
        return importlib.import_module(f"mosslike.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'mosslike' has no attribute {name!r}")
    module = importlib.import_module(f"mosslike.{_HOMES.get(name, 'errors')}")
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
