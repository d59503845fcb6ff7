"""The facial set of one model."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.reading import words
from mosslike.data.table import Table, check_table, counts_of
from mosslike.errors import OptionError, TooLargeError, check_choice
from mosslike.faces import components, papers
from mosslike.faces.cells import CellSet, can_list_cells, require_listed_cells
from mosslike.faces.certificate import Certificate, certify
from mosslike.faces.coded import CodedFace
from mosslike.faces.held import HeldCells
from mosslike.faces.matrices.coded import Columns, Listing
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.junction_tree import JunctionTree, whole
from mosslike.faces.reasons import Reason, find_reasons
from mosslike.fits.components import ModelFit, fit_model
from mosslike.fits.incomplete import Maximum
from mosslike.fits.inference.mu import observed_counts
from mosslike.fits.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.models.model import (
    Model,
    ModelSpec,
    is_structured,
    masks_of,
    rate_model,
    structure_of,
)
from mosslike.models.terms import Generators
from mosslike.report.text.sections import CELL, NUMERICAL, Summary, describe_face
from mosslike.runtime.memory import spell_count
from mosslike.runtime.threads import one_thread

METHODS = ("auto", *papers.ALGORITHMS)


class Face(CellSet):
    """The facial set I_F: the cells on which the extended MLE is positive.

    Attributes
    ----------
    table, model
        What it is the face of.
    dimension, model_dimension
        d_F and d: the rank of the design matrix on the face, and on the whole table.
    method, status, iterations
        The method asked for, what settled the answer, and how many linear programs one of the
        papers' algorithms solved (``None`` for the default method). With blanks the status is
        ``"numerical"``, unless the complete cases alone prove that the MLE exists.
    """

    def __init__(self, table: Table, model: Model, method: str) -> None:
        self.table, self.model, self.method = table, model, method
        self.iterations: int | None = None
        counts, generators = counts_of(table), masks_of(model)
        proved = True
        if counts.incomplete:
            if method != "auto":
                counts.require_simple(f"the method {method!r}")
            with one_thread():
                self._incomplete = Maximum(counts, generators, thorough=True)
            proved, counts = _is_interior(counts, generators), self._incomplete.completed()
        self._counts = counts
        if method == "auto":
            self._face = components.model_face(counts, generators)
            self.status = self._face.proof
            self._margins = self._face.margins()  # now, so that a model too wide is refused now
        else:
            require_listed_cells(table, f"the method {method!r}")
            dense, every = counts.derived(DenseTable), (1 << len(table.names)) - 1
            found, (_, self.status, self.iterations) = papers.paper_face(dense, generators, method)
            component = components.Component(every, generators, (every,))
            part = components.DenseComponent(every, dense, found)
            self._face = components.ModelFace([(component, part)], [])
            self._margins = part.margins()

        self.dimension: int = self._face.face_dimension
        self.model_dimension: int = self._face.dimension
        if not proved or (self._incomplete and not self.mle_exists):
            self.status = NUMERICAL

    @property
    def mle_exists(self) -> bool:
        """Whether the face is the whole table."""
        return self.dimension == self.model_dimension

    @property
    def loglik(self) -> float:
        """The maximum of Σ n log m − Σ m, where a case with blanks has the sum of its cells' m."""
        return (self._incomplete or self._maximum).loglik

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:
        """The empty margins and other equations that together define the face."""
        if self.mle_exists:
            return ()
        return tuple(find_reasons(self._counts, masks_of(self.model), self._face.parts))

    def to_frame(self) -> pd.DataFrame:
        """Every cell with its ``count``, and ``facial_set``: 1 on the face and 0 off it."""
        require_listed_cells(self.table, "a frame of the face")
        cells = counts_of(self.table).all_cells()
        counts, on = observed_counts(self.table, cells), self.to_array()[tuple(cells.T)]
        return counts_of(self.table).frame(cells, count=counts, facial_set=on.astype(int))

    def verify(self) -> Certificate:
        """Prove the face in exact arithmetic, or raise :class:`SolverError`."""
        require_listed_cells(self.table, "a certificate")
        counts_of(self.table).require_simple("a certificate", weights=True)
        return certify(
            counts_of(self.table).derived(DenseTable), masks_of(self.model), self._cells.mask
        )

    def summary(self) -> Summary:
        """The face and its reasons, as text that also displays in a notebook."""
        return Summary("Facial set", describe_face(self))

    def __repr__(self) -> str:
        return (
            f"<Face: {spell_count(self.size)} of {spell_count(self.table.size)} cells, "
            f"dimension {spell_count(self.dimension)} of {spell_count(self.model_dimension)}>"
        )

    @cached_property
    def _cells(self) -> HeldCells:  # type: ignore[override]
        return HeldCells(self._counts, JunctionTree(self._margins))

    @cached_property
    def _maximum(self) -> ModelFit:
        with one_thread():
            return fit_model(self._face)


class ExplicitFace(Face):
    """The face of a model with scores, symmetry or a response, or of a table of rates."""

    def __init__(self, table: Table, model: Model, method: str) -> None:
        self.table, self.model, self.method, self.iterations = table, model, method, None
        self._counts, structure = counts_of(table), structure_of(model)
        self._counts.require_simple("a model with lin, sym, qsym, diag, agree or a response")
        if method != "auto":
            raise OptionError(f"the method {method!r} takes only hierarchical models of counts")
        if structure.response is not None and len(self._counts.unobservable):
            raise OptionError("a model with a response does not support unobservable cells")
        listing = Listing(self._counts, structure.outcome)
        with one_thread():
            self.coded = CodedFace(listing, Columns(self._counts, structure))
        self.dimension, self.model_dimension = self.coded.face_dimension, self.coded.dimension
        self.status, self._margins = self.coded.proof, [whole(listing.cells[self.coded.on])]

    @property
    def mle_exists(self) -> bool:
        return bool(self.coded.on.all())

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:
        off, spell = self.coded.listing.cells[~self.coded.on], self._counts.spell_cell
        return tuple(Reason(CELL, False, spell(cell), None) for cell in off)

    def verify(self) -> Certificate:
        return self.coded.certificate()

    @cached_property
    def _maximum(self) -> ModelFit:
        coded = self.coded
        with one_thread():
            found = tightest(coded.fit, ESTIMATE_TOLERANCES)
        logs = np.where(coded.on, coded.matrix[:, coded.kept] @ (found.theta + found.step), -np.inf)
        means = coded.listing.means(logs)[0][coded.on]
        return ModelFit(float(found.loglik), JunctionTree([self._margins[0]._replace(means=means)]))


def face_of(table: Table, model: Model, method: str = "auto") -> Face:
    """The face of a model of any kind."""
    explicit = is_structured(model) or counts_of(table).exposure
    return (ExplicitFace if explicit else Face)(table, model, method)


def _is_interior(data: SparseCounts, generators: Generators) -> bool:
    """Whether the complete cases have an MLE. Further cases cannot then take it to the boundary."""
    if not len(data.cells):
        return False
    face = components.model_face(data.with_cases(data.cells, data.counts), generators)
    return face.face_dimension == face.dimension


def fitted_of(face: Face) -> ModelFit:
    """The extended MLE on a :class:`Face`, which is fitted when first asked for."""
    return face._maximum


def _is_response(frame: Any, name: str | None) -> bool:
    """Whether a column that stands before ``~`` cannot be the count."""
    if name not in getattr(frame, "columns", ()) or words.is_count(str(name)):
        return False
    others = frame.drop(columns=name)
    if frame[name].dtype.kind not in "iuf" or any(words.is_count(str(other)) for other in others):
        return True
    return bool(frame[name].dropna().isin([0, 1]).all() and others.duplicated().any())


def as_table(data: Any, model: Any = None) -> Table:
    """A table, or a frame whose count column may be named on the left of the model's formula."""
    if isinstance(data, pd.DataFrame | pd.Series):
        left = isinstance(model, str) and re.match(r"\s*(?:`([^`]*)`|([\w.]+))\s*~", model)
        name = (left[1] or left[2]) if left else None
        return Table.from_frame(data, count=None if _is_response(data, name) else name)
    check_table(data)
    return data


def facial_set(table: Table | pd.DataFrame, model: ModelSpec, *, method: str = "auto") -> Face:
    """Find, exactly, the cells on which a model's extended MLE is positive.

    Parameters
    ----------
    table
        A :class:`Table`, or a data frame as :meth:`Table.from_frame` takes it.
    model
        Any spelling of a :class:`Model`. The left side of a formula names the response, or a
        frame's count column.
    method
        ``"auto"`` tries the cheapest proof first. ``"friedlander"`` is Algorithm 4.2 of
        Friedlander (2016), and ``"dual"`` is Appendix C of Wang, Rauh and Massam (2019).

    Raises
    ------
    TooLargeError
        If a component of the model is too wide for memory; :func:`face_bounds` still works.

    References
    ----------
    Fienberg, S. E. and Rinaldo, A. (2012). Maximum likelihood estimation in log-linear models.
    *Annals of Statistics* 40, 996–1023.

    Friedlander, M. (2016). Fitting log-linear models in sparse contingency tables using the
    eMLEloglin R package. arXiv:1611.07505.

    Wang, N., Rauh, J. and Massam, H. (2019). Approximating faces of marginal polytopes in discrete
    hierarchical models. *Annals of Statistics* 47, 1203–1233.

    Examples
    --------
    >>> table = Table.from_array([[[0, 1], [2, 1]], [[4, 1], [3, 0]]])
    >>> face = facial_set(table, "ab|bc|ac")
    >>> face
    <Face: 6 of 8 cells, dimension 6 of 7>
    >>> face.contains((1, 1, 1))
    False
    """
    check_choice("method", method, METHODS)
    table = as_table(table, model)
    try:
        rates = counts_of(table).exposure and isinstance(model, str)
        return face_of(table, (rate_model if rates else Model)(model, table.names), method)  # type: ignore[arg-type]
    except MemoryError:
        hint = "" if can_list_cells(table) else "; the face can still be bounded"
        raise TooLargeError(f"there is not enough memory for this model's face{hint}") from None
