import pickle

import numpy as np
import pandas as pd
import pytest
import xarray

from mosslike import DataError, Table, TooLargeError

COUNTS = np.array([[3, 0, 2], [1, 4, 0]])
LEVELS = {"sex": ["f", "m"], "age": ["a", "b", "c"]}
TABLE = Table.from_array(COUNTS, ["sex", "age"], levels=LEVELS)
CELLS = TABLE.to_frame(zeros=True).astype({"sex": str, "age": str})
CASES = CELLS.loc[CELLS.index.repeat(CELLS["count"]), ["sex", "age"]].reset_index(drop=True)


@pytest.mark.parametrize(
    "data",
    [
        CELLS,
        CASES,
        CELLS[CELLS["count"] > 0].rename(columns={"count": "FREQ"}),
        pd.concat([CASES.assign(n=0.5)] * 2),
        CELLS.set_index(["sex", "age"])["count"],
        pd.crosstab(CASES["sex"], CASES["age"]),
        pd.crosstab(CASES["sex"], CASES["age"], margins=True),
    ],
)
def test_shapes_of_frame(data):
    assert Table.from_frame(data) == TABLE


def test_xarray_and_pickle():
    assert Table.from_array(xarray.DataArray(COUNTS, LEVELS, ["sex", "age"])) == TABLE
    assert pickle.loads(pickle.dumps(TABLE)) == TABLE


def test_categoricals_keep_their_order_and_unseen_levels():
    frame = CASES.assign(age=pd.Categorical(CASES["age"], ["c", "z", "a", "b"]))
    assert Table.from_frame(frame).levels["age"] == ("c", "z", "a", "b")


def test_margins_and_exclusions():
    assert TABLE.margin(["age"]).to_array().tolist() == [4, 4, 2]
    assert TABLE.margin(["age", "sex"]).to_array().tolist() == COUNTS.T.tolist()
    assert TABLE.exclude("sex=f,age=b").size == 5
    assert Table.from_array(np.ma.masked_equal(COUNTS, 0)).size == 4
    with pytest.raises(DataError, match="sex=f, age=a cannot be excluded"):
        TABLE.exclude({"age": "a"})


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([[1, -2]], "negative"),
        ([[0, 0]], "empty"),
        ([[1, np.nan]], "not finite"),
        ([[1], [1, 2]], "rectangular"),
    ],
)
def test_bad_counts(counts, cause):
    with pytest.raises(DataError, match=cause):
        Table.from_array(counts)


def test_a_wide_table_is_held_but_never_listed():
    table = Table.from_frame(pd.DataFrame(np.eye(70, dtype=int)).add_prefix("v"))
    assert (table.size, table.observed_cells) == (2**70, 70)
    with pytest.raises(TooLargeError, match="memory"):
        table.to_array()
