"""Split a model at its complete separators, and find the face of each component.

The face of the whole is the set of cells that project into the face of every component (Wang,
Rauh and Massam, Lemma 3.6). The fit factorises over the components, so dimensions and
log-likelihoods add up once the separators' are taken away.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts, no_cells
from mosslike.errors import TooLargeError, listing
from mosslike.faces.matrices import triangulation
from mosslike.faces.matrices.dense import DenseTable, check_dimension
from mosslike.faces.matrices.junction_tree import (
    CliqueTable,
    JunctionTree,
    axes,
    full_blocks,
    whole,
)
from mosslike.faces.matrices.matrix import DenseMatrix, TableMatrix, TreeMatrix, count_columns
from mosslike.faces.oracle import (
    CLOSED_FORM,
    LP,
    MARGINS,
    PROOFS,
    RANK,
    DenseFace,
    dense_face,
    find_face,
)
from mosslike.kernels.binary_rank import rank_bounds
from mosslike.kernels.empty_margins import outer_set
from mosslike.models import graphs
from mosslike.models.terms import Generators, Term, members, separators
from mosslike.runtime import deadline, sizes

# Beyond this, a fit costs more than the faces of all the cliques, which often spare it or ease it.
_MANY_COLUMNS = 400

Part = TypeVar("Part")
Number = TypeVar("Number", int, float)


class Component(NamedTuple):
    """Some variables, the model's generators on them, and cliques that triangulate those."""

    term: Term
    generators: Generators
    cliques: Sequence[Term]


def complete(term: Term) -> Component:
    """The component with every interaction of some variables."""
    return Component(term, (term,), (term,))


class SaturatedComponent(NamedTuple):
    """A saturated component, whose face is its observed margin."""

    margin: CliqueTable
    dimension: int
    proof: str = CLOSED_FORM

    @property
    def face_dimension(self) -> int:
        return len(self.margin.rows)

    def margins(self) -> list[CliqueTable]:
        return [self.margin]


class DenseComponent(NamedTuple):
    """A whole table that is small, or has excluded cells."""

    term: Term
    dense: DenseTable
    face: DenseFace

    @property
    def dimension(self) -> int:
        return self.face.dimension

    @property
    def face_dimension(self) -> int:
        return len(self.face.basis)

    @property
    def proof(self) -> str:
        return self.face.proof

    @property
    def matrix(self) -> TableMatrix:
        """X on the face, with d_F independent columns."""
        return DenseMatrix(self.dense, self.face.mask, self.dense.codes(self.face.basis[:, 0]))

    def margins(self) -> list[CliqueTable]:
        return [CliqueTable(self.term, self.dense.codes(np.flatnonzero(self.face.mask)))]


class CyclicComponent:
    """Any other component. If ranks settle its dimensions, its cells are found only on demand."""

    def __init__(self, table: SparseCounts, component: Component) -> None:
        self._table, self._component, self.term = table, component, component.term
        self.dimension, self.face_dimension, self._columns = _rank_bounds(table, component)
        self.proof = RANK
        if self.face_dimension < len(self._columns):
            outer, limits = self._outer(), []
            many = len(self._columns) > _MANY_COLUMNS and len(component.cliques) > 1
            if many and isinstance(outer, TreeMatrix) and (limits := self._local_limits()):
                tree = JunctionTree.within(outer.tree.blocks, [(m.term, m) for m in limits])
                outer = TreeMatrix(tree, self._columns)
            self.matrix, proof = find_face(outer, self.data.rows, least=self.face_dimension)
            self.proof = LP if limits else proof
            self.face_dimension = len(self.matrix.columns)
        if self.proof == RANK and self.face_dimension < self.dimension:
            self.proof = MARGINS

    def _outer(self) -> TableMatrix:
        check_dimension(len(self._columns))
        return outer_design(self._table, self._component, self.data, self._columns)

    def _local_limits(self) -> list[CliqueTable]:
        """What the model's restrictions to its cliques rule out, beyond the empty margins."""
        margin = table_of(self.data, self._table)
        generators, cliques = (graphs.renumber(terms, self.term) for terms in self._component[1:])
        return [m for _, face in hidden_faces(margin, generators, cliques) for m in face.margins()]

    @cached_property
    def data(self) -> CliqueTable:
        """The observed margin."""
        return observed_margin(self._table, self.term)

    @cached_property
    def matrix(self) -> TableMatrix:
        """X on the face, with d_F independent columns."""
        with _naming(self._table, self.term):
            return self._outer()

    def margins(self) -> list[CliqueTable]:
        return lifted(self.matrix.margins(), self.term)


ComponentFace: TypeAlias = SaturatedComponent | DenseComponent | CyclicComponent


def lifted(margins: Iterable[CliqueTable], term: Term) -> list[CliqueTable]:
    """Projections of the margin on ``term``, with variables numbered as in the whole table."""
    variables = members(term)
    return [m._replace(term=sum(1 << variables[k] for k in members(m.term))) for m in margins]


def lists_within(table: SparseCounts, most_cells: int) -> bool:
    """Whether a table is small enough to list, or has excluded cells and so must be listed."""
    small = table.size <= most_cells and len(table.shape) <= sizes.DENSE_VARIABLES
    return small or len(table.excluded) > 0


def is_fitted_whole(table: SparseCounts) -> bool:
    """Whether the table is fitted whole. Excluded cells tie all the variables together."""
    return lists_within(table, sizes.WHOLE_FIT_CELLS)


def decompose(table: SparseCounts, generators: Generators) -> tuple[list[Component], list[Term]]:
    """The components of a model that are worth treating apart, and the separators between them."""
    if lists_within(table, sizes.SMALL_TABLE_CELLS):
        everything = (1 << len(table.shape)) - 1
        return [Component(everything, generators, (everything,))], []
    if (cuts := separators(generators, len(table.shape))) is not None:
        return list(map(complete, generators)), cuts
    parts, cuts = triangulation.split(generators, table.shape)
    return [
        Component(term, graphs.induced([g for g in generators if g & term], term), cliques)
        for term, cliques in parts
    ], cuts


def observed_margin(table: SparseCounts, term: Term) -> CliqueTable:
    """The observed cells of a margin, with their counts."""
    return whole(table.cells)._replace(means=table.counts).project(term)


def saturated_component(table: SparseCounts, term: Term) -> SaturatedComponent:
    """The saturated model on a margin."""
    return SaturatedComponent(observed_margin(table, term), graphs.cell_count(term, table.shape))


def table_of(margin: CliqueTable, table: SparseCounts) -> SparseCounts:
    """A margin as a table of its own, with its means as counts, or else ones."""
    names, levels = (
        tuple(values[v] for v in members(margin.term)) for values in (table.names, table.levels)
    )
    counts = np.ones(len(margin.rows)) if margin.means is None else margin.means
    none = no_cells(len(names))
    return SparseCounts(names, levels, margin.rows, counts, none, none)  # type: ignore[arg-type]


def component_face(table: SparseCounts, component: Component) -> ComponentFace:
    """The face of one component, on whichever engine is cheapest."""
    term, generators, _ = component
    deadline.check()
    if generators == (term,) and not len(table.excluded):
        return saturated_component(table, term)
    if term.bit_count() == len(table.shape) and lists_within(table, sizes.SMALL_TABLE_CELLS):
        dense = table.derived(DenseTable)
        return DenseComponent(term, dense, dense_face(dense, generators))
    with _naming(table, term):
        return CyclicComponent(table, component)


def hidden_faces(
    table: SparseCounts, generators: Generators, subsets: Iterable[Term]
) -> list[tuple[Component, ComponentFace]]:
    """The faces that no empty margin shows, among the model's restrictions to some variables.

    Each holds the projection of the model's own face (Wang, Rauh and Massam, section 3.3).
    """
    seen, hidden = set(), []
    for subset in subsets:
        deadline.check()
        local = graphs.induced(generators, subset)
        for term, cliques in triangulation.split(local, table.shape)[0]:
            if term not in seen:
                seen.add(term)
                part = Component(term, graphs.induced(local, term), cliques)
                if (face := component_face(table, part)).proof == LP:
                    hidden.append((part, face))
    return hidden


def observed_rank(table: SparseCounts, component: Component) -> int:
    """A lower bound on a component's d_F: the rank of X on the observed cells, modulo 2."""
    if component.generators == (component.term,):
        return len(observed_margin(table, component.term).rows)
    with _naming(table, component.term):
        return _rank_bounds(table, component)[1]


def _rank_bounds(table: SparseCounts, component: Component) -> tuple[int, int, Codes]:
    """d, a lower bound on d_F, and columns that span X on the outer set F₂."""
    deadline.check()
    term, generators, _ = component
    variables = axes(term, (1 << len(table.shape)) - 1)
    terms = [axes(generator, term) for generator in generators]
    lengths = [graphs.cell_count(generator, table.shape) for generator in generators]
    if sum(lengths) > sizes.MATRIX_PARAMETERS:
        count_columns(table.shape, generators)  # refuses too many
    return rank_bounds(
        table.cells, variables, np.array(table.shape)[variables], np.concatenate(terms),
        np.array(list(accumulate(map(len, terms)))), sum(lengths),
    )  # fmt: skip


def outer_design(
    table: SparseCounts, component: Component, data: CliqueTable, columns: Codes
) -> TableMatrix:
    """Columns on a component's outer set F₂, listed or on a tree, whichever costs less.

    ``data`` is the component's observed margin.
    """
    term, generators, cliques = component
    local, shape = graphs.renumber(generators, term), [table.shape[v] for v in members(term)]
    tree_cells = sum([graphs.cell_count(clique, table.shape) for clique in cliques])
    listed = math.prod(shape) <= max(sizes.DENSE_COMPONENT_CELLS, sizes.TREE_COST * tree_cells)
    if listed and len(shape) <= sizes.DENSE_VARIABLES:
        entire = len(shape) == len(table.shape)
        dense = table.derived(DenseTable) if entire else DenseTable(table_of(data, table))
        mask, _ = outer_set(dense.shape, np.array(local), dense.observed_sums, dense.allowed)
        return DenseMatrix(dense, mask, columns)
    full, observed = full_blocks(graphs.renumber(cliques, term), shape), whole(data.rows)
    return TreeMatrix(JunctionTree.within(full, [(g, observed) for g in local]), columns)


@contextmanager
def _naming(table: SparseCounts, term: Term) -> Iterator[None]:
    """Say which component it is that is too large."""
    try:
        yield
    except TooLargeError as error:
        names = listing([table.names[v] for v in members(term)], 6)
        raise TooLargeError(f"the model's component on {names} is too wide: {error}") from None


class ModelFace(NamedTuple):
    """The face of a whole model: that of each component, and of each separator between them."""

    parts: list[tuple[Component, ComponentFace]]
    separators: list[SaturatedComponent]

    def add_up(self, value: Callable[[ComponentFace], Number]) -> Number:
        """:func:`add_up` over the faces."""
        return add_up(value, [face for _, face in self.parts], self.separators)

    @property
    def dimension(self) -> int:
        """d."""
        return self.add_up(lambda face: face.dimension)

    @property
    def face_dimension(self) -> int:
        """d_F."""
        return self.add_up(lambda face: face.face_dimension)

    @property
    def proof(self) -> str:
        """The costliest proof that a component needed."""
        return max((face.proof for _, face in self.parts), key=PROOFS.index)

    def margins(self) -> list[CliqueTable]:
        """The projections that define the face."""
        return [margin for _, face in self.parts for margin in face.margins()]


def add_up(
    value: Callable[[Part], Number], components: Iterable[Part], separators: Iterable[Part]
) -> Number:
    """A model's dimension, log-likelihood or Bayes score: its components' less its separators'."""
    return sum(map(value, components)) - sum(map(value, separators))


def model_face(table: SparseCounts, generators: Generators) -> ModelFace:
    """The face of a model, component by component, unless the whole table is cheaper."""
    shape = table.shape
    if (
        table.size > sizes.SMALL_TABLE_CELLS
        and is_fitted_whole(table)
        and sum([graphs.cell_count(term, shape) for term in generators]) <= sizes.SMALL_TABLE_CELLS
        and separators(generators, len(shape)) is None
    ):
        dense, every = table.derived(DenseTable), (1 << len(shape)) - 1
        face = DenseComponent(every, dense, dense_face(dense, generators))
        return ModelFace([(Component(every, generators, (every,)), face)], [])
    primes, cuts = decompose(table, generators)
    return ModelFace(
        [(part, component_face(table, part)) for part in primes],
        [saturated_component(table, cut) for cut in cuts],
    )


def face_blocks(table: SparseCounts, generators: Generators) -> list[CliqueTable]:
    """The projections that define a model's face."""
    primes, _ = decompose(table, generators)
    return [margin for part in primes for margin in component_face(table, part).margins()]
