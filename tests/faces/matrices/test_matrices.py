"""Fits through each kind of design matrix."""

import naive
import numpy as np
import pytest
from scipy.sparse import csr_array
from wide_cases import sparse_case, use_trees

from mosslike import Model, Table
from mosslike.data.table import counts_of
from mosslike.faces.components import model_face
from mosslike.faces.matrices import matrix, newton, scaling
from mosslike.faces.matrices.explicit import ExplicitMatrix
from mosslike.fits.components import fit_model
from mosslike.models.model import masks_of


def plain_case(seed):
    counts, model = sparse_case(seed)
    table, terms = Table.from_array(counts), [[ord(v) - 97 for v in t] for t in model.split("|")]
    return counts_of(table), masks_of(Model(model, table.names)), naive.fit(counts, terms)


@pytest.mark.parametrize("seed", range(8))
def test_proportional_scaling_alone_reaches_the_fit(seed, monkeypatch):
    use_trees(monkeypatch)
    monkeypatch.setattr(matrix, "_WORTH_SCALING", 0)
    monkeypatch.setattr(scaling, "_SWEEPS", 200)
    counts, generators, expected = plain_case(seed)
    face = model_face(counts, generators)
    assert fit_model(face).loglik == pytest.approx(expected["loglik"], abs=1e-7)
    for _, part in face.parts:
        if hasattr(part, "design"):
            cells, seen = part.data.rows, part.data.means
            sums = part.design.evaluate(part.design.guess(cells, seen).theta).sums()
            np.testing.assert_allclose(sums, seen @ part.design.rows(cells), 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_loop_as_plain_python_on_a_dense_table(seed, monkeypatch):
    monkeypatch.setattr(newton, "_LONG_STEP", 0)
    counts, generators, expected = plain_case(seed)
    found = fit_model(model_face(counts, generators))
    assert found.loglik == pytest.approx(expected["loglik"], abs=1e-7)


def test_an_explicit_matrix_with_an_offset_and_no_intercept():
    random = np.random.default_rng(0)
    rows, offset = random.normal(size=(30, 3)) * [1, 1e4, 1e-3], random.normal(size=30)
    counts, mask = random.poisson(2.0, 30), np.arange(30) >= 5
    cells = np.flatnonzero(mask)
    result = ExplicitMatrix(csr_array(rows), mask, offset).fit(cells, counts[mask], 1e-16).checked()
    means = mask * np.exp(rows @ result.theta + offset)
    np.testing.assert_allclose(means @ rows, (mask * counts) @ rows, 1e-7)
    np.testing.assert_allclose(result.covariance(), np.linalg.inv((rows.T * means) @ rows), 1e-7)
