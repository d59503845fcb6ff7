"""A search's answer and its warnings, in plain sentences."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from mosslike.errors import listing, on_command_line, option, plural
from mosslike.fitting.penalties import CORRECTED, penalty
from mosslike.sampling import diagnostics
from mosslike.sampling.problem import Problem
from mosslike.sampling.settings import SEGMENT
from mosslike.scoring.criteria import LABELS
from mosslike.searching import state
from mosslike.structure.notation import notation_of
from mosslike.structure.terms import Generators, Term, members
from mosslike.summary import ranking
from mosslike.summary.findings import CriterionResult
from mosslike.summary.names import short_names
from mosslike.summary.posterior import EXACT, LIST_ONLY

SURE, ABSENT = 0.9, 0.1
ADVICE = (
    "Where the two criteria differ, prefer BIC, above all with fewer cases than cells: in "
    "simulations cBIC chose more false edges, and fitted more possible cells as zero. cBIC misses "
    "fewer true edges, and can be the better choice when cases outnumber cells and you have reason "
    "to think that the empty margins are real."
)
# In the study, cBIC did most harm with fewer cases than cells. A few waived parameters do little.
_WAIVED_SHARE = 0.05
_LONGEST_MODEL, _MOST_TERMS = 600, 20
_STOPS = {
    state.TARGET: "stopped on meeting the targets",
    state.STEPS: "stopped at the step limit",
    state.TIME: "stopped at the time limit",
    state.INTERRUPT: "was interrupted",
    state.EXPLORED: "ran until its list was explored",
}


def spell(problem: Problem, model: Generators) -> str:
    """A model as text, or in words if that would be too long to read."""
    names = problem.table.names
    text = notation_of(names).write(model)
    if len(text) <= _LONGEST_MODEL and _are_short(names):
        return text
    terms = [term for term in model if term & term - 1]
    if len(terms) > _MOST_TERMS:
        return f"a model of {len(model)} generators"
    return f"the model with {name_terms(problem, terms, _MOST_TERMS) or 'no interaction'}"


def name_terms(problem: Problem, terms: list[Term], most: int) -> str:
    """Terms in the spelling of a model, or by the variables' short names."""
    names = problem.table.names
    short = list(short_names(names).values())
    if _are_short(names):
        return listing([notation_of(names).write_term(term) for term in terms], most)
    return listing([" × ".join(short[v] for v in members(term)) for term in terms], most)


def _are_short(names: tuple[str, ...]) -> bool:
    return tuple(short_names(names).values()) == names


def best_model(found: CriterionResult) -> str:
    """The best model, with its score and dimensions."""
    best, name = found.ranked[0], LABELS[found.criterion]
    sure = "" if found.posterior.kind == EXACT else " found"
    sizes = f"d = {best.score.dimension:,}"
    if best.score.face_dimension < best.score.dimension:
        sizes += f", of which the data can estimate d_F = {best.score.face_dimension:,}"
    return (
        f"The best model{sure} under {name} is {spell(found.problem, best.model)} "
        f"({name} {best.value:.2f}; {sizes})."
    )


def difference(findings: Mapping[str, CriterionResult]) -> list[str]:
    """Whether and why cBIC and BIC choose different models."""
    if not {"cbic", "bic"} <= findings.keys():
        return []
    problem = findings["bic"].problem
    corrected, usual = findings["cbic"].ranked[0], findings["bic"].ranked[0]
    if corrected.model == usual.model:
        return ["The two criteria choose the same model."]
    added, removed = (
        name_terms(problem, ranking.terms_beyond(*pair), 8)
        for pair in ((corrected.model, usual.model), (usual.model, corrected.model))
    )
    changes = [f"adds {added}"] * bool(added) + [f"drops {removed}"] * bool(removed)
    text = f"The criteria differ: against BIC's choice, cBIC's {' and '.join(changes)}."
    waived = [best.score.dimension - best.score.face_dimension for best in (corrected, usual)]
    # Each choice must also beat the other under its own criterion, or a search fell short.
    unit, lead = penalty("bic", problem.table.n), corrected.value - usual.value
    lead += corrected.log_prior - usual.log_prior
    if not unit * waived[1] - 1e-4 <= lead <= unit * waived[0] + 1e-4 or waived[0] <= waived[1]:
        return [text, "The correction does not explain this: one search missed the other's model."]
    return [
        text,
        f"That model fits some empty cells as exactly zero, which leaves "
        f"{plural(waived[0], 'parameter')} with nothing to estimate. "
        "cBIC does not charge for those, and BIC does.",
    ]


def edge_names(
    found: CriterionResult, edges: pd.DataFrame, most: int = 16, values: bool = False
) -> str:
    """Edges as ``u–v``, with or without their probabilities."""
    short = short_names(found.problem.table.names)
    rows = zip(edges["u"].map(short), edges["v"].map(short), edges["probability"], strict=True)
    return listing([f"{u}–{v}" + (f" ({p:.2f})" if values else "") for u, v, p in rows], most)


def certainty(found: CriterionResult) -> str:
    """Which edges are sure and which are not."""
    edges = found.edges.sort_values("probability", ascending=False, kind="stable")
    chance = edges["probability"]
    sure, open_ = edges[chance >= SURE], edges[(chance < SURE) & (chance > ABSENT)]
    rough = "" if found.converged else " (as rough estimates only)"
    return (
        f"Edges under {LABELS[found.criterion]}{rough}: "
        + (
            f"{len(sure)} sure, at {SURE} or more: {edge_names(found, sure)}. "
            if len(sure)
            else "none is sure. "
        )
        + (
            f"Uncertain: {edge_names(found, open_, values=True)}. "
            if len(open_)
            else "None is uncertain. "
        )
        + f"Unlikely, at {ABSENT} or less: {plural(int((chance <= ABSENT).sum()), 'pair')}."
    )


def convergence(found: CriterionResult) -> str:
    """How the search ran, why it stopped, and whether its frequencies can be trusted."""
    name, track, settings = LABELS[found.criterion], found.track, found.problem.settings
    if found.posterior.kind == EXACT:
        return f"{name}: every model was scored ({len(track.listed):,}), so the results are exact."
    if found.posterior.kind == LIST_ONLY:
        who = "MOSS" if track.method == "moss" else "the search"
        return (
            f"{name}: {who} {_STOPS[found.stop]}. The frequencies cover only its list of "
            f"{plural(len(found.posterior.draws), 'model')}, and are not posterior probabilities."
        )
    length = f"{track.steps:,} steps of {settings.chains} chains"
    ran = f"{name}: the run {_STOPS[found.stop]} after {length}"
    targets = f"MCSE ≤ {settings.mcse:g} and R-hat ≤ {settings.r_hat:g}"
    if found.converged:
        return f"{ran}. It converged: every edge has {targets}."
    missed = found.unconverged
    if missed.empty:
        return f"{ran}. It has not converged: the chains' scores have not yet mixed."
    return (
        f"{ran}. It has not converged: {plural(len(missed), 'edge')} of {len(found.edges):,} "
        f"missed {targets} (worst {missed['mcse'].max():.3f} and {missed['r_hat'].max():.2f}): "
        f"{edge_names(found, missed, 8)}."
    )


def populations(findings: Mapping[str, CriterionResult]) -> list[str]:
    """The spread of the total under each criterion, if there are unobservable cells."""
    sentences = []
    for name, found in findings.items():
        if (spread := found.population) is None:
            continue
        text = f"Population total under {LABELS[name]}: "
        if spread.median is not None:
            text += (
                f"median {spread.median:,.0f} across models, and from {spread.lower:,.0f} to "
                f"{spread.upper:,.0f} for 95% of their weight, before sampling error. "
            )
        lost = f"Models with {spread.unidentified:.1%} of the weight give no finite total."
        sentences.append((text + lost * (spread.unidentified > 0)).strip())
    return sentences


def repeat_options(found: CriterionResult) -> dict[str, str | int]:
    """The options that repeat a criterion's search exactly, beside the other settings."""
    options: dict[str, str | int] = {
        "criterion": found.criterion,
        "seed": found.problem.settings.seed,
    }
    if found.track.steps:
        options["steps"] = found.track.steps
    if found.track.chains:
        options["warmup"] = found.track.warmup * SEGMENT
    return options


def cautions(found: CriterionResult) -> list[str]:
    """Everything about one criterion's result that needs care."""
    name, problem, messages = LABELS[found.criterion], found.problem, []
    if not found.converged:
        longer = "mosslike resume" if on_command_line.get() else "mosslike.resume"
        more = f" A saved run can be lengthened with {longer}." if found.track.chains else ""
        messages.append(convergence(found) + more)
    if len(stuck := found.edges[found.edges["status"] == diagnostics.STUCK]):
        messages.append(
            f"{name}: chains are stuck in different modes, "
            f"and disagree on {edge_names(found, stuck, 8)}."
        )
    if len(free := found.edges[found.edges["free"] & (found.edges["probability"] > ABSENT)]):
        messages.append(
            f"{name}: some edges are in only because they are free, changing neither the fit nor "
            f"the penalty, so their frequencies are not evidence: {edge_names(found, free, 8)}."
        )
    saturated, best = ranking.saturated_value(problem, found.criterion), found.ranked[0]
    sparse = problem.table.observed_cells < problem.table.size
    if (
        found.criterion in CORRECTED
        and sparse
        and saturated is not None
        and saturated >= best.value - 1e-4
    ):
        messages.append(
            f"{name}: the saturated model scores {saturated:.2f}, against {best.value:.2f} for the "
            f"best model found. Here {name} rewards memorising the observed cells; prefer BIC."
        )
    elif found.criterion in CORRECTED and problem.table.n < problem.table.size:
        waived = best.score.dimension - best.score.face_dimension
        if waived > _WAIVED_SHARE * best.score.dimension:
            messages.append(
                f"{name}: the table has fewer cases than cells, and the best model owes "
                f"{plural(waived, 'uncharged parameter')} to zeros that may be chance. "
                f"On such tables {name} tends to choose false edges; prefer BIC."
            )
    if problem.space.is_near_limit(best.model):
        messages.append(
            f"{name}: the best model is near the search's limit on parameters; "
            f"try {option('max_order')} or fewer levels."
        )
    return messages


def scope(problem: Problem) -> list[str]:
    """The space that was searched, with its limits and approximations."""
    settings, space, limits = problem.settings, problem.space, []
    if settings.require:
        required = ranking.spell_terms(problem, list(space.required))
        limits += [f"that hold {required}"] if required else []
    if space.forbidden:
        limits.append(f"without {ranking.spell_terms(problem, list(space.forbidden))}")
    if settings.max_order:
        limits.append(f"with terms of at most {plural(settings.max_order, 'variable')}")
    if space.max_clique:
        limits.append(f"within a limit on clique size of {space.max_clique} variables")
    prior = "a uniform prior" if problem.prior.uniform else "the prior given"
    sentences = [
        f"The search covered {settings.space} models{''.join(f' {text},' for text in limits)} "
        f"under {prior}, with seed {settings.seed}."
    ]
    if "bayes" in settings.criteria:
        how = (
            "exact"
            if problem.exact_bayes
            else "Laplace's approximation, which errs on sparse tables"
        )
        sentences.append(f"The Bayes score (α = {settings.alpha:g}) is {how}.")
    return sentences
