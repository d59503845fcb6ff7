"""The result of a search."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mosslike.cells.lookup import Cell
from mosslike.errors import OptionError, StorageError, check_whole, listing
from mosslike.inference import mu
from mosslike.inference.cells import as_codes, can_list_cells
from mosslike.inference.text import Section, Summary
from mosslike.model import Model
from mosslike.runtime.arrays import Floats
from mosslike.runtime.threads import one_thread
from mosslike.sampling.problem import Job, Problem
from mosslike.searching.folder import Folder
from mosslike.searching.state import Run, Weighted
from mosslike.summary import averaging, prose, ranking
from mosslike.summary.findings import AVERAGED_MODELS, CriterionResult

if TYPE_CHECKING:
    import networkx


class Result:
    """Rankings and inclusion probabilities under one or more criteria.

    Attributes describe ``criterion``, the first that was searched; ``result["cbic"]`` is the same
    result seen under another of ``criteria``.
    """

    def __init__(self, run: Run) -> None:
        self._run, self.table, self.seed = run, run.table, run.settings.seed
        self._problem = Problem(Job(run.table, run.settings))
        self._findings = {
            name: CriterionResult(self._problem, track)
            for name, track in run.tracks.items()
            if track.leaders
        }
        if not self._findings:
            raise StorageError("the run has not scored a model yet; resume it")
        self.criteria = tuple(self._findings)
        self.criterion = self.criteria[0]

    def __getitem__(self, criterion: str) -> Result:
        if criterion not in self.criteria:
            raise OptionError(f"this result has {listing(self.criteria)}, not {criterion!r}")
        view = copy.copy(self)
        view.criterion = criterion
        return view

    def __copy__(self) -> Result:
        view = object.__new__(Result)
        vars(view).update(vars(self))
        return view

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._run,), {"criterion": self.criterion}

    @property
    def _found(self) -> CriterionResult:
        return self._findings[self.criterion]

    @property
    def models(self) -> pd.DataFrame:
        """The best models, best first. ``ties`` counts the equivalent models folded into each."""
        return self._found.models.copy()

    @property
    def edges(self) -> pd.DataFrame:
        """One row per pair: ``u, v, probability, mcse, ess, r_hat, status, free``."""
        return self._found.edges.copy()

    @property
    def terms(self) -> pd.DataFrame:
        """One row per interaction, with its ``order`` and the diagnostics of :attr:`edges`."""
        return self._found.posterior.term_frame.copy()

    @property
    def best(self) -> Model:
        """The best model found."""
        return Model._of(self._found.ranked[0].model, self.table.names)

    @property
    def median_model(self) -> Model:
        """The model whose terms are those with a probability above one half."""
        return Model._of(self._found.median, self.table.names)

    def tied(self, row: int = 0) -> list[Model]:
        """The equivalent models that were folded into a row of :attr:`models`."""
        return [Model._of(model, self.table.names) for model in self._found.ranked[row].tied]

    @property
    def comparison(self) -> pd.DataFrame:
        """Each criterion's top ten, with their ranks under all, and their terms against BIC's."""
        with one_thread():
            rankings = {name: found.ranked for name, found in self._findings.items()}
            return ranking.compare(self._problem, rankings, self._run.tracks)

    @property
    def converged(self) -> bool:
        """Whether the probabilities are exact, or meet the targets for MCSE and R-hat."""
        return self._found.converged

    @property
    def stop_reason(self) -> str:
        """``target``, ``steps``, ``time``, ``interrupt``, ``enumerated`` or ``explored`` (MOSS)."""
        return self._found.stop

    @property
    def warnings(self) -> list[str]:
        """What needs care, under any of the criteria."""
        return [text for found in self._findings.values() for text in prose.cautions(found)]

    def fitted(self, models: int = AVERAGED_MODELS) -> pd.DataFrame:
        """Each cell's ``count`` and ``fitted`` count, averaged over at most so many ``models``.

        A table too wide to list gives its observed cells only.
        """
        table = self.table
        cells = table._all_cells() if can_list_cells(table) else table._tally.cells
        means = np.exp(averaging.log_means(table, self._weighted(models), cells))
        return table._frame(cells, count=mu.observed_counts(table, cells), fitted=means)

    def log_probability(
        self, cases: pd.DataFrame | Iterable[Cell], models: int = AVERAGED_MODELS
    ) -> Floats:
        """The log of each new case's averaged probability: −∞ if it is off every model's face."""
        logs = averaging.log_means(self.table, self._weighted(models), as_codes(self.table, cases))
        return logs - math.log(self.table.n)

    def population(
        self, level: float = 0.95, models: int = AVERAGED_MODELS
    ) -> averaging.PopulationSpread:
        """The spread across models of the total that includes unobservable cells."""
        return averaging.population(self.table, self._weighted(models), level)

    def to_arviz(self) -> Any:
        """The draws of ``edge``, ``term``, ``log_weight`` and ``edge_count``, for ArviZ."""
        return self._found.posterior.to_arviz()

    def to_networkx(self, threshold: float = 0.0) -> networkx.Graph:
        """The graph of the edges whose probability, kept as ``weight``, is above a threshold."""
        import networkx

        graph = networkx.Graph(criterion=self.criterion, converged=self.converged)
        graph.add_nodes_from((name, {"label": text}) for name, text in self.table.labels.items())
        for row in self._found.edges.itertuples():
            if row.probability > threshold:
                chance, free = float(row.probability), bool(row.free)
                graph.add_edge(
                    row.u, row.v, weight=chance, probability=chance, status=row.status, free=free
                )
        return graph

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write the tables, figures and report, and the state that ``load`` and ``resume`` read."""
        place = Folder(folder)
        place.claim(force)
        place.checkpoint(self._run, now=True)
        self._write(place)

    def summary(self) -> Summary:
        """The answer in plain sentences, and the five best models under each criterion."""
        findings = self._findings
        sections: list[Section] = [f"The table has {self.table._headline()}."]
        sections.append(" ".join(prose.scope(self._problem)))
        for found in findings.values():
            lines = [
                f"{k + 1}  {entry.value:.2f}  d {entry.score.dimension}  "
                f"d_F {entry.score.face_dimension}  {prose.spell(self._problem, entry.model)}"
                for k, entry in enumerate(found.ranked[:5])
            ]
            sections += [prose.convergence(found), lines, prose.certainty(found)]
        if difference := prose.difference(findings):
            sections.append(" ".join(difference))
        return Summary("Model search", sections + prose.populations(findings))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Result under {self.criterion} ({state}): best model {self.best}>"

    def _weighted(self, models: int) -> Weighted:
        check_whole("models", models, 1)
        return self._found.posterior.weighted_models(models)

    def _write(self, folder: Folder) -> None:
        from mosslike.report.files import write_results

        with folder.staging() as stage:
            write_results(self, stage)
