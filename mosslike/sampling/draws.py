"""The draws of one criterion's chains, packed and thinned so that memory stays flat."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from mosslike.runtime.arrays import Floats, Ints
from mosslike.structure.terms import Generators, Term, edges_of, in_order, interactions

MOST_DRAWS = 4_096  # per chain
_ID = np.dtype("<i4")


def thinning(steps: int) -> int:
    """The least power of two that keeps at most ``MOST_DRAWS`` of so many steps."""
    return 1 << (max(steps - 1, 0) // MOST_DRAWS).bit_length()


class Draws:
    """Every ``thin``-th model of each chain, as numbers into a list of generators."""

    def __init__(self, chains: int) -> None:
        self.thin = 1
        self.generators: dict[Term, int] = {}
        self.models: list[list[bytes]] = [[] for _ in range(chains)]
        self.values: list[list[float]] = [[] for _ in range(chains)]

    def __len__(self) -> int:
        """The number of draws in each chain."""
        return len(self.values[0]) if self.values else 0

    def thin_to(self, thin: int) -> None:
        """Keep only the steps that are multiples of ``thin``."""
        ratio, self.thin = thin // self.thin, thin
        self.models = [chain[ratio - 1 :: ratio] for chain in self.models]
        self.values = [chain[ratio - 1 :: ratio] for chain in self.values]

    def extend(self, chain: int, draws: Iterable[tuple[Generators, float]]) -> None:
        """Append models and their log weights to a chain."""
        known = self.generators
        for model, value in draws:
            numbers = [known.setdefault(term, len(known)) for term in model]
            self.models[chain].append(np.array(numbers, _ID).tobytes())
            self.values[chain].append(value)

    def unpack(self, packed: bytes, terms: Sequence[Term]) -> Generators:
        """One model, given ``list(self.generators)``."""
        return tuple([terms[k] for k in np.frombuffer(packed, _ID).tolist()])

    def arrays(self) -> tuple[Ints, Ints, Floats]:
        """All the generators' numbers, how many each draw has, and the log weights by chain."""
        packed = [model for chain in self.models for model in chain]
        lengths = np.array([len(model) // _ID.itemsize for model in packed], np.int64)
        return np.frombuffer(b"".join(packed), _ID), lengths, np.array(self.values)

    @classmethod
    def from_arrays(
        cls, terms: Sequence[Term], thin: int, numbers: Ints, lengths: Ints, values: Floats
    ) -> Draws:
        """The inverse of :meth:`arrays`."""
        draws, data = cls(len(values)), numbers.astype(_ID).tobytes()
        draws.thin, draws.values = thin, values.tolist()
        draws.generators = {term: k for k, term in enumerate(terms)}
        ends = (np.cumsum([0, *lengths]) * _ID.itemsize).tolist()
        packed, count = [data[a:b] for a, b in itertools.pairwise(ends)], len(draws)
        draws.models = [packed[k * count : (k + 1) * count] for k in range(len(values))]
        return draws

    def edges(self) -> tuple[list[Term], Any]:
        """The edges that some draw holds, and a sparse 0/1 matrix of draws by those edges."""
        return self._holding(edges_of)

    def terms(self) -> tuple[list[Term], Any]:
        """The same for terms of two or more variables."""
        return self._holding(interactions)

    def _holding(self, parts: Callable[[Generators], set[Term]]) -> tuple[list[Term], Any]:
        from scipy.sparse import csr_array

        def matrix(columns: Any, lengths: Any, width: int) -> Any:
            starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
            return csr_array((np.ones(len(columns), bool), columns, starts), (len(lengths), width))

        inside = [parts((generator,)) for generator in self.generators]
        found = in_order({term for group in inside for term in group})
        place = {term: k for k, term in enumerate(found)}
        columns = np.array([place[term] for group in inside for term in group], np.int64)
        numbers, lengths, _ = self.arrays()
        held = matrix(numbers, lengths, len(inside)) @ matrix(
            columns, list(map(len, inside)), len(found)
        )
        return found, held.tocsc()
