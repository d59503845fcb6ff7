"""Each compiled kernel against explicit matrices."""

import os
import subprocess
import sys
from functools import cache

import naive
import numba
import numpy as np
import pytest

from mosslike import Model, Table
from mosslike.data.table import counts_of
from mosslike.faces.components import Component, observed_rank
from mosslike.faces.matrices.batches import all_canonical
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.junction_tree import JunctionTree, full_blocks, whole
from mosslike.faces.matrices.matrix import DenseMatrix, TreeMatrix, list_columns
from mosslike.faces.matrices.triangulation import triangulate
from mosslike.faces.oracle import dense_face
from mosslike.fits.batch import fit_batch
from mosslike.fits.mle import Fitter
from mosslike.kernels import (
    binary_rank,
    cholesky,
    columns,
    empty_margins,
    message_passing,
    modular_rank,
    newton,
    yates,
)
from mosslike.models.model import masks_of
from mosslike.models.terms import canonical
from mosslike.runtime.memo import Memo


class Case:
    def __init__(self, seed):
        self.counts, self.terms = naive.random_case(seed)
        self.table, self.random = Table.from_array(self.counts), np.random.default_rng(seed)
        self.dense = DenseTable(counts_of(self.table))
        self.generators = masks_of(Model(naive.spell(self.terms), self.table.names))
        self.columns = self.dense.columns(self.generators)
        matrix = naive.design(self.counts.shape, self.terms)
        self.in_r_order = matrix
        self.matrix = matrix[:, np.argsort(matrix.argmax(axis=0))]  # a column's cell is its first 1


@cache
def exposed(routine):
    """A routine has no entry point for Python, so it is called from compiled code."""
    return numba.njit(lambda *arguments: routine(*arguments))


@pytest.fixture(params=range(6))
def case(request):
    return Case(request.param)


@pytest.mark.parametrize("shape", [(2, 3, 4), (1, 5, 1), (2,) * 11, (3, 5, 4, 3, 7), (2, 2, 3, 2)])
def test_passes_are_kronecker_products(shape):
    values, matrix = np.random.default_rng(0).random(np.prod(shape)), np.ones((1, 1))
    for levels in shape:
        matrix = np.kron(matrix, np.maximum(np.eye(levels), np.arange(levels) == 0))
    below, above = values.copy(), values.copy()
    yates.subset_sums(below, np.array(shape))
    yates.superset_sums(above, np.array(shape))
    np.testing.assert_allclose(below, matrix @ values)
    np.testing.assert_allclose(above, values @ matrix)


def test_rows_and_gram_matrices(case):
    dense, weights = case.dense, case.random.random(case.counts.size)
    rows = columns.design_rows(dense.shape, case.columns, np.arange(dense.size))
    np.testing.assert_array_equal(rows, case.matrix)
    gram = columns.gram(dense.sums(weights.copy()), case.columns, case.columns)
    np.testing.assert_allclose(gram, (case.matrix.T * weights) @ case.matrix)
    listed = list_columns(case.counts.shape, case.generators)
    flags = message_passing.design_flags(listed, dense.codes(np.arange(dense.size)))
    np.testing.assert_array_equal(flags, case.in_r_order)


@pytest.mark.parametrize("scale", [1.0, 700.0])
def test_means_by_products_and_by_sums(case, scale):
    theta, means = -scale * case.random.random(len(case.columns)), np.empty(case.dense.size)
    plan = yates.plan_passes(case.dense.shape, case.columns)
    newton.fill_means(case.dense.shape, plan, case.columns, theta, means)
    np.testing.assert_allclose(means, np.exp(case.matrix @ theta), atol=1e-300)


def test_pruned_passes_serve_any_subset_of_columns(case):
    kept = case.random.random(len(case.columns)) < 0.6
    kept[0] = True
    cells, matrix = case.columns[kept, 0], case.matrix[:, kept]
    plan = yates.plan_passes(case.dense.shape, case.columns[kept])
    theta, values = case.random.normal(size=len(cells)), np.full(case.dense.size, np.nan)
    values[cells] = np.exp(theta)
    exposed(yates.subset_products)(values, plan)
    np.testing.assert_allclose(values, np.exp(matrix @ theta))
    exposed(yates.superset_sums_at_columns)(values, plan)
    np.testing.assert_allclose(values[cells], np.exp(matrix @ theta) @ matrix)


@pytest.mark.parametrize("gone", [0, 3, 6])
def test_updated_factors_equal_new_ones(gone):
    rows = np.random.default_rng(gone).normal(size=(12, 8))
    gram, factor = rows.T @ rows, np.full((10, 10), np.nan)
    factor[:7, :7] = np.linalg.cholesky(gram[:7, :7]).T
    kept = np.delete(np.arange(8), gone)
    exposed(cholesky.remove_column)(factor, 7, gone, np.empty(10))
    assert exposed(cholesky.append_column)(factor, 6, gram[7, kept])
    expected = np.linalg.cholesky(gram[np.ix_(kept, kept)]).T
    np.testing.assert_allclose(np.triu(factor[:7, :7]), expected, atol=1e-12)
    assert not exposed(cholesky.append_column)(factor, 7, gram[7, [*kept, 7]])


def test_compiled_generators_are_canonical():
    random = np.random.default_rng(0)
    for variables in (1, 6, 62):
        draws = [random.integers(1 << variables, size=(3, k % 9)) for k in range(60)]
        models = [(a & b | c & 3).tolist() for a, b, c in draws]
        expected = [canonical(terms, variables) for terms in models]
        assert all_canonical(models, variables) == expected


def test_outer_set(case):
    dense, expected = case.dense, np.ones(case.counts.shape, bool)
    for term in naive.closure(case.terms, case.counts.ndim):
        rest = tuple(set(range(case.counts.ndim)) - set(term))
        expected &= case.counts.sum(rest, keepdims=True) > 0
    mask, dropped = empty_margins.outer_set(
        dense.shape, np.array(case.generators), dense.observed_sums, dense.allowed
    )
    assert (mask.tolist(), dropped) == (expected.ravel().tolist(), (~expected).sum())


def test_a_kept_factor_changes_no_basis(case):
    dense, rows = case.dense, case.matrix[case.counts.ravel() > 0]
    sums, rank_factor = dense.observed_sums, modular_rank.empty_rank_factor(*case.columns.shape)
    for _ in range(15):
        chosen, expected = np.flatnonzero(case.random.random(len(case.columns)) < 0.8), []
        for j in chosen:
            if np.linalg.matrix_rank(rows[:, [*expected, j]]) > len(expected):
                expected.append(j)
        basis, _ = modular_rank.spanning_columns(case.columns[chosen], sums, sums, rank_factor)
        assert basis.tolist() == case.columns[expected].tolist()


@pytest.mark.parametrize("seed", [0, 3, 5, 9])
def test_ranks_modulo_two(seed):
    shape, terms = (4, 1, 5, 3, 4), [(0, 2, 3), (1, 2), (2, 4), (0, 3, 4)]
    counts = np.random.default_rng(seed).poisson(0.05 * 1.6**seed, shape)
    table, matrix = Table.from_array(counts), naive.design(shape, terms).astype(int)
    rank, rows = 0, {int("".join(map(str, row)), 2) for row in matrix[counts.ravel() > 0]}
    while pivot := max(rows):
        rank, rows = rank + 1, {min(row, row ^ pivot) for row in rows}
    generators = masks_of(Model(naive.spell(terms), table.names))
    assert observed_rank(counts_of(table), Component(31, generators, (31,))) == rank

    outer = np.ones(shape, bool)
    for term in terms:
        outer &= counts.any(axis=tuple(set(range(5)) - set(term)), keepdims=True)
    dimension, _, kept = binary_rank.rank_bounds(
        counts_of(table).cells, np.arange(5), np.array(shape), np.concatenate(terms),
        np.array([3, 5, 7, 10]), 60 + 5 + 20 + 48,
    )  # fmt: skip
    flags = message_passing.design_flags(kept, np.argwhere(outer).astype(np.int16, order="C"))
    assert dimension == matrix.shape[1]
    assert np.linalg.matrix_rank(flags) == np.linalg.matrix_rank(matrix[outer.ravel()])
    assert (len(kept) < dimension) == (not outer.all())


def test_newton(case):
    fitter, face = Fitter(case.dense), dense_face(case.dense, case.generators)
    means = fitter.means(face, fitter.maximise(face, 1e-14))
    np.testing.assert_allclose(means, naive.fit(case.counts, case.terms)["fitted"].ravel(), 1e-5)


def test_fits_of_a_batch(case):
    variables = case.counts.ndim
    pool = [term for term in naive.closure(case.terms, variables) if len(term) > 1] + [(0, 1)]
    lists = [case.terms] + [[t for t in pool if case.random.random() < 0.8] for _ in range(5)]
    models = [canonical([sum(1 << v for v in t) for t in terms], variables) for terms in lists]
    for terms, loglik, sizes in zip(lists, *fit_batch(case.dense, models), strict=True):
        expected = naive.fit(case.counts, terms)
        assert loglik == pytest.approx(expected["loglik"], abs=1e-6)
        assert sizes.tolist() == [expected[k] for k in ("dimension", "face_dimension")] + [
            expected["face"].sum()
        ]


def test_messages_on_a_tree(case):
    shape, data = case.counts.shape, whole(counts_of(case.table).cells)
    blocks = full_blocks(triangulate(case.generators, shape), shape)
    tree = JunctionTree.within(blocks, [(term, data) for term in case.generators])
    inside = tree.contains(case.dense.codes(np.arange(case.dense.size)))
    listed, rows = list_columns(shape, case.generators), case.in_r_order[inside]
    theta = case.random.normal(size=len(listed))
    assert tree.size == inside.sum()
    for design in (TreeMatrix(tree, listed), DenseMatrix(case.dense, inside, listed)):
        total, sums, hessian = design.evaluate(theta)
        assert total == pytest.approx(np.exp(rows @ theta).sum())
        np.testing.assert_allclose(hessian(), (rows.T * np.exp(rows @ theta)) @ rows)
        np.testing.assert_allclose(sums(), np.exp(rows @ theta) @ rows)
        cells = case.dense.codes(np.flatnonzero(inside))
        np.testing.assert_array_equal(design.gram(cells), rows.T @ rows)
        assert len(design.basis(data.rows)) == np.linalg.matrix_rank(rows)
        assert design.lowest(theta) == pytest.approx((rows @ theta).min())
    ends = inside.reshape(shape).any(axis=tuple(range(1, len(shape) - 1)))
    assert sorted(tree.project(1 | 1 << len(shape) - 1).rows.tolist()) == np.argwhere(ends).tolist()


def test_the_memo_keeps_to_its_budget_and_to_what_is_used():
    memo = Memo(1_000)
    memo.put("kept", 1, 10)
    for key in range(500):
        memo.put(key, key, 10)
        assert memo.get("kept") == 1
        assert len(memo) <= 100
    assert memo.get(0) is None


@pytest.mark.slow
@pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="this is the uncompiled run")
def test_kernels_stay_in_bounds_uncompiled():
    arguments = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(
        arguments, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()[-3000:]
