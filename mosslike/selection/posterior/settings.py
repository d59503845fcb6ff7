"""What a search was asked to do, in a form that can be checked, sent to workers and saved."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real

from mosslike.errors import OptionError, check_choice, check_whole, option
from mosslike.selection.score.criteria import LABELS

SPACES = ("hierarchical", "graphical", "decomposable")
METHODS = ("auto", "mcmc", "moss", "exact")
# Chains advance in segments of this many steps, each with its own random stream. So it does not
# matter to the draws where a run is cut into tasks, or stopped and resumed.
SEGMENT = 100


@dataclass(frozen=True)
class Settings:
    """The arguments of :func:`mosslike.search` that can affect its result. Models are text."""

    criteria: tuple[str, ...]
    space: str
    method: str
    seed: int
    chains: int
    steps: int | None
    warmup: int | None
    mcse: float
    r_hat: float
    max_time: float | None
    top: int
    require: str | None
    forbid: tuple[str, ...]
    max_order: int | None
    max_clique: int | None
    start: str | None
    edge_prior: float | dict[str, float] | None
    term_prior: float | dict[str, float] | None
    size_prior: tuple[float, float] | None
    alpha: float
    first_format: int  # of the run's first checkpoint, since each format has limits of its own
    ordered: tuple[str, ...] = ()
    response: str | None = None
    by: str | None = None
    resamples: int = 0
    baselines: tuple[str, ...] = ()  # the variables whose first level the user chose

    def __post_init__(self) -> None:
        check_choice("space", self.space, SPACES)
        check_choice("method", self.method, METHODS)
        for criterion in self.criteria or [None]:
            if criterion not in LABELS:
                check_choice("criterion", criterion, ["both", *list(LABELS)[:-1]])
        for name, least in (("seed", 0), ("chains", 2), ("top", 1), ("resamples", 0)):
            check_whole(name, getattr(self, name), least)
        for name, least in (("steps", 1), ("warmup", 0), ("max_order", 1), ("max_clique", 2)):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), least)
        for name, bound in (("mcse", 0), ("r_hat", 1), ("alpha", 0), ("max_time", 0)):
            value = getattr(self, name)
            if (value, name) != (None, "max_time") and not (
                isinstance(value, Real) and bound < float(value) < math.inf
            ):
                raise OptionError(f"{option(name)} must be a number above {bound}, not {value!r}")

    def unconstrained(self, space: str) -> Settings:
        """Those of a search of a whole space under BIC, with nothing that names a variable."""
        return replace(
            self, criteria=("bic",), space=space, require=None, forbid=(), max_order=None,
            max_clique=None, start=None, edge_prior=None, term_prior=None, size_prior=None,
            ordered=(), response=None, by=None,
        )  # fmt: skip
