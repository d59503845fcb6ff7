"""What a fit shows, in sentences for a paper."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosslike.data.names import spoken_names
from mosslike.data.table import Table
from mosslike.errors import listing, plural
from mosslike.faces.cells import can_list_cells
from mosslike.fits.inference.fit import Fit
from mosslike.selection.summary.misfit import margin_residuals

_SIGNIFICANT = 0.05


def sentence(text: str) -> str:
    """A note, with a capital and a full stop."""
    return text[0].upper() + text[1:].rstrip(".") + "."


def figure(value: float) -> str:
    """Three significant digits, or a whole number if that has more."""
    if value in (0, np.inf):
        return "∞" if value else "0"
    if value >= 1e9 or 0 < value < 1e-4:
        return f"{value:.1e}"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def p_value(p: float) -> str:
    """A p-value as journals print one."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def goodness(fit: Fit, independence: Fit, simulated: tuple[float, int] | None = None) -> str:
    """Whether a model fits. ``simulated`` is a p-value for X², with its number of replicates."""
    if not fit.df:
        return "The model reproduces every count, so its fit cannot be tested."
    gain, room = fit.loglik - independence.loglik, independence.deviance / 2
    share = ""
    if gain > 1e-6 and room > 0:  # rounded down, so that only a perfect fit reads as 100%
        share = (
            f" It accounts for {gain / room // 0.001 / 10:.1f}% of the deviance of independence."
        )
    if not can_list_cells(fit.table):
        return f"The table has too many cells for an overall test of the model's fit.{share}"
    test = fit.goodness_of_fit
    if np.isnan(test.deviance):
        return f"The model's fit was not tested: {test.warning}."
    statistic = f"G² = {test.deviance:,.1f} on {test.df:,} df"
    p, how = test.deviance_p_value, ""
    if p is None and simulated is not None:
        statistic = f"X² = {test.pearson:,.1f} on {test.df:,} df"
        p, how = simulated[0], f", from {simulated[1]:,} simulated tables as counts are small"
    if p is None:
        return f"The model's fit was not tested ({statistic}): {test.warning}.{share}"
    verdict = "is consistent with the table" if p > _SIGNIFICANT else "does not fit the table fully"
    return f"The model {verdict} ({statistic}, {p_value(p)}{how}).{share}"


def cell_misfit(table: Table, cells: pd.DataFrame, most: int) -> str:
    """The largest adjusted residuals in a fit's frame."""
    from scipy.special import ndtri

    counts, means, residuals = (
        cells.iloc[:, k].to_numpy(float) for k in (len(table.names), len(table.names) + 1, -1)
    )
    judged = np.flatnonzero(np.isfinite(residuals) & (means >= 1))
    if not len(judged):
        return "No cell has a fitted count large enough for its residual to be judged."
    judged = judged[np.argsort(-np.abs(residuals[judged]), stable=True)]
    odd = judged[np.abs(residuals[judged]) > -ndtri(_SIGNIFICANT / 2 / len(judged))]
    worst = "; ".join(
        f"{setting(table, table.names, row_of(cells, k, len(table.names)))} "
        f"has {counts[k]:,.6g} against {figure(means[k])} fitted "
        f"(adjusted residual {_signed(residuals[k])})"
        for k in judged[: min(max(len(odd), 1), most)]
    )
    among = f"Of the {plural(len(judged), 'cell')} whose residuals can be judged"
    if not len(odd):
        return f"{among}, none is further off than chance would allow. The furthest: {worst}."
    verb = "is" if len(odd) == 1 else "are"
    return f"{among}, {len(odd):,} {verb} further off than chance would allow. The worst: {worst}."


def margin_misfit(fit: Fit, pairs: Sequence[tuple[int, int]]) -> str:
    """The worst cell of each of some two-way margins."""
    table, parts = fit.table, []
    for pair in pairs:
        counts, residuals = margin_residuals(fit, pair)
        cell = np.unravel_index(np.nanargmax(np.abs(residuals)), counts.shape)
        names = [table.names[v] for v in pair]
        levels = [table.levels[name][k] for name, k in zip(names, cell, strict=True)]
        parts.append(
            f"{setting(table, names, levels)} has {plural(counts[cell], 'case')}, "
            f"{'more' if residuals[cell] > 0 else 'fewer'} than fitted "
            f"(Pearson residual {_signed(residuals[cell])})"
        )
    return f"Among the pairs that the model does not link, it misses most here: {'; '.join(parts)}."


def row_of(frame: pd.DataFrame, k: int, columns: int) -> list[object]:
    """A row's first values. ``iloc`` would give them one type, and so turn a level 2 into 2.0."""
    return [frame.iat[k, column] for column in range(columns)]


def rate_ratios(fit: Fit) -> list[str]:
    """The effect on the rate of each variable that interacts with no other."""
    frame, short, found = fit.coefficients(), spoken_names(fit.table), []
    for (name,) in (term for term in fit.model.generators if len(term) == 1):
        first, *rest = fit.table.levels[name]
        rows = np.exp(frame.reindex([f"{name}[{x}]" for x in rest])[["estimate", "lower", "upper"]])
        parts = [
            f"{figure(ratio)} for {level} (95% interval {figure(lower)} to {figure(upper)})"
            for level, (ratio, lower, upper) in zip(rest, rows.to_numpy(), strict=True)
            if np.isfinite(lower)
        ]
        if parts:
            found.append(f"{short[name]}: against {first}, the rate ratio is {listing(parts, 8)}.")
    return found


def term_tests(tests: pd.DataFrame) -> str:
    """The gist of a frame from ``Fit.drop1``."""
    if tests.empty:
        return "The model has no interaction to test: it makes all the variables independent."
    p = tests["p_value"]
    text = (
        "Each of the model's highest terms was tested by dropping it: "
        f"the fit worsens at the 5% level for {(p <= _SIGNIFICANT).sum():,} of {len(tests):,}."
    )
    return text + (f" {p.isna().sum():,} could not be tested." if p.isna().any() else "")


def setting(table: Table, names: Sequence[str], levels: Sequence[object]) -> str:
    """Some variables at some levels, in words."""
    short = spoken_names(table)
    return ", ".join(f"{short[name]} = {x}" for name, x in zip(names, levels, strict=True))


def _signed(value: float) -> str:
    return f"{value:+.1f}".replace("-", "−")
