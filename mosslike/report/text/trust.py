"""A verdict in sentences: how accurate the frequencies are, which can be used, and what to do."""

from __future__ import annotations

import math

import pandas as pd

from mosslike.data.names import short_names
from mosslike.errors import listing, on_command_line, option, plural
from mosslike.selection.posterior import limits
from mosslike.selection.run import state
from mosslike.selection.sample import diagnostics
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.findings import ABSENT, PROBABLE, CriterionResult
from mosslike.selection.summary.posterior import EXACT, INEXACT, LIST_ONLY, NO_EVIDENCE
from mosslike.selection.summary.stability import stability_frame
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
    found: CriterionResult, edges: pd.DataFrame, most: int = 16, values: bool = False
) -> str:
    """Edges as ``u–v``, with or without their probabilities."""
    short = short_names(found.problem.table.names)
    rows = zip(edges["u"].map(short), edges["v"].map(short), edges["probability"], strict=True)
    return listing([f"{u}–{v}" + (f" ({p:.2f})" if values else "") for u, v, p in rows], most)


def certainty(found: CriterionResult) -> str:
    """Which edges are probable and which are not, as far as the run has shown."""
    frame, grade, name = found.posterior.edge_frame, found.verdict.grade, LABELS[found.criterion]
    if found.withheld:
        return f"Edges under {name}: withheld."
    frame = found.of_interest(frame[frame["status"] != NO_EVIDENCE])
    stuck = frame["status"] == diagnostics.STUCK
    edges = frame[~stuck & (frame["probability"] > ABSENT)]
    edges = edges.sort_values("probability", ascending=False, kind="stable")
    usual, open_ = edges[edges["probability"] >= PROBABLE], edges[edges["probability"] < PROBABLE]
    rest = plural(len(frame) - len(edges) - int(stuck.sum()), "pair")
    if grade in (UNMIXED, LIST_ONLY):
        who = "the chains" if grade == UNMIXED else "the best models found"
        parts = [f"Edges under {name}, for which this run gives no probabilities."]
        if len(usual):
            parts.append(f"Nearly always in {who}: {edge_names(found, usual)}.")
        if len(open_):
            parts.append(f"Sometimes in {who}: {edge_names(found, open_)}.")
        if stuck.any():
            parts.append(f"Not settled, as chains are stuck: {edge_names(found, frame[stuck])}.")
        return " ".join([*parts, f"Seldom or never in {who}: {rest}."])
    caveat = {
        ROUGH: f" (each {_accuracy(found)})",
        INEXACT: " (approximate)"
        if found.problem.scorer.doubt
        else " (among the models that could be scored)",
    }
    parts = [
        f"Edges under {name}{caveat.get(grade, '')}:",
        "none is probable.",
        "None is uncertain.",
    ]
    if len(usual):
        parts[1] = f"{len(usual)} probable, at {PROBABLE} or more: {edge_names(found, usual)}."
    if len(open_):
        parts[2] = f"Uncertain: {edge_names(found, open_, values=True)}."
    return " ".join([*parts, f"Unlikely, at {ABSENT} or less: {rest}."])


def replication(found: CriterionResult) -> list[str]:
    """Which links differ between groups, and which edges the resamples keep."""
    texts: list[str] = []
    by, models = found.problem.settings.by, found.track.resamples
    if found.withheld:
        return texts
    if by is not None and found.verdict.grade in (UNMIXED, LIST_ONLY):
        texts.append(f"So it cannot say which links differ by {by}.")
    elif by is not None:
        edges = found.of_interest(found.edges).eval("probability = differs").query("differs > 0.5")
        named = edge_names(found, edges.sort_values("differs", ascending=False), values=True)
        texts.append(f"Links that more likely than not differ by {by}: {named or 'none'}.")
    if models:
        frame = stability_frame(found).sort_values("stability", ascending=False, kind="stable")
        shown = frame.assign(probability=frame["stability"])
        stable = shown[frame["stability"] >= PROBABLE]
        text = (
            f"Stable under {LABELS[found.criterion]}, in {PROBABLE:.0%} or more of "
            f"{plural(len(models), 'resample')}: {edge_names(found, stable) or 'none'}."
        )
        if len(weak := shown[(frame["probability"] >= PROBABLE) & (frame["stability"] < PROBABLE)]):
            kind = "Usual" if found.verdict.grade in (UNMIXED, LIST_ONLY) else "Probable"
            text += f" {kind} but less stable: {edge_names(found, weak, values=True)}."
        if len(models) < found.problem.settings.resamples:
            text += " The run ended before it had all the resamples asked for."
        texts.append(text)
    return texts


def how_to_resample() -> str:
    """For a run that has no resamples."""
    how = "mosslike resume DIR --resamples 100" if on_command_line.get() else "result.stability()"
    return f"A probable edge may still fail to replicate. To see which are stable: {how}."


def _accuracy(found: CriterionResult) -> str:
    text = f"to within about ±{max(found.verdict.error, 0.01):.2f}{found.problem.scorer.qualifier}"
    if found.posterior.exclusions_matter:
        text += ", among the models that could be scored"
    return text


def in_a_sentence(found: CriterionResult) -> str:
    """The verdict alone. The warnings and the report give its grounds."""
    name, grade = LABELS[found.criterion], found.verdict.grade
    if grade == CONVERGED:
        return f"{name}: the search converged, so its probabilities hold {_accuracy(found)}."
    if grade not in (ROUGH, UNMIXED):
        return convergence(found)
    ran = f"{name}: the search {_STOPS[found.stop]}, and has not converged"
    if grade == ROUGH:
        return f"{ran}, but its frequencies can be used {_accuracy(found)}."
    return f"{ran}, so do not use its frequencies as probabilities."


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
    text += f" The frequencies can be used {_accuracy(found)}"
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
