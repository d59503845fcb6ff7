"""Score the hierarchical models of a complete table, by the fast paths that those have."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from itertools import filterfalse
from operator import itemgetter
from typing import Any

import numpy as np

from mosslike.faces import components
from mosslike.faces.components import Component
from mosslike.faces.margins import MarginCounter
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.exact import basis_on
from mosslike.faces.matrices.junction_tree import JunctionTree
from mosslike.faces.oracle import PROOFS, DenseFace, dense_face
from mosslike.fits.batch import fit_batch
from mosslike.fits.components import fit_component
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.mle import Fitter, Start
from mosslike.fits.penalties import Row, Score
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.models import graphs
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, separators
from mosslike.runtime import deadline, sizes
from mosslike.runtime.memo import Memo
from mosslike.selection.score import expansion
from mosslike.selection.score.scaling import ScalingFits
from mosslike.selection.score.scorer import (
    CALL_WORK,
    ENTRY_BYTES,
    TERM_BYTES,
    Charge,
    Sample,
    Scorer,
    Weighed,
    on_faces,
)

_cell_count = lru_cache(1 << 14)(graphs.cell_count)


class NominalScorer(Scorer):
    """A scorer with exact faces, which remembers whole models and their components.

    It weighs a model by Newton's method on every cell.
    """

    def __init__(self, sample: Sample, coding: Coding, budget: int) -> None:
        super().__init__(sample, coding, budget * 3 // 8)
        table, self._budget = self.table, budget
        self.closed_form = not len(table.excluded)
        self.wide = self.closed_form and math.prod(table.shape) > sizes.UNLIMITED_SEARCH_CELLS
        self._faces: Memo[DenseFace] | None = None  # kept if other tables have the same cells
        self._parts: Memo[tuple[float, int, int, str]] = Memo(budget // 8)
        self._deficits: Memo[int] = Memo(200)  # of the last fits that had a start
        self._recent_face = lru_cache(8)(partial(components.component_face, table))
        whole = components.is_fitted_whole(table)
        self._fitter = Fitter(table.derived(DenseTable)) if whole else None
        self._large = table.size > sizes.SMALL_TABLE_CELLS

    @cached_property
    def margins(self) -> MarginCounter:  # type: ignore[override]
        return MarginCounter(self.table, self._budget // 2)

    @cached_property
    def scaling(self) -> ScalingFits:
        """Fits by proportional scaling, and the split of a model that they rest on."""
        return ScalingFits(self.table, self.component, self.margins, self._budget // 4)

    def offer_walks(self) -> None:
        """Make the walk the main move, on an expansion that is looked up in the whole table."""
        self.walks, self.expansion = True, lru_cache(4)(partial(expansion.Listed, self.table))

    def score(self, generators: Generators, start: Start | None = None) -> Score:
        if start is None or not self._large or self._fitter is None:
            return super().score(generators)
        self.memo.misses += 1
        score = self._compute(generators, start)
        self._deficits.put(generators, score.dimension - score.face_dimension, 1)
        return score

    def deficit(self, model: Generators) -> int:
        known = self._deficits.get(model)
        return super().deficit(model) if known is None else known

    def _work(self, score: Score) -> float:
        cells = min(self.table.size, sizes.UNLIMITED_SEARCH_CELLS)
        factoring = min(score.dimension, sizes.SEARCH_FACE_PARAMETERS) ** 3 / 6
        faces = 1 if score.face_dimension == score.dimension else 2
        return cells * len(self.table.shape) + factoring * faces

    def exclusion(
        self, model: Generators, corrected: bool, dimension: Callable[[Generators], int]
    ) -> str | None:
        shape, most = self.table.shape, sizes.SEARCH_FACE_PARAMETERS
        if not self.costly or sum([_cell_count(term, shape) for term in model]) <= most:
            return None
        if self.closed_form and len(model) <= len(shape) and not self.scaling.split(model).cells:
            return None
        return super().exclusion(model, corrected, dimension)

    def ceiling(self, model: Generators, charge: Charge) -> float:
        """The bound comes from the likelihood of the model's triangulation."""
        if not self.closed_form:
            return math.inf
        split = self.scaling.split(model)
        loglik, _, least = split.totals.tolist()
        if split.cells > sizes.SEARCH_TREE_CELLS:
            loglik = split.ceiling
        elif split.cells:
            loglik = saturated_loglik(self.table)
        if not charge.corrected:
            least = split.totals[1] + sum(self.scaling.parameters(model))
        elif split.cells:
            least = self.margins.fits(self.margins.pack(model))[:, 2].max()
        return loglik - self.origin - charge.unit * least

    def dimension(self, model: Generators) -> int | None:
        if not self.closed_form:
            return None
        return round(self.scaling.split(model).totals[1] + sum(self.scaling.parameters(model)))

    def saturated(self) -> Score | None:
        table = self.table
        if self.sample.is_filled:
            return None
        return Score(saturated_loglik(table), table.size, table.observed_cells, None)

    def share_faces(self, other: Scorer) -> None:
        assert isinstance(other, NominalScorer)
        other._faces = self._faces = (
            Memo(self._budget // 4) if other._faces is None else other._faces
        )
        self.scaling.share_faces(other.scaling)

    def usage(self) -> Counter[str]:
        if (scaling := vars(self).get("scaling")) is None:
            return super().usage()
        more = Counter(hits=scaling.memo.hits, misses=scaling.memo.misses)
        return super().usage() + scaling.proofs + more

    def counted(self, generators: Generators) -> Score:
        score = self.score(generators)
        if score.face_cells is not None:
            return score
        if score.dimension == score.face_dimension:
            return score._replace(face_cells=self.table.size)
        deadline.check()
        faces = map(self._face, components.decompose(self.table, generators)[0])
        tree = JunctionTree([block for face in faces for block in face.margins()])
        return score._replace(face_cells=tree.size)

    def score_many(self, models: Sequence[Generators]) -> list[Row]:
        """Each fit starts from a similar one before it."""
        rows: dict[Generators, Row] = {m: self.counted(m) for m in filter(self._in_parts, models)}
        if batch := list(filterfalse(rows.__contains__, dict.fromkeys(models))):
            logliks, counted = fit_batch(self.table.derived(DenseTable), batch)
            fitted = zip(logliks.tolist(), *counted.T.tolist(), strict=True)
            rows.update(zip(batch, fitted, strict=True))
        return list(map(rows.__getitem__, models))

    def observed_rank(self, generators: Generators) -> int | None:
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
            self._large
            and self.closed_form
            and separators(generators, len(self.table.shape)) is not None
        )

    def _compute(self, generators: Generators, start: Start | None = None) -> Score:
        fitter = self._fitter
        if fitter is None or self._in_parts(generators):
            return self._add_up(generators)
        face = self._faces.get(generators) if self._faces is not None else None
        if face is None:
            face = dense_face(fitter.dense, generators)
            if self._faces is not None:
                self._faces.put(
                    generators, face, ENTRY_BYTES + face.mask.nbytes + face.basis.nbytes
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
                key, part, ENTRY_BYTES + TERM_BYTES * (len(key) + len(component.generators))
            )
        return part


class ShortfallScorer(NominalScorer):
    """A scorer for counts so large that scores would lose their differences to rounding.

    It weighs a model by its shortfall from the saturated fit, from terms that do not cancel.
    """

    def __init__(self, sample: Sample, coding: Coding, budget: int) -> None:
        super().__init__(sample, coding, budget)
        self.origin = saturated_loglik(self.table)
        self._shortfall = lru_cache(1 << 15)(self._shortfall_of)

    def weigh(
        self, model: Generators, charge: Charge, near: Any, needed: float, rough: bool
    ) -> Weighed:
        work = 6 * CALL_WORK + self.table.size * len(self.table.shape)
        return Weighed(charge.value(self._shortfall(model)), near, work)

    def _shortfall_of(self, model: Generators) -> Score:
        dense = self.table.derived(DenseTable)
        fitter, face = Fitter(dense), dense_face(dense, model)
        means, counts = fitter.means(face, fitter.maximise(face)), dense.spread(dense.counts)
        seen = counts > 0
        logs = np.log(means[seen] / counts[seen])
        shortfall = counts[seen] @ (np.expm1(logs) - logs) + means[~seen].sum()
        return Score(-shortfall, face.dimension, len(face.basis), face.cells)


class ScalingScorer(NominalScorer):
    """A scorer that weighs a model by proportional scaling, refitting only new components."""

    whole = False

    def offer_walks(self) -> None:
        """Have the walk in reserve, on an expansion from simulated cases."""
        self.expansion = lru_cache(4)(partial(expansion.Simulated, self.table))

    def weigh(
        self, model: Generators, charge: Charge, near: Any, needed: float, rough: bool
    ) -> Weighed:
        scaling = self.scaling
        scaling.work, scale = 0.0, scaling.guess if rough else scaling.fit
        found = scale(model, charge.corrected, near, charge.unit, needed)
        value = -math.inf if found is None else found.loglik - charge.unit * found.dimension
        return Weighed(value, found, scaling.work)

    def exclusion(
        self, model: Generators, corrected: bool, dimension: Callable[[Generators], int]
    ) -> str | None:
        cells, most = self.scaling.split(model).cells, sizes.SEARCH_FACE_PARAMETERS
        if cells > sizes.SEARCH_TREE_CELLS:
            return f"the limit of {sizes.SEARCH_TREE_CELLS:,} cells in a junction tree"
        too_many = corrected and cells > most and self.scaling.exceeds(model, most)
        return on_faces() if too_many else None

    def tree_cells(self, model: Generators) -> float:
        return self.scaling.split(model).cells
