"""Counts, missing values, levels and lists."""

import io

import pandas as pd
import pytest

from mosslike import DataError, MosslikeWarning, OptionError, Table, load, read_table
from mosslike.data.table import counts_of

quietly = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")


def read(text, **options):
    return read_table(io.StringIO(text.replace(" ", "\n")), **options)


@pytest.mark.parametrize("name", ["Total", "Deaths", "weight", "OBS_VALUE", "zahl"])
@pytest.mark.parametrize("columns", [None, "a"])
def test_a_count_with_an_unusual_name_is_asked_about(name, columns):
    text = f"a,b,{name} x,u,41 x,v,12 y,u,33 y,v,19"
    with pytest.raises(DataError, match=f"count='{name}'"):
        read(text, columns=columns)
    assert read(text, count=name, columns=columns).n == 105


def test_a_variable_called_weight_is_a_variable():
    table = read("a,weight x,1 x,2 y,3 y,3 x,1")
    assert table.shape == (2, 3)
    assert "count='weight'" in " ".join(table.notes)


def test_a_second_figure_for_each_cell_is_asked_about():
    text = "a,b,Deaths,Population,Rate x,u,41,900,4.6 x,v,12,700,1.7 y,u,33,810,4.1 y,v,19,95,20"
    with pytest.raises(DataError, match=r"drop=\['Population'\]"):
        read(text, count="Deaths")
    assert read(text, count="Deaths", drop="Population").names == ("a", "b")


def test_a_dose_in_proportion_to_the_counts_is_a_variable():
    assert read("a,dose,n x,10,5 x,20,10 x,30,15 y,10,5 y,20,10 y,30,15").shape == (2, 3)


def test_quiet_still_shows_losses_and_what_weights_mean(cli):
    text = "a,dropped,w\nx,u,1.5\nx,v,2.25\ny,u,1\ny,v,9\nY,v,1\n,v,1\n"
    options = ["--count", "w", "--missing", "drop", "-q"]
    shown = cli("fit", "-", "--model", "a+dropped", *options, input=text).stderr
    assert "dropped 1 case of" in shown
    assert "BIC and the p-values" in shown
    assert "spellings" not in shown


def test_labels_written_once():
    cases = "a,b x,u ,v ,u y,v ,v ,u"
    with pytest.raises(DataError, match="fill_down=True"):
        read(cases)
    assert read(cases, fill_down=True).to_array().tolist() == [[2, 1], [1, 2]]
    assert read(cases, fill_down=False, missing="level").shape == (3, 2)
    assert read("a,b,n x,u,1 x,v,2 ,u,3 ,v,9", missing="level").shape == (2, 2)


@quietly
def test_marks_of_missing_values():
    assert read("a;b 1;x -99,0;y 2;x NA;y", na_values=-99).margin("a").n == 2
    assert read("a,b x,u y,REFUSED", na_values="refused").margin("b").n == 1
    assert read("a,n x,99 99,5 y,1", na_values="99").margin("a").n == 100
    assert read("a,b x,u #SPILL!,u #WERT!,u Err:502,u #1,v", na_values="-9").margin("a").n == 2
    assert "no value" in " ".join(read("a,b x,u y,v", na_values="-9").notes)
    assert read("a,b 1,u ?,v 2,v").margin("a").n == 2
    assert "'?' in 'a' was kept" in " ".join(read("a,b x,u ?,v y,v").notes)


def test_a_heavy_loss_names_the_columns_to_blame():
    text = "a,b,c " + "x,u, y,v, " * 5 + "x,u,p y,v,q " * 4 + ",u,p"
    with pytest.warns(MosslikeWarning, match=r"58% .* drop=\['c'\] keeps 18 cases"):
        read(text, missing="drop")


def test_the_order_of_levels(cli):
    text = "Sat,b,n Low,1,5 High,1,7 Medium,2,1 Low,2,"
    options = {"blank_count": "structural"}
    table = read(text, levels=["sat=Low,medium,High", "b=2"], **options)
    assert table.levels == {"Sat": ("Low", "Medium", "High"), "b": (2, 1)}
    assert table.to_array().tolist() == [[0, 5], [1, 0], [0, 7]]
    assert table.exclude("Sat=Low,b=2") == table
    assert read(text, levels={"b": [1, 2, 3]}, **options).shape == (3, 3)
    with pytest.raises(DataError, match="did you mean 'Medium'"):
        read(text, levels="Sat=Low,Mediun,High", **options)
    with pytest.raises(OptionError, match="twice"):
        read(text, levels="Sat=Low,low", **options)
    first = cli("describe", "czech").stdout.splitlines()[2]
    last = first.split(", ")[-1].split(" (")[0]
    assert cli("describe", "czech", "--levels", f"a={last}").stdout.splitlines()[2] != first


def test_codes_that_are_equal_as_numbers():
    text = "a,b 2.1,1 2.10,1.0 2.2,2"
    assert read(text).shape == (2, 2)
    assert read(text, keep_case=True).levels == {"a": ("2.1", "2.10", "2.2"), "b": (1, 2)}


def test_a_named_index_is_a_variable_unless_it_only_names_the_rows():
    frame = pd.DataFrame({"a": list("xxy"), "b": list("uvv"), "key": [7, 3, 9]})
    assert Table.from_frame(frame.set_index("a"), drop="key").names == ("a", "b")
    assert Table.from_frame(frame.set_index("key")).names == ("a", "b")
    assert Table.from_frame(frame.groupby("a").size().to_frame("n")).to_array().tolist() == [2, 1]


def test_a_frame_with_two_rows_of_column_labels_is_a_grid():
    across = pd.MultiIndex.from_product([["m", "f"], ["no", "yes"]])
    frame = pd.DataFrame([[4, 1, 3, 2], [7, 8, 5, 6]], ["south", "north"], across)
    table = Table.from_frame(frame, wide="sex,ill")
    assert table.levels == {"row": ("south", "north"), "sex": ("m", "f"), "ill": ("no", "yes")}
    assert table.to_array()[1, 1, 0] == 5


def test_lists_beside_a_covariate():
    text = "A,B,sex,n 0,1,f,30 1,0,f,20 1,1,f,10 0,1,m,40 1,0,m,20 1,1,m,10"
    with pytest.raises(DataError, match=r"'sex' is not 0 or 1.*lists=\['A', 'B'\]"):
        read(text).exclude(unobservable="all-zero")
    assert read(text).exclude(lists="A,B") == read(text).exclude(unobservable="A=0,B=0")


def test_a_run_resumes_with_its_reading_options(cli, tmp_path):
    rows = ["A,B,C,no,yes", "0,0,1,30,31", "0,1,0,22,9", "0,1,1,8,3", "1,0,0,41,12", "1,1,0,6,7"]
    (tmp_path / "grid.csv").write_text("\n".join(rows))
    reading = ["--wide", "ill", "--levels", "ill=yes,no", "--lists", "A,B,C", "--no-fill-down"]
    running = ["--out", "run", "--space", "decomposable", "--workers", 1]
    cli("search", "grid.csv", *reading, *running)
    cli("resume", "run", "--workers", 1)
    table = load(tmp_path / "run").table
    assert (table.levels["ill"], table.size) == (("yes", "no"), 14)


def test_blanks_are_kept_unless_the_table_cannot_have_them():
    text = "A,B,n,t 1,,6,2 0,1,30,5 1,0,20,4 1,1,10,7"
    table, asked = read(text, drop="t"), read(text, drop="t", missing="keep")
    assert (table.n, counts_of(table).blanks_asked, counts_of(asked).blanks_asked) == (
        66,
        False,
        True,
    )
    with pytest.warns(MosslikeWarning, match="60 of 66"):
        assert table.to_array().tolist() == [[0, 30], [20, 10]]
    with pytest.raises(OptionError, match="missing='keep'"):
        asked.exclude(unobservable="all-zero")
    for complete in (
        table.exclude(unobservable="all-zero"),
        read(text, exposure="t"),
        read(text + " 0,0,,1", drop="t", blank_count="unobservable"),
    ):
        assert complete.n == 60
        assert "dropped 6 cases" in " ".join(complete.notes)
