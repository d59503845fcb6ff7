"""The likelihood-ratio test between nested models."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mosslike.data.counts.sparse import among
from mosslike.errors import DataError, ModelError
from mosslike.faces.cells import can_list_cells, cells_of
from mosslike.faces.components import observed_margin
from mosslike.faces.matrices.junction_tree import JunctionTree
from mosslike.faces.matrices.matrix import TreeMatrix, list_columns
from mosslike.faces.matrices.triangulation import triangulate
from mosslike.fits.inference import explicit, goodness
from mosslike.fits.inference.fitted import FittedModel
from mosslike.models.terms import Term, holds, members
from mosslike.runtime.arrays import Floats


class Comparison(NamedTuple):
    """A likelihood-ratio test. ``df`` is the rank that the larger model adds on the smaller's face.

    That is the test conditional on the null model's face (Geyer 2009, section 3.15). It is the
    difference in d_F when the two faces are the same.
    """

    statistic: float
    df: int
    p_value: float | None
    warning: str | None


class CorrectedComparison(Comparison):
    """A comparison by Rao and Scott's F. It unpacks into the same four fields."""

    F: float
    numerator_df: float
    denominator_df: float


def nested(first: FittedModel, second: FittedModel) -> tuple[FittedModel, FittedModel]:
    """Two fits of one table, the smaller model first."""
    if first.table != second.table:
        raise DataError("the two fits are not of the same table, with the same baselines")
    for small, large in ((first, second), (second, first)):
        if small.explicit or large.explicit:
            if explicit.lies_within(small.face, large.face):
                return small, large
        elif all(holds(large.generators, term) for term in small.generators):
            return small, large
    raise ModelError(f"the models {first.model} and {second.model} are not nested")


def likelihood_ratio(small: FittedModel, large: FittedModel) -> float:
    """Twice the gain in log-likelihood, from the deviances, in which less cancels."""
    if small.data.incomplete or small.data.imputations:
        return 2 * max(large.face.loglik - small.face.loglik, 0.0)
    return max(small.statistics[0] - large.statistics[0], 0.0)


def compare(small: FittedModel, large: FittedModel) -> Comparison:
    """Test the smaller of two nested models against the larger: by χ², if the sample is simple."""
    same_face = small.face.size == large.face.size
    df = (large.face.dimension if same_face else _rank_on_face(small, large)) - small.face.dimension
    data, statistic, doubt = small.data, likelihood_ratio(small, large), None
    if data.incomplete:
        first, second = small.face_estimates.observed, large.face_estimates.observed
        assert first and second
        df -= max(second.flat - first.flat, 0)
        if df <= 0 or large.face.loglik < small.face.loglik - 1e-4:
            why = "the blanks leave nothing to test" if df <= 0 else "a fit is at a lesser maximum"
            return Comparison(statistic, max(df, 0), None, why)
    if df == 0:
        return Comparison(0.0, 0, None, "the two models are the same on their face")
    corrected = data.design or data.imputations
    if not (small.has_whole_counts or corrected):
        return Comparison(statistic, df, None, goodness.FRACTIONAL)
    if not same_face:
        doubt = "the larger model fits more zeros than the smaller"
    else:
        added = (
            []
            if large.explicit or small.explicit
            else [t for t in large.generators if not holds(small.generators, t)]
        )
        margins = [_expected_margin(small, term) for term in added]
        expected = np.concatenate(margins) if margins else np.array([np.inf])
        if broken := goodness.cochran_violation(expected):
            doubt = f"expected counts are small in the margins tested ({broken})"
    warning = doubt and f"{doubt}, so the p-value is rough"
    if warning and not (data.incomplete or corrected):
        warning += f"; {goodness.simulator('compare(replicates=999)')} simulates it"
    if not corrected:
        return Comparison(statistic, df, goodness.chi_squared_tail(statistic, df), warning)
    effects = large.face_estimates.design_effects(_embedding(small, large))
    test = goodness.FTest.of(statistic, df, effects, large.estimates.df)
    if math.isnan(test.f):
        return Comparison(statistic, df, None, "the observed cells give no design effect")
    result = CorrectedComparison(statistic, df, test.p_value, warning)
    result.F, result.numerator_df, result.denominator_df = test
    return result


def _embedding(small: FittedModel, large: FittedModel) -> Floats:
    """The smaller model's columns, as combinations of the larger's."""
    if small.explicit or large.explicit:
        return explicit.embedding(small.face, large.face)
    inner, outer = (list_columns(one.data.shape, one.generators) for one in (small, large))
    return np.eye(len(outer))[:, among(outer, inner)]


def _expected_margin(fitted: FittedModel, term: Term) -> Floats:
    """A margin's positive fitted counts, for which the observed ones stand in on a wide table."""
    if not can_list_cells(fitted.table):
        return observed_margin(cells_of(fitted.face).counts, term).means  # type: ignore[return-value]
    others = members(~term & ((1 << len(fitted.table.names)) - 1))
    margin = fitted.means.sum(axis=others)
    return margin[margin > 0]


def _rank_on_face(small: FittedModel, large: FittedModel) -> int:
    if small.explicit or large.explicit:
        return explicit.rank_on_face(small.face, large.face)
    if small.face.mle_exists:
        return large.face.model_dimension
    if len(large.generators) == 1:  # the saturated model spans any cells
        return small.face.size
    table = small.table
    columns = list_columns(table.shape, large.generators)
    if can_list_cells(table):
        region = cells_of(small.face).matrix(columns)
    else:
        # Cliques that triangulate the larger model also triangulate the smaller, so the smaller
        # one's face is determined by its projections on them.
        cliques = triangulate(large.generators, table.shape)
        region = TreeMatrix(JunctionTree([small.tree.project(c) for c in cliques]), columns)
    return len(region.echelon(cells_of(small.face).counts.cells)[0])
