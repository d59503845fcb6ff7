"""A model's estimates by Firth's penalised likelihood."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mosslike.data.counts.sparse import Codes
from mosslike.errors import MosslikeWarning
from mosslike.faces.matrices.columns import Columns
from mosslike.faces.matrices.junction_tree import JunctionTree, whole
from mosslike.fits.covariance import ObservedInformation, covariance, quantile
from mosslike.fits.firth import Profile, WholeListing
from mosslike.fits.inference.explicit import ExplicitEstimates
from mosslike.fits.inference.face import Face, cases_of
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.loops import tracked
from mosslike.fits.likelihood import Derivatives, Listing, OnListedCells
from mosslike.models.model import structure_of
from mosslike.runtime.arrays import Floats
from mosslike.runtime.threads import one_thread

_PROFILE_WORK = 5e8  # cells × parameters² × intervals, which is about a minute
_CLEAR = 8.0  # standard errors from zero, past which Wald's p-value is as good as any


class FirthEstimates(ExplicitEstimates):
    """Intervals and tests come from the penalised likelihood, unless it is a weighted one."""

    _listed: WholeListing

    def __init__(self, face: Face) -> None:
        data, structure = cases_of(face), structure_of(face.model)
        listed = WholeListing(Listing(data, structure.outcome), Columns(data, structure))
        super().__init__(face, listed)
        self._plain = OnListedCells(listed.listing, listed.penalised.matrix)

    @cached_property
    def _derivatives(self) -> Derivatives:
        return self._plain.at(self.theta[self.kept]).derivatives()

    @cached_property
    def observed(self) -> ObservedInformation | None:
        if self._derivatives.missing is None:
            return None
        return ObservedInformation(self._derivatives, np.arange(len(self.kept)))

    def _scores(self, cases: Codes) -> Any:
        if self.observed:
            return self._plain.expected_rows(self.theta[self.kept], cases)
        return super()._scores(cases)

    @cached_property
    def covariance(self) -> Floats:
        information = self._derivatives.complete
        bread: Any = self.observed.inverse if self.observed else np.linalg.inv(information)
        found = covariance(bread, self.data, self._scores)
        if not self.data.design:
            return found
        # No cluster shows how an empty cell varies, so the cases that the penalty adds must.
        added = self._listed.penalised.at(self.theta[self.kept]).derivatives().complete
        return found + bread @ (added - information) @ bread

    def can_profile(self, count: int) -> bool:
        """Whether so many intervals can come from the penalised likelihood."""
        work = count * len(self._listed.matrix) * len(self.kept) ** 2
        return work <= _PROFILE_WORK and not (self.data.design or self.data.imputations)

    def _profiles(self, functions: Floats) -> dict[int, Profile]:
        """The profile of each function that the data determine."""
        if not self.can_profile(len(functions)):
            if self.can_profile(0):
                message = (
                    "the model is too large for penalised-likelihood intervals; these are Wald's"
                )
                warnings.warn(message, MosslikeWarning, stacklevel=2)
            return {}
        errors, free = self.errors(functions), self._listed.penalised
        return {
            k: Profile(free, self._result, functions[k, self.kept], errors[k])
            for k in np.flatnonzero(errors > 0).tolist()
        }

    def reaches(self, functions: Floats, level: float) -> Floats:
        found, profiles = super().reaches(functions, level), self._profiles(functions)
        with one_thread():
            for k in tracked(list(profiles), "profiling"):
                found[:, k] = [profiles[k].reach(side, quantile(level)) for side in (-1, 1)]
        return found

    def coefficient_frame(self, level: float) -> pd.DataFrame:
        frame, each = super().coefficient_frame(level), np.diag(self.scales)
        estimates = frame["estimate"].to_numpy()
        below, above = self.reaches(each, level)
        frame["lower"], frame["upper"] = estimates - below, estimates + above
        for k, profile in self._profiles(each).items() if self.can_profile(len(each)) else ():
            if abs(frame["z"].iloc[k]) < _CLEAR:
                frame.loc[frame.index[k], "p_value"] = 2 * ndtr(-profile.root(-estimates[k]))
        return frame


class FirthFittedModel(FittedModel):
    """A fit whose estimates and predictions are Firth's. Its face is still the MLE's."""

    estimates: FirthEstimates

    def __init__(self, face: Face) -> None:
        super().__init__(face)
        with one_thread():
            self.estimates = FirthEstimates(face)
            self.tree = JunctionTree([whole(self.estimates.listed_cells)])
            self.tree.blocks[0] = self.tree.blocks[0]._replace(means=self.estimates.means)

    @property
    def total(self) -> float:
        return float(self.estimates.means.sum())

    @property
    def explicit(self) -> bool:
        return True
