"""The quadratic expansion of the likelihood about a few fits, on any list of terms."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.data.table import Table
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.oracle import dense_face
from mosslike.fits.inference.fitted import fit_generators
from mosslike.fits.mle import Fitter, Start
from mosslike.kernels.columns import as_columns, gram
from mosslike.kernels.surrogate import Quadratic, bit_gram, bit_sums
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Ints, Mask

_CASES_PER_CASE, _FEWEST_CASES, _MOST_CASES = 20, 1 << 15, 1 << 16  # that are simulated


class Listed:
    """The expansion about the mean of some fits of a whole table, by look-up."""

    def __init__(self, data: SparseCounts, reference: tuple[Generators, ...]) -> None:
        self._dense = dense = data.derived(DenseTable)
        fitter, means = Fitter(dense), np.zeros(dense.size)
        for model in reference:
            face = dense_face(dense, model)
            means += fitter.means(face, fitter.maximise(face)) / len(reference)
        response = dense.spread(dense.counts) + means * np.log(np.maximum(means, 1e-300))
        self.start = Start(dense.sums(means), dense.sums(response))  # for exact fits nearby

    def quadratic(self, columns: Codes) -> Quadratic:
        """H and b on some columns."""
        cells, (weights, response) = self._dense.number(columns), self.start
        numbered = as_columns(self._dense.shape, cells)
        return Quadratic(gram(weights, numbered, numbered), (response - weights)[cells])


class Simulated:
    """The mean of the expansions about some fits, from cases drawn from each."""

    start = None

    def __init__(self, data: SparseCounts, reference: tuple[Generators, ...]) -> None:
        self._data, random = data, np.random.default_rng(0)
        count = int(np.clip(_CASES_PER_CASE * data.n, _FEWEST_CASES, _MOST_CASES))
        cases, logs = [], []
        for model in reference:
            tree = fit_generators(Table(data), model).tree
            means = np.concatenate([block.means for block in tree.blocks])
            cases.append(tree.sample(means, count // len(reference), random))
            logs.append(tree.log_means(cases[-1]))
        self._cases, self._logs = np.concatenate(cases), np.concatenate(logs)

    def quadratic(self, columns: Codes) -> Quadratic:
        """H and b on some columns."""
        data, weight = self._data, self._data.n / len(self._cases)
        bits = _column_bits(data, self._cases, columns)
        totals = bit_sums(_column_bits(data, data.cells, columns), np.array(data.counts))
        deadline.check()
        matrix = bit_gram(bits)
        matrix *= weight
        return Quadratic(matrix, totals + weight * bit_sums(bits, self._logs - 1))


def columns_of(shape: tuple[int, ...], terms: Sequence[Term]) -> tuple[Codes, Ints]:
    """The terms' columns as rows of level numbers, and where each term's begin."""
    blocks = [_term_columns(shape, term) for term in terms]
    return np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])


@lru_cache(1 << 13)
def _term_columns(shape: tuple[int, ...], term: Term) -> Codes:
    levels = list(itertools.product(*[range(1, shape[v]) for v in members(term)]))
    columns = np.zeros((len(levels), len(shape)), np.int16)
    if levels:
        columns[:, members(term)] = levels
    return columns


def _column_bits(data: SparseCounts, cells: Codes, columns: Codes) -> Ints:
    """Each column's values at some cells, as a row of words."""

    def packed(flags: Mask) -> Ints:
        padded = np.pad(flags, ((0, 0), (0, -len(cells) % 64)))
        return np.packbits(padded, axis=1, bitorder="little").view("<i8")

    bits = np.repeat(packed(np.ones((1, len(cells)), bool)), len(columns), axis=0)
    for v, levels in enumerate(data.shape):
        holding = np.flatnonzero(columns[:, v])
        bits[holding] &= packed(cells[:, v] == np.arange(levels)[:, None])[columns[holding, v]]
    return bits
