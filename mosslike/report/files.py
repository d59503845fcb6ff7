"""Write a result's tables, draws, figures, report and record."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from mosslike.data.formats.spreadsheet import write_csv
from mosslike.report.analysis import FINDING_SECONDS, Analysis
from mosslike.report.figures import draw_figures, draw_findings
from mosslike.report.graphml import to_graphml
from mosslike.report.netcdf import to_netcdf
from mosslike.report.page import render_report
from mosslike.report.record import record
from mosslike.report.text.effects import all_ratios
from mosslike.runtime.cache import prepare_matplotlib
from mosslike.runtime.forks import aside
from mosslike.selection.population.interval import PopulationInterval
from mosslike.selection.run import storage
from mosslike.selection.run.folder import FINISHED, Folder
from mosslike.selection.run.ownership import RECORD, checksums
from mosslike.selection.run.state import WITHHELD
from mosslike.selection.summary.result import ResultView, outcome_of
from mosslike.selection.summary.stability import stability_frame

_LISTED_PAIRS = 20_000  # past this, about 200 variables, pairs that no model links are left out
_FROM_FREQUENCIES = ["probability", "mcse", "ess", "r_hat", "differs"]
_INTERVAL_COLUMNS = (
    "estimate", "lower", "upper", "level", "observed", "replicates", "infinite", "undetermined",
    "seed",
)  # fmt: skip


def write_results(
    result: ResultView,
    folder: Folder,
    intervals: Mapping[str, PopulationInterval] | None = None,
    seconds_each: float = FINDING_SECONDS,
) -> None:
    """Replace the results in a run's folder.

    The search's tables and figures are always written. The costly findings then have so many
    seconds each, within any deadline. ``intervals`` holds any population intervals already made.
    """
    prepare_matplotlib()  # here, since a fork would leave a temporary folder behind
    with folder.staging() as stage, aside(partial(draw_figures, result)) as drawn:
        _write_search(result, stage)
        analysis = Analysis(result, intervals or {}, seconds_each)
        _write_analysis(analysis, stage)
        figures = draw_findings(analysis.models) | drawn()
        for name, content in figures.items():
            (stage / name).write_bytes(content)
        (stage / "report.html").write_text(render_report(result, analysis, figures), "utf-8")
        described = record(result) | {"files": checksums(stage)}
        (stage / RECORD).write_text(json.dumps(described, indent=2) + "\n", "utf-8")
        storage.write(outcome_of(result).run, stage / FINISHED)


def _write_search(result: ResultView, folder: Path) -> None:
    for name, found in outcome_of(result).findings.items():
        (place := folder / name).mkdir()
        edges, terms = result[name].edges, found.posterior.term_frame
        if len(edges) > _LISTED_PAIRS:
            edges = edges[edges.filter(["probability", "stability"]).any(axis=1)]
        if found.withheld:
            write_csv(found.models.assign(withheld=found.withheld), place / "models.csv")
            for frame, file in ((edges, "edges.csv"), (terms, "terms.csv")):
                blanks = dict.fromkeys(frame.columns.intersection(_FROM_FREQUENCIES), math.nan)
                frame = frame.assign(**blanks, status=WITHHELD, withheld=found.withheld)
                write_csv(frame, place / file)
            continue
        write_csv(found.models, place / "models.csv")
        write_csv(edges, place / "edges.csv", 6)
        if found.track.resamples:
            shares = found.of_interest(stability_frame(found.posterior, found.track.resamples))
            write_csv(
                shares[shares["stability"] > 0] if len(shares) > _LISTED_PAIRS else shares,
                place / "stability.csv",
                6,
            )
        write_csv(terms, place / "terms.csv", 6)
        # HDF5 can crash on a full disk, so the file is made in memory.
        (place / "posterior.nc").write_bytes(to_netcdf(found.posterior))
        (place / "graph.graphml").write_bytes(to_graphml(result[name]))
    write_csv(result.comparison, folder / "comparison.csv")


def _write_analysis(analysis: Analysis, folder: Path) -> None:
    for model in analysis.models:
        for place in (folder / name for name in model.criteria):
            if model.term_tests is not None:
                write_csv(model.term_tests, place / "term_tests.csv", 8)
            if model.effects:
                write_csv(all_ratios(model.table, model.effects), place / "odds_ratios.csv", 6)
            if model.differences is not None:
                write_csv(model.differences, place / "differences.csv", 6)
    for name, totals in analysis.totals.items():
        write_csv(totals, folder / name / "population.csv", 8)
    for name, interval in analysis.intervals.items():
        row = {column: getattr(interval, column) for column in _INTERVAL_COLUMNS}
        write_csv(pd.DataFrame([row]), folder / name / "interval.csv", 8)
        if (strata := interval.by_covariates()) is not None:
            write_csv(strata, folder / name / "strata.csv", 8)
