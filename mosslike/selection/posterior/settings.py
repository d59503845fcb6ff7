"""What a search was asked to do, in a form that can be checked, sent to workers and saved."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from mosslike.errors import OptionError, check_choice, check_whole, option
from mosslike.fits.penalties import CORRECTED
from mosslike.models.structure import Coding
from mosslike.selection.score.criteria import LABELS

SPACES = ("hierarchical", "graphical", "decomposable")
METHODS = ("auto", "mcmc", "moss", "exact")
# Chains advance in segments of this many steps, each with its own random stream. So it does not
# matter to the draws where a run is cut into tasks, or stopped and resumed.
SEGMENT = 100
DEFAULT_MCSE, DEFAULT_R_HAT = 0.008, 1.02


@dataclass(frozen=True)
class Settings:
    """The arguments of :func:`mosslike.search` that can affect its result. Models are text."""

    criteria: tuple[str, ...] = ("bic",)
    space: str = "hierarchical"
    method: str = "auto"
    seed: int = 0
    chains: int = 4
    steps: int | None = None
    warmup: int | None = None
    mcse: float = DEFAULT_MCSE
    r_hat: float = DEFAULT_R_HAT
    max_time: float | None = None
    top: int = 50
    require: str | None = None
    forbid: tuple[str, ...] = ()
    max_order: int | None = None
    max_clique: int | None = None
    start: str | None = None
    edge_prior: float | dict[str, float] | None = None
    term_prior: float | dict[str, float] | None = None
    size_prior: tuple[float, float] | None = None
    alpha: float = 1.0
    ordered: tuple[str, ...] = ()
    response: str | None = None
    by: str | None = None
    resamples: int | None = 0  # with None, there are some if the chains are of no use
    baselines: tuple[str, ...] = ()  # the variables whose first level the user chose
    constants: tuple[str, ...] = ()  # variables that get no edge, since they have one level
    default_criteria: bool = False  # if so, cBIC is withheld where it memorises
    default_prior: bool = False  # whether the priors were chosen for the user
    higher_prior: float | None = None  # the probability of each term of three or more variables
    difference_prior: float | None = None  # the probability that a link differs between groups
    own_effects: bool = True  # whether each term is judged by its own design effect
    free_groups: bool = True  # whether the groups' term with each variable is nominal
    wide_intervals: bool = True  # whether the edges' intervals allow for the search
    engine: str | None = None  # for :func:`choose_scorer`

    def __post_init__(self) -> None:
        check_choice("space", self.space, SPACES)
        check_choice("method", self.method, METHODS)
        for criterion in self.criteria or [None]:
            if criterion not in LABELS:
                check_choice("criterion", criterion, ["both", *list(LABELS)[:-1]])
        for name, least in (("seed", 0), ("chains", 2), ("top", 1)):
            check_whole(name, getattr(self, name), least)
        for name, least in (
            ("steps", 1),
            ("warmup", 0),
            ("max_order", 1),
            ("max_clique", 2),
            ("resamples", 0),
        ):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), least)
        for name, bound in (("mcse", 0), ("r_hat", 1), ("alpha", 0), ("max_time", 0)):
            value = getattr(self, name)
            if (value, name) != (None, "max_time") and not (
                isinstance(value, Real) and bound < float(value) < math.inf
            ):
                raise OptionError(f"{option(name)} must be a number above {bound}, not {value!r}")

    def coding(self, names: tuple[str, ...]) -> Coding:
        """How the search reads its generators."""
        response = None if self.response is None else names.index(self.response)
        group = names.index(self.by) if self.by is not None and self.free_groups else None
        return Coding(len(names), sum(1 << names.index(n) for n in self.ordered), response, group)

    def may_withhold(self, criterion: str) -> bool:
        """Whether a criterion is one that nobody asked for, and that can memorise."""
        return self.default_criteria and criterion in CORRECTED
