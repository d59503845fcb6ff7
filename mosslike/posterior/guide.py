"""What the surrogate is built from."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mosslike.kernels import walk
from mosslike.structure.terms import Generators, Term


@dataclass
class Guide:
    """The surrogate is expanded about the mean fit of ``reference``. The rest comes from draws."""

    reference: tuple[Generators, ...]
    attempts: float = 0.0  # moves in a full walk
    promising: tuple[Term, ...] = ()
    # The draws with each term, where 0 counts all; and with it as a generator.
    held: Counter[Term] = field(default_factory=Counter)
    topmost: Counter[Term] = field(default_factory=Counter)
    offsets: dict[Term, float] = field(default_factory=dict)  # the surrogate's error on each term
    record: walk.Record = field(default_factory=lambda: np.zeros((0, 2), np.float32))
