"""Choose log-linear models for sparse contingency tables, with exact faces and corrected BIC.

The names listed here are the public interface. Every sub-module other than ``datasets`` and
``plots`` is private. Names load on first use, so importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mosslike import datasets, plots
    from mosslike.data.read import read_table
    from mosslike.data.table import Table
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
    from mosslike.fits.inference.face import Face, facial_set
    from mosslike.fits.inference.face_bounds import FaceBounds, face_bounds
    from mosslike.fits.inference.fit import Fit, fit
    from mosslike.fits.inference.general import fit_design
    from mosslike.fits.inference.simulation import simulate
    from mosslike.models.model import Model
    from mosslike.selection.score.frames import score
    from mosslike.selection.search import Result, load, resume, search
    from mosslike.selection.validation import validate

__version__ = "0.2.0"

__all__ = [
    "DataError", "Face", "FaceBounds", "Fit", "Model", "ModelError", "MosslikeError",
    "MosslikeWarning", "OptionError", "Result", "SolverError", "StorageError", "Table",
    "TooLargeError", "datasets", "face_bounds", "facial_set", "fit", "fit_design", "load",
    "plots", "read_table", "resume", "score", "search", "simulate", "validate",
]  # fmt: skip

_HOMES = {
    "Face": "fits.inference.face",
    "FaceBounds": "fits.inference.face_bounds",
    "Fit": "fits.inference.fit",
    "Model": "models.model",
    "Result": "selection.search",
    "Table": "data.table",
    "face_bounds": "fits.inference.face_bounds",
    "facial_set": "fits.inference.face",
    "fit": "fits.inference.fit",
    "fit_design": "fits.inference.general",
    "load": "selection.search",
    "read_table": "data.read",
    "resume": "selection.search",
    "score": "selection.score.frames",
    "search": "selection.search",
    "simulate": "fits.inference.simulation",
    "validate": "selection.validation",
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
