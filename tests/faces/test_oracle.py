import naive
import numpy as np
import pandas as pd
import pytest
from support import BEST_CBIC, assert_figures, records, shared, table_of

import mosslike
from mosslike import SolverError, Table, facial_set
from mosslike.data.table import counts_of
from mosslike.faces import lp
from mosslike.faces.certificate import certify
from mosslike.faces.checker import find_fault
from mosslike.faces.matrices.dense import DenseTable

METHODS = ["auto", "friedlander", "dual"]
HABERMAN = np.reshape([0, 1, 2, 1, 4, 1, 3, 0], (2, 2, 2))


@pytest.mark.parametrize("method", METHODS)
def test_example_4_3(method):
    counts = np.ones((3, 3, 3))
    for cell in ("111", "131", "211", "322", "323", "332", "333"):
        counts[tuple(int(level) - 1 for level in cell)] = 0
    face, expected = facial_set(Table.from_array(counts), "ab|bc|ac", method=method), counts > 0
    expected[0, 2, 0] = True
    assert face.dimension == 18
    np.testing.assert_array_equal(face.to_array(), expected)


@pytest.mark.parametrize("zeros", [True, False])
def test_example_5_1_from_a_frame_and_a_formula(zeros):
    frame = Table.from_array(HABERMAN).to_frame(zeros=zeros).rename(columns={"count": "y"})
    face = facial_set(frame.astype(int), "y ~ a*b + a*c + b*c", method="friedlander")
    assert (face.model_dimension, face.dimension, face.mle_exists) == (7, 6, False)
    assert (face.status, face.iterations) == ("optimal objective value 0", 1)
    assert face.loglik == pytest.approx(-1.772691, abs=1e-6)
    assert face.to_frame()["facial_set"].tolist() == [0, 1, 1, 1, 1, 1, 1, 0]


def test_example_5_2_names_its_empty_margins(rochdale):
    face = facial_set(rochdale, BEST_CBIC)
    assert (face.model_dimension, face.dimension, face.size) == (24, 22, 196)
    assert [reason.term for reason in face.reasons] == ["acg", "bdh"]
    assert "child ≤4 = yes" in face.reasons[1].text


@pytest.mark.parametrize("method", METHODS)
def test_no_empty_cell_and_one_filled_cell(method):
    assert facial_set(Table.from_array(HABERMAN + 1), ".^2", method=method).mle_exists
    face = facial_set(Table.from_array(5 * (HABERMAN == 4)), ".^2", method=method)
    assert (face.size, face.dimension, face.contains((1, 0, 0))) == (1, 1, True)


def satisfies(table, equation):
    """Which cells satisfy an equation in margin counts, read from its text."""
    cells, total = table.to_frame(zeros=True).astype(str), 0
    for part in equation.removesuffix(" = 0").replace(" − ", " + -").split(" + "):
        weight, _, settings = part.replace("N", "n(").partition("n(")
        held = pd.Series(True, cells.index)
        for setting in filter(None, settings.rstrip(")").split(", ")):
            held &= cells[setting.split("=")[0]] == setting.split("=")[1]
        total = total + held * int({"": 1, "-": -1}.get(weight, weight))
    return total.to_numpy() == 0


@pytest.mark.parametrize("record", records("hard_faces.jsonl"))
def test_faces_that_no_margin_shows(record):
    table = table_of(record)
    row = mosslike.score(table, [record["model"]]).iloc[0]
    assert_figures(row, record, record["counts"])
    assert row["face_cells"] == record["face_cells"]
    face, *others = (facial_set(table, record["model"], method=method) for method in METHODS)
    assert others == [face, face]
    face.verify()
    assert not all(reason.empty_margin for reason in face.reasons)
    defined = np.all([satisfies(table, reason.equation) for reason in face.reasons], axis=0)
    np.testing.assert_array_equal(defined, face.to_array().ravel())


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_against_the_plain_oracle(seed):
    counts, terms = naive.random_case(seed)
    excluded = (counts == 0) & (np.random.default_rng(seed).random(counts.shape) < 0.3 * (seed % 2))
    fit = mosslike.fit(Table.from_array(counts).exclude(excluded), naive.spell(terms))
    expected = naive.fit(counts, terms, ~excluded)
    np.testing.assert_array_equal(fit.face.to_array(), expected["face"])
    np.testing.assert_allclose(fit.to_array(), expected["fitted"], 1e-4, 1e-8)
    for name in ("dimension", "face_dimension", "loglik"):
        assert getattr(fit, name) == pytest.approx(expected[name], abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_face_ignores_labels_order_and_scale(seed):
    (counts, terms), random = naive.random_case(seed), np.random.default_rng(seed)
    table, model = Table.from_array(counts), naive.spell(terms)
    face = facial_set(table, model).to_array()
    relabel, order = np.ix_(*map(random.permutation, counts.shape)), random.permutation(counts.ndim)
    for changed, expected in [
        (Table.from_array(counts[relabel]), face[relabel]),
        (table.margin([table.names[v] for v in order]), face.transpose(order)),
        (Table.from_array(counts * 10 ** random.uniform(-3, 9, counts.shape)), face),
    ]:
        np.testing.assert_array_equal(facial_set(changed, model).to_array(), expected)


def test_the_checker_refuses_false_certificates():
    counts = np.reshape([0, 1, 0, 1, 4, 1, 3, 1, 2, 0, 0, 0], (3, 2, 2))
    face, terms = facial_set(Table.from_array(counts), "ab|ac"), [(0, 1), (0, 2)]
    (g, w), mask, allowed = face.verify(), face.to_array(), np.ones(counts.shape, bool)
    assert find_fault(terms, allowed, counts > 0, mask, g, w) is None
    for cell in np.ndindex(counts.shape):
        other, heavier = mask.copy(), w.copy()
        other[cell] ^= True
        heavier[cell] += 1
        assert find_fault(terms, allowed, counts > 0, other, g, w)
        assert find_fault(terms, allowed, counts > 0, mask, g, heavier)
    assert "not in the model" in find_fault(terms, allowed, counts > 0, mask, g | {(0, 1, 1): 0}, w)
    assert "integers" in find_fault(terms, allowed, counts > 0, mask, g, w * 1.0)


def test_a_face_that_is_too_small_or_too_large_gets_no_certificate():
    dense = DenseTable(counts_of(Table.from_array(HABERMAN)))
    with pytest.raises(SolverError, match="exact check"):
        certify(dense, (3, 5, 6), dense.allowed)
    with pytest.raises(SolverError, match="exact check"):
        certify(dense, (3, 4), HABERMAN.ravel() > 0)


def test_an_lp_without_an_optimum_is_an_error():
    with pytest.raises(SolverError, match="Infeasible"):
        lp.maximise(np.ones(1), np.ones((1, 1)), (2.0, 3.0), (0.0, 1.0))


def test_nltcs():
    shared("nltcs.csv")
    table = mosslike.datasets.load("nltcs")
    frame = mosslike.score(table, [".^2", ".^3", ".^16"])
    sizes = [[137, 137, 65536], [697, 696, 57344], [65536, 3152, 3152]]
    assert frame[["dimension", "face_dimension", "face_cells"]].to_numpy().tolist() == sizes
    np.testing.assert_allclose(frame["loglik"], [63850.8301, 65092.7412, 69412.7603], 0, 1e-4)
    (reason,) = facial_set(table, ".^3").reasons
    assert reason.term == "[heavy_housework,light_housework,laundry]"
