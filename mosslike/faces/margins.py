"""A table's margins, counted by compiled code and remembered."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.kernels.margins import DEEPEST, Margins, all_margin_terms, listed_margin
from mosslike.models.terms import Term
from mosslike.runtime.arrays import Floats, Ints
from mosslike.runtime.memo import Memo

_CASES_PER_CELL = 8  # beyond this, bit sets of cases are slower than the list of observed cells
_LISTED_CELLS = 1 << 16  # a margin of up to this many cells is counted without hashing
_MEMO_ROW_BYTES = 32


class MarginCounter:
    """The margins of one table. With ``alpha``, their fits are those of the exact Bayes score."""

    def __init__(self, data: SparseCounts, budget: int, alpha: float = 0.0) -> None:
        variables, patterns = len(data.shape), len(data.counts)
        self.words = -(-variables // 64)
        slots = 1 << (2 * patterns).bit_length()
        rows = min(1 << (variables + 4), 1 << ((budget // 2 // _MEMO_ROW_BYTES).bit_length() - 1))
        columns = np.ascontiguousarray(data.cells.T)
        cases = _case_bits(data, columns)
        self.arrays = Margins(
            shape=np.array(data.shape, np.int64),
            columns=columns,
            counts=np.array(data.counts),
            cases=cases,
            level_starts=np.cumsum([0, *data.shape]),
            alpha=float(alpha),
            memo=np.zeros((rows, 4)),
            variables=np.zeros(variables + DEEPEST + 1, np.int64),
            numbers=np.empty(patterns, np.uint32),
            totals=np.zeros(max(slots, _LISTED_CELLS)),
            slots=np.zeros(slots, np.uint64),
            prefixes=np.full((DEEPEST + 1, cases.shape[1]), -1, np.int64),
            work=np.zeros(1),
        )
        width = 8 * self.words
        self._packed = lru_cache(1 << 15)(lambda term: term.to_bytes(width, "little"))
        self._tables: Memo[Floats] = Memo(budget // 2)

    def pack(self, terms: Iterable[Term]) -> Ints:
        """Terms as rows of words."""
        packed = bytearray().join(map(self._packed, terms))
        return np.frombuffer(packed, "<i8").reshape(-1, self.words)

    def unpack(self, rows: Ints) -> list[Term]:
        """The inverse of :meth:`pack`."""
        if self.words == 1:
            return rows.view(np.uint64).ravel().tolist()
        packed, width = rows.tobytes(), 8 * self.words
        return [
            int.from_bytes(packed[k : k + width], "little") for k in range(0, len(packed), width)
        ]

    def fits(self, sets: Ints) -> Floats:
        """For each set, a row of its saturated model's fit, its cells and its observed cells."""
        return all_margin_terms(self.arrays, sets)

    def table(self, term: Term) -> Floats:
        """The counts of a margin, in C order."""
        counts = self._tables.get(term)
        if counts is None:
            words = self.pack([term])
            counts = np.zeros(int(self.fits(words)[0, 1]))
            listed_margin(self.arrays, words[0], counts)
            self._tables.put(term, counts, 200 + counts.nbytes)
        return counts


def _case_bits(data: SparseCounts, columns: Codes) -> Ints:
    """A bit for each case at each level of each variable, if counting by those can pay."""
    if (data.counts % 1).any() or data.n > _CASES_PER_CELL * len(data.counts):
        return np.zeros((0, 0), np.int64)
    words, repeats = math.ceil(data.n / 64), data.counts.astype(np.int64)
    if sum(data.shape) * words > len(data.shape) * max(len(repeats), 1 << 12):
        return np.zeros((0, 0), np.int64)
    bits, row = np.zeros((sum(data.shape), 8 * words), np.uint8), 0
    for column, levels in zip(columns, data.shape, strict=True):
        cases = np.repeat(column, repeats)
        for level in range(levels):
            packed = np.packbits(cases == level)
            bits[row, : len(packed)] = packed
            row += 1
    return bits.view(np.int64)
