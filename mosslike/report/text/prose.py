"""A search's answer and its warnings, in plain sentences."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mosslike.data.names import short_names
from mosslike.errors import listing, on_command_line, plural
from mosslike.fits.penalties import CORRECTED, Score, penalty
from mosslike.models.notation import notation_of
from mosslike.models.terms import Generators, Term, members
from mosslike.report.text.trust import convergence, edge_names, exclusions, next_step
from mosslike.runtime.memory import spell_count
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.target import target_of
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary import ranking
from mosslike.selection.summary.findings import ABSENT, CriterionResult
from mosslike.selection.summary.posterior import EXACT

ADVICE = (
    "Where the two criteria differ, prefer BIC, above all with fewer cases than cells: in "
    "simulations cBIC chose more false edges, and fitted more possible cells as zero. cBIC misses "
    "fewer true edges, and can be the better choice when cases outnumber cells and you have reason "
    "to think that the empty margins are real."
)
# In the study, cBIC did most harm with fewer cases than cells. A few waived parameters do little.
_WAIVED_SHARE = 0.05
_LONGEST_MODEL, _LONGEST_REPEATED, _MOST_TERMS = 600, 80, 20


def spell(problem: Problem, model: Generators) -> str:
    """A model as text, or in words if that would be too long to read."""
    names = problem.table.names
    text = str(problem.scorer.model(model))
    if len(text) <= _LONGEST_MODEL and _are_short(names):
        return text
    terms = [term for term in model if term & term - 1]
    if len(terms) > _MOST_TERMS:
        return f"a model of {len(model)} generators, written out in the table of models"
    return f"the model with {name_terms(problem, terms, _MOST_TERMS) or 'no interaction'}"


def name_terms(problem: Problem, terms: list[Term], most: int) -> str:
    """Terms in the spelling of a model, or by the variables' short names."""
    names = problem.table.names
    short = list(short_names(names).values())
    terms = [term for term in terms if not problem.space.common & ~term]
    if _are_short(names):
        text = listing([notation_of(names).write_term(term) for term in terms], most)
    else:
        text = listing([" × ".join(short[v] for v in members(term)) for term in terms], most)
    if len(text) <= _LONGEST_MODEL:
        return text
    return f"{plural(len(terms), 'term')} of up to {max(map(int.bit_count, terms))} variables"


def _are_short(names: tuple[str, ...]) -> bool:
    return tuple(short_names(names).values()) == names


def best_model(found: CriterionResult) -> str:
    """The best model, with its score and dimensions."""
    best, name = found.ranked[0], LABELS[found.criterion]
    how = "" if found.posterior.kind == EXACT else " found"
    d, d_f = own_dimensions(found.problem, best.score)
    sizes = f"d = {_size(d)}"
    if d_f is not None and d_f < d:
        sizes += f", of which the data can estimate d_F = {d_f:,}"
    return (
        f"The best model{how} under {name} is {spell(found.problem, best.model)} "
        f"({name} {best.value:.2f}; {sizes})."
    )


def ranking_lines(found: CriterionResult, most: int) -> list[str]:
    """A line for each of the best models."""
    lines, problem = [], found.problem
    for k, entry in enumerate(found.ranked[:most]):
        d, d_f = map(_size, own_dimensions(problem, entry.score))
        sizes = f"d {d}  d_F {d_f}" if problem.scorer.has_faces else f"d {d}"
        odds = "" if problem.prior.uniform else f"  log prior {entry.log_prior:.2f}"
        model = _against_best(problem, entry.model, found.ranked[0].model)
        lines.append(f"{k + 1}  {entry.value:.2f}{odds}  {sizes}  {model}")
    return lines


def own_dimensions(problem: Problem, score: Score) -> tuple[Any, Any]:
    """d and d_F, where they are known, without the patterns of any predictors."""
    patterns = problem.scorer.patterns
    return (
        score.dimension and score.dimension - patterns,
        score.face_dimension and score.face_dimension - patterns,
    )


def _against_best(problem: Problem, model: Generators, best: Generators) -> str:
    """A model, or if it is long, how it differs from the best."""
    if model == best or len(str(problem.scorer.model(model))) <= _LONGEST_REPEATED:
        return spell(problem, model)
    changes = [
        f"{word} {terms}"
        for word, pair in (("with", (model, best)), ("without", (best, model)))
        if (terms := name_terms(problem, ranking.terms_beyond(*pair), 8))
    ]
    return f"the first, {', '.join(changes)}"


def _size(number: int | None) -> str:
    return "not known" if number is None else spell_count(number)


def best_models(findings: Mapping[str, CriterionResult]) -> list[str]:
    """Each criterion's best model. One that several choose is written out once."""
    texts, first = [], next(iter(findings.values()))
    for found in findings.values():
        if found is first or found.withheld or found.ranked[0].model != first.ranked[0].model:
            texts.append(best_model(found))
        else:
            name = LABELS[found.criterion]
            texts[0] += f" {name} chooses the same model ({name} {found.ranked[0].value:.2f})."
    return texts


def difference(findings: Mapping[str, CriterionResult]) -> list[str]:
    """Whether and why cBIC and BIC choose different models."""
    if not {"cbic", "bic"} <= findings.keys() or findings["cbic"].withheld:
        return []
    problem = findings["bic"].problem
    corrected, usual = findings["cbic"].ranked[0], findings["bic"].ranked[0]
    if corrected.model == usual.model:
        return ["The two criteria choose the same model."]
    added, removed = (
        name_terms(problem, ranking.terms_beyond(*pair), 8)
        for pair in ((corrected.model, usual.model), (usual.model, corrected.model))
    )
    changes = [f"{verb} {terms}" for verb, terms in (("adds", added), ("drops", removed)) if terms]
    text = f"The criteria differ: against BIC's choice, cBIC's {' and '.join(changes)}."
    if None in (corrected.score.face_dimension, usual.score.face_dimension):
        return [text]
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


def repeat_options(found: CriterionResult) -> dict[str, str | int]:
    """The options that repeat a criterion's search exactly, beside the other settings."""
    options: dict[str, str | int] = {
        "criterion": found.criterion,
        "seed": found.problem.settings.seed,
    }
    if found.track.steps:
        options["steps"] = found.track.steps
    if found.track.sampled:
        options["warmup"] = found.track.warmed * SEGMENT
    if found.track.resamples:
        options["resamples"] = len(found.track.resamples)
    return options


def cautions(found: CriterionResult) -> list[str]:
    """Everything about one criterion's result that needs care."""
    name, problem, messages = LABELS[found.criterion], found.problem, []
    if found.withheld:
        return []
    edges = found.posterior.edge_frame
    if not found.converged:
        messages.append(f"{convergence(found)} {next_step(found)}".strip())
    if found.posterior.exclusions_matter and (excluded := exclusions(found)):
        messages.append(excluded)
    if len(free := edges[found.free & (edges["probability"] > ABSENT)]):
        messages.append(
            f"{name}: some edges are in only because they are free, changing neither the fit nor "
            f"the penalty, so their frequencies are not evidence: {edge_names(found, free, 8)}."
        )
    best = found.ranked[0]
    if found.memorising:
        messages.append(f"{name}: {found.memorising}; prefer BIC.")
    elif (
        found.criterion in CORRECTED
        and not problem.settings.response
        and problem.table.n < problem.table.size
    ):
        d, d_f = best.score.dimension, best.score.face_dimension
        if d_f is not None and (waived := d - d_f) > _WAIVED_SHARE * d:
            messages.append(
                f"{name}: the table has fewer cases than cells, and the best model owes "
                f"{plural(waived, 'uncharged parameter')} to zeros that may be chance. "
                f"On such tables {name} tends to choose false edges; prefer BIC."
            )
    if found.left_out:
        again = "mosslike report" if on_command_line.get() else "mosslike.load"
        messages.append(
            f"{name}: this result lacks {' and '.join(found.left_out)}. Whatever only the time "
            f"limit or an interrupt cut short, {again} completes from a saved run."
        )
    return messages


def better_nominal(found: CriterionResult) -> str:
    """Whether the scores do justice to the best model's edges."""
    if not found.better_nominal:
        return ""
    edges = name_terms(found.problem, found.better_nominal, 12)
    return (
        f"Under {LABELS[found.criterion]}, these would score better with a parameter for each two "
        f"levels, so they are more than a trend: {edges}."
    )


def harmless_limits(findings: Mapping[str, CriterionResult]) -> list[str]:
    """What was excluded without changing the results. The rest is among the cautions."""
    texts = (exclusions(f) for f in findings.values() if not f.posterior.exclusions_matter)
    return [text for text in texts if text]


def scope(problem: Problem) -> list[str]:
    """The space that was searched, with its limits and approximations."""
    settings, space, limits = problem.settings, problem.space, []
    if settings.require:
        required = ranking.spell_terms(problem, list(space.required))
        limits += [f"that hold {required}"] if required else []
    if settings.forbid:
        limits.append(f"without {ranking.spell_terms(problem, list(space.forbidden))}")
    if settings.max_order:
        limits.append(f"with terms of at most {plural(settings.max_order, 'variable')}")
    if space.max_clique:
        limits.append(f"within a limit on clique size of {space.max_clique} variables")
    kind = settings.space if problem.scorer.has_faces else "pairwise"
    sentences = [
        f"The search covered {kind} models{''.join(f' {text},' for text in limits)} "
        f"under {prior(problem)}, with seed {settings.seed}.",
        *problem.scorer.remarks(),
    ]
    if problem.prior.charge:
        sentences.append("Each term was judged by its own design effect, as part of its log prior.")
    if settings.response:
        sentences.append(
            f"Every term holds the response, {settings.response}; the rest are taken as given."
        )
    if problem.coding.group is not None:
        whose = "The response's" if settings.response else "Every variable's own"
        sentences.append(f"{whose} distribution was free to differ by {settings.by}.")
    if settings.ordered:
        sentences.append(
            f"These entered interactions by their scores: {listing(settings.ordered)}."
        )
    if "bayes" in settings.criteria:
        how = (
            "exact"
            if target_of(problem, "bayes").all_add_up
            else "Laplace's approximation, which errs on sparse tables"
        )
        sentences.append(f"The Bayes score (α = {settings.alpha:g}) is {how}.")
    return sentences


def prior(problem: Problem) -> str:
    """The prior on models, in a few words."""
    settings = problem.settings
    edge, difference = settings.edge_prior, settings.difference_prior
    if not settings.default_prior:
        given = edge not in (None, 0.5) or settings.term_prior or settings.size_prior
        return "the prior given" if given else "a uniform prior"
    chances = [
        f"{x:.2g} for {what}"
        for x, what in ((edge, "each edge"), (difference, "a difference"))
        if x
    ]
    if not chances:
        return "a uniform prior"
    pairs = plural(problem.space.open_edges(), "pair")
    return f"a prior probability of {' and '.join(chances)}, which allows for the {pairs}"
