"""Edge probabilities by scoring every model with the plain code of ``naive``."""

import functools
import itertools
import math

import naive
import numpy as np


@functools.cache
def _fits(flat, shape, space):
    counts = np.reshape(flat, shape)
    return {model: naive.fit(counts, model) for model in naive.models(len(shape), space)}


def log_weights(counts, space, criterion, prior=lambda model: 1):
    """Each model's score plus log prior. A prior of 0 leaves the model out."""
    unit = 1 if "aic" in criterion else math.log(counts.sum()) / 2
    size = "face_dimension" if criterion[0] == "c" else "dimension"
    return {
        model: fit["loglik"] - unit * fit[size] + math.log(prior(model))
        for model, fit in _fits(tuple(counts.flat), counts.shape, space).items()
        if prior(model)
    }


def edges(counts, space, criterion="cbic", prior=lambda model: 1):
    logs = log_weights(counts, space, criterion, prior)
    weights = np.exp(np.array(list(logs.values())) - max(logs.values()))
    pairs = list(itertools.combinations(range(counts.ndim), 2))
    return weights @ [[pair in model for pair in pairs] for model in logs] / weights.sum()
