"""A design matrix on a set of cells, as the operations that faces and fits need of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mosslike.faces.matrices import exact
from mosslike.faces.matrices.newton import Evaluation, NewtonResult
from mosslike.kernels.newton import MOST_STEPS, Stopping
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints, Mask

# A list of cells, one to an entry, in whatever form a kind of matrix names them.
Cells = NDArray[Any]
# A log mean that a Newton step moves by less than this has settled. Others fall by 1 or more.
STEADY = 0.1


class Guess(NamedTuple):
    """Where a fit may start: coefficients, and perhaps the factor of a Hessian near them."""

    theta: Floats
    factor: Floats | None = None


class DesignMatrix(ABC):
    """X on a set of cells. Its entries are whole numbers."""

    columns: NDArray[Any]  # one entry to a column

    @abstractmethod
    def using(self, chosen: Ints) -> Self:
        """The same cells with only some of the columns."""

    @abstractmethod
    def rows(self, cells: Cells) -> NDArray[Any]:
        """X at some cells."""

    @abstractmethod
    def gram(self, cells: Cells) -> Floats:
        """XᵀX over some cells."""

    @abstractmethod
    def totals(self, cells: Cells, counts: Floats) -> Floats:
        """Xᵀn for counts on some cells."""

    @abstractmethod
    def evaluate(self, theta: Floats) -> Evaluation:
        """The sums of m = exp Xθ."""

    @abstractmethod
    def maximise(self, totals: Floats, stopping: Stopping, guess: Guess | None) -> NewtonResult:
        """Maximise θ·totals − Σ m over independent columns, from a guess if there is one."""

    @abstractmethod
    def lowest(self, theta: Floats) -> float:
        """The minimum of Xθ."""

    @abstractmethod
    def lowest_cells(self, theta: Floats, count: int) -> Cells:
        """Up to ``count`` cells at which Xθ is least."""

    @abstractmethod
    def lowest_set(self, theta: Floats) -> Self:
        """The matrix on all the cells at which Xθ is least, for a θ of whole numbers."""

    @abstractmethod
    def steady_set(self, theta: Floats, step: Floats, kept: Cells) -> Self:
        """The matrix on the ``kept`` cells and those whose means a step from θ hardly moves."""

    @abstractmethod
    def sample(self, theta: Floats, count: int) -> Cells:
        """Cells drawn in proportion to exp Xθ; the same ones every time."""

    def guess(self, cells: Cells, counts: Floats) -> Guess | None:
        """A start for fitting counts on some cells, if one is worth its cost."""
        return None

    def fit(
        self, cells: Cells, counts: Floats, tolerance: float, most_steps: int = MOST_STEPS
    ) -> NewtonResult:
        """Fit counts by Newton's method, if the columns are independent."""
        stopping = Stopping(tolerance, 0.0, most_steps)
        return self.maximise(self.totals(cells, counts), stopping, self.guess(cells, counts))

    def fit_totals(
        self, totals: Floats, tolerance: float, most_steps: int = MOST_STEPS
    ) -> NewtonResult:
        """Fit by Newton's method from the totals Xᵀn alone."""
        return self.maximise(totals, Stopping(tolerance, 0.0, most_steps), None)

    def basis(self, known: Cells) -> Ints:
        """The first independent columns, given some cells of the set."""
        return self.echelon(known)[0]

    def echelon(self, known: Cells) -> tuple[Ints, NDArray[Any]]:
        """The first independent columns, and the kernel, given some cells of the set."""
        return self.spanning_cells(known)[1:]

    def spanning_cells(self, known: Cells) -> tuple[Cells, Ints, NDArray[Any]]:
        """Cells whose rows span the set's, starting from ``known`` ones, and their echelon form.

        Random cells nearly always suffice. Each vector of their kernel is then proved to vanish on
        the whole set by its least and greatest values, or else gives cells to add.
        """
        size = len(self.columns)
        cells = np.concatenate([known, self.sample(np.zeros(size), 2 * size + 32)])
        matrix = self.gram(cells)
        while True:
            pivots, kernel = exact.compact_echelon(matrix)
            missed = []
            for vector in exact.as_exact_floats(exact.shorten(kernel)):
                deadline.check()
                missed += [self.lowest_cells(v, 4) for v in (vector, -vector) if self.lowest(v) < 0]
            if not missed:
                return cells, pivots, kernel
            cells = np.concatenate([cells, *missed])
            matrix += self.gram(np.concatenate(missed))


class ListedMatrix(DesignMatrix):
    """X on the cells that a mask picks from a list."""

    mask: Mask

    @abstractmethod
    def on(self, mask: Mask) -> Self:
        """The same columns on other cells of the list."""

    @abstractmethod
    def number(self, cells: Cells) -> Ints:
        """The places of cells in the list."""

    @abstractmethod
    def cells_at(self, numbers: Ints) -> Cells:
        """The inverse of :meth:`number`."""

    @abstractmethod
    def apply(self, theta: Floats) -> Floats:
        """Xθ on the whole list."""

    @abstractmethod
    def products(self, vectors: NDArray[Any], numbers: Ints) -> NDArray[Any]:
        """XKᵀ at some places in the list, exactly, for integer rows K of any size."""

    def others(self, cells: Cells) -> Ints:
        """The places of the set's cells that are not among some given ones."""
        rest = self.mask.copy()
        rest[self.number(cells)] = False
        return np.flatnonzero(rest)

    def _values(self, theta: Floats, outside: float) -> Floats:
        return np.where(self.mask, self.apply(theta), outside)

    def lowest(self, theta: Floats) -> float:
        return float(self._values(theta, np.inf).min())

    def lowest_cells(self, theta: Floats, count: int) -> Cells:
        values = self._values(theta, np.inf)
        return self.cells_at(np.flatnonzero(values == values.min())[:count])

    def lowest_set(self, theta: Floats) -> Self:
        values = self._values(theta, np.inf)
        return self.on(values == values.min())

    def steady_set(self, theta: Floats, step: Floats, kept: Cells) -> Self:
        steady = np.abs(self._values(step, np.inf)) < STEADY
        steady[self.number(kept)] = True
        return self.on(steady)

    def sample(self, theta: Floats, count: int) -> Cells:
        values = self._values(theta, -np.inf)
        ends = np.cumsum(np.exp(values - values.max()))
        points = np.random.default_rng(0).random(count) * ends[-1]
        return self.cells_at(np.searchsorted(ends, points, "right"))
