"""Split a model at its complete separators, and find the face of each component.

The face of the whole is the set of cells that project into the face of every component, and
dimensions and log-likelihoods add up once the separators' are taken away (Lemmas 3.6 and 3.7 of
Wang, Rauh and Massam).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from mosslike.cells.sparse import SparseCounts, no_cells
from mosslike.design.dense import DenseTable
from mosslike.design.junction_tree import CliqueTable, whole
from mosslike.errors import TooLargeError, listing
from mosslike.faces.oracle import CLOSED_FORM, PROOFS, DenseFace, dense_face
from mosslike.faces.wide import TreeFace, tree_face
from mosslike.runtime import sizes
from mosslike.structure import graphs
from mosslike.structure.terms import Generators, Term, members, separators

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

    block: CliqueTable
    dimension: int
    proof: str = CLOSED_FORM

    @property
    def face_dimension(self) -> int:
        return len(self.block.rows)

    def blocks(self) -> list[CliqueTable]:
        return [self.block]


class DenseComponent(NamedTuple):
    """A component whose margin is listed."""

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

    def blocks(self) -> list[CliqueTable]:
        return [CliqueTable(self.term, self.dense.codes(np.flatnonzero(self.face.mask)))]


class TreeComponent(NamedTuple):
    """A component on a junction tree. ``data`` is the observed margin."""

    data: CliqueTable
    face: TreeFace

    @property
    def dimension(self) -> int:
        return self.face.dimension

    @property
    def face_dimension(self) -> int:
        return len(self.face.region.columns)

    @property
    def proof(self) -> str:
        return self.face.proof

    def blocks(self) -> list[CliqueTable]:
        return lifted(self.face.region.tree.blocks, self.data.term)


ComponentFace: TypeAlias = SaturatedComponent | DenseComponent | TreeComponent


def lifted(blocks: Iterable[CliqueTable], term: Term) -> list[CliqueTable]:
    """Blocks of the margin on ``term``, with their variables numbered as in the whole table."""
    variables = members(term)
    return [CliqueTable(sum(1 << variables[k] for k in members(b.term)), b.rows) for b in blocks]


def lists_within(table: SparseCounts, most_cells: int) -> bool:
    """Whether a table is small enough to list, or has excluded cells and so must be listed."""
    small = table.size <= most_cells and len(table.shape) <= sizes.DENSE_VARIABLES
    return small or len(table.excluded) > 0


def is_fitted_whole(table: SparseCounts) -> bool:
    """Whether the table is fitted whole. Excluded cells tie all the variables together."""
    return lists_within(table, sizes.WHOLE_FIT_CELLS)


def decompose(table: SparseCounts, generators: Generators) -> tuple[list[Component], list[Term]]:
    """The components of a model that are worth treating apart, and the separators between them."""
    if not len(table.excluded) and (
        table.size > sizes.SMALL_TABLE_CELLS or not is_fitted_whole(table)
    ):
        cuts = separators(generators, len(table.shape))
        if cuts is not None:
            return list(map(complete, generators)), cuts
    if is_fitted_whole(table):
        everything = (1 << len(table.shape)) - 1
        return [Component(everything, generators, (everything,))], []
    parts, cuts = graphs.split(generators, table.shape)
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


def table_of(block: CliqueTable, table: SparseCounts) -> SparseCounts:
    """A block as a table of its own, with its means as counts, or else ones."""
    names, levels = (
        tuple(values[v] for v in members(block.term)) for values in (table.names, table.levels)
    )
    counts = np.ones(len(block.rows)) if block.means is None else block.means
    none = no_cells(len(names))
    return SparseCounts(names, levels, block.rows, counts, none, none)  # type: ignore[arg-type]


def component_face(table: SparseCounts, component: Component) -> ComponentFace:
    """The face of one component, on whichever engine is cheapest."""
    term, generators, cliques = component
    entire = term.bit_count() == len(table.shape)
    if generators == (term,) and not len(table.excluded):
        return saturated_component(table, term)
    if entire and is_fitted_whole(table):
        dense = table.derived(DenseTable)
        return DenseComponent(term, dense, dense_face(dense, generators))

    data, local = observed_margin(table, term), graphs.renumber(generators, term)
    shape = [table.shape[v] for v in members(term)]
    tree_cells = sum([graphs.cell_count(clique, table.shape) for clique in cliques])
    try:
        listed = math.prod(shape) <= max(sizes.DENSE_COMPONENT_CELLS, sizes.TREE_COST * tree_cells)
        if listed and len(shape) <= sizes.DENSE_VARIABLES:
            dense = table.derived(DenseTable) if entire else DenseTable(table_of(data, table))
            return DenseComponent(term, dense, dense_face(dense, local))
        return TreeComponent(
            data, tree_face(shape, data.rows, local, graphs.renumber(cliques, term))
        )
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

    def blocks(self) -> list[CliqueTable]:
        """The projections that define the face."""
        return [block for _, face in self.parts for block in face.blocks()]


def add_up(
    value: Callable[[Part], Number], components: Iterable[Part], separators: Iterable[Part]
) -> Number:
    """A model's dimension, log-likelihood or Bayes score: its components' less its separators'."""
    return sum(map(value, components)) - sum(map(value, separators))


def model_face(table: SparseCounts, generators: Generators) -> ModelFace:
    """The face of a model, component by component."""
    primes, cuts = decompose(table, generators)
    return ModelFace(
        [(part, component_face(table, part)) for part in primes],
        [saturated_component(table, cut) for cut in cuts],
    )


def face_blocks(table: SparseCounts, generators: Generators) -> list[CliqueTable]:
    """The projections that define a model's face."""
    primes, _ = decompose(table, generators)
    return [block for part in primes for block in component_face(table, part).blocks()]
