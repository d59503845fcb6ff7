"""A fit in words."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from mosslike.data.table import counts_of
from mosslike.errors import TooLargeError, listing, option
from mosslike.fits.inference.bootstrap import Bootstrap
from mosslike.fits.inference.comparison import Comparison, CorrectedComparison
from mosslike.fits.inference.face import maximum_of
from mosslike.fits.inference.firth import FirthFittedModel
from mosslike.fits.inference.fitted import FittedModel, PseudoFittedModel
from mosslike.fits.inference.unobserved import Unobserved
from mosslike.fits.survey import spell_effective
from mosslike.models.model import structure_of
from mosslike.report.text.sections import Section, Summary, face_sizes, face_verdict, spell_model
from mosslike.runtime.memory import spell_count

_MOST_CELLS, _MOST_COEFFICIENTS = 30, 400
_SHOWN = {"+inf": "+∞", "-inf": "−∞"}


def summarise(
    fit: FittedModel, estimated: FittedModel, level: float, simulated: Bootstrap | None = None
) -> Summary:
    """A fit's summary, with the coefficients of ``estimated``, and any ``simulated`` p-values."""
    if isinstance(fit, PseudoFittedModel):
        sizes = {"Model": spell_model(fit.model), "Table": counts_of(fit.table).headline()}
        sizes |= {"Dimension d": f"{fit.maximum.dimension:,}", "pBIC": f"{fit.score('bic'):.3f}"}
        lead = "These interactions maximise the pseudo-likelihood, and have sandwich errors."
        return Summary("Pseudo-likelihood fit", [sizes, lead, *_coefficients(fit, level)])
    test, values = fit.goodness, face_sizes(fit.face, fit.patterns)
    values["Log-likelihood"] = f"{fit.face.loglik:.6f}"
    if fit.table.n >= 1:
        values["cBIC"] = f"{fit.score('cbic'):.3f} (higher is better)"
        values["BIC"] = f"{fit.score('bic'):.3f}"
    tails = [spell_p(test.deviance_p_value), spell_p(test.pearson_p_value)]
    if simulated:
        tails = [
            spell_p(simulated.deviance_p_value, simulated.deviance_mc_error),
            spell_p(simulated.pearson_p_value, simulated.pearson_mc_error),
        ]
    for name, statistic, tail in zip(
        ("Deviance G²", "Pearson X²"), fit.statistics, tails, strict=True
    ):
        if math.isnan(statistic):
            continue
        shown = f"{statistic:.3f}" if statistic < 1e9 else f"{statistic:.3e}"
        values[name] = f"{shown}, df {spell_count(fit.df)}{tail}"
    sections: list[Section] = [values]
    if simulated and simulated.warning:
        sections.append(f"Caution: {simulated.warning}.")
    if test.warning and not simulated:
        sections.append(f"No p-value: {test.warning}.")
    if fit.data.design:
        sections.append(
            f"Standard errors allow for the survey's design, and intervals use t on its "
            f"{fit.data.design.df:,} degrees of freedom. P-values of G² and X² are from Rao and "
            f"Scott's F. BIC and cBIC use {spell_effective(counts_of(fit.table))}."
        )
    if copies := fit.data.imputations:
        sections.append(
            f"Blank predictors were filled in {len(copies.draws)} times from a model of all the "
            "variables. Errors and tests follow Rubin's rules, and the log-likelihood is the "
            "copies' mean."
        )
    if (maximum := maximum_of(fit.face)) and maximum.rivals:
        sections.append(
            "Caution: the likelihood has more than one maximum. This is the highest that was found."
        )
    sections += face_verdict(fit.face)
    if isinstance(estimated, FirthFittedModel):
        profiled = estimated.estimates.can_profile(len(estimated.estimates.names))
        sections.append(
            "The estimates below are Firth's, with "
            f"{'penalised-likelihood' if profiled else 'Wald'} intervals and p-values."
        )
    elif not fit.face.mle_exists:
        sections.append(f"For finite estimates, use {option('firth', True)}.")
    if len(fit.data.unobservable):
        sections += _population(estimated, level)
    sections += _coefficients(estimated, level)
    if fit.loosened or estimated.loosened:
        sections.append(
            "Rounding error stopped the fit short of its usual tolerance, so the last digits of "
            "these figures are uncertain."
        )
    return Summary("Log-linear fit", sections)


def spell_p(p_value: float | None, error: float | None = None) -> str:
    """What follows a statistic: its p-value if it has one, with any error of simulation."""
    if error is not None:
        return f", simulated p {p_value:.3g} (Monte Carlo error {error:.2g})"
    return "" if p_value is None else f", p {p_value:.3g}"


def spell_comparison(against: str, test: Comparison) -> str:
    """The test against a nested model."""
    tail = spell_p(test.p_value, getattr(test, "mc_error", None))
    caution = f" ({test.warning})" if test.warning else ""
    if isinstance(test, CorrectedComparison):
        tail = f", F {test.F:.3f} on {test.numerator_df:.2f} and {test.denominator_df:.1f} df{tail}"
    return f"Against {against}: G² {test.statistic:.3f}, df {test.df}{tail}{caution}."


def _population(fit: FittedModel, level: float) -> list[Section]:
    unobserved = Unobserved(fit)
    total, cells = unobserved.population(level), unobserved.to_frame()
    if total.estimate is None:
        text = "The model does not identify the unobservable cells, so it gives no total."
    elif math.isinf(total.estimate):
        text = "The model gives no finite total: its prediction for an unobservable cell is +∞."
    elif total.upper is None:
        text = f"The model predicts zero for the unobservable cells, so its total is {fit.table.n}."
    else:
        text = (
            f"Population total: {total.estimate:.2f} ({level:.0%} interval {total.lower:.0f} to "
            f"{total.upper:.0f}, if the model is right)."
        )
    shown = cells.head(_MOST_CELLS).copy()
    shown.isetitem(-1, [_number(x, ".2f") for x in shown.iloc[:, -1]])
    shown.index = [""] * len(shown)
    return [text, shown]


def _coefficients(fit: FittedModel, level: float) -> list[Section]:
    dimension = fit.maximum.dimension - fit.patterns
    if dimension > _MOST_COEFFICIENTS:
        return [f"The {spell_count(dimension)} coefficients are too many to show here."]
    try:
        frame, reduced = fit.estimates.coefficient_frame(level), fit.estimates.reduced_frame(level)
    except TooLargeError as error:
        return [f"The coefficients are not shown: {error}."]
    tail, ratio = (1 - level) / 2, "t" if fit.data.design else "z"
    shown = pd.DataFrame(
        {
            "coef": [
                _SHOWN.get(status, status) if status != "finite" else _number(value, ".4f")
                for status, value in zip(frame["status"], frame["estimate"], strict=True)
            ],
            "std err": [_number(x, ".4f") for x in frame["std_error"]],
            ratio: [_number(x, ".2f") for x in frame["z"]],
            f"P>|{ratio}|": [_number(x, ".3f") for x in frame["p_value"]],
            f"[{tail:g}": [_number(x, ".3f") for x in frame["lower"]],
            f"{1 - tail:g}]": [_number(x, ".3f") for x in frame["upper"]],
        },
        index=list(frame.index),
    )
    baselines = [f"{name}={levels[0]}" for name, levels in fit.table.levels.items()]
    sections: list[Section] = [shown, f"Baseline: {listing(baselines, 20)}."]
    if (v := structure_of(fit.model).outcome) is not None:
        name, (first, *rest) = fit.data.names[v], fit.data.levels[v]
        which = f"{name} = {rest[0]}" if len(rest) == 1 else f"each level of {name}"
        sections.insert(0, f"The coefficients are of the log odds of {which}, against {first}.")
    elif fit.data.exposure:
        sections.insert(
            0, "The coefficients are of the log rate, so the intercept gives the baseline's."
        )
    if sections[0] is not shown:
        with np.errstate(over="ignore"):
            ratios = [_number(x, ".4g") for x in np.exp(frame["estimate"])]
        shown["rate ratio" if fit.data.exposure else "odds ratio"] = ratios
    if dropped := list(reduced.index[reduced["status"] == "dropped"]):
        sections.append(f"A full-rank fit on the face drops {listing(dropped)}.")
    return sections


def _number(value: float, spec: str) -> str:
    return "" if math.isnan(value) else format(value, spec).replace("inf", "∞")
