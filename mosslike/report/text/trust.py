"""A verdict in sentences: how accurate the frequencies are, and what to do."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from mosslike.data.names import spoken_names
from mosslike.errors import listing, on_command_line, option, plural
from mosslike.selection.posterior import limits
from mosslike.selection.run import state
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.findings import CriterionResult
from mosslike.selection.summary.posterior import EXACT, INEXACT, LIST_ONLY
from mosslike.selection.summary.verdict import CONVERGED, ROUGH, UNMIXED

_FARTHEST_FORECAST = 20  # in lengths of the run
_STOPS = {
    state.TARGET: "stopped when its chains agreed",
    state.STEPS: "stopped at the step limit",
    state.TIME: "stopped at the time limit",
    state.INTERRUPT: "was interrupted",
    state.WITHHELD: "was stopped early",
    state.EXPLORED: "ran until its list was explored",
}


def edge_names(
    found: CriterionResult, edges: pd.DataFrame, most: int = 12, values: bool = False
) -> str:
    """Edges as ``u–v``, with or without their probabilities."""
    short = spoken_names(found.problem.table)
    rows = zip(edges["u"].map(short), edges["v"].map(short), edges["probability"], strict=True)
    dash = " – " if any("-" in name for name in short.values()) else "–"
    return listing([f"{u}{dash}{v}" + (f" ({p:.2f})" if values else "") for u, v, p in rows], most)


def how_to_resample() -> str:
    """Advice for a run that has no resamples."""
    how = "mosslike resume DIR --resamples 100" if on_command_line.get() else "result.stability()"
    return f"A probable edge may still fail to replicate. To see which are stable: {how}."


def accuracy(found: CriterionResult) -> str:
    """How close the frequencies are to the probabilities."""
    text = f"to within about ±{found.verdict.stated_error:.2f}{found.problem.scorer.qualifier}"
    if found.posterior.exclusions_matter:
        text += ", among the models that could be scored"
    return text


def in_a_sentence(found: CriterionResult) -> str:
    """The verdict alone. The warnings and the report give its grounds."""
    if not found.leads_with_stability:
        return _verdict(found)
    made = len(found.track.resamples)
    return f"{_verdict(found)} The edges are given by their stability in {made:,} resamples."


def _verdict(found: CriterionResult) -> str:
    name, grade = LABELS[found.criterion], found.verdict.grade
    if grade == CONVERGED:
        return f"{name}: the search converged, so its probabilities hold {accuracy(found)}."
    if grade not in (ROUGH, UNMIXED):
        return convergence(found)
    ran = f"{name}: the search {_STOPS[found.stop]}, and has not converged"
    if grade == ROUGH:
        return f"{ran}, but its frequencies can be used {accuracy(found)}."
    return f"{ran}, so do not use its frequencies as probabilities."


def warnings_in_brief(findings: Sequence[CriterionResult]) -> list[str]:
    """The verdicts that fall short. One that several criteria share is given once."""
    sharing: dict[str, list[str]] = {}
    for found in (found for found in findings if not found.converged):
        name = LABELS[found.criterion]
        sharing.setdefault(in_a_sentence(found).removeprefix(name), []).append(name)
    return [" and ".join(names) + text for text, names in sharing.items()]


def convergence(found: CriterionResult) -> str:
    """How the search ran, why it stopped, and whether its frequencies can be trusted."""
    name, track, settings = LABELS[found.criterion], found.track, found.problem.settings
    verdict, scored = found.verdict, len(found.posterior.draws)
    if found.withheld:
        return (
            f"{name} is withheld, since {found.withheld}. Use BIC here; "
            f"{option('criterion', found.criterion)} gives {name}'s frequencies all the same."
        )
    if verdict.grade == EXACT:
        which = "every model" if scored == len(track.listed) else "every model that can matter"
        exact = f"exact{found.problem.scorer.qualifier}"
        return f"{name}: {which} was scored ({scored:,}), so the results are {exact}."
    if verdict.grade == INEXACT and found.posterior.rounding_matters:
        return (
            f"{name}: the models were enumerated, but the counts are so large that rounding error "
            "may matter. So the results are not exact."
        )
    if verdict.grade == INEXACT and found.problem.scorer.doubt:
        return f"{name}: every model was scored, but on a filled-in table, so not exactly."
    if verdict.grade == INEXACT:
        return (
            f"{name}: {plural(scored, 'model')} of the space could be scored, but not the rest, "
            "which may matter. So the results are not exact."
        )
    if verdict.grade == LIST_ONLY:
        who = {"moss": "MOSS", "exact": "the enumeration"}.get(track.method, "the search")
        early = " before its chains began to sample" if track.sampled else ""
        return (
            f"{name}: {who} {_STOPS[found.stop]}{early}. The frequencies cover only its list of "
            f"{plural(scored, 'model')}, and are not posterior probabilities."
        )
    length = f"{track.steps:,} steps of {settings.chains} chains"
    ran = f"{name}: the run {_STOPS[found.stop]} after {length}"
    if verdict.grade == CONVERGED:
        targets = f"MCSE ≤ {settings.mcse:g} and R-hat ≤ {settings.r_hat:g}"
        if rounds := len(found.posterior.check.supporters):
            targets += f", and {rounds} rounds of annealing from nothing ended among the draws"
        return f"{ran}. It converged: every edge has {targets}."
    text = f"{ran}. It has not converged: {'; '.join(verdict.failures)}."
    if verdict.grade == UNMIXED:
        return (
            f"{text} The chains have not been shown to mix, so do not use their frequencies as "
            "probabilities."
        )
    text += f" The frequencies can be used {accuracy(found)}"
    if len(missed := found.unconverged):
        return f"{text}; all meet the targets but those of {edge_names(found, missed, 8)}."
    return f"{text}."


def next_step(found: CriterionResult) -> str:
    """What to do about a run that has not converged."""
    verdict = found.verdict
    resume = "mosslike resume" if on_command_line.get() else "mosslike.resume"
    if verdict.grade == ROUGH and verdict.shortfall > 1:
        return (
            f"A run about {math.ceil(verdict.shortfall):,} times as long should meet the targets; "
            f"a saved one can be lengthened with {resume}."
        )
    if verdict.grade == UNMIXED and not found.posterior.rounding_matters:
        caution = "The scores in the ranking are right, but better models may exist."
        return f"{caution} {_cure(found, resume)}"
    stopped = found.stop in (state.TIME, state.INTERRUPT)
    return f"A saved run can go on with {resume}." if stopped else ""


def _cure(found: CriterionResult, resume: str) -> str:
    """What would give probabilities, going by how far the chains are from mixing."""
    times = max(2 * found.verdict.shortfall, 2)
    if times <= _FARTHEST_FORECAST:
        return (
            f"A run about {math.ceil(times)} times as long may give rough probabilities; a saved "
            f"one can be lengthened with {resume}."
        )
    return (
        f"The chains are far from mixing, so a longer run with {resume} is unlikely to give "
        f"probabilities. Search fewer variables, or merge rare levels."
    )


def exclusions(found: CriterionResult) -> str | None:
    """What kept models out of the search, how often, and whether that may matter."""
    excluded = found.track.exclusions
    if not excluded.causes:
        return None
    noun = "model" if found.track.method == "exact" else "proposal"
    counts = [f"{count:,} because of {cause}" for cause, count in excluded.causes.most_common()]
    text = (
        f"{LABELS[found.criterion]}: of {plural(excluded.scored, noun)}, the search had to reject "
        f"{', and '.join(counts)}."
    )
    if not found.posterior.exclusions_matter:
        return f"{text} Those are too poor or too few to matter."
    if set(excluded.causes) == {limits.FAILED}:
        return f"{text} Counts that span many orders of magnitude can cause that."
    return (
        f"{text} They may matter, so the results hold only for the other models; "
        f"{option('max_order')} sets a limit of your own."
    )
