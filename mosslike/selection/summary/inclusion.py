"""Which terms the draws hold, found without listing every sub-term of every generator."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mosslike.models import graphs
from mosslike.models.terms import Generators, Term, canonical, members
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.sample.draws import Draws


class Inclusion:
    """A term is at most as probable as its sub-terms, so the probable ones are grown from those."""

    def __init__(self, draws: Draws, weights: Floats | None, variables: int) -> None:
        held, self._weights = draws.incidence().tocoo(), weights
        self._draws, self._generators = held.shape[0], list(draws.generators)
        self._bits = np.zeros((len(self._generators), -(-self._draws // 64) * 8), np.uint8)
        np.bitwise_or.at(
            self._bits, (held.col, held.row >> 3), 128 >> (held.row & 7).astype(np.uint8)
        )
        self._holders = [0] * variables  # for each variable, a bit for each generator
        for k, term in enumerate(self._generators):
            for v in members(term):
                self._holders[v] |= 1 << k

    def draws_with(self, term: Term) -> Ints:
        """The numbers of the draws that hold a term."""
        return np.flatnonzero(np.unpackbits(self._flags(self._holding(term)))[: self._draws])

    def chance(self, term: Term) -> float:
        """The probability of a term."""
        return self._chance(self._holding(term))

    def most_probable(self, least: float, most: int) -> list[tuple[Term, float]]:
        """Up to ``most`` interactions of probability ``least`` or more; of equals, lower first."""
        heap: list[tuple[float, int, tuple[int, ...], Term, float]] = []
        found: list[tuple[Term, float]] = []

        def offer(parent: Term) -> None:
            for term, chance in self._grown(parent):
                if chance >= least:
                    entry = -round(chance, 12), term.bit_count(), members(term), term, chance
                    heapq.heappush(heap, entry)

        for v in range(len(self._holders)):
            offer(1 << v)
        while heap and len(found) < most:
            *_, term, chance = heapq.heappop(heap)
            found.append((term, chance))
            offer(term)
        return found

    def median(self) -> Generators:
        """The model of the terms whose probability is above one half."""
        found, waiting = [], [1 << v for v in range(len(self._holders))]
        while waiting:
            parent = waiting.pop()
            grown = [term for term, chance in self._grown(parent) if chance > 0.5]
            whole = graphs.union([parent, *grown])
            if len(grown) < 2 or self._chance(self._holding(whole)) > 0.5:
                found.append(whole)  # so a large clique costs one test, and not one for each part
            else:
                waiting += grown
        return canonical(found, len(self._holders))

    def _grown(self, parent: Term) -> Iterator[tuple[Term, float]]:
        """Each term of the parent and one later variable that some draw holds."""
        holding = self._holding(parent)
        reach = graphs.union([self._generators[k] for k in self._numbers(holding).tolist()])
        for v in members(reach >> parent.bit_length() << parent.bit_length()):
            yield parent | (1 << v), self._chance(holding & self._holders[v])

    def _holding(self, term: Term) -> int:
        holding = -1
        for v in members(term):
            holding &= self._holders[v]
        return holding

    def _numbers(self, holding: int) -> Ints:
        packed = np.frombuffer(holding.to_bytes(-(-holding.bit_length() // 8), "little"), np.uint8)
        return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))

    def _flags(self, holding: int) -> NDArray[np.uint8]:
        return np.bitwise_or.reduce(self._bits.view(np.uint64)[self._numbers(holding)]).view(
            np.uint8
        )

    def _chance(self, holding: int) -> float:
        flags = self._flags(holding)
        if self._weights is None:
            return int(np.bitwise_count(flags.view(np.uint64)).sum()) / self._draws
        return min(float(self._weights @ np.unpackbits(flags)[: self._draws]), 1.0)
