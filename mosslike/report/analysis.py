"""The costly findings of a report, made in order of importance for as long as time allows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
import pandas as pd

from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, SolverError, TooLargeError, listing
from mosslike.fits.imputation import filled_in
from mosslike.fits.inference.face import face_of
from mosslike.fits.inference.fit import Fit, fitted_model_of
from mosslike.models.terms import Generators, canonical
from mosslike.report.text import sentences
from mosslike.report.text.sections import list_reasons
from mosslike.runtime import deadline
from mosslike.runtime.threads import one_thread
from mosslike.selection.population.interval import (
    DEFAULT_REPLICATES,
    PopulationInterval,
    population_interval,
)
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.effects import Effect, effect_of
from mosslike.selection.summary.links import best_edges
from mosslike.selection.summary.misfit import worst_margins
from mosslike.selection.summary.result import ResultView, findings_of, outcome_of

REPLICATES = DEFAULT_REPLICATES
FINDING_SECONDS = 20.0  # for each finding, unless the user gives more
_MAIN_EDGES, _MISFITS, _TESTED_TERMS = 8, 3, 300
# Past this many cells, most are too thin to judge alone, and two-way margins are judged instead.
_JUDGED_CELLS = 1 << 12
_SIMULATED_CELLS, _SIMULATED_PARAMETERS, _SIMULATIONS = 1 << 10, 150, 499


class ModelFindings:
    """What the report says of one best model. Each method fills in one part."""

    def __init__(self, result: ResultView) -> None:
        self._result, self.table = result, result.table
        self.criteria = [
            name
            for name in result.criteria
            if result[name].best == result.best and not findings_of(result[name]).withheld
        ]
        self._found, self._scorer = findings_of(result), outcome_of(result).problem.scorer
        # With blanks, each exact fit of a large table is slow, and a report needs many.
        self.is_filled = self._scorer.exact is not self._scorer and not counts_of(self.table).design
        self.goodness = self.misfit = ""
        self.needs_simulation = False
        self.effects: list[Effect] = []
        self.differences: pd.DataFrame | None = None
        self.term_tests: pd.DataFrame | None = None
        self.reasons: list[str] = []
        self.rates: list[str] = []
        self.worst_margin: tuple[int, ...] = ()

    @cached_property
    def fit(self) -> Fit:
        """The model's fit."""
        return self._fit(self._found.ranked[0].model)

    @cached_property
    def _independence(self) -> Fit:
        return self._fit(canonical((), len(self.table.names)))

    def _fit(self, model: Generators) -> Fit:
        data = counts_of(self.table)
        if not (self.is_filled and (copies := filled_in(data).imputations)):
            return self._scorer.fit(model)
        cases = np.concatenate([data.cells, copies.draws[0]])
        copy = Table(data.with_cases(cases, np.append(data.counts, copies.weights)))
        return Fit(face_of(copy, self._scorer.model(model)))

    def test_fit(self) -> None:
        """Whether the model fits."""
        self.goodness = sentences.goodness(self.fit, self._independence)
        whole = fitted_model_of(self.fit).is_simple and fitted_model_of(self.fit).has_whole_counts
        small = self.table.size <= _SIMULATED_CELLS and self.fit.parameters <= _SIMULATED_PARAMETERS
        if whole and small and self.fit.df:
            self.needs_simulation = self.fit.goodness_of_fit.deviance_p_value is None

    def simulate_fit(self) -> None:
        """Test the fit by simulation, where χ² does not hold and the model is quick to fit.

        It uses X², since the simulated p-value of G² runs low on sparse tables.
        """
        p = self.fit.bootstrap(_SIMULATIONS, self._result.seed).pearson_p_value
        self.goodness = sentences.goodness(self.fit, self._independence, (p, _SIMULATIONS))

    def find_odds_ratios(self) -> None:
        """The odds ratios of the model's strongest edges."""
        if counts_of(self.table).exposure:
            self.rates = sentences.rate_ratios(self.fit)
        problem, best = self._found.problem, self._found.ranked[0].model
        for edge in best_edges(self._found).head(_MAIN_EDGES).itertuples():
            deadline.check()
            # The odds are of the response, or else of the variable with fewer levels.
            u, v = sorted(
                map(self.table.names.index, (edge.u, edge.v)),
                key=lambda w: (w == problem.coding.response, -self.table.shape[w]),
            )
            if min(self.table.shape[u], self.table.shape[v]) > 1:
                self.effects.append(effect_of(problem, best, u, v, edge.strength))

    def find_differences(self) -> None:
        """How the links differ between groups."""
        self.differences = self._result.differences()

    def test_terms(self) -> None:
        """Each generator's test."""
        if (count := len(self.fit.model.generators)) > _TESTED_TERMS:
            raise TooLargeError(
                f"the model has {count:,} generators, and a report tests at most {_TESTED_TERMS}; "
                "Fit.drop1 tests any number"
            )
        tests = self.fit.drop1()
        self.term_tests = tests.sort_values("statistic", ascending=False, kind="stable")

    def find_misfit(self) -> None:
        """Where the model misses."""
        if not (self.fit.df and fitted_model_of(self.fit).is_simple):
            return
        pairs = [] if fitted_model_of(self.fit).explicit else worst_margins(self.fit, _MISFITS)
        if self.table.size <= _JUDGED_CELLS:
            self.misfit = sentences.cell_misfit(self.table, self.fit.to_frame(), _MISFITS)
        elif pairs:
            self.misfit = sentences.margin_misfit(self.fit, pairs)
        few = len(self.table.names) <= 4 and self.table.size <= 200
        self.worst_margin = tuple(range(len(self.table.names))) if few else next(iter(pairs), ())

    def explain_face(self) -> None:
        """Why some cells are fitted as zero."""
        self.reasons = list_reasons(self.fit.face.reasons)


class Analysis:
    """The findings of each distinct best model, the population intervals, and what was left out."""

    def __init__(
        self,
        result: ResultView,
        intervals: Mapping[str, PopulationInterval],
        seconds_each: float = FINDING_SECONDS,
    ) -> None:
        self._result, self.intervals, self._seconds_each = result, dict(intervals), seconds_each
        self.models: list[ModelFindings] = []
        for name in [name for name in result.criteria if not findings_of(result[name]).withheld]:
            if not any(name in model.criteria for model in self.models):
                self.models.append(ModelFindings(result[name]))
        self.totals: dict[str, pd.DataFrame] = {}
        self._late: list[str] = []
        self._refused: list[str] = []
        with one_thread():
            self._make()

    def omissions(self) -> list[str]:
        """What was left out, and why."""
        late = self._late + [
            f"some of the population interval's replicates ({LABELS[name]})"
            for name, interval in self.intervals.items()
            if interval.cut_short
        ]
        if not late:
            return self._refused
        return [
            f"Time ran out before this page had {listing(late, 20)}. "
            "To allow more, run: mosslike report DIR --max-time SECONDS, where DIR is this folder.",
            *self._refused,
        ]

    def _make(self) -> None:
        problem, names = outcome_of(self._result).problem, []
        if len(problem.data.unobservable):
            names = [name for model in self.models for name in model.criteria]
        fitted = self.models if problem.scorer.has_faces else []
        for model in self.models:
            with deadline.limit(deadline.remaining() * 2 / 3):  # those made by then are kept
                self._attempt("the main odds ratios", model.criteria, model.find_odds_ratios)
            if problem.settings.by is not None:
                self._attempt("the groups' differences", model.criteria, model.find_differences)
            if model in fitted:
                self._attempt("the test of fit", model.criteria, model.test_fit)
        for name in names:
            if name not in self.intervals:
                with deadline.limit(deadline.remaining() / 2):  # it would use all that there is
                    self._attempt("the population interval", [name], partial(self._interval, name))
        for model in fitted:
            self._attempt("the places of misfit", model.criteria, model.find_misfit)
            self._attempt("the reasons for fitted zeros", model.criteria, model.explain_face)
        for name in names:
            self._attempt("each model's total", [name], partial(self._model_totals, name))
        for model in fitted:  # last, since these take a fit for each term or simulation
            self._attempt("the tests of terms", model.criteria, model.test_terms)
            if model.needs_simulation:
                self._attempt("the simulated test of fit", model.criteria, model.simulate_fit)

    def _interval(self, name: str) -> None:
        self.intervals[name] = population_interval(
            outcome_of(self._result), name, replicates=REPLICATES, workers=1
        )

    def _model_totals(self, name: str) -> None:
        self.totals[name] = self._result[name].population().models

    def _attempt(self, what: str, criteria: list[str], step: Callable[[], None]) -> None:
        what += f" ({listing([LABELS[name] for name in criteria])})"
        try:
            with deadline.limit(self._seconds_each):
                deadline.check()
                step()
        except deadline.OutOfTime:
            self._late.append(what)
        except (OptionError, SolverError, TooLargeError) as error:
            self._refused.append(sentences.sentence(f"{what} could not be completed: {error}"))
