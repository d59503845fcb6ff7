"""A model's log-likelihood and dimension, refitting only the components that are new.

No face is needed, because the supremum of the likelihood is enough.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces.components import Component, component_face, observed_rank
from mosslike.faces.margins import MarginCounter
from mosslike.faces.oracle import LP, NEWTON
from mosslike.kernels import clique_rows, prime_components, proportional_scaling
from mosslike.kernels.prime_components import Split
from mosslike.kernels.proportional_scaling import ADRIFT, CONVERGED, UNFINISHED, ScalingLimits
from mosslike.models import graphs
from mosslike.models.terms import Generators, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Ints
from mosslike.runtime.memo import Memo

# On the gain of a sweep: for a chain's exact steps, and for annealing, which only compares.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-5, 2e-3
_MOST_SWEEPS, _MOST_ROUGH_SWEEPS = 3_000, 150  # past the first, the face is found after all
# A component with few generators or cliques has few variants, so a memo beats a warm start.
_FEW_GENERATORS, _FEW_CLIQUES = 20, 5
# Work is counted in about nanoseconds, from sizes alone, so that it is the same on any machine.
_CALL_WORK, _ROW_WORK, _CELL_WORK, _WORK_PER_CHECK = 6e4, 2.0, 40.0, 4e8
_FACE_WORK = 200.0  # for each entry of the Gram matrix, where ranks do not settle a face
_ENTRY_BYTES = 500


class Prime(NamedTuple):
    """A component with no closed form, as rows of words."""

    generators: Ints
    cliques: Ints
    parents: Ints


class ScaledComponent(NamedTuple):
    """A component's fit. Where it came from the memo, it has no potentials to start another."""

    loglik: float
    dimension: float
    work: float
    margins: clique_rows.Generators | None = None
    theta: Floats | None = None


class ScaledModel(NamedTuple):
    """A model's log-likelihood, the dimension that it is charged for, and its components' fits."""

    loglik: float
    dimension: float
    parts: dict[bytes, ScaledComponent]


class ScalingFits:
    """Fits the models of one table that has no excluded cells.

    What is remembered depends on a component alone, to the last bit. So chains can share the memo,
    and their draws still do not depend on which process ran them.
    """

    def __init__(
        self,
        data: SparseCounts,
        exactly: Callable[[Component], tuple[float, int, int, str]],
        margins: MarginCounter,
        budget: int,
    ) -> None:
        self.data, self._exactly, self.margins = data, exactly, margins
        self.memo: Memo[ScaledComponent] = Memo(budget // 2)
        self._ranks: Memo[int] = Memo(budget // 4)
        self._faces: Memo[tuple[int, str]] = Memo(budget // 4)  # d_F and its proof
        self.proofs: Counter[str] = Counter()
        self.work = 0.0
        self.split = lru_cache(4)(self._split)

    def share_faces(self, other: ScalingFits) -> None:
        """Use the ranks and faces of a table that has the same observed cells."""
        self._ranks, self._faces = other._ranks, other._faces

    def fit(
        self,
        model: Generators,
        corrected: bool,
        near: ScaledModel | None = None,
        unit: float = 0.0,
        needed: float = -math.inf,
    ) -> ScaledModel | None:
        """Fit a model, with its d or if ``corrected`` its exact d_F.

        Large components start from the fit ``near``, and their last digits then depend on it. It
        gives ``None`` if ranks alone prove ``loglik − unit × d_F`` to be less than is ``needed``.
        """
        loglik, cells, observed = self.split(model).totals.tolist()
        dimension, parts, fresh = observed if corrected else cells, {}, {}
        for key, prime in self.primes(model).items():
            part = near.parts.get(key) if near else None
            if part is None:
                cold = (
                    len(prime.generators) <= _FEW_GENERATORS or len(prime.cliques) <= _FEW_CLIQUES
                )
                part = self._remembered(key, prime) if cold else self._converged(prime, near)
                self.work += part.work
                fresh[key] = prime
            parts[key], loglik = part, loglik + part.loglik
        if corrected and needed > -math.inf:
            least = dimension + sum(p.dimension for key, p in parts.items() if key not in fresh)
            least += sum(self._observed_rank(key, prime) for key, prime in fresh.items())
            if loglik - unit * least < needed:
                return None
        for key, prime in fresh.items() if corrected else ():
            parts[key] = parts[key]._replace(dimension=self._face_dimension(key, prime))
        return ScaledModel(loglik, dimension + sum(p.dimension for p in parts.values()), parts)

    def guess(
        self,
        model: Generators,
        corrected: bool,
        near: ScaledModel | None,
        unit: float,
        needed: float,
    ) -> ScaledModel:
        """A rough fit, with a guess at d_F, for annealing alone.

        It gives up once ``loglik − unit × dimension`` seems unable to reach what is ``needed``.
        """
        loglik, cells, observed = self.split(model).totals.tolist()
        dimension, parts, fresh = observed if corrected else cells, {}, []
        for key, prime in self.primes(model).items():
            if near and key in near.parts:
                parts[key] = part = near.parts[key]
                loglik, dimension = loglik + part.loglik, dimension + part.dimension
            else:
                size = self._count(prime, corrected)
                fresh.append((key, prime, size))
                dimension += size
        fresh.sort(key=lambda entry: len(entry[1].generators))
        for k, (key, prime, size) in enumerate(fresh, 1):
            least = needed + unit * dimension - loglik if k == len(fresh) else -math.inf
            _, part = self._scale(
                prime, near, ScalingLimits(_ROUGH_TOLERANCE, least, _MOST_ROUGH_SWEEPS)
            )
            parts[key] = part._replace(dimension=size)
            loglik, self.work = loglik + part.loglik, self.work + part.work
        return ScaledModel(loglik, dimension, parts)

    def parameters(self, model: Generators) -> list[float]:
        """The dimension of each component that has no closed form."""
        return [self._count(prime, False) for prime in self.primes(model).values()]

    def exceeds(self, model: Generators, most: int) -> bool:
        """Whether a component that has no closed form has more than so many parameters."""
        for prime in self.primes(model).values():
            cells = self.margins.fits(prime.generators)[:, 1]
            if cells.max() > most or (cells.sum() > most and self._count(prime, False) > most):
                return True
        return False

    def generators(self, prime: Prime) -> clique_rows.Generators:
        """A component's generators with their margins."""
        tables = list(map(self.margins.table, self.margins.unpack(prime.generators)))
        starts = np.array([0, *accumulate(map(len, tables))])
        return clique_rows.Generators(prime.generators, starts, np.concatenate(tables))

    def _count(self, prime: Prime, corrected: bool) -> float:
        return prime_components.count_parameters(self.margins.arrays, prime.generators, corrected)

    def _split(self, model: Generators) -> Split:
        packed, most = self.margins.pack(model), float(sizes.SEARCH_TREE_CELLS)
        return prime_components.split(self.margins.arrays, packed, most)

    def primes(self, model: Generators) -> dict[bytes, Prime]:
        """A model's components that have no closed form, by keys that fix their arithmetic."""
        split, primes = self.split(model), {}
        self.work += _CALL_WORK + 1e3 * len(model) * (1 + self.margins.words)
        terms, cliques = split.generator_starts.tolist(), split.clique_starts.tolist()
        for k in range(len(terms) - 1):
            tree = slice(cliques[k], cliques[k + 1])
            generators = split.generators[terms[k] : terms[k + 1]]
            prime = Prime(generators, split.cliques[tree], split.parents[tree])
            primes[b"/".join([part.tobytes() for part in prime])] = prime
        return primes

    def _remembered(self, key: bytes, prime: Prime) -> ScaledComponent:
        part = self.memo.get(key)
        if part is None:
            part = ScaledComponent(*self._converged(prime, None)[:3])
            self.memo.put(key, part, _ENTRY_BYTES + len(key))
        return part

    def _converged(self, prime: Prime, near: ScaledModel | None) -> ScaledComponent:
        status, part = self._scale(prime, near, ScalingLimits(_TOLERANCE, -math.inf, _MOST_SWEEPS))
        if status != CONVERGED:
            loglik = self._exactly(self._component(prime))[0]
            part = ScaledComponent(loglik, 0.0, 2 * part.work)
        return part._replace(dimension=self._count(prime, False))

    def _scale(
        self, prime: Prime, near: ScaledModel | None, stopping: ScalingLimits
    ) -> tuple[int, ScaledComponent]:
        shape, margins = self.margins.arrays.shape, self.generators(prime)
        rows = clique_rows.list_rows(shape, margins, prime.cliques, prime.parents)
        theta = first_potentials(shape, margins, near.parts.values() if near else ())
        each = _ROW_WORK * (len(rows.places) + 2 * rows.state_starts[-1]) + _CELL_WORK * len(theta)
        best, left, work = -math.inf, stopping.most_sweeps, _CALL_WORK + 2 * each
        while True:
            deadline.check()
            batch = stopping._replace(most_sweeps=min(left, int(_WORK_PER_CHECK / each) + 3))
            status, loglik, sweeps = proportional_scaling.scale(margins, rows, theta, batch)
            left, work = left - sweeps, work + sweeps * each
            best = max(best, loglik)
            if status == ADRIFT and near:  # the drift may have come with the start
                near, best, left, theta[:] = None, -math.inf, stopping.most_sweeps, 0.0
            elif status != UNFINISHED or left <= 0:
                return status, ScaledComponent(best, 0.0, float(work), margins, theta)

    def _observed_rank(self, key: bytes, prime: Prime) -> int:
        rank, self.work = self._ranks.get(key), self.work + 3 * _CALL_WORK
        if rank is None:
            rank = observed_rank(self.data, self._component(prime))
            self._ranks.put(key, rank, _ENTRY_BYTES + len(key))
        return rank

    def _face_dimension(self, key: bytes, prime: Prime) -> int:
        known = self._faces.get(key)
        if known is None:
            face = component_face(self.data, self._component(prime))
            self.proofs[face.proof] += 1
            self._faces.put(
                key, known := (face.face_dimension, face.proof), _ENTRY_BYTES + len(key)
            )
        dimension, proof = known
        self.work += 5 * _CALL_WORK + dimension**3 / 10
        if proof in (NEWTON, LP):
            self.work += _FACE_WORK * dimension**2
        return dimension

    def _component(self, prime: Prime) -> Component:
        generators = tuple(sorted(self.margins.unpack(prime.generators), key=members))
        return Component(graphs.union(generators), generators, self.margins.unpack(prime.cliques))


def first_potentials(
    shape: Ints, margins: clique_rows.Generators, fitted: Iterable[ScaledComponent]
) -> Floats:
    """Where a fit starts: from the component that shares most of its variables, if over half."""
    wanted, best = np.bitwise_or.reduce(margins.sets), None
    most, theta = np.bitwise_count(wanted.view(np.uint64)).sum() / 2, np.zeros(len(margins.counts))
    for part in fitted:
        if part.margins is not None:
            shared = np.bitwise_or.reduce(part.margins.sets) & wanted
            if (count := np.bitwise_count(shared.view(np.uint64)).sum()) > most:
                best, most = part, count
    if best is not None:
        assert best.margins is not None and best.theta is not None
        proportional_scaling.inherit(shape, best.margins, best.theta, margins, theta)
    return theta
