"""Which columns are variables, and tables that are laid out in other ways."""

import io
import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mosslike import DataError, Table, fit, read_table
from mosslike.data.table import counts_of

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
RANDOM = np.random.default_rng(0)
CASES = pd.DataFrame({name: RANDOM.choice(["no", "yes"], 120) for name in "ab"})
WEIGHTS = RANDOM.uniform(200, 900, 120).round(1)


def read(frame, sep=",", **options):
    return read_table(io.StringIO(frame.to_csv(index=False, sep=sep)), **options)


def notes(table):
    return " ".join(table.notes)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("key", np.cumsum(RANDOM.integers(1, 900, 120))),
        ("key", RANDOM.permutation(400)[:120]),
        ("QKEY", RANDOM.integers(10**5, 10**9, 120)),
        ("idno", [*RANDOM.integers(10**5, 10**9, 119), None]),
    ],
)
def test_an_id_with_gaps_is_left_out(name, values):
    table = read(CASES.assign(**{name: values}))
    assert table == read(CASES)
    assert f"'{name}' as an ID" in notes(table)


def test_distinct_amounts_are_no_id():
    assert read(CASES.assign(income=RANDOM.permutation(90_000)[:120])).shape == (2, 2, 4)


@pytest.mark.parametrize(("strata", "clusters"), [("stratum", "psu"), ("SDMVSTRA", "SDMVPSU")])
def test_the_unnamed_parts_of_a_design_are_no_variables(strata, clusters):
    design = {strata: np.arange(120) // 30, clusters: np.arange(120) % 2}
    frame = CASES.assign(wt=WEIGHTS, **design)
    table = read(frame, weights="wt")
    assert table.names == ("a", "b")
    assert f"strata='{strata}'" in notes(table)
    assert f"clusters='{clusters}'" in notes(table)
    assert read(frame, weights="wt", include=strata).names == ("a", "b", strata)
    assert read(frame.drop(columns="wt")).names == ("a", "b", strata, clusters)


@pytest.mark.parametrize("stem", ["repwt", "PWGTP", "fay", "x"])
def test_unnamed_replicate_weights_are_no_variables(stem):
    replicates = {f"{stem}{k}": WEIGHTS * RANDOM.choice([0.5, 1.5], 120) for k in range(1, 9)}
    weight = RANDOM.uniform(50, 99, 120)  # of bodies
    table = read(CASES.assign(wt=WEIGHTS, weight=weight, **replicates), weights="wt")
    assert table.names == ("a", "b", "weight")
    assert notes(table).count(f"replicate_weights='{stem}*'") == 1


def test_a_surveys_other_weights_are_no_variables():
    frame = CASES.assign(wt=WEIGHTS, pspwght=WEIGHTS[::-1] / WEIGHTS.mean(), WTINT2YR=WEIGHTS[::-1])
    assert read(frame.assign(birthweight=WEIGHTS / 170), weights="wt").names == (
        *"ab",
        "birthweight",
    )


def test_a_question_for_part_of_the_sample_is_no_write_in():
    frame = CASES.assign(trust_other_people=["much", "some", "none", *[None] * 5] * 15)
    assert read(frame).shape == (2, 2, 3)


def test_the_weights_of_spss_serve_a_design(tmp_path):
    frame = CASES.assign(a=RANDOM.integers(1, 3, 120), b=np.arange(120) % 6, w=WEIGHTS)
    pyreadstat.write_sav(frame, path := tmp_path / "a.sav")
    struct.pack_into("<i", content := bytearray(path.read_bytes()), 76, 3)
    assert read_table(io.BytesIO(content), clusters="b") == read(frame, weights="w", clusters="b")


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Q1 [Other]", ["ferry"]),
        ("Q1_other", ["van"] * 9 + ["ferry"] * 5),
        ("why", list("pqrss")),
        ("If other, how many?", [12, 15]),
    ],
)
def test_a_column_that_few_wrote_in_is_left_out(name, written):
    frame = CASES.assign(**{name: pd.Series(written, RANDOM.permutation(120)[: len(written)])})
    assert read(frame, missing="drop") == read(CASES)


@pytest.mark.parametrize("mark", [";", ", ", "|", "/", " "])
def test_several_ticks_in_a_cell(mark):
    ticks = pd.DataFrame(RANDOM.random((120, 3)) < 0.5, columns=["Bike", "Bus", "Train"])
    frame = CASES.assign(way=[mark.join(ticks.columns[row]) for row in ticks.to_numpy()])
    assert "split=" in notes(read(frame))
    boxes = ticks.map({False: "no", True: "yes"}.get).add_prefix("way_")
    assert read(frame, split="way") == read(CASES.join(boxes))


def test_answers_with_commas_and_spaces_are_not_ticks():
    frame = CASES.assign(c=["No", "Yes, often", "Yes, once"] * 40)
    assert not read(frame.assign(d=["very good", "good", "bad", "very bad"] * 30)).notes


@pytest.mark.parametrize("corner", ["gene", "", "Hugo"])
def test_variables_down_the_side(corner):
    frame = pd.DataFrame(RANDOM.integers(0, 2, (40, 3)), columns=["TP53", "KRAS", "EGFR"])
    turned = frame.rename(index="S{}".format).T
    text = turned.to_csv(index_label=corner)
    with pytest.raises(DataError, match="transpose=True"):
        read_table(io.StringIO(text))
    assert read_table(io.StringIO(text), transpose=True) == read(frame)
    assert Table.from_frame(turned, transpose=True, drop="S0,KRAS") == read(frame[1:], drop="KRAS")
    assert read_table(io.StringIO(text), transpose=False).n == 3


def test_a_first_row_of_levels_is_a_variable_too():
    assert read_table(io.StringIO(CASES.T.to_csv(header=False)), transpose=True) == read(CASES)


def test_counts_to_the_left_of_their_labels():
    labels = pd.MultiIndex.from_product([list("pqr"), list("uv"), list("wxyz")], names=list("abc"))
    counts = pd.DataFrame(RANDOM.integers(0, 70, (23, 2)), labels[1:], ["brown", "green"])
    left = counts.reset_index()[["brown", "green", *"abc"]]
    with pytest.raises(DataError, match="wide=True"):
        read(left)
    assert read(left, wide="kind") == read(counts.reset_index(), wide="kind")


def test_distinct_cases_are_no_list_of_cells():
    frame = pd.DataFrame(RANDOM.choice(["no", "yes"], (100, 30))).add_prefix("item")
    assert read(frame.assign(years=RANDOM.geometric(0.08, 100) - 1)).n == 100


@pytest.mark.parametrize("events", ["cases", "deaths", "claims"])
@pytest.mark.parametrize("time", ["pyears", "Population", "miles"])
def test_a_table_of_rates_is_offered_an_exposure(events, time):
    cells = pd.MultiIndex.from_product([list("pqr"), list("uvw")], names=list("ab")).to_frame()
    cells[time], cells[events] = RANDOM.integers(900, 9000, 9), RANDOM.integers(3, 60, 9)
    with pytest.raises(DataError, match="exposure=") as caught:
        read(cells)
    assert f"count='{time}'" not in str(caught.value)
    assert "wide" not in str(caught.value) or time == "miles"
    assert read(cells, count=events, exposure=time).n == cells[events].sum()


@pytest.mark.parametrize(
    ("role", "other"), [("weights", {}), ("exposure", {"count": "y"}), ("events", {"count": "t"})]
)
def test_thousands_are_asked_about_in_every_role(role, other):
    frame = pd.DataFrame(
        {"a": list("pqpq"), "y": [3, 2, 5, 9], "t": 50_000, "k": ["17.250", 940] * 2}
    )
    options = {role: "k", "columns": "a", **other}
    with pytest.raises(DataError, match="thousands"):
        read(frame, ";", **options)
    assert read(frame, ";", decimal=",", **options) == read(
        frame.assign(k=[17250, 940] * 2), **options
    )


def test_a_name_with_a_comma_can_be_listed():
    frame = CASES.assign(**{"If so, why, and when?": ["x", "y"] * 60})
    assert read(frame, columns="b,If so, why, and when?,a").names == ("b", frame.columns[2], "a")
    assert read(frame, drop='a,"If so, why, and when?"').names == ("b",)


def caused(size, slope=1.0):
    random = np.random.default_rng(size)
    age = random.normal(50, 15, size).round(1)
    chances = 1 / (1 + np.exp(slope * (np.array([[60], [63]]) - age) / 7))
    grey, retired = (random.random((2, size)) < chances).astype(int)
    return pd.DataFrame({"age": age, "grey": grey, "retired": retired})


def test_a_cause_is_cut_finely_enough_to_explain_its_effects():
    def gain(table):
        apart = "age:grey + age:retired"
        linked, unlinked = (fit(table, model).bic for model in (f"{apart} + grey:retired", apart))
        return linked - unlinked

    frame = caused(10_000)
    assert gain(Table.from_frame(frame)) < 0 < gain(Table.from_frame(frame, bins="age=4"))
    assert Table.from_frame(caused(10_000, slope=0)).shape == (4, 2, 2)


def test_the_groups_are_chosen_alike_with_counts_weights_and_blanks():
    frame = caused(4_000)
    levels = Table.from_frame(frame).levels
    assert len(levels["age"]) > 6
    assert Table.from_frame(frame.value_counts(), bins="age").levels == levels
    assert Table.from_frame(frame.assign(w=[1, 3] * 2_000), weights="w").levels == levels
    more = pd.concat([frame, frame[["grey"]]], ignore_index=True)
    assert counts_of(Table.from_frame(more, missing="keep")).levels[0] == levels["age"]


@pytest.mark.parametrize("name", ["WEIGHT_W99", "anweight", "pspwght", "wtssps"])
def test_a_surveys_weights_are_asked_about(name):
    with pytest.raises(DataError, match=f"pass weights='{name}'"):
        read(CASES.assign(**{name: WEIGHTS / WEIGHTS.mean()}))
