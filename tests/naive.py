"""Plain, slow reference versions. Nothing here imports mosslike."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog


def closure(generators, variables):
    """Every term of a model, as sorted tuples of axes, in the order in which R lists them."""
    terms = {(), *((v,) for v in range(variables))}
    for generator in generators:
        for size in range(len(generator) + 1):
            terms.update(itertools.combinations(sorted(generator), size))
    return sorted(terms, key=lambda term: (len(term), term))


def design(shape, generators):
    """X under baseline coding, with cells in C order."""
    cells = np.array(list(np.ndindex(*shape)))
    columns = []
    for term in closure(generators, len(shape)):
        for levels in itertools.product(*[range(1, shape[v]) for v in reversed(term)]):
            columns.append((cells[:, list(term)] == levels[::-1]).all(axis=1))
    return np.array(columns, float).T


def face(matrix, observed):
    """The rows that are positive in some table whose margins are a multiple of the data's."""
    rows, columns = matrix.shape
    margins = matrix.T @ observed
    best = linprog(
        np.r_[-np.ones(rows), np.zeros(rows + 1)],
        A_eq=np.c_[matrix.T, matrix.T, -margins],
        b_eq=np.zeros(columns),
        bounds=[(0, 1)] * rows + [(0, None)] * (rows + 1),
    )
    assert best.status == 0
    return best.x[:rows] > 0.5


def means(matrix, counts):
    """The Poisson MLE, which must exist, by Newton's method with step halving."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    basis, logs = left[:, singular > 1e-9], np.full(len(counts), math.log(counts.mean()))

    def loglik(values):
        return counts @ values - np.exp(np.minimum(values, 500)).sum()

    for _ in range(200):
        fitted = np.exp(logs)
        step = basis @ np.linalg.solve((basis.T * fitted) @ basis, basis.T @ (counts - fitted))
        if np.abs(step).max() < 1e-7:
            return np.exp(logs + step)
        while loglik(logs + step) < loglik(logs) - 1e-9:
            step /= 2
        logs = logs + step
    raise AssertionError("the reference fit did not converge")


def fit(counts, generators, allowed=None):
    """The face, fitted counts, d, d_F and log-likelihood."""
    allowed = np.ones(counts.size, bool) if allowed is None else allowed.ravel()
    matrix, flat = design(counts.shape, generators), counts.ravel().astype(float)
    on, fitted = np.zeros(counts.size, bool), np.zeros(counts.size)
    on[allowed] = face(matrix[allowed], flat[allowed] > 0)
    fitted[on] = means(matrix[on], flat[on])
    return {
        "face": on.reshape(counts.shape),
        "fitted": fitted.reshape(counts.shape),
        "dimension": np.linalg.matrix_rank(matrix[allowed]),
        "face_dimension": np.linalg.matrix_rank(matrix[on]),
        "loglik": flat[on] @ np.log(fitted[on]) - fitted.sum(),
    }


def models(variables, space):
    """Every model of a space, as the set of its interactions."""
    import networkx

    found = [frozenset()]
    for size in range(2, variables + 1):
        for term in itertools.combinations(range(variables), size):
            below = set(itertools.combinations(term, size - 1)) if size > 2 else set()
            ready = [model for model in found if below <= model]
            if space != "hierarchical" and size > 2:
                found = [model for model in found if not below <= model]
            found += [model | {term} for model in ready]
    if space == "decomposable":
        graphs = (networkx.Graph([term for term in model if len(term) == 2]) for model in found)
        return [m for m, g in zip(found, graphs, strict=True) if not g or networkx.is_chordal(g)]
    return found


def random_case(seed, most_cells=150, least_variables=3):
    """A sparse table, and a model on it."""
    random = np.random.default_rng(seed)
    shape = random.integers(2, 5, random.integers(least_variables, least_variables + 3))
    while shape.prod() > most_cells and shape.max() > 2:
        shape[shape.argmax()] -= 1
    counts = random.poisson(3, shape) * (random.random(shape) < random.uniform(0.2, 0.8))
    counts.flat[random.integers(counts.size)] += 1
    terms = list(itertools.combinations(range(len(shape)), random.integers(2, min(len(shape), 4))))
    return counts, [terms[k] for k in random.permutation(len(terms))[: random.integers(2, 9)]]


def spell(generators):
    """Generators of axes, as a model on the variables a, b, c…"""
    return "|".join("".join(chr(97 + v) for v in term) for term in generators) or "."
