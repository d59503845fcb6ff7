"""The commands that search: search, resume, report and validate."""

from __future__ import annotations

import os
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mosslike
from mosslike.cli import console
from mosslike.cli.console import Sectioned, note, quiet_option, together
from mosslike.cli.data import data_options, read_source, take_source
from mosslike.errors import OptionError, shell_word
from mosslike.runtime import deadline, signals

if TYPE_CHECKING:
    from mosslike import Result

_DEFAULT_FOLDER = "mosslike-results"
_FOLDER = click.Path(path_type=Path)

length_options = together(
    click.option(
        "--steps", type=int, metavar="N", help="Steps per chain, in place of the targets."
    ),
    click.option("--mcse", type=float, help="The target for every edge's MCSE.  [default: 0.008]"),
    click.option("--r-hat", type=float, help="The target for every edge's R-hat.  [default: 1.02]"),
    click.option(
        "--max-time",
        type=float,
        metavar="SECONDS",
        help="When to stop anyway; the report takes up to 10% and 15 s more.  [default: 300]",
    ),
)
resamples_option = click.option(
    "--resamples",
    type=int,
    metavar="N",
    help="Resamples in all, to show which edges are stable.  [default: 100 if chains do not mix]",
)
machine_options = together(
    click.option("--workers", type=int, metavar="N", help="Processes.  [default: one per core]"),
    click.option("--scheduler", "executor", metavar="ADDRESS", help="Run on this Dask scheduler."),
    click.option(
        "--memory", type=int, metavar="MB", help="The memo of each process.  [default: 256]"
    ),
)
search_options = together(
    click.option(
        "--ordered",
        metavar="A,B|all",
        multiple=True,
        help="Variables that interact by their scores.",
    ),
    click.option("--response", metavar="Y", help="Search only the terms that hold this variable."),
    click.option("--by", metavar="GROUP", help="Ask which links differ between these groups."),
    click.option(
        "--criterion",
        multiple=True,
        metavar="both|cbic|bic|caic|aic|pbic|bayes",
        help="One or several.  [default: both]",
    ),
    click.option(
        "--space",
        type=click.Choice(["hierarchical", "graphical", "decomposable"]),
        help="[default: hierarchical]",
    ),
    click.option(
        "--method", type=click.Choice(["auto", "mcmc", "moss", "exact"]), help="[default: auto]"
    ),
    click.option("--seed", type=int, help="[default: random, and recorded]"),
    click.option("--chains", type=int, metavar="N", help="Chains, or MOSS starts.  [default: 4]"),
    length_options,
    click.option("--warmup", type=int, metavar="N", help="Warm-up steps per chain."),
    click.option("--top", type=int, metavar="N", help="Models to rank.  [default: 50]"),
    click.option("--require", multiple=True, metavar="TERMS", help="Terms that every model holds."),
    click.option("--forbid", multiple=True, metavar="TERMS", help="Terms that no model holds."),
    click.option("--max-order", type=int, metavar="N", help="The most variables in a term."),
    click.option(
        "--max-clique",
        type=int,
        metavar="N",
        help="The most variables in a clique.",
    ),
    click.option("--start", metavar="MODEL", help="Where the first chain starts."),
    click.option(
        "--edge-prior",
        multiple=True,
        metavar="[EDGE=]P",
        help="The prior probability of every edge, or of one; 0.5 is uniform.  "
        "[default: less, if there are many pairs]",
    ),
    click.option(
        "--term-prior", multiple=True, metavar="[TERM=]P", help="The same for interactions."
    ),
    click.option(
        "--size-prior",
        type=float,
        nargs=2,
        metavar="A B",
        help="A beta-binomial prior on the number of edges.",
    ),
    click.option(
        "--design-effects",
        type=click.Choice(["own", "mean"]),
        help="What each term of a survey is judged by.  [default: own]",
    ),
    click.option("--alpha", type=float, help="The prior sample size for bayes.  [default: 1]"),
    machine_options,
)


@click.command(cls=Sectioned)
@click.option(
    "--out",
    type=_FOLDER,
    metavar="DIR",
    help=f"Where to write.  [default: {_DEFAULT_FOLDER}, numbered if taken]",
)
@click.option("--force", is_flag=True, help="Replace the results in an existing folder.")
@click.option(
    "--baseline", metavar="A=X,B=Y", multiple=True, help="Baseline levels; by default the first."
)
@resamples_option
@search_options
@data_options
def search(out: Path | None, force: bool, baseline: tuple[str, ...], **options: Any) -> None:
    """Rank models, estimate how probable each edge is, and write a report.

    Ctrl-C writes the results so far.

    \b
    Examples:
      mosslike search rochdale --seed 1
      mosslike search survey.csv --drop id --out survey-results
      mosslike search czech --criterion bayes --space graphical --require AC
    """
    source, began = take_source(options), deadline.now()
    from mosslike.selection.run.folder import (
        numbered_folder,  # slow to import, which counts as spent
    )

    table, arguments = read_source(source), _arguments(options)
    arguments |= {"baseline": ",".join(baseline), "_spent": deadline.now() - began}
    given = out or (Path(_DEFAULT_FOLDER) if force else None)
    with nullcontext(given) if given else numbered_folder(_DEFAULT_FOLDER) as folder:
        result = mosslike.search(table, out=folder, force=force, _source=source, **arguments)
    _finish(result, folder)


@click.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
@click.option("--data", metavar="FILE", help="Where the data are now, if they have moved.")
@length_options
@resamples_option
@machine_options
@quiet_option
def resume(folder: Path, data: str | None, **options: Any) -> None:
    """Continue or lengthen the run in DIR. Changed data are refused.

    \b
    Examples:
      mosslike resume mosslike-results
      mosslike resume mosslike-results --mcse 0.004 --max-time 600
    """
    from mosslike.selection.run.folder import FINISHED, LATEST, PREVIOUS, Folder

    began, place = deadline.now(), Folder(folder)
    # Resuming reads it again, and warns then.
    with warnings.catch_warnings(action="ignore"), place.reopened():
        run = place.read(LATEST, PREVIOUS, FINISHED)
    source, table = dict(run.source or {"data": "-"}), None
    present = os.path.isfile(source["data"])
    # A file that is older than the run has not changed, though it may now be read differently.
    unchanged = (
        source.pop("read_earlier", False) and present and place.is_newer_than(source["data"])
    )
    if data is not None or (present and not unchanged):
        table = read_source(source | {"data": data or source["data"]}, notes=False)
    elif not present and os.path.isabs(source["data"]):
        note(f"{source['data']} is gone, so the checkpoint's copy of the table is used")
    _finish(
        mosslike.resume(folder, table, _spent=deadline.now() - began, **_arguments(options)), folder
    )


@click.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
@click.option(
    "--max-time",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="The time allowed in all.  [default: 20 for each finding]",
)
@quiet_option
def report(folder: Path, max_time: float | None) -> None:
    """Write the tables, figures and report of the run in DIR again, without searching.

    \b
    Example:
      mosslike report mosslike-results
    """
    from mosslike.report.analysis import FINDING_SECONDS
    from mosslike.report.files import write_results
    from mosslike.selection.run.folder import Folder

    each = max(FINDING_SECONDS, (max_time or 0) / 2)
    with (place := Folder(folder)).reopened():
        result = mosslike.load(folder)
        with signals.flagged(deadline.hurry), deadline.limit(max_time or deadline.UNHURRIED):
            write_results(result, place, seconds_each=each)
            interrupted = deadline.hurry.is_set()
    note(f"wrote {folder / 'report.html'}")
    if interrupted:
        sys.exit(console.INTERRUPTED)


@click.command(cls=Sectioned)
@click.option("--folds", type=int, default=5, show_default=True)
@click.option(
    "--smoothing",
    type=float,
    metavar="ALPHA",
    help="Cases to spread over the table, so that none has probability zero.",
)
@search_options
@data_options
def validate(**options: Any) -> None:
    """Cross-validate the criteria on DATA, as CSV on standard output.

    Each fold is searched afresh, by default to an MCSE of 0.03 or for a minute.

    \b
    Examples:
      mosslike validate rochdale --seed 1
      mosslike validate survey.csv --criterion both,bayes --folds 10
    """
    from mosslike.data.formats.spreadsheet import to_csv

    table = read_source(take_source(options))
    click.echo(to_csv(mosslike.validate(table, **_arguments(options)), 8), nl=False)


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the library's keywords."""
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    if "criterion" in given:
        given["criterion"] = [
            c.strip().lower() for group in given["criterion"] for c in group.split(",")
        ]
    for name in {"edge_prior", "term_prior"} & given.keys():
        pairs = [text.rpartition("=") for text in given[name]]
        try:
            given[name] = {term or "*": float(chance) for term, _, chance in pairs}
        except ValueError:
            flag = name.replace("_", "-")
            raise OptionError(f"--{flag} takes a probability, such as 0.2 or 'a:b=0.9'") from None
    return given | {"progress": False if console.is_quiet() else None}


def _finish(result: Result, folder: Path) -> None:
    from mosslike.selection.summary.result import outcome_of

    click.echo(result.summary())
    note(f"wrote {folder / 'report.html'}")
    if outcome_of(result).run.interrupted:
        note(f"interrupted; continue with: mosslike resume {shell_word(str(folder))}", always=True)
        sys.exit(console.INTERRUPTED)
