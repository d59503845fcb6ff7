"""Which variables are linked, in sentences that claim no more than the verdict allows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mosslike.errors import plural
from mosslike.report.text.trust import accuracy, edge_names
from mosslike.selection.sample.diagnostics import STUCK
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.score.prior import PROBABLE
from mosslike.selection.summary.findings import ABSENT, CriterionResult
from mosslike.selection.summary.links import (
    best_edges,
    by_stability,
    by_strength,
    gives_probabilities,
)
from mosslike.selection.summary.posterior import INEXACT, NO_EVIDENCE
from mosslike.selection.summary.verdict import ROUGH

_LEAST_GAP, _GAP_RISK, _MOST_GAPS = 0.01, 0.01, 6  # between two criteria's probabilities


def in_words(findings: Sequence[CriterionResult]) -> list[str]:
    """The first criterion's edges, and then only how the others depart from those."""
    first, *others = [found for found in findings if not found.withheld]
    texts = [_stability(found) for found in (first, *others) if found.leads_with_stability]
    texts += [_edges(first), *(_departures(found, first) for found in others)]
    texts += [
        _gaps(found, first) for found in others if all(map(gives_probabilities, (found, first)))
    ]
    if first.problem.settings.by is not None:
        texts.append(_differing(first))
    resampled = [f for f in (first, *others) if f.track.resamples and not f.leads_with_stability]
    return texts + list(map(_stable, resampled))


def _claimed(found: CriterionResult) -> pd.DataFrame:
    """The probable edges; or if there are no probabilities, the best model's."""
    if not gives_probabilities(found):
        return best_edges(found)
    edges = by_strength(found)
    return edges[(edges["probability"] >= PROBABLE) & (edges["status"] != NO_EVIDENCE)]


def _edges(found: CriterionResult) -> str:
    name, claimed = LABELS[found.criterion], _claimed(found)
    if not gives_probabilities(found):
        held = f"{plural(len(claimed), 'edge')}, the strongest first: {edge_names(found, claimed)}"
        text = (
            f"Under {name} this run gives no probabilities. The best model found has "
            f"{held if len(claimed) else 'no edge'}."
        )
        if len(stuck := found.edges[found.edges["status"] == STUCK]):
            text += f" Not settled, as chains are stuck: {edge_names(found, stuck)}."
        return text
    caveat = ""
    if found.verdict.grade == ROUGH:
        caveat = f" (each {accuracy(found)})"
    elif found.verdict.grade == INEXACT and found.problem.scorer.doubt:
        caveat = " (approximate)"
    elif found.verdict.grade == INEXACT:
        caveat = " (among the models that could be scored)"
    rest = by_strength(found).drop(claimed.index).query("status != @NO_EVIDENCE")
    open_ = rest[rest["probability"] > ABSENT].sort_values("probability", ascending=False)
    probable, uncertain = "none is probable.", "None is uncertain."
    if len(claimed):
        probable = f"{len(claimed)} probable, at {PROBABLE} or more: {edge_names(found, claimed)}."
    if len(open_):
        uncertain = f"Uncertain: {edge_names(found, open_, 8, values=True)}."
    unlikely = f"Unlikely, at {ABSENT} or less: {plural(len(rest) - len(open_), 'pair')}."
    return f"Edges under {name}{caveat}: {probable} {uncertain} {unlikely}"


def _departures(found: CriterionResult, first: CriterionResult) -> str:
    if gives_probabilities(found) != gives_probabilities(first):
        return _edges(found)
    own, usual = _claimed(found), _claimed(first)
    kind = "probable edges" if gives_probabilities(found) else "edges in its best model"
    changes = [
        f"{word} {edge_names(found, edges, 8)}"
        for word, edges in (
            ("with", own.drop(usual.index, errors="ignore")),
            ("without", usual.drop(own.index, errors="ignore")),
        )
        if len(edges)
    ]
    but = f", but {', and '.join(changes)}" if changes else ""
    return f"{LABELS[found.criterion]} has the same {kind}{but}."


def _differing(found: CriterionResult) -> str:
    by = found.problem.settings.by
    if not gives_probabilities(found):
        return f"So it cannot say how probable it is that a link differs by {by}."
    edges = by_strength(found).eval("probability = differs").query("differs > 0.5")
    named = edge_names(found, edges.sort_values("differs", ascending=False), values=True)
    return f"Links that more likely than not differ by {by}: {named or 'none'}."


def _gaps(found: CriterionResult, first: CriterionResult) -> str:
    """The edges whose probabilities differ, with allowance for the number that might by chance."""
    own, usual = found.pairs, first.pairs
    gaps = own["probability"] - usual["probability"]
    errors = np.hypot(own["mcse"].fillna(0), usual["mcse"].fillna(0))
    reach = -ndtri(_GAP_RISK / 2 / max((gaps.abs() > _LEAST_GAP).sum(), 1))
    apart = gaps[gaps.abs() > np.maximum(reach * errors, _LEAST_GAP)].sort_values(key=abs)[::-1]
    names = f"{LABELS[first.criterion]} and {LABELS[found.criterion]}"
    if apart.empty:
        return f"No edge's probability differs between {names} by more than Monte Carlo error."
    both = {k: f"{usual['probability'][k]:.2f}, {own['probability'][k]:.2f}" for k in apart.index}
    listed = [f"{edge_names(found, own.loc[[k]])} ({both[k]})" for k in apart.index[:_MOST_GAPS]]
    listed += [f"{len(apart) - _MOST_GAPS:,} more"] if len(apart) > _MOST_GAPS else []
    return f"These differ between {names} by more than Monte Carlo error: {', '.join(listed)}."


def _stability(found: CriterionResult) -> str:
    """All the edges by their stability, where the chains give nothing better."""
    shares = by_stability(found)
    stable = shares[shares["probability"] >= PROBABLE]
    rest = shares.drop(stable.index).sort_values("probability", ascending=False, kind="stable")
    open_ = rest[rest["probability"] > ABSENT]
    return (
        f"Stability under {LABELS[found.criterion]} is the share of {len(found.track.resamples):,} "
        "resamples that choose an edge, with a Monte Carlo error of at most "
        f"{shares['mcse'].max():.2f}. "
        f"Stable, at {PROBABLE} or more: {edge_names(found, stable) or 'none'}. "
        f"Less stable: {edge_names(found, open_, 8, values=True) or 'none'}. "
        f"Seldom chosen, at {ABSENT} or less: {plural(len(rest) - len(open_), 'pair')}."
    )


def _stable(found: CriterionResult) -> str:
    made, shares = len(found.track.resamples), by_stability(found)
    stable = shares[shares["probability"] >= PROBABLE]
    text = (
        f"Stable under {LABELS[found.criterion]}, in {PROBABLE:.0%} or more of "
        f"{plural(made, 'resample')}: {edge_names(found, stable) or 'none'}."
    )
    if len(weak := shares.loc[_claimed(found).index].drop(stable.index, errors="ignore")):
        kind = "Probable" if gives_probabilities(found) else "In the best model"
        text += f" {kind} but less stable: {edge_names(found, weak, values=True)}."
    if made < (found.problem.settings.resamples or 0):
        text += " The run ended before it had all the resamples asked for."
    return text
