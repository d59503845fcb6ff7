"""Which values are answers, and what scores they get."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mosslike import DataError, Table, read_table
from mosslike.data.reading.marks import detached_codes
from mosslike.data.scores import scored, unscored_levels
from mosslike.data.table import counts_of

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
AGREE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def cases(values, size=120):
    other = np.random.default_rng(0).choice(list("ab"), size)
    return pd.DataFrame({"q": np.resize(np.array(values, object), size), "x": other})


def read(values, **options):
    return counts_of(read_table(io.StringIO(cases(values).to_csv(index=False)), **options))


@pytest.mark.parametrize(
    ("answers", "none"),
    [
        (["no", "yes"], [".i:  Inapplicable", ".d:  Do not Know/Cannot Choose", ".s"]),
        (["cat", "dog"], ["No answer", "Prefer not to say", "Not applicable"]),
        (["No", "Yes"], ["Refused"]),
        (["1. Left", "2. Right"], ["-9. Refused", "−5. Interview breakoff"]),
        (["(1) Left", "(2) Right"], ["(9) Refusal"]),
        (["low", "medium", "high"], ["Unknown"]),
        ([1, 2, 3], ["Don't know", "-Inf", "Inf"]),
    ],
)
def test_what_is_shown_to_be_no_answer_is_missing(answers, none):
    data = read(answers + none)
    assert data.levels[0] == tuple(answers)
    assert sum("read as a missing value" in note for note in data.notes) == 1


@pytest.mark.parametrize(
    "values",
    [
        ["Granted", "Pending", "Refused"],
        ["No response", "Partial", "Full"],
        ["Inf", "Sup", "Mid"],
        ["DK", "yes", "no"],
    ],
)
def test_an_outcome_that_is_worded_like_no_answer_stays(values):
    assert set(read(values, missing="drop").levels[0]) == set(values)


def test_the_user_may_keep_every_value():
    assert read(["no", "yes", "Refused"], na_values="q=").shape[0] == 3
    assert read(["no", "yes", "Refused"], missing="level").levels[0] == ("no", "Refused", "yes")
    assert read(["no", "yes", "Refused"], levels="q=Refused").level_totals(0)[0] == 40
    assert read([1, 2, 3, -9, 99], na_values="q=99").levels[0] == (1, 2, 3)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_show_what_is_no_answer(kind, tmp_path):
    frame = cases([1, 2, 4, 7, 8]).astype({"q": int}).assign(age=[*range(20, 75), *[999] * 5] * 2)
    labels = {1: "Hardly any", 2: "Some", 3: "Much", 4: "All of it", 7: "Refusal", 8: "Don't know"}
    values = {"q": labels, "age": {999: "Not available"}}
    getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "a", variable_value_labels=values)
    data = counts_of(read_table(tmp_path / "a"))
    assert data.levels[0] == ("Hardly any", "Some", "All of it", "Don't know")
    assert data.scores(0) == (1, 2, 4, 0)
    assert data.levels[2][-1].endswith("to 74")


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"count": "y", "exposure": "w"}])
def test_dont_know_is_a_blank_where_it_is_scored(options):
    def table(frame, **more):
        frame = frame.assign(w=1 + np.arange(120) % 7, y=np.arange(120) % 5)
        return Table.from_frame(frame, columns="q,x", **options, **more)

    data = counts_of(table(cases([*AGREE, "Don't know"])))
    assert unscored_levels(data, 0) == [5]
    expected = table(cases([*AGREE, None]), missing="drop" if "exposure" in options else "keep")
    found, expected = scored(data, [0, 1]), counts_of(expected)
    assert (found.levels, found.scores(0)) == (expected.levels, (1, 2, 3, 4, 5))
    for mine, theirs in zip(found.cases(), expected.cases(), strict=True):
        assert mine == pytest.approx(theirs)
    if found.exposure:
        assert found.exposure.amounts == pytest.approx(expected.exposure.amounts)
    if found.design:
        assert (found.design.cells == expected.design.cells).all()
    assert scored(found, [0, 1]) is found


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        ([1, 2], [7, 9]),
        ([1, 2, 3, 4, 5], [7, 8, 9]),
        ([1, 2, 3, 4, 5, 6, 7], [9]),
        (list(range(11)), [77, 88]),
        ([1, 2, 3], [-100]),
        ([-1, 0, 1], [-9]),
        (["low", "medium", "high"], ["NA"]),
    ],
)
def test_a_code_in_doubt_is_asked_about_where_it_is_scored(answers, codes):
    table = Table(data := read(answers + codes))
    marks = f"q={','.join(map(str, codes))}"
    assert (data.shape[0], data.scores(0)) == (len(answers + codes), ())
    assert "look ordered" not in table.describe()
    assert any("'q'" in note for note in table.notes)
    with pytest.raises(DataError, match=marks):
        scored(data, [0])
    assert read(answers + codes, na_values=marks).scores(0) == tuple(range(1, len(answers) + 1))
    assert read(answers + codes, levels={"q": answers}).scores(0) == ()
    assert len(read(answers + codes, levels={"q": answers + codes}).scores(0)) == data.shape[0]


@pytest.mark.parametrize("levels", [None, "q=1,2,3,(missing)", "q=1,2,3"])
def test_the_level_of_missing_values_is_never_scored(levels):
    data = read([1, 2, 3, None], missing="level", levels=levels)
    assert data.scores(0) == ()
    with pytest.raises(DataError, match="missing='keep'"):
        scored(data, [0])


@pytest.mark.parametrize(("step", "code"), [(1, 99), (1, -1), (500, -100), (500, -9), (500, 99999)])
def test_a_code_in_doubt_is_asked_about_where_it_is_cut(step, code):
    values = [*range(0, 50 * step, step), *[code] * 10]
    with pytest.raises(DataError, match=f"na_values='q={code}'"):
        read(values)
    assert read(values, na_values=f"q={code}").levels[0][0].startswith("0 to")
    assert str(code) in " ".join(read(values, na_values="q=").levels[0])


def test_a_negative_code_is_asked_about_among_banded_incomes():
    with pytest.raises(DataError, match="na_values='q=-100'"):
        read([-100, *np.linspace(218, 90_007, 23).round(1)])


def test_measurements_with_odd_values():
    assert read([*range(-3, 57)]).shape[0] == 4
    assert read([*range(30, 89), "89 or older"]).levels[0][-1] == "75 to 89"
    assert Table.from_frame(cases([*np.arange(59.0), -np.inf]).astype({"q": float})).shape[0] == 4
    with pytest.raises(DataError, match=r"na_values='q=n\.d\.'"):
        read([*range(59), "n.d."])


@pytest.mark.parametrize(
    ("values", "scores"),
    [
        ([1, 3, 4, 5], (1, 3, 4, 5)),
        ([0, 1, 2, 4], (1, 2, 3, 5)),
        ([-2, -1, 1, 2], (1, 2, 3, 4)),
        ([10, 20, 50], (1, 2, 3)),
        (["1. None", "3. Some", "4. All"], (1, 3, 4)),
        ([AGREE[0], *AGREE[2:]], (1, 3, 4, 5)),
        ([*AGREE[:2], *AGREE[3:]], (1, 2, 3, 4)),
        (["never", "sometimes", "often", "always"], (1, 3, 4, 5)),
        (["never", "sometimes", "usually", "always"], (1, 2, 3, 4)),
        (["poor", "good", "very good", "excellent"], (1, 3, 4, 5)),
        (["never", "sometimes", "always"], (1, 2, 3)),
        (["absent", "minimal", "moderate", "severe"], (1, 2, 3, 4)),
        (["very bad", "bad", "good", "very good"], (1, 2, 3, 4)),
        (["0.125 to 0.2", "0.25 to 0.3", "0.375 to 1"], (1, 2, 3)),
    ],
)
def test_scores_keep_their_places(values, scores):
    data = read(values[::-1])
    assert (data.levels[0], data.scores(0)) == (tuple(values), scores)
    assert read(values, levels={"q": values}).scores(0) == tuple(range(1, len(values) + 1))
    assert read(values, levels={"q": values[-1:]}).scores(0) == (scores[-1], *scores[:-1])


def test_categories_in_alphabetical_order_are_scored_by_their_meaning():
    table = Table.from_frame(cases(AGREE).astype("category"))
    assert counts_of(table).scores(0) == (4, 2, 3, 5, 1)


def test_notes_of_one_kind_come_once():
    frame = pd.DataFrame(np.random.default_rng(0).choice(["y", "n", "?"], (50, 16)))
    (note,) = Table.from_frame(frame.add_prefix("v")).notes
    assert note.startswith("'?' in 'v0', 'v1', ")
    assert "'v15' was kept as a level" in note


def test_the_groups_of_a_number_are_scored_in_order():
    assert read(np.linspace(-0.9, 2.3, 120).round(3)).scores(0) == (1, 2, 3, 4)


@pytest.mark.parametrize(("mean", "spread"), [(0, 1.5), (0, 3), (4, 2), (10, 5), (40, 20)])
def test_real_negative_numbers_are_seldom_taken_for_codes(mean, spread):
    samples = np.random.default_rng(0).normal(mean, spread, (200, 30)).round().tolist()
    found = [detached_codes(Counter(sample)) for sample in samples]
    assert sum(any(codes.values()) for codes in found) <= 1
    assert sum(map(bool, found)) <= (40 if mean == 4 else 20)


def test_a_negative_number_in_a_thin_tail_stays_and_one_past_a_floor_goes():
    tail = [-3, 2, 4, 5, 6, 7, 7, 8, 8, 9, 9, *range(10, 20), *range(10, 19)]
    assert Table.from_frame(cases(tail, 30).astype({"q": int})).margin("q").n == 30
    assert read([*range(18, 77), -9]).level_totals(0)[:-1].sum() == 118


def test_negative_codes_beside_a_coarse_scale():
    assert read([0, 15, 30, 50, 70, 85, 100, -9, -4]).scores(0) == ()
    assert read([0, 15, 30, 50, "-9. Refused", "-4. Technical error"]).shape[0] == 4
    steps = ["-3. Far less", "-1. Less", "1. More", "3. Far more"]
    assert read([*steps, "-9. Refused"]).levels[0] == tuple(steps)


def test_a_refusal_is_rare_and_recurs_but_an_outcome_is_common():
    party = ["Left", "Right", "Green"] * 6 + ["Refused"]
    frame = cases(party).assign(x=cases(["cat", "dog"] * 8 + ["Refused"])["q"])
    assert Table.from_frame(frame).shape == (3, 2)
    assert read(["Accepted", "Declined", "Missing"]).shape[0] == 3
    assert read(["cat", "dog", "prefer_not_to_say"]).levels[0] == ("cat", "dog")
