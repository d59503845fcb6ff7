"""Design matrices that are hard on floating point, or on a loop of linear programs."""

import naive
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from support import shared

from mosslike import MosslikeWarning, fit_design
from mosslike.faces import oracle

pytestmark = pytest.mark.filterwarnings("error")


def test_the_cubic_year_file():
    frame = pd.read_csv(shared("../files/cubic-year.csv"))
    result = fit_design(frame.drop(columns="y"), frame["y"])
    assert (result.dimension, result.deviance) == pytest.approx((4, 17.57227), abs=5e-6)


@pytest.mark.parametrize(("degree", "start"), [(2, 1990), (3, 1990), (4, 1990), (2, 1990 + 1 / 7)])
def test_an_uncentred_polynomial_fits_as_a_centred_one(degree, start):
    steps = np.arange(31.0)
    counts = np.random.default_rng(degree).poisson(np.exp(1 + np.sin(steps / 5)))
    result = fit_design(np.vander(start + steps, degree + 1), counts)
    glm = sm.GLM(counts, np.vander(steps - 15, degree + 1), sm.families.Poisson()).fit(tol=1e-14)
    assert (result.dimension, result.exact) == (degree + 1, start == 1990)
    np.testing.assert_allclose(result.fitted, glm.mu, 1e-5)
    leading = result.coefficients.iloc[0][["estimate", "std_error"]].tolist()
    assert leading == pytest.approx([glm.params[0], glm.bse[0]], rel=1e-5)


@pytest.mark.parametrize("seen", [[4], [4, 5], [0, 9, 10], [3, 8, 20]])
def test_the_face_of_an_uncentred_cubic(seen):
    steps, counts = np.arange(31.0), np.isin(np.arange(31), seen) * 3
    result = fit_design(np.vander(1990 + steps, 4), counts)
    assert result.face.tolist() == naive.face(np.vander(steps / 30, 4), counts > 0).tolist()


def test_limits_do_not_rest_on_nnls_alone(monkeypatch):
    steps = np.arange(31.0)
    arguments, calls = (np.vander(1990 + steps, 4), (steps == 4) * 3), []
    expected = fit_design(*arguments).coefficients["status"].tolist()

    def stop_short(columns, target, maxiter):
        calls.append(maxiter)
        return np.zeros(columns.shape[1]), 0.0

    monkeypatch.setattr("scipy.optimize.nnls", stop_short)
    assert fit_design(*arguments).coefficients["status"].tolist() == expected
    assert calls


def panel(rounding):
    """People seen in five years, with a dummy for each, their age, and one real covariate."""
    random, person, year = np.random.default_rng(1), np.repeat(range(40), 5), np.tile(range(5), 40)
    frame = pd.get_dummies(person, prefix="person", dtype=float)
    frame["year"], frame["dose"] = 2001.0 + year, random.normal(size=200)
    frame["age"] = rounding(random.uniform(20, 60, 40)[person] + year)
    return frame, random.poisson(np.exp(frame["dose"] / 2 - 0.5))


@pytest.mark.parametrize(
    "rounding", [np.float32, np.vectorize(lambda x: float(f"{x:.7g}"))], ids=["stored", "printed"]
)
def test_columns_collinear_but_for_rounding_are_named(rounding):
    frame, counts = panel(lambda age: rounding(age - 19))
    with pytest.warns(MosslikeWarning, match="'age' is a combination of .*but for rounding"):
        result = fit_design(frame, counts)
    expected = fit_design(frame.drop(columns="age"), counts)
    assert (result.dimension, result.df) == (expected.dimension, expected.df)
    assert result.deviance == pytest.approx(expected.deviance)
    assert result.coefficients.query("status == 'finite'").index.tolist() == ["dose"]


def test_rounding_is_found_in_a_column_that_was_rescaled_afterwards():
    frame, counts = panel(lambda age: np.float32(age - 19).astype(float) / 7)
    with pytest.warns(MosslikeWarning, match="'age' is a combination of .*but for rounding"):
        assert fit_design(frame, counts).dimension == frame.shape[1] - 1


def test_a_near_dependence_with_no_sign_of_rounding_is_fitted_and_named():
    with pytest.warns(MosslikeWarning, match="if that is rounding"):
        assert fit_design(np.vander(1990 + np.arange(31) * 8 / 7, 4), [1, 4] * 15 + [2]).df == 27


def test_a_single_column_that_is_kept():
    result = fit_design([[1, 0], [1, 0], [1, 2]], [5, 3, 0])
    assert result.fitted.tolist() == pytest.approx([4, 4, 0])


def test_limits_among_many_dummies():
    random = np.random.default_rng(3)
    factors = [np.eye(k)[random.integers(k, size=70)] for k in (25, 18, 7)]
    matrix = np.c_[np.ones(70), *(f[:, 1:] for f in factors)]
    counts = random.poisson(3, 70) * (random.random(70) < 0.45)
    result, on, expected = fit_design(matrix, counts), naive.face(matrix, counts > 0), []
    for unit in np.eye(matrix.shape[1]):
        rises, falls = (
            optimize.linprog(f, matrix, 0 * counts, matrix[on], 0 * counts[on], (-1, 1)).fun < -1e-7
            for f in (-unit, unit)
        )
        expected.append([["finite", "-inf"], ["+inf", "undetermined"]][rises][falls])
    assert result.face.tolist() == on.tolist()
    assert result.coefficients["status"].tolist() == expected


@pytest.mark.parametrize("counts", [[0, 5, 0], [5, 0, 0]])
def test_an_exact_face_rests_on_no_floating_point_fit(counts, monkeypatch):
    monkeypatch.setattr(oracle, "_follow_fit", lambda *_: pytest.fail("the proof used a fit"))
    result = fit_design([[1, 0], [1, 1], [1, 2]], counts)
    assert result.exact
    assert result.face.tolist() == [True, counts[1] > 0, counts[1] > 0]
