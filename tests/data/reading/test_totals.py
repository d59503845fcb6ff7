import io
import itertools

import numpy as np
import pandas as pd
import pytest

from mosslike import DataError, Table, read_table

CELLS = pd.DataFrame(
    itertools.product(["north", "south"], ["f", "m"], ["no", "yes"]),
    columns=["site", "sex", "cough"],
).assign(n=[41, 12, 33, 19, 27, 8, 50, 23])
TABLE = Table.from_frame(CELLS)


def read(text, **options):
    return read_table(io.StringIO(text.replace(" ", "\n")), **options)


def with_total(cells, name, label):
    others = [column for column in cells if column not in (name, "n")]
    totals = cells.groupby(others, as_index=False)["n"].sum().assign(**{name: label})
    return pd.concat([totals, cells], ignore_index=True)[cells.columns]


@pytest.mark.parametrize("label", ["Total", "Both sexes", "T", None])
def test_totals_go_whatever_they_are_called(label):
    frame = with_total(CELLS, "sex", label)
    assert Table.from_frame(frame, missing="level") == TABLE
    assert Table.from_frame(frame, missing="level", totals="keep").n == 2 * TABLE.n
    coded = frame.assign(code=pd.factorize(frame["sex"])[0], flag=[None] * 11 + ["p"])
    assert Table.from_frame(coded, columns="site,cough") == TABLE.margin(["site", "cough"])


def test_a_total_leaves_no_empty_level_in_a_categorical():
    assert Table.from_frame(with_total(CELLS, "sex", "All").astype({"sex": "category"})) == TABLE


def test_rounded_totals():
    frame = with_total(CELLS.assign(n=CELLS["n"] * 37), "sex", "Both sexes")
    frame["n"] = frame["n"].round(-1)
    frame.loc[0, "n"] += 10
    assert Table.from_frame(frame).n == frame["n"][4:].sum()


def test_a_total_beside_a_suppressed_count():
    frame = with_total(CELLS, "sex", "T").astype({"n": object}).replace(8, "<10")
    table = Table.from_frame(frame, na_values="<10", blank_count="structural")
    assert (table.n, table.size) == (205, 7)


def test_a_rollup_in_which_blanks_stand_for_all():
    sums = [CELLS.groupby(by, as_index=False)["n"].sum() for by in (["site", "sex"], ["site"])]
    frame = pd.concat([CELLS, *sums, pd.DataFrame({"n": [213]})])
    assert Table.from_frame(frame, missing="level") == TABLE


def test_subtotals_among_the_levels():
    counts = {"North": (740, 310), "Leeds": (411, 127), "York": (329, 183), "Rye": (502, 231)}
    rows = [(area, k, n) for area, pair in counts.items() for k, n in enumerate(pair)]
    frame = pd.DataFrame(rows, columns=["area", "ill", "n"])
    with pytest.raises(DataError, match="'North' in 'area'"):
        Table.from_frame(frame)
    assert Table.from_frame(frame, totals="drop").levels["area"] == ("Leeds", "Rye", "York")
    compact = read("area,n north,105 f,53 m,52 south,108 f,35 m,73 Total,213")
    assert compact.to_array().tolist() == [[53, 52], [35, 73]]


def test_a_real_level_called_total_stays():
    table = read(
        "op,rev,n Part,no,40 Part,yes,9 Resurf,no,20 Resurf,yes,11 Total,no,300 Total,yes,60"
    )
    assert table.n == 440
    assert read("op,rev Part,no Part,yes Resurf,no Total,no").n == 4


def test_a_total_that_does_not_quite_add_up_is_asked_about():
    frame = with_total(CELLS, "sex", "Total")
    frame.loc[0, "n"] += 20
    with pytest.raises(DataError, match="is 94 where the other levels add up to 74"):
        Table.from_frame(frame)
    assert Table.from_frame(frame, totals="drop") == TABLE


def test_chance_sums_are_never_dropped_and_seldom_asked_about():
    random, asked = np.random.default_rng(1), 0
    for _ in range(400):
        shape = random.integers(2, 6), random.integers(1, 4)
        counts = random.poisson(random.gamma(2, random.choice([1, 5, 50]), shape)) + 1
        frame = Table.from_array(counts).to_frame()
        try:
            assert Table.from_frame(frame).n == counts.sum()
        except DataError:
            asked += 1
    assert asked <= 4
