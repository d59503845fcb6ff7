"""The face of a model on a junction tree, by the same proofs as on a dense table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mosslike.cells.sparse import Codes, among, distinct
from mosslike.design.junction_tree import JunctionTree, full_blocks, whole
from mosslike.design.matrix import TreeMatrix, as_exact_floats, cell_gram, list_columns
from mosslike.faces import oracle
from mosslike.faces.partition import partition, propose
from mosslike.kernels.message_passing import design_flags
from mosslike.kernels.modular_rank import eliminate
from mosslike.runtime.arrays import Floats
from mosslike.structure.terms import Generators, Term

_CUTS_PER_ROUND = 40


class TreeFace(NamedTuple):
    """A face as a tree, with d_F columns of X that are independent on it."""

    region: TreeMatrix
    dimension: int  # of the model
    proof: str


def tree_face(
    shape: Sequence[int], observed: Codes, generators: Generators, cliques: Sequence[Term]
) -> TreeFace:
    """Find the facial set I_F, given cliques that triangulate the model.

    The steps are those of :func:`oracle.dense_face`. The linear program cannot hold every cell, so
    it runs on a sample, and cells that refute its answer are added until there are none.
    """
    blocks = full_blocks(cliques, shape)
    columns = list_columns(shape, generators)
    data = whole(observed)
    region = TreeMatrix(JunctionTree.within(blocks, [(term, data) for term in generators]), columns)
    rank = len(eliminate(cell_gram(columns, observed))[0])
    if rank == len(columns):
        return TreeFace(region, len(columns), oracle.RANK)
    proof = oracle.MARGINS
    while True:
        spanning, basis, _ = region.spanning_cells(observed)
        region = region.using(basis)
        if len(basis) == rank:
            return TreeFace(region, len(columns), proof)
        top = region.fit(
            observed, np.ones(len(observed)), oracle.PROOF_TOLERANCE, oracle.PROOF_STEPS
        )
        trusted = top.converged and top.pivot > oracle.SAFE_PIVOT
        if trusted and region.lowest(top.step) > oracle.SAFE_STEP:
            return TreeFace(region, len(columns), proof if proof == oracle.LP else oracle.NEWTON)
        # The diverging fit puts nearly all its mass on the face, so its samples mark that out.
        seeds = region.sample(top.theta, 3 * len(basis) + 32)
        direction = _separate(region, observed, np.concatenate([seeds, spanning]))
        if not direction.any():
            return TreeFace(region, len(columns), oracle.LP)
        region, proof = TreeMatrix(region.lowest_set(direction), region.columns), oracle.LP


def _separate(region: TreeMatrix, observed: Codes, cells: Codes) -> Floats:
    """Whole numbers g with Xg = 0 on the observed cells and Xg ≥ 0 on the region.

    g is zero only if ``cells``, which must span the region, are all on the face.
    """
    fixed = design_flags(region.columns, observed).astype(np.int64)
    exactly = False  # exact arithmetic is slow, so it waits until floating point finds no fault
    while True:
        cells = distinct(cells)
        cells = cells[~among(cells, observed)]
        # The negated sum of the observed rows holds each of them at zero.
        rows = np.vstack([fixed, -fixed.sum(axis=0), design_flags(region.columns, cells)])
        if exactly:
            direction = as_exact_floats(partition(rows).direction)
        else:
            direction = propose(rows.astype(np.float64))[2]
        if region.lowest(direction) < (0 if exactly else -1e-6):
            steep = -direction * 8 / np.abs(direction).max()
            cuts = region.lowest_cells(direction, _CUTS_PER_ROUND)
            exactly |= bool(among(cuts, cells).all())
            cells = np.concatenate([cells, cuts, region.sample(steep, _CUTS_PER_ROUND)])
        elif exactly:
            return direction
        else:
            exactly = True
