"""The strongest links' odds ratios, as a table and as sentences."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.names import short_names, spoken_names
from mosslike.data.table import Table, counts_of
from mosslike.errors import listing
from mosslike.fits.inference.limits import DOWN, FINITE, UNDETERMINED, UP
from mosslike.report.text.sentences import figure, row_of, setting
from mosslike.selection.summary.effects import Effect
from mosslike.selection.summary.widening import two_way_counts

_LIMITS = {UP: "infinite", DOWN: "zero", UNDETERMINED: "undetermined"}
_COLUMNS = ("status", "odds_ratio", "lower", "upper")


def all_ratios(table: Table, effects: Sequence[Effect]) -> pd.DataFrame:
    """Every odds ratio of some pairs, in columns that they share."""
    short, frames = short_names(table.names), []
    for effect in effects:
        ratios = effect.ratios
        u, v, *strata = ratios.columns[:-4]
        given = [f"{short[name]} = " + ratios[name].astype(str) for name in strata]
        columns = {
            "u": u,
            "u_level": ratios[u].astype(str),
            "v": v,
            "v_level": ratios[v].astype(str),
            "stratum": list(map(", ".join, zip(*given, strict=True))) or "",
            **{name: ratios.iloc[:, k - 4] for k, name in enumerate(_COLUMNS)},
            "u_baseline": str(table.levels[u][effect.baselines[0]]),
            "v_baseline": str(table.levels[v][effect.baselines[1]]),
            "headline": ratios.index == effect.headline,
        }
        frames.append(pd.DataFrame(columns).join(effect.firth))
    return pd.concat(frames, ignore_index=True)


def headlines(table: Table, effects: Sequence[Effect]) -> pd.DataFrame:
    """A row for each pair, in words."""
    spoken, rows = spoken_names(table), []
    for effect in effects:
        (u, v, *strata), (row, ratio) = effect.ratios.columns[:-4], _headline(effect)
        first, second = _baselines(table, effect)
        compared = f"{row[0]} against {first}; {row[1]} against {second}"
        if strata:
            compared += f"; where {setting(table, strata, row[2:])}"
        if ratio[0] == FINITE:
            shown = f"{figure(ratio[1])} ({_limits(*ratio[2:])})"
        else:
            shown = "; ".join(filter(None, [_LIMITS[ratio[0]], _firth(effect)]))
        rows.append((f"{spoken[u]} – {spoken[v]}", shown, effect.strength, compared))
    kind = "rate ratio" if counts_of(table).exposure else "odds ratio"
    return pd.DataFrame(rows, columns=["link", f"{kind} (95% interval)", "strength", "levels"])


def in_a_sentence(table: Table, effect: Effect) -> str:
    """A pair's headline ratio, after its strength and main pattern if it has many levels."""
    ratios, spoken = effect.ratios, spoken_names(table)
    (u, v, *strata), (row, (status, ratio, lower, upper)) = ratios.columns[:-4], _headline(effect)
    first, second = _baselines(table, effect)
    outcome, given = f"{spoken[v]} = {row[1]}", f"{spoken[u]} = {row[0]}"
    what = f"the odds of {outcome} rather than {second} are"
    if counts_of(table).exposure:
        what = f"the rate ratio of {outcome} to {second} is"
    if status == FINITE:
        text = (
            f"{what} {figure(ratio)} times as high for {given} as for {first} "
            f"(95% interval {_limits(lower, upper)})."
        )
    else:
        text = (
            f"for {outcome} against {second}, and {given} against {first}, empty cells make "
            f"the ratio {'; '.join(filter(None, [_LIMITS[status], _firth(effect)]))}."
        )
    if strata:
        text = f"where {setting(table, strata, row[2:])}, {text}"
    alike = ((ratios[u] == row[0]) & (ratios[v] == row[1])).to_numpy()
    if len(known := ratios.iloc[alike, -3].dropna()) > 1:
        text += (
            f" This ratio varies with {listing([spoken[name] for name in strata])}, "
            f"from {figure(known.min())} to {figure(known.max())}."
        )
    if effect.is_step:
        text += " It is the same for each such step."
    if status != FINITE or not (alike.all() or effect.is_step):
        text += _main_pattern(table, u, v)
    strength = (
        "" if alike.all() or np.isnan(effect.strength) else f" (strength {effect.strength:.2f})"
    )
    return f"{spoken[u]} and {spoken[v]}{strength}: {text}"


def _headline(effect: Effect) -> tuple[list[object], list[Any]]:
    """The levels of the headline's row, and its status, ratio and limits."""
    row = row_of(effect.ratios, effect.headline, len(effect.ratios.columns))
    return row[:-4], row[-4:]


def _baselines(table: Table, effect: Effect) -> list[object]:
    return [table.levels[w][k] for w, k in zip(effect.ratios, effect.baselines, strict=False)]


def _limits(lower: float, upper: float) -> str:
    return f"{figure(lower)} to {figure(upper)}"


def _firth(effect: Effect) -> str:
    ratio, lower, upper = effect.firth.iloc[effect.headline]
    return (
        "" if np.isnan(ratio) else f"Firth's estimate is {figure(ratio)} ({_limits(lower, upper)})"
    )


def _main_pattern(table: Table, u: str, v: str) -> str:
    """The pairing of levels that most exceeds independence, in percentages."""
    if counts_of(table).exposure:
        return ""
    counts = two_way_counts(counts_of(table.margin([u, v])), 0, 1)
    rows, columns, n = counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    i, j = np.unravel_index((counts * n - np.outer(rows, columns)).argmax(), counts.shape)
    if not 0 < rows[i] < n:
        return ""
    return (
        f" In the whole table, {counts[i, j] / rows[i]:.1%} of the cases with "
        f"{setting(table, [u], [table.levels[u][i]])} have "
        f"{setting(table, [v], [table.levels[v][j]])}, against "
        f"{(columns[j] - counts[i, j]) / (n - rows[i]):.1%} of the others."
    )
