"""The tables and figures of the study."""

from __future__ import annotations

from pathlib import Path

import common
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

MEASURES = [
    "true_model",
    "false_edges",
    "missed_edges",
    "brier",
    "hellinger",
    "zero_mass",
    "infinite_kl",
]
PLOTTED = {
    "true_model": "true model chosen",
    "false_edges": "false edges",
    "missed_edges": "missed edges",
    "hellinger": "Hellinger distance\nto the truth",
    "zero_mass": "true probability of\ncells fitted as zero",
}


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Each measure's mean, and its difference from BIC on the same tables, with their errors."""
    table = ["truth", "n", "number"]
    usual = rows[rows["criterion"] == "bic"].set_index(table)[MEASURES]
    gaps = rows[MEASURES] - usual.loc[pd.MultiIndex.from_frame(rows[table])].to_numpy()
    groups = rows.join(gaps.add_suffix("_minus_bic")).groupby(
        ["truth", "n", "criterion"], sort=False
    )
    summary = pd.DataFrame(
        {"replicates": groups.size(), "empty_share": groups["empty_share"].mean()}
    )
    for name in [measure + suffix for measure in MEASURES for suffix in ("", "_minus_bic")]:
        summary[name], summary[f"{name}_se"] = groups[name].mean(), groups[name].sem()
    return summary.round(5).reset_index()


def calibrate(rows: pd.DataFrame) -> pd.DataFrame:
    """How often edges are true, by their stated probability. Errors allow for shared tables."""
    edges = rows[["truth", "criterion"]].assign(
        stated=rows["probabilities"].str.split(), true=rows["present"].str.split()
    )
    edges = edges.explode(["stated", "true"]).astype({"stated": float, "true": float})
    edges["bin"] = np.minimum(edges["stated"] * 10 // 1, 9) / 10
    keys = ["truth", "criterion", "bin"]
    groups = edges.groupby(keys)
    frame = groups.agg(edges=("true", "size"), stated=("stated", "mean"), true=("true", "mean"))
    edges["residual"] = edges["true"] - groups["true"].transform("mean")
    by_table = edges.groupby([*keys, edges.index])["residual"].sum()
    frame["true_se"] = np.sqrt((by_table**2).groupby(keys).sum()) / frame["edges"]
    return frame.round(4).reset_index()


def draw_summary(summary: pd.DataFrame) -> Figure:
    """A panel for each truth and measure, with bars of two standard errors."""
    truths = summary.groupby("truth", sort=False)
    figure = Figure((15, 9), layout="constrained")
    grid = figure.subplots(len(PLOTTED), len(truths), sharex="col", squeeze=False)
    for column, (truth, frame) in zip(grid.T, truths, strict=True):
        column[0].set(title=truth, ylim=(-0.03, 1.03))
        for ax, measure in zip(column, PLOTTED, strict=True):
            for criterion, (label, colour) in common.SHOWN.items():
                own = frame[frame["criterion"] == criterion]
                marker = {"cbic": "^", "bic": "o"}.get(criterion, "s")
                ax.errorbar(
                    own["n"],
                    own[measure],
                    2 * own[f"{measure}_se"],
                    color=colour,
                    label=label,
                    marker=marker,
                    markersize=4,
                )
            ax.set_xscale("log")
            ax.tick_params(labelsize=8)
        column[-1].set_xlabel("cases")
    for ax, text in zip(grid[:, 0], PLOTTED.values(), strict=True):
        ax.set_ylabel(text)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
        fontsize=12,
    )
    return figure


def draw_calibration(calibration: pd.DataFrame, truths: list[str]) -> Figure:
    """Stated against observed frequency, for bins with at least 20 edges."""
    figure = Figure((12, 6.4), layout="constrained")
    grid = figure.subplots(2, 4, sharex=True, sharey=True)
    for ax, truth in zip(grid.flat, truths, strict=True):
        frame = calibration[(calibration["truth"] == truth) & (calibration["edges"] >= 20)]
        ax.plot([0, 1], [0, 1], color="0.8")
        for criterion, (label, colour) in common.SHOWN.items():
            own = frame[frame["criterion"] == criterion]
            ax.errorbar(
                own["stated"],
                own["true"],
                2 * own["true_se"],
                color=colour,
                label=label,
                marker=".",
            )
        ax.set(title=truth, ylim=(-0.03, 1.03))
    figure.supxlabel("stated inclusion probability")
    figure.supylabel("share of those edges that are true")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def write(rows: pd.DataFrame, folder: Path) -> None:
    """Write the tables and figures, given one row per replicate and criterion."""
    summary, calibration = summarise(rows), calibrate(rows)
    common.save(summary, folder / "summary.csv", show=False)
    common.save(calibration, folder / "calibration.csv", show=False)
    draw_summary(summary).savefig(folder / "study.png", dpi=100)
    draw_calibration(calibration, list(rows["truth"].unique())).savefig(
        folder / "calibration.png", dpi=90
    )
    print(summary[["truth", "n", "criterion", *MEASURES]].round(3).to_string(index=False))
