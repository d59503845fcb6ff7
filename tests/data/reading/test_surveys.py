"""Numbers, codes, ticks and designs in a file of cases."""

import io

import numpy as np
import pandas as pd
import pytest

from mosslike import DataError, OptionError, Table, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")


def cases(**columns):
    """Sixty cases, in which each column repeats its values."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({name: random.choice(list("ab"), 60) for name in ("x", "y")})
    return frame.assign(**{k: np.resize(np.array(v, object), 60) for k, v in columns.items()})


def read(frame, **options):
    return read_table(io.StringIO(frame.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    ("bins", "levels"),
    [
        (None, ("20 to 34", "35 to 49", "50 to 64", "65 to 79")),
        ({"age": 2}, ("20 to 49", "50 to 79")),
        ("age=3", ("20 to 39", "40 to 59", "60 to 79")),
        ("age=64", ("20 to 64", "65 to 79")),
        ({"a*": [20, 30.5, 100]}, ("20", "21 to 30", "31 to 79")),
    ],
)
def test_a_measurement_is_cut_into_ranges(bins, levels):
    ages = np.random.default_rng(0).permutation(np.arange(20, 80))
    table = read(pd.concat([cases(age=ages), cases(age=ages[::-1])]), bins=bins)
    assert table.levels["age"] == levels
    assert any("'age' was cut" in note for note in table.notes)


def test_a_common_value_leaves_the_other_groups_to_the_rest():
    table = read(cases(hours=[0] * 45 + list(np.arange(15) + 0.5)))
    assert table.margin(["hours"]).to_array().tolist() == [45, 5, 5, 5]


def test_a_body_weight_is_never_offered_as_the_count():
    with pytest.raises(DataError, match="if it measures each case") as caught:
        read(cases(weight=np.arange(60) * 0.7 + 51))
    assert "count='weight'" not in str(caught.value)


def test_text_dates_and_copies_are_noted():
    frame = cases(
        remark=[f"said {k % 50}" for k in range(60)],
        day=[f"2020-01-{k + 1:02}" for k in range(30)],
        subject_id=range(100, 135),
    )
    table = read(frame.assign(z=frame["x"].map({"a": 2, "b": 1})))
    assert table.names == ("x", "y", "z")
    for word in ("free text", "holds dates", "like an ID", "'x', 'z' are copies"):
        assert any(word in note for note in table.notes), word


def test_rare_levels_are_pooled_last():
    table = read(cases(job=["cook"] * 17 + ["actor", "baker", "nurse"]), lump=4)
    assert table.levels["job"] == ("cook", "(rare)")
    assert table.margin(["job"]).to_array().tolist() == [51, 9]


def test_patterns_choose_and_drop_columns():
    frame = cases(Q1_a=[1, 2], Q1_b=[1, 2, 2], Q2=[2, 1, 1, 1])
    assert read(frame.assign(age=3, A1=[1, 2] * 30), columns="A*").names == ("A1",)
    assert read(frame, columns="q1_*,x").names == ("Q1_a", "Q1_b", "x")
    assert read(frame, drop="Q1_?").names == ("x", "y", "Q2")
    with pytest.raises(DataError, match=r"no column 'Q3\*'"):
        read(frame, drop="Q3*")


@pytest.mark.parametrize("marks", [{"sex": [9]}, "sex=9", ["s*=8,9"], "sex=9,x=c"])
def test_a_code_is_missing_in_one_column_only(marks):
    table = read(cases(sex=[1, 2, 9], region=[7, 8, 9, 9]), na_values=marks)
    assert (table.levels["sex"], table.levels["region"]) == ((1, 2), (7, 8, 9))


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([1, 2, 3, -9, -8], (1, 2, 3)),
        ([1, 2, 3, -1], (1, 2, 3)),
        ([0, 1, -99], (0, 1)),
        ([1, 2, "*", "--"], (1, 2)),
        ([-1, 0, 1], (-1, 0, 1)),
        ([-2, -1, 1, 2], (-2, -1, 1, 2)),
        ([-1, 1], (-1, 1)),
        (["+", "-", "++"], ("+", "++", "-")),
    ],
)
def test_codes_and_marks_are_told_from_answers(values, levels):
    table = read(cases(q=values), missing="drop")
    assert table.levels["q"] == levels
    assert any("read as a missing value" in note for note in table.notes) == (table.n < 60)


def test_a_doubtful_mark_stays_with_a_note():
    notes = " ".join(read(cases(q=[1, 2, 3, 99], r=["yes", "no", "-"])).notes)
    assert "na_values='q=99'" in notes
    assert "'-' in 'r' was kept as a level" in notes
    assert read(cases(q=[1, 2, -9]), na_values="q=").levels["q"] == (-9, 1, 2)


@pytest.mark.parametrize(
    "bands",
    [
        ("Lt $1000", "$1000 to 2999", "$10,000 - $14,999", "$25000 or more", "Other"),
        ("<5", "5-9", "10-14", "100+"),
        ("(0,9]", "(9,19]", "(19,Inf]"),
        ("under 2 years", "2 to 10 years", "over 10 years"),
        ("500-999", "1k-5k", "20k+"),
    ],
)
def test_bands_are_in_the_order_of_their_numbers(bands):
    assert read(cases(q=bands[::-1])).levels["q"] == bands


def test_a_stage_called_n_is_no_count():
    frame = cases(N=[0, 1, 2, 3, 0])
    assert read(frame, columns="x,N").n == read(frame.assign(id=range(60))).n == 60
    with pytest.raises(DataError, match="coded like answers"):
        read(frame)


def test_events_out_of_trials():
    frame = pd.DataFrame(
        {"arm": list("aabb"), "dose": [1, 2] * 2, "n": [20] * 4, "y": [3, 9, 12, 20]}
    )
    with pytest.raises(DataError, match="events='y'"):
        read(frame)
    assert read(frame, events="y").margin(["arm", "y"]).to_array().tolist() == [[28, 12], [8, 32]]
    with pytest.raises(DataError, match="row 5"):
        read(frame.assign(n=15), events="y")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w": [1.5] * 59 + [None]}, "'w' is missing in row 61"),
        ({"w": [1, -2]}, "weight in row 3 is negative"),
        ({"c": [1]}, "the survey has one cluster"),
        ({"s": range(6)}, "every stratum has one cluster"),
    ],
)
def test_a_faulty_design_is_named(change, message):
    with pytest.raises(DataError, match=message):
        read(
            cases(**{"w": [1, 2], "s": [1], "c": range(6)} | change),
            weights="w",
            strata="s",
            clusters="c",
        )


@pytest.mark.parametrize("other", [{"count": "x"}, {"wide": True}])
def test_weights_do_not_go_with(other):
    with pytest.raises(OptionError, match="weights="):
        Table.from_frame(cases(w=[1, 2]), weights="w", **other)
