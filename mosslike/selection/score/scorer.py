"""Score the models of one table, remembering whole models and their components."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import filterfalse
from operator import itemgetter
from typing import Any

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces import components
from mosslike.faces.components import Component
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.exact import basis_on
from mosslike.faces.matrices.junction_tree import JunctionTree
from mosslike.faces.oracle import PROOFS, DenseFace, dense_face
from mosslike.fits.batch import fit_batch
from mosslike.fits.components import fit_component
from mosslike.fits.mle import Fitter, Start
from mosslike.fits.penalties import Row, Score
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.models.terms import Generators, separators
from mosslike.runtime import deadline, sizes
from mosslike.runtime.memo import DEFAULT_BUDGET, Memo

# Measured size of a memo entry: the record and its slot, and each generator of the key.
_ENTRY_BYTES, _TERM_BYTES = 400, 40


class Scorer:
    """The log-likelihood, d and d_F of any model.

    Unless it is given a start or made as part of a list, a score depends on the model alone, to
    the last bit. That lets chains share a memo and still be repeatable.
    """

    def __init__(self, table: SparseCounts, budget: int = DEFAULT_BUDGET) -> None:
        self.table = table
        self.faces: Memo[DenseFace] | None = None  # given, if other tables have the same cells
        self.memo: Memo[Score] = Memo(budget * 3 // 4)
        self.proofs: Counter[str] = Counter()
        self._parts: Memo[tuple[float, int, int, str]] = Memo(budget // 4)
        self._recent_face = lru_cache(8)(partial(components.component_face, table))
        whole = components.is_fitted_whole(table)
        self._fitter = Fitter(table.derived(DenseTable)) if whole else None
        self._large = table.size > sizes.SMALL_TABLE_CELLS
        self._closed_form = self._large and not len(table.excluded)

    def score(self, generators: Generators, start: Start | None = None) -> Score:
        """Score a model. A ``start`` near its fit saves time on a large table."""
        if start is not None and self._large and self._fitter is not None:
            self.memo.misses += 1
            return self._compute(generators, start)
        score = self.memo.get(generators)
        if score is None:
            deadline.check()
            self.remember(generators, score := self._compute(generators, None))
        return score

    def counted(self, generators: Generators) -> Score:
        """The score with ``face_cells``, which takes more work where the table is not listed."""
        score = self.score(generators)
        if score.face_cells is not None:
            return score
        if score.dimension == score.face_dimension:
            return score._replace(face_cells=self.table.size)
        deadline.check()
        faces = map(self._face, components.decompose(self.table, generators)[0])
        tree = JunctionTree([block for face in faces for block in face.margins()])
        return score._replace(face_cells=tree.size)

    def remember(self, generators: Generators, score: Score) -> None:
        """Take a score that was worked out elsewhere."""
        self.memo.put(generators, score, _ENTRY_BYTES + _TERM_BYTES * len(generators))

    def score_many(self, models: Sequence[Generators]) -> list[Row]:
        """:meth:`counted` for a list, in which each fit starts from a similar one before it."""
        rows: dict[Generators, Row] = {m: self.counted(m) for m in filter(self._in_parts, models)}
        if batch := list(filterfalse(rows.__contains__, dict.fromkeys(models))):
            logliks, counted = fit_batch(self.table.derived(DenseTable), batch)
            fitted = zip(logliks.tolist(), *counted.T.tolist(), strict=True)
            rows.update(zip(batch, fitted, strict=True))
        return list(map(rows.__getitem__, models))

    def observed_rank(self, generators: Generators) -> int | None:
        """The rank of X on the observed cells, where that is much cheaper than a score."""
        if self._fitter is None:
            return None
        dense = self._fitter.dense
        return len(basis_on(dense.columns(generators), dense.observed_sums))

    def _face(self, component: Component) -> components.ComponentFace:
        """The last few faces with no closed form are kept, for counting their cells."""
        if component.generators == (component.term,):
            return components.component_face(self.table, component)
        return self._recent_face(component._replace(cliques=tuple(component.cliques)))

    def _in_parts(self, generators: Generators) -> bool:
        return self._fitter is None or (
            self._closed_form and separators(generators, len(self.table.shape)) is not None
        )

    def _compute(self, generators: Generators, start: Start | None) -> Score:
        fitter = self._fitter
        if fitter is None or self._in_parts(generators):
            return self._add_up(generators)
        face = self.faces.get(generators) if self.faces is not None else None
        if face is None:
            face = dense_face(fitter.dense, generators)
            if self.faces is not None:
                self.faces.put(
                    generators, face, _ENTRY_BYTES + face.mask.nbytes + face.basis.nbytes
                )
        self.proofs[face.proof] += 1
        loglik = fitter.maximise(face, SCORE_TOLERANCE, start, loglik_only=True).loglik
        return Score(loglik, face.dimension, len(face.basis), face.cells)

    def _add_up(self, generators: Generators) -> Score:
        primes, cuts = components.decompose(self.table, generators)
        parts = [self.component(component) for component in primes]
        overlaps = [self.component(components.complete(cut)) for cut in cuts]
        self.proofs[max((part[3] for part in parts), key=PROOFS.index)] += 1
        loglik, dimension, face_dimension = (
            components.add_up(itemgetter(k), parts, overlaps) for k in range(3)
        )
        return Score(loglik, dimension, face_dimension, None)

    def component(self, component: Component) -> tuple[float, int, int, str]:
        """The log-likelihood, d and d_F of one component, and what proved its face."""
        # The cliques are part of the key because they fix the order of the arithmetic.
        key = component.generators, *component.cliques
        part = self._parts.get(key)
        if part is None:
            face = self._face(component)
            loglik, _ = fit_component(face, SCORE_TOLERANCE)
            part = loglik, face.dimension, face.face_dimension, face.proof
            self._parts.put(
                key, part, _ENTRY_BYTES + _TERM_BYTES * (len(key) + len(component.generators))
            )
        return part


class WholeModelScorer(Scorer, ABC):
    """For the models that cannot be split into components."""

    def __init__(self, table: SparseCounts, budget: int = DEFAULT_BUDGET) -> None:
        self.table, self.memo, self.proofs = table, Memo(budget), Counter()

    def score(self, generators: Generators, start: Any = None) -> Score:
        if (score := self.memo.get(generators)) is None:
            deadline.check()
            self.remember(generators, score := self._whole(generators))
        return score

    def counted(self, generators: Generators) -> Score:
        return self.score(generators)

    def score_many(self, models: Sequence[Generators]) -> list[Row]:
        return list(map(self.score, models))

    def observed_rank(self, generators: Generators) -> None:
        return None

    @abstractmethod
    def work(self, score: Score) -> float:
        """About the nanoseconds that a score takes, allowing for those that are remembered."""

    @abstractmethod
    def _whole(self, generators: Generators) -> Score: ...
