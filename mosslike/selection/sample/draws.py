"""The draws of one criterion's chains, packed and thinned so that memory stays flat."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mosslike.models.terms import Generators, Term, members
from mosslike.runtime.arrays import Floats, Ints

MOST_DRAWS = 4_096  # per chain
_ID = np.dtype("<i4")


def thinning(steps: int, variables: int) -> int:
    """The least power of two that keeps few enough of so many steps. Wide draws are large."""
    most = MOST_DRAWS if variables <= 50 else MOST_DRAWS // (4 if variables <= 200 else 16)
    return 1 << (max(steps - 1, 0) // most).bit_length()


class Draws:
    """Every ``thin``-th model of each chain, as numbers into a list of generators.

    Each has its log weight in ``values``, and in ``deficits`` its d − d_F, or −1 if unknown.
    """

    def __init__(self, chains: int) -> None:
        self.thin = 1
        self.generators: dict[Term, int] = {}
        self.models: list[list[bytes]] = [[] for _ in range(chains)]
        self.values: list[list[float]] = [[] for _ in range(chains)]
        self.deficits: list[list[int]] = [[] for _ in range(chains)]

    def __len__(self) -> int:
        """The number of draws in each chain."""
        return len(self.values[0]) if self.values else 0

    def thin_to(self, thin: int) -> None:
        """Keep only the steps that are multiples of ``thin``."""
        ratio, self.thin = thin // self.thin, thin
        self.models = [chain[ratio - 1 :: ratio] for chain in self.models]
        self.values = [chain[ratio - 1 :: ratio] for chain in self.values]
        self.deficits = [chain[ratio - 1 :: ratio] for chain in self.deficits]
        if ratio > 1:  # forget the generators that only dropped draws held
            numbers, lengths, values = self.arrays()
            (used, numbers), terms = np.unique(numbers, return_inverse=True), list(self.generators)
            kept = Draws.from_arrays([terms[k] for k in used], thin, numbers, lengths, values)
            self.generators, self.models = kept.generators, kept.models

    def extend(
        self, chain: int, draws: Sequence[tuple[Generators, float]], deficits: Sequence[int] = ()
    ) -> None:
        """Append models and their log weights to a chain."""
        self.deficits[chain] += deficits or [-1] * len(draws)
        known, last, packed = self.generators, None, b""
        for model, value in draws:
            if model != last:
                numbers = [known.setdefault(term, len(known)) for term in model]
                last, packed = model, np.array(numbers, _ID).tobytes()
            self.models[chain].append(packed)
            self.values[chain].append(value)

    def pack(self, model: Generators) -> bytes:
        """A model as it would be stored, which matches no draw if it has a new generator."""
        return np.array([self.generators.get(term, -1) for term in model], _ID).tobytes()

    def unpack(self, packed: bytes, terms: Sequence[Term]) -> Generators:
        """One model, given ``list(self.generators)``."""
        return tuple([terms[k] for k in np.frombuffer(packed, _ID).tolist()])

    def of_chain(self, chain: int) -> list[tuple[Generators, float]]:
        """One chain's models, with their log weights."""
        terms = list(self.generators)
        models = {packed: self.unpack(packed, terms) for packed in set(self.models[chain])}
        return list(
            zip(map(models.__getitem__, self.models[chain]), self.values[chain], strict=True)
        )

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
        draws.deficits = np.full(values.shape, -1).tolist()
        draws.generators = {term: k for k, term in enumerate(terms)}
        ends = (np.cumsum([0, *lengths]) * _ID.itemsize).tolist()
        packed, count = [data[a:b] for a, b in itertools.pairwise(ends)], len(draws)
        draws.models = [packed[k * count : (k + 1) * count] for k in range(len(values))]
        return draws

    def incidence(self) -> Any:
        """A sparse 0/1 matrix of draws by generators."""
        numbers, lengths, _ = self.arrays()
        return _matrix(numbers, lengths, len(self.generators))

    def edges(self) -> tuple[list[Term], Any]:
        """The edges that some draw holds, and a sparse 0/1 matrix of draws by those edges."""
        inside = [list(itertools.combinations(members(term), 2)) for term in self.generators]
        found = sorted({pair for pairs in inside for pair in pairs})
        place = {pair: k for k, pair in enumerate(found)}
        columns = np.array([place[pair] for pairs in inside for pair in pairs], np.int64)
        held = self.incidence() @ _matrix(columns, list(map(len, inside)), len(found))
        return [(1 << u) | (1 << v) for u, v in found], held.tocsc()

    def edge_shares(self) -> dict[Term, float]:
        """The share of the draws that hold each of those edges."""
        edges, held = self.edges()
        return dict(zip(edges, (np.diff(held.indptr) / held.shape[0]).tolist(), strict=True))


def _matrix(columns: Any, lengths: Any, width: int) -> Any:
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
    return csr_array((np.ones(len(columns), bool), columns, starts), (len(lengths), width))
