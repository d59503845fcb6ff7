import decimal
import math

import naive
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, sparse, stats
from support import BEST_CBIC, EXPECTED, assert_figures, published, records, shared, table_of

import mosslike
from mosslike import DataError, ModelError, SolverError, Table, fit, fit_design
from mosslike.fits import mle
from mosslike.runtime import sizes

FITS = pd.read_csv(EXPECTED / "fits.csv", keep_default_na=False).to_dict("records")


@pytest.mark.parametrize("row", FITS, ids=lambda row: f"{row['table']}-{row['model'][:9]}")
def test_published_fits(row):
    blank = "unobservable" if row["structural"] == "blank count" else "error"
    table = published(row["table"], row["count"], blank_count=blank)
    if row["structural"] == "all-zero cell":
        table = table.exclude(unobservable="all-zero")
    model = f".^{row['model'][4]}" if row["model"].startswith("all ") else row["model"]
    result, scored = fit(table, model), mosslike.score(table, [model]).iloc[0]
    assert (table.size, result.face.size, scored["face_cells"]) == (
        row["cells"],
        *[row["face_cells"]] * 2,
    )
    assert_figures(result, row, table.to_array())
    assert_figures(scored, row, table.to_array())
    assert "nan" not in result.summary().lower()


@pytest.mark.parametrize("seed", range(12))
def test_estimates_match_statsmodels_on_the_face(seed):
    counts, terms = naive.random_case(seed)
    result = fit(Table.from_array(counts), naive.spell(terms))
    on, reduced = result.face.to_array().ravel(), result.reduced()
    kept = (reduced["status"] == "kept").to_numpy()
    matrix = naive.design(counts.shape, terms)[on]
    ranks = [np.linalg.matrix_rank(matrix[:, : j + 1]) for j in range(matrix.shape[1])]
    np.testing.assert_array_equal(kept, np.diff([0, *ranks]))
    if result.df == 0:
        return
    glm = sm.GLM(counts.ravel()[on], matrix[:, kept], sm.families.Poisson()).fit(tol=1e-13)
    np.testing.assert_allclose(reduced["estimate"][kept], glm.params, 0, 1e-6)
    np.testing.assert_allclose(reduced["std_error"][kept], glm.bse, 0, 1e-6)
    np.testing.assert_allclose(reduced[["lower", "upper"]][kept], glm.conf_int(), 0, 1e-5)
    cells = result.to_frame()[on]
    np.testing.assert_allclose(cells["pearson_residual"], glm.resid_pearson, 0, 1e-5)
    np.testing.assert_allclose(cells["deviance_residual"], glm.resid_deviance, 0, 1e-5)
    assert (result.deviance, result.pearson) == pytest.approx(
        (glm.deviance, glm.pearson_chi2), abs=1e-4
    )


@pytest.mark.parametrize(
    ("counts", "limits"),
    [
        ([[0, 2], [3, 4]], ["-inf", "+inf", "+inf", "-inf"]),
        ([[1, 0], [3, 4]], ["finite", "finite", "-inf", "+inf"]),
        ([[1, 2], [0, 4]], ["finite", "-inf", "finite", "+inf"]),
        ([[1, 2], [3, 0]], ["finite", "finite", "finite", "-inf"]),
        ([[1, 0], [3, 0]], ["finite", "finite", "-inf", "undetermined"]),
    ],
)
def test_appendix_b(counts, limits):
    assert fit(Table.from_array(counts), "ab").coefficients()["status"].tolist() == limits


@pytest.mark.parametrize("seed", range(14))
def test_limits_against_one_lp_per_coefficient(seed, monkeypatch):
    if seed % 2:  # as on a wide table
        monkeypatch.setattr(sizes, "LISTED_CELLS", 0)
    counts, terms = naive.random_case(seed, 60)
    result = fit(Table.from_array(counts), naive.spell(terms))
    matrix = naive.design(counts.shape, terms)
    on, expected = naive.face(matrix, counts.ravel() > 0), []
    for unit in np.eye(matrix.shape[1]):
        rises, falls = (
            optimize.linprog(
                -sign * unit, matrix, np.zeros(len(on)), matrix[on], np.zeros(on.sum()), (-1, 1)
            ).fun
            < -1e-7
            for sign in (1, -1)
        )
        expected.append([["finite", "-inf"], ["+inf", "undetermined"]][rises][falls])
    frame = result.coefficients()
    assert frame["status"].tolist() == expected
    assert frame["std_error"].notna().tolist() == [status == "finite" for status in expected]


def test_the_baseline_changes_the_coefficients_alone():
    table = Table.from_array([[0, 2], [3, 4]])
    moved = fit(table, "ab", baseline={"a": 1, "b": 1})
    assert moved.loglik == pytest.approx(fit(table, "ab").loglik)
    expected = [math.log(4), math.log(2 / 4), math.log(3 / 4), -math.inf]
    assert moved.coefficients()["estimate"].tolist() == pytest.approx(expected)


def test_mu_is_finite_on_the_face_and_never_rises(rochdale):
    result = fit(rochdale, BEST_CBIC)
    frame = result.mu()
    assert frame["status"].tolist() == ["estimable"] * 22 + ["diverging"] * 2
    logs = result.log_probability(frame)
    np.testing.assert_allclose(frame["mu"], logs - logs[0], atol=1e-6)


def test_p_values_only_where_expected_counts_allow(rochdale):
    dense = fit(Table.from_array([[30, 20], [15, 40]]), "a|b").goodness_of_fit
    assert dense.pearson_p_value == pytest.approx(
        stats.chi2_contingency([[30, 20], [15, 40]], False).pvalue
    )
    sparse_fit = fit(rochdale, BEST_CBIC).goodness_of_fit
    assert (sparse_fit.df, sparse_fit.deviance_p_value) == (174, None)
    assert "too small" in sparse_fit.warning


def test_nested_models(rochdale):
    small, large = fit(rochdale, BEST_CBIC), fit(rochdale, BEST_CBIC + "|cf")
    assert large.compare(small) == small.compare(large)
    assert small.compare(large)[:3] == pytest.approx(
        (6.124281, 1, stats.chi2.sf(6.124281, 1)), abs=1e-5
    )
    assert fit(rochdale, "bd|bh|dh").compare(fit(rochdale, "bdh")).df == 1
    with pytest.raises(ModelError, match="not nested"):
        small.compare(fit(rochdale, "ab"))


def sparse_case(seed):
    """Few cases in many cells, so that empty margins overlap."""
    counts = np.random.default_rng(seed).multinomial(7 + seed, np.full(48, 1 / 48))
    return {"counts": counts, "shape": [4, 3, 2, 2], "model": [".^2", "ab|bc|cd|ad"][seed % 2]}


@pytest.mark.parametrize("record", [*records("hard_faces.jsonl")[:4], *map(sparse_case, range(4))])
def test_geyer_bounds_against_a_general_optimiser(record):
    result = fit(table_of(record), record["model"])
    terms = [[ord(name) - 97 for name in term] for term in result.model.generators]
    matrix, on = naive.design(record["shape"], terms), result.face.to_array().ravel()
    logs, bounds = np.log(result.to_array().ravel()[on]), result.upper_bounds()["upper"]
    offsets = matrix[~on] @ np.linalg.lstsq(matrix[on], logs)[0]
    rows = matrix[~on] @ linalg.null_space(matrix[on])
    inside = {
        "type": "ineq",
        "fun": lambda c: math.log(-math.log(0.05)) - np.logaddexp.reduce(offsets + rows @ c),
    }
    for offset, row, bound in list(zip(offsets, rows, bounds, strict=True))[:: len(rows) // 12 + 1]:
        best = optimize.minimize(
            lambda c, row=row: -row @ c,
            0 * row,
            method="SLSQP",
            constraints=inside,
            tol=1e-10,
            options={"maxiter": 500},
        )
        assert bound == pytest.approx(math.exp(offset - best.fun), rel=2e-3)


def test_population_totals():
    table = mosslike.read_table(shared("tables/lists_western.csv")).exclude(unobservable="all-zero")
    assert fit(table, "A:E").population().estimate == pytest.approx(2483.38, abs=0.005)


def test_two_lists():
    def total(counts, model):
        return fit(Table.from_array(counts).exclude(unobservable="all-zero"), model).population()

    petersen = total([[0, 30], [20, 10]], "a|b")
    assert petersen.lower < petersen.estimate == pytest.approx(40 * 30 / 10)
    assert total([[0, 30], [20, 10]], "ab") == ("undetermined", None, None, None)
    assert total([[0, 30], [20, 0]], "a|b").estimate == math.inf


@pytest.mark.parametrize(
    "counts",
    [
        [[[3, 1], [2, 5]]],
        [[[3, 1], [2, 5]], [[0, 0], [0, 0]]],
        [[[0.5, 1.25], [0, 2.5]]] * 2,
        [[[1]]],
    ],
    ids=["one level", "unseen level", "weights", "one cell"],
)
@pytest.mark.parametrize("model", ["abc", "ab|ac|bc", "."])
def test_degenerate_tables_give_no_nan(counts, model):
    result = fit(Table.from_array(counts), model)
    terms = [[ord(name) - 97 for name in term] for term in result.model.generators]
    assert result.loglik == pytest.approx(naive.fit(np.array(counts), terms)["loglik"])
    assert np.isfinite([result.bic, result.cbic, result.deviance, result.pearson]).all()
    assert "nan" not in result.summary().lower()
    assert "<table" in result.summary()._repr_html_()


def test_an_unreachable_tolerance_gives_way_to_that_of_a_score(rochdale, monkeypatch):
    maximise = mle.Fitter.maximise

    def rounded(self, face, tolerance):
        if tolerance < mle.SCORE_TOLERANCE:
            raise SolverError(mle.NOT_CONVERGED)
        return maximise(self, face, tolerance)

    monkeypatch.setattr(mle.Fitter, "maximise", rounded)
    with pytest.warns(mosslike.MosslikeWarning, match="tolerance"):
        result = fit(rochdale, BEST_CBIC)
    assert result.loglik == pytest.approx(1056.835871, abs=1e-6)
    assert "short of its usual tolerance" in result.summary()
    monkeypatch.undo()
    assert "tolerance" not in fit(rochdale, BEST_CBIC).summary()


def test_no_digits_are_lost():
    ovary, mental = (mosslike.read_table(shared(f"tables/{n}.csv")) for n in ("ovary", "mental"))
    assert fit(ovary, ".^3").deviance == pytest.approx(0.6026558, abs=5e-8)
    assert not fit(mental, ".^2").to_frame()[["pearson_residual", "deviance_residual"]].any().any()


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_a_close_fit_to_large_counts_keeps_its_digits(scale):
    counts = np.outer([3, 5], [7, 2, 4]) * scale + [[1, -1, 0], [-1, 1, 0]]
    with decimal.localcontext(prec=50):
        exact = np.vectorize(decimal.Decimal)(counts.astype(object))
        ratios = exact * exact.sum() / np.outer(exact.sum(axis=1), exact.sum(axis=0))
        expected = float(2 * (exact * np.vectorize(decimal.Decimal.ln)(ratios)).sum())
    result = fit(Table.from_array(counts), "a|b")
    squares = (result.to_frame()["deviance_residual"] ** 2).sum()
    assert (result.deviance, squares) == pytest.approx((expected, expected), rel=1e-4, abs=0)


def test_weights_below_one_case_have_no_bic():
    with pytest.raises(DataError, match="less than one case"):
        _ = fit(Table.from_array([[0.1, 0.2], [0.1, 0.3]]), ".").bic


def test_an_unconverged_fit_is_an_error(rochdale, monkeypatch):
    monkeypatch.setattr(mle, "MOST_STEPS", 1)
    with pytest.raises(SolverError, match="did not converge"):
        mosslike.score(rochdale, [".^2"])


@pytest.mark.parametrize("record", records("hard_faces.jsonl")[:6])
@pytest.mark.parametrize("form", ["dense", "sparse", "rotated"])
def test_any_design_matrix(record, form):
    matrix = naive.design(
        record["shape"], [[ord(v) - 97 for v in t] for t in record["model"].split("|")]
    )
    rotation = stats.ortho_group.rvs(matrix.shape[1], random_state=0)
    given = {"dense": matrix, "sparse": sparse.csr_matrix(matrix), "rotated": matrix @ rotation}
    result = fit_design(given[form], record["counts"])
    assert (result.exact, result.face.sum()) == (form != "rotated", record["face_cells"])
    assert_figures(result, record, record["counts"])


def test_a_covariate_and_an_offset_match_statsmodels():
    frame = pd.DataFrame(
        {"one": 1, "dose": [0.1, 0.5, 1.25, 2.0, 3.5, 1.0], "rare": [0, 0, 0, 0, 0, 1]}
    )
    counts, offset = np.array([2, 0, 5, 9, 30, 0]), np.log([1, 1, 2, 2, 3, 3])
    found = fit_design(frame, counts, offset=offset).coefficients
    glm = sm.GLM(counts[:5], frame.iloc[:5, :2], sm.families.Poisson(), offset[:5]).fit(tol=1e-13)
    assert found.loc["rare", "status"] == "-inf"
    np.testing.assert_allclose(
        found[["estimate", "std_error"]][:2].T, [glm.params, glm.bse], 0, 1e-6
    )
    with pytest.raises(DataError, match="one row per count"):
        fit_design(frame, counts[:3])
