"""Compile the kernels that a run will need before its clock starts, shared among its workers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mosslike.inference.fit import fit
from mosslike.kernels import jit, walk
from mosslike.kernels.surrogate import Expansion, empty_solution
from mosslike.posterior.chordal import ChordalWalk
from mosslike.posterior.problem import Job, Problem
from mosslike.posterior.settings import Settings
from mosslike.posterior.target import Target
from mosslike.runtime.cache import report_compiling
from mosslike.runtime.workers import Plan
from mosslike.table import Table

_PLAIN = dict.fromkeys(
    ("require", "max_order", "max_clique", "start", "edge_prior", "term_prior", "size_prior")
)
_CYCLE = (0b011, 0b101, 0b110)


def precompile(problem: Problem, sampled: bool) -> Plan:
    """Rehearse on tiny tables each group of kernels that is not yet in the cache."""
    groups = ["faces"]
    if sampled:
        groups += ["chordal", "surrogate"] if problem.uses_surrogate else ["chordal"]
    if not problem.fitted_whole:
        groups += ["scaling", "trees"]
    # The shortest comes last, so that the workers end together.
    if groups := [name for name in [*groups, "margins"] if not _is_ready(name)]:
        report_compiling()
        yield [partial(_rehearse, name, problem.settings) for name in groups]


def _marker(group: str) -> str:
    """The file that lists the kernels which a group's rehearsal left loaded."""
    return jit.file_name(f"{group}.ready", Path(__file__).read_bytes())


def _is_ready(group: str) -> bool:
    listed = jit.store.read(_marker(group))
    return listed is not None and all(map(jit.store.read, listed.decode().split()))


def _rehearse(group: str, settings: Settings) -> None:
    counts = np.reshape([0, 1, 2, 1, 4, 1, 3, 0], (2, 2, 2))
    table = Table.from_array(counts)
    problem = Problem(Job(table, replace(settings, forbid=(), **_PLAIN)))  # type: ignore[arg-type]
    target, smallest = Target(problem, "bic"), problem.space.smallest
    if group == "faces":
        fit(table, ".^2").coefficients()
        fit(table, "ab|bc").goodness_of_fit  # noqa: B018  (the report asks for it)
    elif group == "margins":
        problem.margins.fits(problem.margins.pack(smallest))
    elif group == "surrogate":
        _rehearse_walk()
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
    # A kernel whose file has gone since it was loaded is not written again by this process.
    if all(map(jit.store.read, jit.loaded.copy())):
        jit.store.write(_marker(group), " ".join(sorted(jit.loaded)).encode())


def _rehearse_walk() -> None:
    """On bare arrays, since a real surrogate needs the kernels that another worker is compiling."""
    terms, pair, ones = np.array([1, 2]), np.array([3]), np.ones(4)
    shape, frozen, present = np.array([2, 2]), np.zeros(4, bool), np.zeros(4, bool)
    rules = walk.Rules(False, pair, np.zeros((0, 2), np.int64), ones, frozen, 2, 4, present)
    filled, cells = np.zeros(4, np.int32), np.zeros(4, np.int64)
    penalties = walk.Penalties(1.0, False, ones, ones, filled, cells, np.zeros(4))
    fit = empty_solution(4, 3, walk.MOST_CHANGED)
    model = Expansion(shape, ones, ones, 1.0), rules, penalties, fit
    record = np.zeros((1, 2), np.float32)
    walk.walk(*model, record, terms, walk.Course(0, 1.0, record, 0))
    walk.single_gains(*model, terms, pair[:0])
