"""Score a list of models on a dense table, letting each fit start from a similar one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mosslike.faces.matrices.batches import flatten
from mosslike.faces.matrices.dense import DenseTable, aligned_rows
from mosslike.faces.oracle import dense_face
from mosslike.fits import mle
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.kernels.batch_fit import Data, Recent, fit_many
from mosslike.kernels.newton import Stopping
from mosslike.models.terms import Generators
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints

_SPARE_COLUMNS = 60  # so that the slots are seldom outgrown
_MOST_SLOTS, _SLOT_BYTES = 4, 16 << 20
_WORK_PER_CALL = 1e9  # in units of p·|I| + d³; a deadline or Ctrl-C is noticed only between calls


def fit_batch(dense: DenseTable, models: Sequence[Generators]) -> tuple[Floats, Ints]:
    """The log-likelihood of each model, and its d, d_F and |I_F| as a row.

    The last digits of a log-likelihood depend on the order of the list.
    """
    terms, ends = flatten(models)
    logliks, sizes = np.empty(len(models)), np.empty((len(models), 3), np.int64)
    data = Data(
        dense.shape, dense.allowed, dense.cells, dense.observed_sums, dense.count_sums,
        *dense.rough_sums,
    )  # fmt: skip
    fitter, done, room = mle.Fitter(dense), 0, 0
    tolerance = max(SCORE_TOLERANCE, fitter.noise)
    stopping = Stopping(tolerance, tolerance / 2, fitter.most_steps)
    while done < len(models):
        deadline.check()
        face = dense_face(dense, models[done])
        sizes[done] = face.dimension, len(face.basis), face.cells
        if face.dimension > room:
            room = face.dimension + min(face.dimension, _SPARE_COLUMNS)
            recent, rank_factor = _slots(dense, room), dense.rank_factor(room)
        most = 1 + int(_WORK_PER_CALL / (len(dense.shape) * dense.size + room**3))
        done += fit_many(
            data, rank_factor, recent, (face.basis, face.mask, face.cells),
            (terms, ends[done:][:most]), stopping, logliks[done:], sizes[done:],
        )  # fmt: skip
    for k in np.flatnonzero(np.isnan(logliks)).tolist():  # a cold start converges, or says why not
        logliks[k] = fitter.maximise(dense_face(dense, models[k])).loglik
    return logliks, sizes


def _slots(dense: DenseTable, room: int) -> Recent:
    count = min(max(_SLOT_BYTES // (8 * (dense.size + room**2)), 1), _MOST_SLOTS)
    return Recent(
        np.arange(count),
        np.zeros(count, np.int64),
        np.empty((count, room), np.int64),
        np.empty((count, room, dense.width), np.int64),
        np.empty((count, room)),
        np.empty((count, room, room)),
        aligned_rows(count, dense.size),
    )
