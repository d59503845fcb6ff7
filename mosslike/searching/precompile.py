"""Compile the kernels that a run will need before its clock starts, shared among its workers."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mosslike.inference.fit import fit
from mosslike.kernels.jit import cache_folder
from mosslike.runtime.cache import report_compiling
from mosslike.runtime.workers import Plan
from mosslike.sampling.adaptation import Adaptation
from mosslike.sampling.chordal import ChordalWalk
from mosslike.sampling.moves.surrogate import SurrogateProposal
from mosslike.sampling.problem import Job, Problem
from mosslike.sampling.settings import Settings
from mosslike.sampling.target import Target
from mosslike.table import Table

_PLAIN = dict.fromkeys(
    ("require", "max_order", "max_clique", "start", "edge_prior", "term_prior", "size_prior")
)
_CYCLE = (0b011, 0b101, 0b110)


def precompile(problem: Problem, sampled: bool) -> Plan:
    """Rehearse on tiny tables each group of kernels that is not yet in the cache."""
    groups = ["faces"]
    if sampled:
        groups.append("surrogate" if problem.uses_surrogate else "chordal")
    if not problem.fitted_whole:
        groups += ["scaling", "trees"]
    if groups := [name for name in groups if not (cache_folder() / f"{name}.ready").exists()]:
        report_compiling()
        yield [partial(_rehearse, name, problem.settings) for name in groups]


def _rehearse(group: str, settings: Settings) -> None:
    counts = np.reshape([0, 1, 2, 1, 4, 1, 3, 0], (2, 2, 2))
    table = Table.from_array(counts)
    problem = Problem(Job(table, replace(settings, forbid=(), **_PLAIN)))  # type: ignore[arg-type]
    target, smallest = Target(problem, "bic"), problem.space.smallest
    if group == "faces":
        fit(table, ".^2").coefficients()
        problem.margins.fits(problem.margins.pack(smallest))
    elif group == "surrogate":
        walk = SurrogateProposal(target, Adaptation((smallest,)))
        walk.estimate(smallest, smallest)
        walk.gains(smallest, [])
    elif group == "chordal":
        chordal = ChordalWalk(target, [smallest], 0)
        chordal.run(np.ones(1), 1)
        chordal.best()
    elif group == "scaling":
        near = problem.likelihood.guess(_CYCLE, False, None, 1.0, -np.inf)
        problem.likelihood.guess(
            _CYCLE, False, near._replace(parts={b"": near.parts.popitem()[1]}), 1.0, -np.inf
        )
    else:
        ring = [[f"v{k}", f"v{(k + 1) % 24}"] for k in range(24)]
        cases = np.random.default_rng(0).integers(0, 2, (12, 24))
        fit(Table.from_frame(pd.DataFrame(cases).add_prefix("v"), count=False), ring)
    with contextlib.suppress(OSError):
        (cache_folder() / f"{group}.ready").touch()
