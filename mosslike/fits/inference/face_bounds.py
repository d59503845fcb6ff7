"""Bound a face from inside and outside."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.lookup import Cell
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, check_choice, check_whole
from mosslike.faces.bounds import inner as growth
from mosslike.faces.bounds import strategies
from mosslike.faces.bounds.sets import BoundSet, OuterSet
from mosslike.faces.cells import as_codes, can_list_cells, cells_of
from mosslike.faces.matrices.matrix import count_columns
from mosslike.fits.inference import mu
from mosslike.fits.inference.estimates import NominalEstimates
from mosslike.fits.inference.face import as_table, complete_cases, model_on
from mosslike.fits.tolerances import BOUND_TOLERANCES
from mosslike.models import graphs
from mosslike.models.model import ModelSpec, is_structured, masks_of
from mosslike.models.notation import notation_of
from mosslike.models.terms import Term
from mosslike.report.text.sections import Section, Summary, list_reasons, spell_model
from mosslike.runtime.memory import spell_count

INNER = ("auto", "all", "balanced", "grid")
OUTER = ("auto", "subsets", "balls", "grid", "cover")
VARIANTS = ("separators", "parts")


class FaceBounds:
    """Sets with ``inner`` ⊆ I_F ⊆ ``outer``.

    Each has ``size``, ``dimension``, ``contains(cell)`` and ``to_array()``, and compares with
    ``<=`` and ``==`` to the other or to a :class:`Face`. ``outer.reasons`` lists its equations.
    """

    def __init__(self, inner: BoundSet, outer: OuterSet) -> None:
        self.inner, self.outer, self.table, self.model = inner, outer, inner.table, inner.model

    @cached_property
    def model_dimension(self) -> int:
        """d."""
        return count_columns(self.table.shape, masks_of(self.model))

    @cached_property
    def dimension_interval(self) -> tuple[int, int]:
        """The least and the greatest that d_F can be."""
        most = self.outer.dimension
        most = self.model_dimension - self.outer.codimension() if most is None else most
        return most if self.inner.size == self.outer.size else self.inner.dimension, most

    @property
    def exact(self) -> bool:
        """The rank test: if X has the same rank on both sets, the outer one is the face."""
        return self.dimension_interval[0] == self.dimension_interval[1]

    @property
    def mle_exists(self) -> bool | None:
        """Whether the MLE exists, or ``None`` if the bounds do not say."""
        least, most = self.dimension_interval
        return False if most < self.model_dimension else True if least == most else None

    def mu(self, cells: pd.DataFrame | Iterable[Cell] | None = None) -> pd.DataFrame:
        """Fit on the outer set, and give μ = log m(cell)/m(0) for these or d independent cells.

        ``status`` is estimable, diverging or unknown (section 4.2). An unknown μ is only where
        the optimiser stopped. Cell 0 is the baseline if it is observed, and else the fullest cell.
        """
        table, fit = self.table, NominalEstimates(self.outer, tolerances=BOUND_TOLERANCES)
        if cells is None:
            designs = [cells_of(self.inner).matrix(fit.columns), fit.region, fit.surroundings]
            codes = np.concatenate(mu.independent_cells(table, designs))
        else:
            codes = as_codes(table, cells)
        possible = self.outer.holds(codes)
        sure = possible if self.exact else cells_of(self.inner).tree.contains(codes)
        values = (fit.rows(codes) - fit.rows(mu.zero_cell(table))) @ fit.theta
        return counts_of(table).frame(
            codes,
            count=mu.observed_counts(table, codes),
            status=np.where(sure, "estimable", np.where(possible, "unknown", "diverging")),
            mu=np.where(possible, values, -np.inf),
        )

    def summary(self) -> Summary:
        """The bounds as text that also displays in a notebook."""
        (least, most), outer = self.dimension_interval, self.outer.size
        verdict = {True: "exists", False: "does not exist", None: "may or may not exist"}
        sections: list[Section] = [
            {
                "Model": spell_model(self.model),
                "Table": counts_of(self.table).headline(),
                "Dimension d": f"{self.model_dimension:,}",
                "Face dimension d_F": f"{most:,}"
                if self.exact
                else f"between {least:,} and {most:,}",
                "Inner bound F₁": f"{spell_count(self.inner.size)} cells",
                "Outer bound F₂": f"{spell_count(outer)} cells" if outer else "too wide to count",
            },
            "The two bounds have the same rank, so F₂ is exactly the face."
            if self.exact
            else "These are bounds, not the face itself: it holds F₁ and lies within F₂.",
            f"The MLE {verdict[self.mle_exists]}.",
        ]
        if reasons := self.outer.reasons:
            sections += ["Equations of F₂:", list_reasons(reasons)]
        return Summary("Bounds on the facial set", sections)

    def __repr__(self) -> str:
        return "<FaceBounds: d_F between {:,} and {:,}>".format(*self.dimension_interval)


def face_bounds(
    table: Table | pd.DataFrame,
    model: ModelSpec,
    *,
    inner: str | Sequence[Sequence[str]] = "auto",
    outer: str | Sequence[Sequence[str]] = "auto",
    variant: str = "separators",
    size: int | None = None,
) -> FaceBounds:
    """Bound a face by the method of Wang, Rauh and Massam (2019), sections 3 and 6.

    Parameters
    ----------
    inner
        The separators to complete in turn: ``"all"``, the ``"balanced"`` ones with three variables
        on each side, the lines of a ``"grid"``, or your own, each as a list of names.
    outer
        The sub-models whose faces are intersected: all ``"subsets"`` of ``size`` variables (5),
        ``"balls"`` of radius ``size`` (1), all sub-grids of a ``"grid"`` with side ``size`` (3),
        a ``"cover"`` by those, or your own, each as a list of names.
    variant
        Complete only the ``"separators"``, or also the ``"parts"`` that they separate, which is
        faster and looser.

    Raises
    ------
    OptionError
        If the table has excluded cells, or a grid strategy is asked of a graph that is no grid.
    TooLargeError
        If the model has over 10,000 parameters, or a strategy has too many sets.

    References
    ----------
    Wang, N., Rauh, J. and Massam, H. (2019). Approximating faces of marginal polytopes in discrete
    hierarchical models. *Annals of Statistics* 47, 1203–1233.

    Examples
    --------
    >>> table = Table.from_array([[[0, 1], [2, 1]], [[4, 1], [3, 0]]])
    >>> face_bounds(table, "ab|bc|ac", outer="subsets", size=2)
    <FaceBounds: d_F between 6 and 7>
    """
    table = complete_cases(as_table(table, model), "a bound on a face")
    model = model_on(table, model)
    if is_structured(model):
        raise OptionError(
            "bounds need a hierarchical model with every main effect, and no function or "
            "response; find the face itself"
        )
    check_choice("variant", variant, VARIANTS)
    if size is not None:
        check_whole("size", size, 1)
    if len(counts_of(table).excluded):
        raise OptionError(
            "bounds rest on separators, which excluded cells break; find the face itself"
        )
    generators, listed = masks_of(model), can_list_cells(table)
    count_columns(table.shape, generators)  # refuses at once a model too large for any rank
    if isinstance(outer, str):
        check_choice("outer", outer, OUTER)
        subsets = strategies.outer_subsets(outer, size, generators, table.shape)
    else:
        subsets = _terms(table, outer)
    if isinstance(inner, str):
        check_choice("inner", inner, INNER)
        families = strategies.inner_families(inner, generators, table.shape, listed)
    else:
        families = [[separator] for separator in _terms(table, inner)]
    outside = OuterSet(table, model, subsets)
    grow: Any = growth.grow_mask if listed else growth.grow_tree
    inside = grow(table, generators, families, variant == "separators", outside.size)
    return FaceBounds(BoundSet(table, model, inside), outside)


def _terms(table: Table, groups: Sequence[Sequence[str]]) -> list[Term]:
    reader = notation_of(table.names)
    terms = [graphs.union(reader.bit(name, ",".join(group)) for name in group) for group in groups]
    return [term for term in terms if term]
