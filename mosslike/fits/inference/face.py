"""The facial set of one model."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import SparseCounts, is_complete
from mosslike.data.reading import words
from mosslike.data.scores import scored
from mosslike.data.table import Table, check_table, counts_of
from mosslike.errors import DataError, MosslikeWarning, OptionError, TooLargeError, check_choice
from mosslike.faces import components, papers
from mosslike.faces.cells import CellSet, can_list_cells, require_listed_cells
from mosslike.faces.certificate import Certificate, certify
from mosslike.faces.held import HeldCells
from mosslike.faces.matrices.columns import Columns
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.junction_tree import JunctionTree, whole
from mosslike.faces.reasons import Reason, find_reasons
from mosslike.fits.components import FittedTree, fit_model
from mosslike.fits.explicit import ListedFace
from mosslike.fits.imputation import cases_for
from mosslike.fits.incomplete import Maximum
from mosslike.fits.inference.mu import observed_counts
from mosslike.fits.likelihood import Listing
from mosslike.fits.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.models.model import (
    Model,
    ModelSpec,
    is_structured,
    masks_of,
    resolve_model,
    structure_of,
)
from mosslike.report.text.sections import CELL, NUMERICAL, Summary, describe_face
from mosslike.runtime.memory import spell_count
from mosslike.runtime.threads import one_thread

METHODS = ("auto", *papers.ALGORITHMS)
_MOST_CODES, _ROWS_PER_CODE = 12, 5  # in a column of numbers that stand for answers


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
        given = counts_of(table)
        outcome = structure_of(model).outcome if is_structured(model) else None
        self._data = self._counts = cases_for(given, outcome)
        self._incomplete: Maximum | None = None
        with one_thread():
            if self._data.incomplete:
                self._incomplete = Maximum(self._data, structure_of(model), thorough=True)
                self._counts = self._incomplete.completed()
            self._locate()
        # If the complete cases have an MLE, further cases cannot take it to the boundary.
        if (self._incomplete or self._data.imputations) and not (
            self.mle_exists and len(given.cells) and self._has_mle(given.keeping(is_complete))
        ):
            self.status = NUMERICAL

    def _locate(self) -> None:
        """Find the face of the counts, in which any blanks have been shared out."""
        counts, generators = self._counts, masks_of(self.model)
        if self.method == "auto":
            self._face = components.model_face(counts, generators)
            self.status = self._face.proof
            self._margins = self._face.margins()  # now, so that a model too wide is refused now
        else:
            require_listed_cells(self.table, f"the method {self.method!r}")
            dense, every = counts.derived(DenseTable), (1 << len(counts.names)) - 1
            found, outcome = papers.paper_face(dense, generators, self.method)
            _, self.status, self.iterations = outcome
            component = components.Component(every, generators, (every,))
            part = components.DenseComponent(every, dense, found)
            self._face = components.ModelFace([(component, part)], [])
            self._margins = part.margins()
        self.dimension: int = self._face.face_dimension
        self.model_dimension: int = self._face.dimension

    def _has_mle(self, counts: SparseCounts) -> bool:
        face = components.model_face(counts, masks_of(self.model))
        return face.face_dimension == face.dimension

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
        """Prove the face in exact arithmetic, or raise :class:`SolverError`.

        Only complete cases prove anything, so with blanks it is their face that is proved.
        """
        if self._incomplete or self._data.imputations:
            return face_of(complete_cases(self.table, "a certificate"), self.model).verify()
        return self._certificate()

    def _certificate(self) -> Certificate:
        require_listed_cells(self.table, "a certificate")
        return certify(self._counts.derived(DenseTable), masks_of(self.model), self._cells.mask)

    def summary(self) -> Summary:
        """The face and its reasons, as text that also displays in a notebook."""
        return Summary("Facial set", describe_face(self, patterns_of(self)))

    def __repr__(self) -> str:
        return (
            f"<Face: {spell_count(self.size)} of {spell_count(self.table.size)} cells, "
            f"dimension {spell_count(self.dimension - patterns_of(self))} of "
            f"{spell_count(self.model_dimension - patterns_of(self))}>"
        )

    @cached_property
    def _cells(self) -> HeldCells:  # type: ignore[override]
        return HeldCells(self._counts, JunctionTree(self._margins))

    @cached_property
    def _maximum(self) -> FittedTree:
        with one_thread():
            return fit_model(self._face)


class ExplicitFace(Face):
    """The face of a model with scores, symmetry or a response, or of a table of rates."""

    def _locate(self) -> None:
        structure = structure_of(self.model)
        if self.method != "auto":
            raise OptionError(
                f"the method {self.method!r} takes only hierarchical models of counts"
            )
        if structure.response is not None and len(self._counts.unobservable):
            raise OptionError("a model with a response does not support unobservable cells")
        columns = Columns(self._counts, structure)
        self.listed = listed = ListedFace(Listing(self._counts, structure.outcome), columns)
        self.dimension, self.model_dimension = listed.face_dimension, listed.dimension
        self.status, self._margins = listed.proof, [whole(listed.listing.cells[listed.on])]

    def _has_mle(self, counts: SparseCounts) -> bool:
        listing = Listing(counts, structure_of(self.model).outcome)
        face = ListedFace(listing, self.listed.columns)
        return bool(face.on.all()) and len(face.kept) == len(self.listed.kept)

    @property
    def mle_exists(self) -> bool:
        return bool(self.listed.on.all())

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:
        off, spell = self.listed.listing.cells[~self.listed.on], self._counts.spell_cell
        return tuple(Reason(CELL, False, spell(cell), None) for cell in off)

    def _certificate(self) -> Certificate:
        return self.listed.certificate()

    @cached_property
    def _maximum(self) -> FittedTree:
        listed = self.listed
        with one_thread():
            found = tightest(listed.fit, ESTIMATE_TOLERANCES)
        logs = listed.matrix[:, listed.kept] @ (found.theta + found.step)
        means = listed.listing.means(np.where(listed.on, logs, -np.inf))[0][listed.on]
        tree = JunctionTree([self._margins[0]._replace(means=means)])
        return FittedTree(float(found.loglik), tree)


def model_on(table: Table, model: ModelSpec) -> Model:
    """The model that a spelling stands for on a table."""
    return resolve_model(model, table.names, counts_of(table).exposure is not None)


def face_of(table: Table, model: Model, method: str = "auto") -> Face:
    """The face of a model of any kind."""
    explicit = is_structured(model) or counts_of(table).exposure
    return (ExplicitFace if explicit else Face)(table, model, method)


def fitted_of(face: Face) -> FittedTree:
    """The extended MLE on a :class:`Face`, which is fitted when first asked for."""
    return face._maximum


def maximum_of(face: Face) -> Maximum | None:
    """The maximum from which a face was judged, if its cases have blanks."""
    return face._incomplete


def cases_of(face: Face) -> SparseCounts:
    """The cases that a face's model is fitted to: with a response, those that have it."""
    return face._data


def patterns_of(face: Face) -> int:
    """How much of d and d_F is the predictors' patterns, and no parameter of the model's own."""
    return face.listed.listing.nuisance if isinstance(face, ExplicitFace) else 0


def with_scores(table: Table, variables: Iterable[int]) -> Table:
    """The table in which some variables are scored. What is no answer becomes a blank."""
    given = counts_of(table)
    data = scored(given, variables)
    for note in data.notes[len(given.notes) :]:
        warnings.warn(str(note), MosslikeWarning, stacklevel=4)
    return table if data is given else Table(data)


def complete_cases(table: Table, purpose: str) -> Table:
    """The table without its incomplete cases, for a purpose that needs that."""
    return Table(counts_of(table).complete(purpose)) if counts_of(table).incomplete else table


def as_table(data: Any, model: Any = None) -> Table:
    """A table, or a frame whose count column may be named on the left of the model's formula."""
    if isinstance(data, pd.DataFrame | pd.Series):
        left = isinstance(model, str) and re.match(r"\s*(?:`([^`]*)`|([\w.]+))\s*~", model)
        name = (left[1] or left[2]) if left else None
        return Table.from_frame(data, count=name if name and _is_count(data, name) else None)
    check_table(data)
    return data


def _is_count(frame: Any, name: str) -> bool:
    """Whether the name before ``~`` is a frame's count, and no response. Doubt is an error."""
    if name not in getattr(frame, "columns", ()) or words.is_count(name):
        return True
    values, others = frame[name].dropna(), frame.drop(columns=name)
    if values.dtype.kind not in "iuf" or any(words.is_count(str(other)) for other in others):
        return False
    repeated = others.duplicated().any()
    coded = values.nunique() <= min(_MOST_CODES, len(values) / _ROWS_PER_CODE)
    if (values < 0).any() or (repeated and (coded or values.isin([0, 1]).all())):
        return False
    if not repeated and (not coded or len(frame) == math.prod(others.nunique().tolist())):
        return True
    raise DataError(
        f"{name!r} could be the response or the count of each row; pass "
        f"Table.from_frame(frame, count=False) for a response, or with count={name!r}"
    )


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
    if method != "auto":
        table = complete_cases(table, f"the method {method!r}")
    try:
        model = model_on(table, model)
        if is_structured(model):
            table = with_scores(table, structure_of(model).scored_variables())
        return face_of(table, model, method)
    except MemoryError:
        hint = "" if can_list_cells(table) else "; the face can still be bounded"
        raise TooLargeError(f"there is not enough memory for this model's face{hint}") from None
