"""A model with its fitted counts: the open value that :class:`mosslike.Fit` wraps."""

from __future__ import annotations

import math
import warnings
from functools import cached_property

import numpy as np

from mosslike.data.counts.sparse import BLANK, Codes
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, TooLargeError
from mosslike.faces.cells import can_list_cells, require_listed_cells
from mosslike.faces.matrices.evidence import log_sums
from mosslike.faces.matrices.junction_tree import whole
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.inference import collapsing, goodness
from mosslike.fits.inference.coded import ExplicitEstimates
from mosslike.fits.inference.estimates import Estimates
from mosslike.fits.inference.face import ExplicitFace, Face, face_of, fitted_of
from mosslike.fits.penalties import Score
from mosslike.fits.survey import criterion_value, misfit_effects
from mosslike.models import graphs
from mosslike.models.model import masks_of, model_of
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats


class FittedModel:
    """The extended MLE on a face, with what follows from it computed on first use."""

    def __init__(self, face: Face) -> None:
        self.face, self.table, self.model = face, face.table, face.model
        self.data, self.generators = counts_of(face.table), masks_of(face.model)
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.tree = fitted_of(face).tree  # the face, with the fitted margin of each clique
        for warning in caught:
            warnings.warn(warning.message, stacklevel=4)
        self._loosened = any("tolerance" in str(warning.message) for warning in caught)

    @property
    def loosened(self) -> bool:
        """Whether rounding error has kept anything computed so far from its usual tolerance."""
        return self._loosened or ("estimates" in vars(self) and self.estimates.loosened)

    @property
    def df(self) -> int:
        """|I_F| − d_F."""
        return self.face.size - self.face.dimension

    @property
    def has_whole_counts(self) -> bool:
        """Whether the counts could be a sample, and are not weights."""
        return not (self.data.cases()[1] % 1).any()

    def score(self, criterion: str) -> float:
        """The log-likelihood less a criterion's penalty."""
        score = Score(self.face.loglik, self.face.model_dimension, self.face.dimension, None)
        return criterion_value(self.data, criterion, score)

    @cached_property
    def estimates(self) -> Estimates:
        """The coefficients and their covariance."""
        return (ExplicitEstimates if self.explicit else Estimates)(self.face)

    @property
    def explicit(self) -> bool:
        """Whether its design matrix is written out, because generators do not describe it."""
        return isinstance(self.face, ExplicitFace)

    def split(self) -> tuple[list[Term], list[Term]]:
        """The variables of each component that can be fitted apart, and the separators."""
        if self.explicit:
            return [graphs.union(self.generators)], []
        return collapsing.split(self.data, self.generators)

    def require_hierarchical(self, what: str) -> None:
        """Refuse a model that its generators do not describe."""
        if self.explicit:
            raise OptionError(
                f"{what} does not support scores, symmetry, a response or an exposure"
            )

    def log_means(self, cells: Codes) -> Floats:
        """The log of the fitted count of some cells, summed over any blanks; −∞ off the face."""
        if cells.min(initial=0) == BLANK:
            return log_sums(self.tree, cells)
        return self.tree.log_means(cells)

    @cached_property
    def means(self) -> Floats:
        """The fitted counts, with one axis per variable."""
        require_listed_cells(self.table, "an array of fitted counts")
        cells, means = self.data.all_cells(), np.zeros(self.table.shape)
        means[tuple(cells.T)] = np.exp(self.log_means(cells))
        return means

    @cached_property
    def statistics(self) -> tuple[float, float]:
        """G² and X². With blanks there is no X², nor a G² unless the table can be listed."""
        if self.data.incomplete:
            try:
                return 2 * max(saturated_loglik(self.data) - self.face.loglik, 0.0), math.nan
            except TooLargeError:
                return math.nan, math.nan
        if not self.df:
            return 0.0, 0.0
        logs = self.log_means(self.data.cells)
        root = self.tree.blocks[-1].means
        assert root is not None
        if len(self.tree.blocks) == 1:  # the empty cells are at hand, so nothing need cancel
            elsewhere = root[whole(self.data.cells).find(self.tree.blocks[0]) < 0].sum()
        else:
            elsewhere = max(root.sum() - np.exp(logs).sum(), 0.0)
        return goodness.statistics(self.data.counts, logs, float(elsewhere))

    @cached_property
    def goodness(self) -> goodness.Goodness:
        """G² and X², with p-values where the χ² approximation holds."""
        (deviance, pearson), warning, df = self.statistics, self._untestable(), self.df
        if warning:
            return goodness.Goodness(deviance, pearson, df, None, None, warning)
        effects = misfit_effects(self.data, self.generators) if self.data.design else None
        p = [
            None if math.isnan(x) else goodness.tail(x, df, effects, self.data.design)
            for x in (deviance, pearson)
        ]
        return goodness.Goodness(deviance, pearson, df, p[0], p[1], None)

    def _untestable(self) -> str | None:
        data, advice = self.data, f"; {goodness.simulator('bootstrap()')} simulates the p-values"
        advice = "" if data.incomplete or data.design else advice
        if self.df == 0:
            return "the model is saturated on its face, so there is nothing to test"
        if not (self.has_whole_counts or data.design):
            return goodness.FRACTIONAL
        if self.explicit and (broken := goodness.cochran_violation(self.tree.blocks[0].means)):  # type: ignore[arg-type]
            return f"expected counts are too small for the χ² approximation ({broken}){advice}"
        if self.explicit:
            return None
        if not can_list_cells(self.table) or (
            data.design and data.size > sizes.SEARCH_FACE_PARAMETERS
        ):
            return f"the table has too many cells for the χ² approximation{advice}"
        complete = self.means[self.face.to_array()] * (data.counts.sum() / data.n)
        if broken := goodness.cochran_violation(complete):
            what = "expected counts of complete cases" if data.incomplete else "expected counts"
            return f"{what} are too small for the χ² approximation ({broken}){advice}"
        return None

    def on_margin(self, variables: Term) -> FittedModel:
        """The fit of the model's terms among some variables, to the margin of those."""
        if variables.bit_count() == len(self.table.names):
            return self
        margin = self.table.margin([self.table.names[v] for v in members(variables)])
        inside = graphs.induced(self.generators, variables)
        return fit_generators(margin, graphs.renumber(inside, variables))


def fit_generators(table: Table, generators: Generators) -> FittedModel:
    """Fit a model that is given by its canonical generators."""
    return FittedModel(face_of(table, model_of(generators, table.names)))
