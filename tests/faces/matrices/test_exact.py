"""Integer algebra against FLINT's own reduced row echelon form."""

import numpy as np
import pytest
from flint import fmpz_mat

from mosslike.faces.matrices import exact, modular
from mosslike.runtime import deadline


def assert_echelon(gram):
    pivots, kernel = exact.echelon(gram)
    reduced, _, rank = fmpz_mat(gram.tolist()).rref()
    leading = [next(j for j, x in enumerate(row) if x) for row in reduced.tolist()[:rank]]
    assert pivots.tolist() == leading
    free = np.setdiff1d(np.arange(len(gram)), leading)
    assert np.array_equal(np.sign(kernel[:, free]), np.eye(len(free)))
    assert not np.any(kernel @ gram.astype(object))


@pytest.mark.parametrize(
    ("rows", "columns", "density"),
    [(1, 1, 0), (5, 9, 0.4), (40, 60, 0.5), (150, 230, 0.008), (130, 200, 0.02), (300, 200, 0.1)],
)
def test_kernels_with_small_fractional_and_huge_entries(rows, columns, density):
    matrix = (np.random.default_rng(rows).random((rows, columns)) < density).astype(np.int64)
    assert_echelon(matrix.T @ matrix)


def test_small_fractions_need_no_big_integers():
    matrix = np.array([[2, 0, 1], [0, 3, 1]])
    assert modular.Elimination(1.0 * matrix.T @ matrix).small_kernel().tolist() == [[-3, -2, 6]]


@pytest.mark.parametrize("other", [0, 1])
def test_a_pivot_that_the_prime_divides(other):
    prime = int(modular.PRIMES[0])
    gram = np.array([[prime, other, prime], [other, 1, other], [prime, other, prime]])
    assert modular.Elimination(gram.astype(float)).pivots[0] == 1
    assert_echelon(gram)


def test_entries_beyond_floating_point():
    matrix = np.array([[3**40, 1, 3**40 + 1], [1, 2**70, 2**70 + 1]], object)
    assert_echelon(exact.product(matrix.T, matrix))


def test_a_call_that_cannot_end_in_time_is_not_begun():
    with deadline.limit(30), pytest.raises(deadline.OutOfTime):
        exact.solve(np.eye(2_000), np.ones((2_000, 100)))
