from . import datasets, plots
from .data.read import read_table
from .data.table import Table
from .errors import (
    DataError,
    ModelError,
    MosslikeError,
    MosslikeWarning,
    OptionError,
    SolverError,
    StorageError,
    TooLargeError,
)
from .fits.inference.face import Face, facial_set
from .fits.inference.face_bounds import FaceBounds, face_bounds
from .fits.inference.fit import Fit, fit
from .fits.inference.general import fit_design
from .fits.inference.simulation import simulate
from .models.model import Model
from .selection.score.frames import score
from .selection.search import Result, load, resume, search
from .selection.validation import validate

__version__: str

__all__ = [
    "DataError", "Face", "FaceBounds", "Fit", "Model", "ModelError", "MosslikeError",
    "MosslikeWarning", "OptionError", "Result", "SolverError", "StorageError", "Table",
    "TooLargeError", "datasets", "face_bounds", "facial_set", "fit", "fit_design", "load",
    "plots", "read_table", "resume", "score", "search", "simulate", "validate",
]  # fmt: skip
