"""A table of the walk's moves, with tallies of how each has done, and then of each reverse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mosslike.kernels.walk import ACCEPTED, DRAWN, MOST_FLIPS, SCORED, Moves, Rows
from mosslike.models.terms import Term
from mosslike.runtime.arrays import Floats

_MOST_MOVES, _POOL, _POOL_PER_MOVE = 12_000, 1 << 17, 100
# A move's flux is its chance of being made when it is drawn. Below the first of these it costs
# mostly in being drawn when it does not apply, and below the second it is dropped.
_RARE_FLUX, _LEAST_FLUX = 0.005, 0.001
_ADDING_FAVOUR = 50  # in being kept, for a move that only adds: a term with none can hold a chain


def pooled(moves: Rows, tallies: Floats) -> Moves:
    """The moves, each way proposed in proportion to how often it is accepted."""
    chances, flux = _rates(tallies.reshape(2, -1, 3))
    odds = (np.sqrt(flux / (flux + _RARE_FLUX)) * chances / chances.max(axis=0)).ravel()
    size = min(_POOL, _POOL_PER_MOVE * len(odds))
    counts = np.floor(odds * size / max(odds.sum(), 1e-300)) + 1
    pool = np.repeat(np.arange(len(odds), dtype=np.int32), counts.astype(np.int64))
    return Moves(np.concatenate([moves, _reversed(moves)]), pool, counts)


def merged(moves: Rows, tallies: Floats, rows: Rows, gains: Floats) -> tuple[Rows, Floats]:
    """The best of a table's moves, and of some more that have each been scored once.

    As far as one would be accepted, that is a trial of its reverse too.
    """
    forward, backward = np.exp(np.clip([gains, -gains], -50, 0))
    ones, turned = np.ones(len(rows)), -rows[:, 0] > rows[:, -1]
    fresh = np.stack([np.c_[ones, ones, forward], np.c_[forward, forward, forward * backward]])
    fresh[:, turned] = fresh[::-1, turned]  # a move is listed the way in which its last term comes
    every = np.concatenate([moves, np.where(turned[:, None], _reversed(rows), rows)])
    keys = every.view(f"V{every.itemsize * MOST_FLIPS}").ravel()
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    summed = np.zeros((2, len(firsts), 3))
    for way, counts in zip(summed, np.hstack([tallies.reshape(2, -1, 3), fresh]), strict=True):
        np.add.at(way, groups, counts)
    worth = _rates(summed)[1] * np.where(every[firsts, 0] < 0, 1, _ADDING_FAVOUR)
    kept = np.argsort(-worth, stable=True)[:_MOST_MOVES]
    kept = np.sort(kept[worth[kept] > _LEAST_FLUX])
    return every[firsts[kept]], summed[:, kept].reshape(-1, 3)


def rows_of(flips: Sequence[tuple[set[Term], set[Term]]], numbers: Mapping[Term, int]) -> Rows:
    """Moves, from the terms that go and those that come."""
    rows = np.zeros((len(flips), MOST_FLIPS), np.int16)
    for row, (gone, new) in zip(rows, flips, strict=True):
        row[: len(gone) + len(new)] = [-numbers[t] for t in gone] + [numbers[t] for t in new]
    return np.sort(rows, axis=1)


def renumbered(moves: Rows, old: Sequence[Term], new: Sequence[Term]) -> Rows:
    """The same moves, for another list of terms."""
    places = {term: k for k, term in enumerate(new)}
    numbers = np.array([places.get(term, 0) for term in old], np.int16)
    return np.sign(moves) * numbers[np.abs(moves)]


def _rates(tallies: Floats) -> tuple[Floats, Floats]:
    """Each move's chance of acceptance where it applies, both ways; and its flux."""
    flux = tallies[..., ACCEPTED].sum(axis=0) / tallies[..., DRAWN].sum(axis=0)
    return tallies[..., ACCEPTED] / tallies[..., SCORED], flux


def _reversed(moves: Rows) -> Rows:
    return -moves[:, ::-1]
