"""The ``mosslike`` command. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import gc
import os

import click

import mosslike
from mosslike.cli import data, imputing, searching, single
from mosslike.cli.console import Group
from mosslike.runtime import forks
from mosslike.runtime.memory import collect_rarely


@click.group(
    cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(mosslike.__version__, prog_name="mosslike")
def main() -> None:
    """Choose log-linear models for sparse contingency tables.

    DATA is a file, a data set's name, or - for standard input.

    \b
    Examples:
      mosslike search rochdale
      mosslike describe survey.xlsx
      mosslike search survey.xlsx --drop id --out survey-results
      mosslike fit rochdale --model 'ad|ae|be|ce|ef|acg|dg|fg|bdh'
    """


for _command in (
    searching.search, searching.resume, searching.report, searching.validate, imputing.impute,
    single.fit, single.face, single.score, data.describe, data.datasets,
):  # fmt: skip
    main.add_command(_command)


def run() -> None:
    """The command, in a process of its own."""
    collect_rarely()
    forks.allow()
    # The figures have a style of their own, and a stale setting would stop matplotlib's import.
    os.environ.update(MPLBACKEND="agg", MATPLOTLIBRC=os.devnull)
    try:
        main()
    finally:
        gc.freeze()  # or Python searches every library's objects for garbage as it exits
