"""The options that say how to read DATA, and the commands that only look at data."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Any

import click

import mosslike
from mosslike.cli.console import Sectioned, note, quiet_option, together
from mosslike.errors import DataError, OptionError, listing, option, suggestion

if TYPE_CHECKING:
    from mosslike.data.table import Table

_READING = (
    "count", "no_count", "columns", "drop", "missing", "na_values", "blank_count", "keep_case",
    "header", "skip_rows", "sep", "decimal", "encoding", "sheet", "structural_zero", "unobservable",
    "wide", "levels", "fill_down", "totals", "header_rows", "lists", "bins", "lump", "events",
    "weights", "strata", "clusters", "exposure", "replicate_weights", "replicate_method", "where",
    "include", "split", "transpose",
)  # fmt: skip
_OWN_MARKS = re.compile(r"[^,<>=]+=")  # of one column, as in sex=8,9
# For these, False and 0 mean something.
_SAID_BY_NO = ("header", "fill_down", "skip_rows", "header_rows", "transpose")

data_options = together(
    click.argument("data"),
    click.option("--count", metavar="COLUMN", help="The count column."),
    click.option("--no-count", is_flag=True, help="Each row is one case."),
    click.option(
        "--wide",
        metavar="[NAME]",
        is_flag=False,
        flag_value="",
        default=None,
        help="The counts are in a grid; NAME names the variables across its top.",
    ),
    click.option(
        "--columns",
        metavar="A,B",
        multiple=True,
        help="Use only these variables; 'Q1_*' is a pattern.",
    ),
    click.option("--drop", metavar="A,B", multiple=True, help="Leave out these columns."),
    click.option(
        "--include", metavar="A,B", multiple=True, help="Use these columns too, such as the strata."
    ),
    click.option(
        "--where", metavar="A=X", multiple=True, help="Keep only the cases at these levels."
    ),
    click.option(
        "--levels", metavar="A=X,Y", multiple=True, help="Levels in order, from the baseline."
    ),
    click.option(
        "--fill-down/--no-fill-down", default=None, help="Whether a blank label repeats the last."
    ),
    click.option(
        "--totals",
        type=click.Choice(["drop", "keep"]),
        help="What to do with rows that look like totals.  [default: as they add up]",
    ),
    click.option(
        "--missing",
        type=click.Choice(["drop", "keep", "level", "error"]),
        help="What to do with a case that has a missing value.  [default: keep]",
    ),
    click.option(
        "--na-values",
        metavar="[A=]X,Y",
        multiple=True,
        help="Texts that mark a missing value, in every column or in one.",
    ),
    click.option(
        "--bin",
        "bins",
        metavar="A[=X,Y]",
        multiple=True,
        help="Cut a numeric column: as the data need, into so many groups up to ten, or at points.",
    ),
    click.option(
        "--split",
        metavar="A,B",
        multiple=True,
        help="Make a variable of each option in 'Bus;Train'.",
    ),
    click.option("--transpose/--no-transpose", default=None, help="Whether each column is a case."),
    click.option("--lump", type=click.IntRange(1), metavar="N", help="Pool levels of fewer cases."),
    click.option("--events", metavar="COLUMN", help="How many of each count had an event."),
    click.option("--exposure", metavar="COLUMN", help="Time at risk, if the counts are events."),
    click.option("--weights", metavar="COLUMN", help="A survey's weights."),
    click.option("--strata", metavar="COLUMN", help="Its strata."),
    click.option("--clusters", metavar="COLUMN", help="Its clusters, or primary sampling units."),
    click.option(
        "--replicate-weights",
        metavar="A,B",
        multiple=True,
        help="Its replicate weights, as in 'rep*'.",
    ),
    click.option("--replicate-method", metavar="NAME", help="fay=0.5, brr, jk1, bootstrap or sdr."),
    click.option(
        "--blank-count",
        type=click.Choice(["error", "zero", "structural", "unobservable"]),
        help="What a blank count means.  [default: error]",
    ),
    click.option(
        "--structural-zero", metavar="A=X,B=Y", multiple=True, help="Cells that cannot occur."
    ),
    click.option(
        "--unobservable",
        metavar="A=X,B=Y",
        multiple=True,
        help="Cells that exist but are never recorded; 'all-zero' for capture-recapture lists.",
    ),
    click.option(
        "--lists",
        metavar="A,B",
        multiple=True,
        help="The capture-recapture lists, if other variables are covariates.",
    ),
    click.option("--keep-case", is_flag=True, help="Keep 'Yes' and 'yes', or 2.1 and 2.10, apart."),
    click.option("--header/--no-header", default=None, help="Whether the first row holds names."),
    click.option("--header-rows", type=int, metavar="N", help="Rows in the header."),
    click.option("--skip-rows", type=int, metavar="N", help="Rows above the header."),
    click.option("--sep", metavar="MARK", help="The field separator, or 'space'."),
    click.option("--decimal", metavar="MARK", help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text encoding."),
    click.option("--sheet", metavar="NAME", help="A sheet, or a table of an rda or xpt file."),
    quiet_option,
)


def take_source(options: dict[str, Any]) -> dict[str, Any]:
    """Remove DATA and its options from a command's, as a record that can be read again later."""
    given = {name: options.pop(name) for name in _READING}
    data = options.pop("data")
    if given["wide"] == "":
        given["wide"] = True
    # The groups or the response of a search may be the strata too.
    design = {str(given[part]).casefold() for part in ("strata", "clusters") if given[part]}
    for name in (options.get("by"), options.get("response")):
        if isinstance(name, str) and name.casefold() in design:
            given["include"] += (name,)
    source = {k: v for k, v in given.items() if v or (k in _SAID_BY_NO and v is not None)}
    return source | {"data": os.path.abspath(data) if os.path.isfile(data) else data}


def read_source(source: dict[str, Any], notes: bool = True) -> Table:
    """Read a file or a data set, and say what was assumed."""
    from mosslike.data.counts.notes import Caution
    from mosslike.datasets._catalogue import CATALOGUE

    options = dict(source)
    data = options.pop("data")
    structural = options.pop("structural_zero", ())
    hidden = options.pop("unobservable", ())
    lists = options.pop("lists", None)
    if options.pop("no_count", False):
        if "count" in options:
            raise OptionError("--count and --no-count contradict each other")
        options["count"] = False
    if data.lower() in CATALOGUE:
        table = _data_set(data.lower(), options)
    elif data == "-" or os.path.exists(data):
        if "na_values" in options:
            options["na_values"] = [
                text
                for group in options["na_values"]
                for text in {group, *([] if _OWN_MARKS.match(group) else group.split(","))}
            ]
        table = mosslike.read_table(data, **options)
    else:
        names = list(CATALOGUE)
        raise DataError(
            f"there is no file or data set {data!r}{suggestion(data, names)}; "
            f"the data sets are: {listing(names)}"
        )
    if structural or hidden or lists:
        chosen = bool({"columns", "drop"} & options.keys()) and set(hidden) <= {"all-zero"}
        table = table.exclude(structural, unobservable=hidden, lists=lists, discard=chosen)
    for text in table.notes if notes else ():
        note(text, always=isinstance(text, Caution))
    return table


def _data_set(name: str, options: dict[str, Any]) -> Table:
    if extra := sorted(options.keys() - {"columns", "drop", "levels", "where"}):
        raise OptionError(f"{option(extra[0])} applies to files, not to the data set {name}")
    return mosslike.datasets.load(name, **options)


@click.command(cls=Sectioned)
@data_options
def describe(**options: Any) -> None:
    """Show how DATA was read, and how sparse it is.

    \b
    Examples:
      mosslike describe survey.csv
      mosslike describe crosstab.csv --wide cough --levels cough=no,yes
      mosslike describe survey.xlsx --sheet Responses --drop id --missing level
    """
    click.echo(read_source(take_source(options), notes=False).describe())


@click.command()
@quiet_option
def datasets() -> None:
    """List the data sets that can stand for DATA.

    \b
    Example:
      mosslike datasets
    """
    from mosslike.datasets._catalogue import CATALOGUE

    for name, entry in CATALOGUE.items():
        click.echo(f"{name:9} {entry.description}\n{'':9} Source: {entry.credit}")
