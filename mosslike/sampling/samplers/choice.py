"""Which sampler a problem gets. It depends on the table's size and the settings alone."""

from __future__ import annotations

from mosslike.fitting.penalties import PENALISED
from mosslike.sampling.samplers.base import Sampler
from mosslike.sampling.samplers.decomposable import DecomposableSampler
from mosslike.sampling.samplers.general import GeneralSampler
from mosslike.sampling.samplers.surrogate import SurrogateSampler
from mosslike.sampling.target import Target


def sampler_for(target: Target) -> Sampler:
    """A new sampler for a target."""
    problem = target.problem
    if problem.uses_surrogate:
        return SurrogateSampler(target)
    closed_form = problem.exact_bayes and target.criterion in (*PENALISED, "bayes")
    if closed_form and problem.settings.first_format > 1:
        return DecomposableSampler(target)
    return GeneralSampler(target)
