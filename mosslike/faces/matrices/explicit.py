"""A design matrix that is written out, as a SciPy sparse array. A cell is the number of a row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.faces.matrices import exact
from mosslike.faces.matrices.newton import Evaluation, NewtonResult, maximise
from mosslike.faces.matrices.protocol import Guess, ListedMatrix
from mosslike.kernels.newton import Stopping
from mosslike.runtime.arrays import Floats, Ints, Mask

_LARGEST_LOG = 600.0


class ExplicitMatrix(ListedMatrix):
    """The rows of a CSR array that a ``mask`` picks, for the model log m = Xθ + ``offset``.

    It need have no intercept. A fit takes any entries. Ranks and faces take whole numbers, whose
    squares add up to less than 2⁵³ in each column.
    """

    def __init__(self, matrix: Any, mask: Mask, offset: Floats | float = 0.0) -> None:
        self.matrix, self.mask, self.offset = matrix, mask, offset
        self.columns = np.arange(matrix.shape[1])

    def using(self, chosen: Ints) -> ExplicitMatrix:
        other = ExplicitMatrix(self.matrix[:, chosen], self.mask, self.offset)
        other.columns = self.columns[chosen]
        return other

    def on(self, mask: Mask) -> ExplicitMatrix:
        other = ExplicitMatrix(self.matrix, mask, self.offset)
        other.columns = self.columns
        return other

    def number(self, cells: Ints) -> Ints:
        return cells

    def cells_at(self, numbers: Ints) -> Ints:
        return numbers

    def rows(self, cells: Ints) -> Floats:
        return self.matrix[cells].toarray()

    def gram(self, cells: Ints) -> Floats:
        return self._weighted_gram(np.bincount(cells, minlength=len(self.mask)))

    def totals(self, cells: Ints, counts: Floats) -> Floats:
        return self.matrix[cells].T @ counts

    def apply(self, theta: Floats) -> Floats:
        return self.matrix @ theta

    def products(self, vectors: NDArray[Any], numbers: Ints) -> NDArray[Any]:
        return exact.product(self.rows(numbers), vectors.T)

    def echelon(self, known: Ints) -> tuple[Ints, NDArray[Any]]:
        return exact.compact_echelon(self._weighted_gram(self.mask))

    def _weighted_gram(self, weights: NDArray[Any]) -> Floats:
        return (self.matrix.T @ self.matrix.multiply(weights[:, None])).toarray()

    def evaluate(self, theta: Floats) -> Evaluation:
        means = self.mask * np.exp(np.minimum(self.apply(theta) + self.offset, _LARGEST_LOG))
        return Evaluation(
            means.sum(), lambda: self.matrix.T @ means, lambda: self._weighted_gram(means)
        )

    def maximise(self, totals: Floats, stopping: Stopping, guess: Guess | None) -> NewtonResult:
        lengths = abs(self.matrix[self.mask]).max(axis=0).toarray().ravel()
        start = np.zeros(len(lengths)) if guess is None else guess.theta
        return maximise(self.evaluate, totals, start, stopping, lengths=lengths)
