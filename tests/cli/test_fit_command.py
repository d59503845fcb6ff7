import io
import json

import pandas as pd
import pytest
from support import BEST_CBIC

import mosslike

FIT = ("fit", "rochdale", "--model", BEST_CBIC)


@pytest.mark.parametrize(
    ("flags", "call"),
    [
        (["--show", "drop1"], lambda fit: fit.drop1()),
        (["--show", "add1"], lambda fit: fit.add1()),
        (["--show", "covariance"], lambda fit: fit.covariance().reset_index()),
        (["--odds-ratios", "a, c", "--level", 0.9], lambda fit: fit.odds_ratios("a", "c", 0.9)),
    ],
)
def test_tables_are_those_of_the_library(cli, rochdale, flags, call):
    found = pd.read_csv(io.StringIO(cli(*FIT, *flags).stdout))
    expected = call(mosslike.fit(rochdale, BEST_CBIC))
    assert list(found) == list(expected)
    numbers = expected.select_dtypes("number")
    pd.testing.assert_frame_equal(found[list(numbers)], numbers, check_dtype=False, rtol=1e-9)


def test_cells_have_adjusted_residuals(cli):
    cli(*FIT, "--cells", "cells.csv")
    cells = pd.read_csv("cells.csv")
    assert cells["adjusted_residual"].notna().tolist() == (cells["facial_set"] == 1).tolist()


@pytest.mark.parametrize("conditional", [False, True])
def test_simulated_p_values(cli, czech, conditional):
    flags = ["fit", "czech", "-m", "ACE|BC|DE|F", "--against", "ACE|BC|DE|BF"]
    assert "--replicates" in cli(*flags).stdout
    flags += ["--replicates", 19, "--seed", 4, *(["--conditional"] if conditional else [])]
    small, large = (mosslike.fit(czech, model) for model in flags[3:6:2])
    test = small.compare(large, 19, 4, conditional=conditional)
    record = json.loads(cli(*flags, "--json").stdout)
    assert record["bootstrap"] == small.bootstrap(19, 4, conditional=conditional)._asdict()
    assert record["comparison"] == test._asdict() | {"mc_error": test.mc_error, "replicates": 19}
    text = cli(*flags).stdout
    assert text.count("Monte Carlo error") == 3 and "--replicates" not in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--odds-ratios", "a"], "takes two variables"),
        (["--odds-ratios", "a,z"], "no variable 'z'"),
        (["--odds-ratios", "a,c", "--show", "mu"], "give one of them"),
        (["--show", "drop1", "--replicates", 9], "prints one table"),
        (["--conditional"], "add --replicates"),
        (["--replicates", 9, "--conditional"], "decomposable"),
        (["--replicates", -1], "--replicates"),
    ],
)
def test_bad_flags(cli, flags, message):
    assert message in cli(*FIT, *flags, code=2).stderr
