"""What warm-up learns for the surrogate walk. All of it is frozen before sampling."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mosslike.kernels import walk
from mosslike.structure.terms import Generators, Term, interactions


@dataclass
class Adaptation:
    """The surrogate is expanded about the mean fit of ``reference``."""

    reference: tuple[Generators, ...] = ()
    attempts: float = 200.0
    promising: tuple[Term, ...] = ()
    # The warm-up draws with each term, where 0 counts all; and with it as a generator.
    held: Counter[Term] = field(default_factory=Counter)
    topmost: Counter[Term] = field(default_factory=Counter)
    offsets: dict[Term, float] = field(default_factory=dict)
    record: walk.Record = field(default_factory=lambda: np.zeros((0, 2), np.float32))


def observe(adaptation: Adaptation, model: Generators) -> None:
    """Count a warm-up draw."""
    adaptation.held.update([0, *interactions(model)])
    adaptation.topmost.update(model)


def pool(adaptations: Sequence[Adaptation]) -> None:
    """Give each chain the counts of them all."""
    held = sum((one.held for one in adaptations), Counter[Term]())
    topmost = sum((one.topmost for one in adaptations), Counter[Term]())
    for one in adaptations:
        one.held, one.topmost = held.copy(), topmost.copy()
