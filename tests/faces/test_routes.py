"""Every route to a face against the plain oracle, and stopping on the way."""

import json
import signal

import naive
import numpy as np
import pytest
from scipy.sparse import csr_array
from support import records, shared, table_of
from wide_cases import members, sparse_case, use_trees

import mosslike
from mosslike import Model, Table, facial_set
from mosslike.faces import components, lp, oracle
from mosslike.faces.matrices.explicit import ExplicitMatrix
from mosslike.runtime import deadline, sizes

HARD = [(table_of(r).to_array(), r["model"]) for r in records("hard_faces.jsonl")]
CASES = [*HARD, *map(sparse_case, range(20))]


def terms_of(model, names):
    return [[names.index(v) for v in term] for term in Model(model, names).generators]


@pytest.mark.parametrize(("counts", "model"), CASES, ids=range(len(CASES)))
def test_every_route_gives_the_plain_face(counts, model, monkeypatch):
    table = Table.from_array(counts)
    terms = terms_of(model, table.names)
    expected = naive.fit(counts, terms)

    def check():
        face = facial_set(Table.from_array(counts), model)
        np.testing.assert_array_equal(members(face), expected["face"])
        assert face.model_dimension == expected["dimension"]
        assert face.dimension == expected["face_dimension"]

    rows = csr_array(naive.design(counts.shape, terms).astype(float))
    for by_fit in (True, False):
        outer = ExplicitMatrix(rows, np.ones(counts.size, bool))
        design, _ = oracle.find_face(outer, np.flatnonzero(counts), by_fit=by_fit)
        np.testing.assert_array_equal(design.mask, expected["face"].ravel())
        assert len(design.columns) == expected["face_dimension"]
    monkeypatch.setattr(sizes, "SMALL_TABLE_CELLS", 0)
    check()  # listed components, after ranks modulo 2
    with monkeypatch.context() as patch:
        use_trees(patch)
        patch.setattr(components, "_MANY_COLUMNS", 0)
        check()  # trees, after their cliques' own faces
    monkeypatch.setattr(oracle, "_LOOKS", ())
    check()  # one linear program
    use_trees(monkeypatch)
    check()  # cutting planes


def test_a_diverging_fit_spares_the_linear_program(monkeypatch):
    monkeypatch.delattr(lp, "maximise")
    for counts, model in HARD:
        assert facial_set(Table.from_array(counts), model).status == oracle.LP


@pytest.mark.parametrize("k", range(3), ids=["adult", "insurance", "kr-vs-kp"])
def test_sparse_models_of_many_levels(k, monkeypatch):
    record = json.loads(shared("../expected/slow_fits.jsonl").read_text().splitlines()[k])
    table = mosslike.read_table(shared(f"real/{record['table']}.csv.gz"), missing="level")
    monkeypatch.delattr(lp, "maximise")
    fit = mosslike.fit(table, record["model"])
    assert (fit.dimension, fit.face_dimension) == (record["dimension"], record["face_dimension"])
    assert fit.bic == pytest.approx(record["bic"], abs=0.05)


def test_a_certificate_with_thousands_of_parameters():
    face = facial_set(mosslike.read_table(shared("tables/cormorants.csv.gz")), ".^4")
    assert (face.model_dimension, face.dimension, face.size) == (3804, 318, 318)
    face.verify()


@pytest.mark.parametrize("trees", [False, True])
def test_a_deadline_stops_a_fit_at_any_check(trees, monkeypatch):
    counts, model = HARD[0]
    if trees:
        use_trees(monkeypatch)
    table, ticks = Table.from_array(counts), iter(range(10**6))
    expected, stops = mosslike.fit(table, model).loglik, 0
    monkeypatch.setattr(deadline, "now", lambda: next(ticks))
    for checks in range(1, 1_000, 3):
        try:
            with deadline.limit(checks):
                assert mosslike.fit(table, model).loglik == pytest.approx(expected)
            break
        except deadline.OutOfTime:
            stops += 1
    assert 3 <= stops < 333


@pytest.mark.parametrize("solver", ["simplex", "ipm"])
@pytest.mark.parametrize("error", [deadline.OutOfTime, KeyboardInterrupt])
def test_highs_stops_when_asked(solver, error, monkeypatch):
    import highspy

    statuses, run = [], highspy.Highs.run
    monkeypatch.setattr(
        highspy.Highs, "run", lambda h: (run(h), statuses.append(h.getModelStatus()))
    )

    def strike():  # first called from inside HiGHS
        if error is KeyboardInterrupt:
            signal.raise_signal(signal.SIGINT)
            return False
        monkeypatch.setattr(deadline, "remaining", lambda: -1.0)
        return True

    monkeypatch.setattr(deadline, "is_due", strike)
    rows = np.random.default_rng(0).random((80, 80))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            lp.maximise(np.ones(80), rows, (-np.inf, 1.0), (0.0, np.inf), solver)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert statuses == [highspy.HighsModelStatus.kInterrupt]
