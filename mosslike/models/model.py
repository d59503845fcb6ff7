"""A hierarchical log-linear model, named by its generators."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from mosslike.errors import ModelError
from mosslike.models.graphs import union
from mosslike.models.notation import notation_of, quote
from mosslike.models.structure import Structure
from mosslike.models.terms import Generators, Term, canonical, edges_of, members, separators


class Model:
    """A hierarchical log-linear model on named variables. It holds every main effect.

    Models are immutable, and equal whenever they hold the same terms.

    Parameters
    ----------
    spec
        ``"ab|bc"``, ``"[ab][bc]"``, ``"[age,sex][sex,smoker]"``, a formula such as
        ``"freq ~ (a+b+c)^2"``, a list of generators such as ``[["a", "b"], ["b", "c"]]``,
        a networkx graph, whose cliques are the generators, or another model. A formula may hold
        ``lin``, ``sym``, ``qsym``, ``diag`` and ``agree``, and name a response before ``~``.
    variables
        The variables' names, usually ``table.names``.

    Raises
    ------
    ModelError
        If the text is malformed or names an unknown variable.

    Examples
    --------
    >>> Model("freq ~ c*b + a:b", ["a", "b", "c", "d"])
    Model('ab|bc|d')
    """

    __slots__ = ("_masks", "_structure", "_variables", "_written")
    _structure: Structure | None
    _masks: Generators
    _variables: tuple[str, ...]
    _written: Structure | Sequence[Term]  # without the main effects that go without saying

    def __init__(self, spec: ModelSpec, variables: Sequence[str]) -> None:
        self._variables = tuple(variables)
        if isinstance(spec, Model) and spec._variables == self._variables:
            self._masks, self._structure, self._written = (
                spec._masks,
                spec._structure,
                spec._written,
            )
            return
        spec = str(spec) if isinstance(spec, Model) and spec._structure else spec
        reader = notation_of(self._variables)
        written = reader.read_any(spec) if isinstance(spec, str) else terms_of(spec, reader.names)
        if isinstance(written, Structure):
            found = written._replace(implied=True).with_terms(written.terms)
            self._masks, self._structure = found.generators(), _if_special(found)
        else:
            self._masks, self._structure = canonical(written, len(self._variables)), None
        self._written = written

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of all the variables."""
        return self._variables

    @property
    def generators(self) -> tuple[tuple[str, ...], ...]:
        """The maximal terms, each as a tuple of names."""
        return tuple(tuple(self._variables[v] for v in members(g)) for g in self._masks)

    @property
    def edges(self) -> tuple[tuple[str, str], ...]:
        """The pairs of variables that lie together in some generator."""
        pairs = map(members, edges_of(self._masks))
        return tuple((self._variables[u], self._variables[v]) for u, v in sorted(pairs))

    @property
    def is_decomposable(self) -> bool:
        """Whether the generators are the cliques of a chordal graph."""
        return not self._structure and separators(self._masks, len(self._variables)) is not None

    def __str__(self) -> str:
        if self._structure:
            return self._structure.write(list(map(quote, self._variables)))
        return notation_of(self._variables).write(self._masks)

    def __repr__(self) -> str:
        return f"Model({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> frozenset[frozenset[str]]:
        if self._structure:
            return frozenset(frozenset(term.split(":")) for term in str(self).split(" + "))
        return frozenset(map(frozenset, self.generators))


ModelSpec: TypeAlias = "str | Model | Iterable[str | Iterable[str]]"


def model_of(generators: Generators, variables: tuple[str, ...]) -> Model:
    """Wrap generators that are already canonical."""
    model = object.__new__(Model)
    model._masks, model._variables, model._structure = generators, variables, None
    model._written = generators
    return model


def structured_model(structure: Structure, variables: tuple[str, ...]) -> Model:
    """Wrap a structure."""
    model = model_of(structure.generators(), variables)
    model._structure, model._written = _if_special(structure), structure
    return model


def resolve_model(spec: ModelSpec, variables: tuple[str, ...], of_rates: bool) -> Model:
    """The model that any spelling gives on a table. One of rates has only the terms written."""
    model = Model(spec, variables)
    if not of_rates:
        return model
    written = model._written
    if not isinstance(written, Structure):
        written = Structure.of(len(variables), written, implied=False)
    return structured_model(written, variables)


def _if_special(structure: Structure) -> Structure | None:
    special = any(term >> structure.variables for term in structure.terms)
    special |= not structure.implied and union(structure.terms).bit_count() < structure.variables
    return structure if special or structure.response is not None else None


def structure_of(model: Model) -> Structure:
    """A model's terms with their codings, which for most are all nominal."""
    return model._structure or Structure.of(len(model._variables), model._masks)


def is_structured(model: Model) -> bool:
    """Whether a model is more than its generators."""
    return model._structure is not None


def masks_of(model: Model) -> Generators:
    """The generators that a model wraps, which is what the inner layers take."""
    return model._masks


def generators_of(spec: ModelSpec, variables: tuple[str, ...]) -> Generators:
    """The canonical generators of any description of a model."""
    if isinstance(spec, Model) and spec._variables == variables:
        return spec._masks
    return canonical(terms_of(spec, variables), len(variables))


def _cliques(graph: Any) -> list[list[Any]]:
    """The generators of the graphical model of a networkx graph."""
    import networkx

    if graph.is_directed():
        raise ModelError("a log-linear model needs an undirected graph; see networkx.moral_graph")
    return list(networkx.find_cliques(networkx.Graph(graph)))


def terms_of(spec: ModelSpec, variables: tuple[str, ...]) -> Sequence[Term]:
    """The terms as they are written, which may repeat or hold one another."""
    reader = notation_of(variables)
    if isinstance(spec, str):
        return reader.read_terms(spec)
    if isinstance(spec, Model):
        spec = spec.generators
    if hasattr(spec, "is_directed"):
        spec = _cliques(spec)
    if not isinstance(spec, Iterable):
        raise ModelError(f"a model is text, a Model or a list of generators, not {spec!r}")
    terms: list[int] = []
    for generator in spec:
        if isinstance(generator, str) and generator not in variables:
            terms += reader.read_terms(generator)
        elif isinstance(generator, Iterable):
            names = [generator] if isinstance(generator, str) else list(map(str, generator))
            terms.append(sum({reader.bit(name, ":".join(names)) for name in names}))
        else:
            raise ModelError(f"a generator is a list of names, not {generator!r}")
    return terms
