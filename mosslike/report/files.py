"""Write a result's tables, draws, figures, report and record."""

from __future__ import annotations

import json
from pathlib import Path

from mosslike.io.spreadsheet import write_csv
from mosslike.report.netcdf import to_netcdf
from mosslike.report.page import draw_figures, render_report
from mosslike.report.record import record
from mosslike.scoring.criteria import LABELS
from mosslike.searching import storage
from mosslike.searching.folder import FINISHED, Folder
from mosslike.summary.result import ResultView, outcome_of

# What a run writes, and so may remove when it is outdated. Nothing else in the folder is touched.
_OWNED = (
    "comparison.csv",
    *(f"{figure}.png" for figure in ("heatmaps", "ranks")),
    *(
        f"{criterion}/{name}"
        for criterion in LABELS
        for name in (
            "models.csv", "edges.csv", "terms.csv", "population.csv", "posterior.nc",
            "graph.graphml", "graph.png", "trace.png",
        )
    ),
)  # fmt: skip


def write_results(result: ResultView, folder: Folder) -> None:
    """Replace the results in a run's folder."""
    with folder.staging(_OWNED) as stage:
        _fill(result, stage)


def _fill(result: ResultView, folder: Path) -> None:
    import networkx

    for name, found in outcome_of(result).findings.items():
        (place := folder / name).mkdir()
        write_csv(found.models, place / "models.csv")
        write_csv(found.edges, place / "edges.csv", 6)
        write_csv(found.posterior.term_frame, place / "terms.csv", 6)
        if found.population is not None:
            write_csv(found.population.models, place / "population.csv", 8)
        # HDF5 can crash on a full disk, so the file is made in memory.
        (place / "posterior.nc").write_bytes(to_netcdf(found.posterior.to_arviz().posterior))
        networkx.write_graphml_xml(result[name].to_networkx(0.01), place / "graph.graphml")
    comparison = result.comparison
    write_csv(comparison, folder / "comparison.csv")
    figures = draw_figures(result)
    for name, image in figures.items():
        (folder / f"{name}.png").write_bytes(image)
    (folder / "report.html").write_text(render_report(result, comparison, figures), "utf-8")
    (folder / "run.json").write_text(json.dumps(record(result), indent=2) + "\n", "utf-8")
    storage.write(outcome_of(result).run, folder / FINISHED)
