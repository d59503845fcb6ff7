"""Compile the kernels that a run will need before its clock starts, shared among its workers."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import BLANK
from mosslike.data.table import Table
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.triangulation import triangulate
from mosslike.faces.oracle import RANK, DenseFace, dense_face
from mosslike.fits.incomplete import DenseBlanks
from mosslike.fits.inference.fit import fit
from mosslike.fits.mle import Fitter
from mosslike.kernels import jit, surrogate, walk
from mosslike.runtime.cache import report_compiling
from mosslike.runtime.workers import Plan
from mosslike.selection.posterior.chordal import chordal_walk_on
from mosslike.selection.posterior.problem import Job, Problem
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.target import Target
from mosslike.selection.score.nominal import NominalScorer

_CYCLE = (0b011, 0b101, 0b110)


def lacking_groups(problem: Problem, sampled: bool) -> list[str]:
    """The groups of kernels that a run will need, and that are not yet in the cache.

    The longest come first, so that the workers end together, and before those that call them.
    """
    scorer = problem.scorer
    groups = [] if scorer.whole else ["scaling"]
    if sampled and scorer.margins:
        groups.append("chordal")
    if sampled and scorer.expansion:
        groups.append("surrogate")
    if sampled and scorer.nearly_quadratic:
        groups.append("sweeps")
    if scorer.table.incomplete:
        groups.append("blanks")
    groups += ["newton", "faces", "triangulation", "margins"]
    groups += ["fits"] if problem.scorer.whole else ["fits", "trees", "bits"]
    return [name for name in groups if not _is_ready(name)]


def precompile(groups: list[str]) -> Plan:
    """Rehearse some groups on tiny tables."""
    if groups:
        report_compiling()
        yield [partial(_rehearse, name) for name in groups]


def _is_ready(group: str) -> bool:
    try:
        return (jit.folder() / f"{group}.ready").exists()
    except OSError:  # there is no cache, so a worker could not pass on what it compiled
        return True


def _rehearse(group: str) -> None:
    counts = np.reshape([0, 1, 2, 1, 4, 1, 3, 0], (2, 2, 2))
    table = Table.from_array(counts)
    problem = Problem(Job(table, Settings()))
    target, smallest = Target(problem, "bic"), problem.space.smallest
    dense = problem.data.derived(DenseTable)
    if group == "newton":
        Fitter(dense).maximise(DenseFace(np.zeros((1, 1), np.int64), dense.allowed, 8, 1, RANK))
    elif group == "blanks":
        data = problem.data.with_cases(np.array([[0, 0, 0], [0, 1, BLANK]]), np.array([9.0, 1]))
        DenseBlanks(data, problem.data).score(smallest)
    elif group == "faces":
        dense_face(dense, (0b011, 0b110))
    elif group == "triangulation":
        triangulate(_CYCLE, table.shape)
    elif group == "fits":
        fit(table, ".^2").coefficients()
        fit(table, "ab|bc").goodness_of_fit  # noqa: B018  (the report asks for it)
    elif group == "margins":
        target.margins.fits(target.margins.pack(smallest))
    elif group in ("surrogate", "sweeps"):
        _rehearse_walk(group == "sweeps")
    elif group == "bits":
        surrogate.bit_gram(bits := np.zeros((1, 1), np.int64))
        surrogate.bit_sums(bits, np.ones(1))
    elif group == "chordal":
        chordal = chordal_walk_on(target, smallest, 0)
        chordal.run(1.0, 1)
        chordal.best()
    elif group == "scaling":
        assert isinstance(problem.scorer, NominalScorer)
        guess = problem.scorer.scaling.guess
        near = guess(_CYCLE, False, None, 1.0, -np.inf)
        guess(_CYCLE, False, near._replace(parts={b"": near.parts.popitem()[1]}), 1.0, -np.inf)
    else:
        ring = [[f"v{k}", f"v{(k + 1) % 24}"] for k in range(24)]
        cases = np.random.default_rng(0).integers(0, 2, (12, 24))
        fit(Table.from_frame(pd.DataFrame(cases).add_prefix("v"), count=False), ring)
    with suppress(OSError):
        (jit.folder() / f"{group}.ready").touch()


def _rehearse_walk(sweeps: bool) -> None:
    """On bare arrays, since a real surrogate needs the kernels that another worker is compiling."""
    quadratic, fit = surrogate.Quadratic(np.eye(1), np.ones(1)), surrogate.empty_solution(1, 1)
    words, state = np.zeros((1, 1), np.int64), np.zeros(1, np.uint64)
    terms = walk.Terms(words[0], np.ones(1), words, words[0], np.ones(1, bool), words[0])
    if sweeps:
        walk.sweep(quadratic, terms, fit, 0, np.zeros((1, 1), np.float32), state)
        return
    moves = walk.Moves(words.astype(np.int16), words[0].astype(np.int32), np.ones(1))
    walk.walk(quadratic, terms, fit, 0, moves, np.eye(1), (0, 1.0, state))
    walk.survey(quadratic, terms, fit, 0, moves.rows, np.ones(1), (0.0, 0.0, state))
