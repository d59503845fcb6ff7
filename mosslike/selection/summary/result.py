"""The result of a search."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mosslike.data.counts.lookup import Cell
from mosslike.data.reading.options import Marks, Options
from mosslike.data.reading.orders import ordered_advice
from mosslike.data.table import counts_of
from mosslike.errors import OptionError, check_whole, listing
from mosslike.faces.cells import as_codes, can_list_cells
from mosslike.fits.inference import mu
from mosslike.fits.inference.bootstrap import Seed
from mosslike.fits.inference.fit import Fit
from mosslike.fits.inference.fitted import FittedModel
from mosslike.models.model import Model
from mosslike.report.text import edges, prose, trust
from mosslike.report.text.sections import Section, Summary
from mosslike.runtime.arrays import Floats
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.run.state import WITHHELD, Run
from mosslike.selection.score.scorer import Scorer
from mosslike.selection.summary import averaging, export
from mosslike.selection.summary.coefficients import differences
from mosslike.selection.summary.findings import AVERAGED_MODELS, CriterionResult
from mosslike.selection.summary.imputation import impute
from mosslike.selection.summary.outcome import Outcome

if TYPE_CHECKING:
    import networkx

_SIMULATED_IF_COSTLY = 20  # models


class ResultView:
    """All of a :class:`~mosslike.Result` that reads a run, as against writing or lengthening it."""

    def __init__(self, run: Run) -> None:
        self._outcome, self.table, self.seed = Outcome(run), run.table, run.settings.seed
        self.criteria = tuple(self._outcome.findings)
        self.criterion = self.criteria[0]

    def __getitem__(self, criterion: str) -> Self:
        if criterion not in self.criteria:
            raise OptionError(f"this result has {listing(self.criteria)}, not {criterion!r}")
        view = copy.copy(self)
        view.criterion = criterion
        return view

    def __copy__(self) -> Self:
        view = object.__new__(type(self))
        vars(view).update(vars(self))
        return view

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._outcome.run,), {"criterion": self.criterion}

    @property
    def _found(self) -> CriterionResult:
        return self._outcome.findings[self.criterion]

    @property
    def _scorer(self) -> Scorer:
        return self._outcome.problem.scorer

    @property
    def models(self) -> pd.DataFrame:
        """The best models, best first. ``ties`` counts the equivalent models folded into each."""
        return self._found.models.copy()

    @property
    def edges(self) -> pd.DataFrame:
        """One row per pair: ``u, v, probability, mcse, ess, r_hat, status, free``.

        ``strength``, from 0 to 1, and ``direction`` describe the pair's association given its
        neighbours in the best model. With ordered variables, an edge of that model that has one
        ``coefficient`` gives it, with a 95% interval from ``lower`` to ``upper``. With a response,
        only its own pairs are listed. With groups, ``differs`` is the probability that a link does.
        With resamples, ``stability`` is the share of them that choose the edge, and
        ``stability_mcse`` its Monte Carlo error.
        """
        return self._found.pairs

    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """How each link of the best model differs between the groups of a search with ``by``.

        There is a row for each link ``u, v`` and each ``group`` but the first. ``difference`` is
        its ``coefficient`` there less its ``first_coefficient``, with the interval from ``lower``
        to ``upper``, a ``p_value``, and a ``status`` as in :meth:`Fit.coefficients`.

        A coefficient is a log odds ratio: for a step of a scored variable, and otherwise for
        ``u_level`` and ``v_level`` against the first levels. Any other variables that it varies
        with are at their first levels. All come from one fit in which every link may differ, so
        they do not depend on which differences the search chose.
        """
        return differences(self._outcome.problem, self._found.ranked[0].model, level)

    def impute(
        self, frame: pd.DataFrame, m: int = 5, seed: Seed = None, *, na_values: Marks | None = None
    ) -> list[pd.DataFrame]:
        """``m`` copies of a frame of cases, with the blanks of the table's variables filled in.

        The index and all other values stay as they are. Each blank takes the value of a random
        row at the level drawn for it, so a number that was cut into groups gets a number. Each
        copy has its own model and parameters, so that Rubin's rules hold if the values are
        missing at random. ``na_values`` repeats any that the table was read with. If it was read
        with ``where``, pass only those rows.

        Raises
        ------
        DataError
            If the frame has a row for each cell, or none of the table's variables.
        """
        return impute(self._found, frame, m, seed, Options(na_values=na_values))

    @property
    def terms(self) -> pd.DataFrame:
        """One row per interaction, with its ``order`` and the diagnostics of :attr:`edges`."""
        frame = self._found.posterior.term_frame
        return frame.assign(status=WITHHELD) if self._found.withheld else frame.copy()

    @property
    def best(self) -> Model:
        """The best model found."""
        return self._scorer.model(self._found.ranked[0].model)

    @property
    def best_fit(self) -> Fit:
        """The fit of the best model. If that is too wide under pbic, its pseudo-likelihood's."""
        return self._scorer.fit(self._found.ranked[0].model)

    @property
    def median_model(self) -> Model:
        """The model whose terms are those with a probability above one half."""
        return self._scorer.model(self._found.posterior.median)

    def tied(self, row: int = 0) -> list[Model]:
        """The equivalent models that were folded into a row of :attr:`models`."""
        return list(map(self._scorer.model, self._found.ranked[row].tied))

    @property
    def comparison(self) -> pd.DataFrame:
        """Each criterion's top ten, with their ranks under all, and their terms against BIC's."""
        return self._outcome.comparison.copy()

    @property
    def converged(self) -> bool:
        """Whether the probabilities are exact, or meet the targets for MCSE and R-hat."""
        return self._found.converged

    @property
    def stop_reason(self) -> str:
        """target, steps, time, interrupt, enumerated, explored (by MOSS) or withheld."""
        return self._found.stop

    @property
    def warnings(self) -> list[str]:
        """What needs care, under any of the criteria."""
        return list(self._outcome.warnings)

    def fitted(self, models: int = AVERAGED_MODELS) -> pd.DataFrame:
        """Each cell's ``count`` and ``fitted`` count, averaged over at most so many ``models``.

        A table too wide to list gives its observed cells only.
        """
        table = self.table
        cells = counts_of(table).all_cells() if can_list_cells(table) else counts_of(table).cells
        means = np.exp(averaging.log_means(self._scorer, self._weighted(models), cells))
        return counts_of(table).frame(cells, count=mu.observed_counts(table, cells), fitted=means)

    def log_probability(
        self,
        cases: pd.DataFrame | Iterable[Cell],
        models: int = AVERAGED_MODELS,
        alpha: float = 0.0,
    ) -> Floats:
        """The log of each new case's averaged probability: −∞ if it is off every model's face.

        With ``alpha``, each model is fitted to the counts plus so many cases spread evenly over
        the table, so that every possible case gets a finite value.
        """
        cells = as_codes(self.table, cases)
        return averaging.log_probabilities(self._scorer, self._weighted(models), cells, alpha)

    def predict(
        self, cases: pd.DataFrame | Iterable[Cell], target: str, models: int = AVERAGED_MODELS
    ) -> pd.DataFrame:
        """The probability of each level of ``target`` given a case's other variables.

        As :meth:`Fit.predict`, for the average of at most so many ``models``' distributions.
        """
        return averaging.predict(self._scorer, self._weighted(models), cases, target)

    def population(
        self, level: float = 0.95, models: int = AVERAGED_MODELS
    ) -> averaging.PopulationSpread:
        """The spread across models of the total that includes unobservable cells."""
        return averaging.population(self._scorer, self._weighted(models), level)

    def to_arviz(self) -> Any:
        """The draws of ``edge``, ``term``, ``log_weight`` and ``edge_count``, for ArviZ."""
        return export.to_arviz(self._found.posterior)

    def to_networkx(self, threshold: float = 0.0) -> networkx.Graph:
        """The graph of the edges whose probability, kept as ``weight``, is above a threshold.

        With resamples each has its ``stability``, which is the weight if the chains are of no use.
        """
        import networkx

        graph = networkx.Graph(criterion=self.criterion, converged=self.converged)
        graph.add_nodes_from((name, {"label": text}) for name, text in self.table.labels.items())
        found, pairs = self._found, self._found.edges
        pairs = pairs.assign(
            weight=pairs["stability" if found.leads_with_stability else "probability"]
        )
        kept = ["weight", "probability", "status", "free", "strength", "direction", "stability"]
        for row in pairs[pairs["weight"] > threshold].filter(["u", "v", *kept]).to_dict("records"):
            graph.add_edge(row.pop("u"), row.pop("v"), **row)
        return graph

    def summary(self) -> Summary:
        """The answer in plain sentences, and the five best models under each criterion."""
        findings = self._outcome.findings
        sections: list[Section] = [f"The table has {counts_of(self.table).headline()}."]
        sections.append(
            " ".join(prose.scope(self._outcome.problem) + prose.harmless_limits(findings))
        )
        for found in findings.values():
            sections.append(trust.in_a_sentence(found))
            sections.append(prose.ranking_lines(found, 1 if found.withheld else 5))
        sections += edges.in_words(list(findings.values()))
        if not any(found.track.resamples for found in findings.values()):
            sections.append(trust.how_to_resample())
        if nominal := prose.better_nominal(self._found):
            sections.append(nominal)
        if self._scorer.coding.is_plain:
            sections += ordered_advice(counts_of(self.table))
        if difference := prose.difference(findings):
            sections.append(" ".join(difference))
        for interval in self._outcome.intervals.values():
            sections.append(str(interval))
            if (strata := interval.by_covariates()) is not None:
                sections.append(
                    strata.set_index(["variable", "level"]).map("{:,.0f}".format, "ignore")
                )
        if len(self._outcome.problem.data.unobservable) and not self._outcome.intervals:
            sections.append("For the population total and its interval, see population_interval().")
        return Summary("Model search", sections)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Result under {self.criterion} ({state}): best model {self.best}>"

    def _weighted_fits(self) -> Iterator[tuple[FittedModel, float]]:
        """What :func:`mosslike.simulate` draws from."""
        most = _SIMULATED_IF_COSTLY if self._scorer.costly else AVERAGED_MODELS
        return averaging.fits(self._scorer, self._weighted(most))

    def _weighted(self, models: int) -> Weighted:
        check_whole("models", models, 1)
        return self._found.averaged_models(models)


def outcome_of(result: ResultView) -> Outcome:
    """The value that a result wraps."""
    return result._outcome


def findings_of(result: ResultView) -> CriterionResult:
    """The part of it that belongs to the result's ``criterion``."""
    return result._found
