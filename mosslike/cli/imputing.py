"""The command that writes completed copies of a run's data."""

from __future__ import annotations

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mosslike
from mosslike.cli.console import is_quiet, note, quiet_option
from mosslike.errors import DataError, OptionError

if TYPE_CHECKING:
    import pandas as pd

_LAYOUT = ("header", "header_rows", "skip_rows", "sep", "encoding", "sheet")


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")
@click.option(
    "--m", "-m", "--copies", "m", type=int, default=5, show_default=True, help="How many copies."
)
@click.option("--seed", type=click.IntRange(0), help="[default: the run's]")
@click.option("--data", metavar="FILE", help="The rows to fill.  [default: the run's file]")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Where to write.  [default: imputed in the run's folder, numbered if taken]",
)
@quiet_option
def impute(folder: Path, m: int, seed: int | None, data: str | None, out: Path | None) -> None:
    """Write copies of the data of the run in DIR, with their blanks filled in.

    Analyse each copy, and combine the results by Rubin's rules. No file is ever overwritten.

    \b
    Example:
      mosslike impute mosslike-results -m 20
    """
    from mosslike.data.formats.spreadsheet import write_csv
    from mosslike.data.reading.options import Options
    from mosslike.fits.inference.loops import showing_progress
    from mosslike.selection.run.folder import numbered_folder
    from mosslike.selection.summary import imputation
    from mosslike.selection.summary.result import findings_of, outcome_of

    result = mosslike.load(folder)
    source = dict(outcome_of(result).run.source or {})
    if {"count", "wide", "transpose"} & {name for name, value in source.items() if value}:
        raise OptionError("imputation needs a file with a row for each case")
    names = [f"imputed-{k + 1}.csv" for k in range(m)]
    if out and (taken := [name for name in names if os.path.lexists(out / name)]):
        raise OptionError(f"{out / taken[0]} already exists; choose another --out")
    marks = source.get("na_values")
    reading = Options(
        count=False if source.get("no_count") else None,
        na_values=marks
        and [x for text in marks for x in ([text] if "=" in text else text.split(","))],
        **{name: source[name] for name in ("missing", "decimal", "where") if name in source},
    )
    frame = _rows(data or source.get("data", ""), source)
    with showing_progress(False if is_quiet() else None), ExitStack() as stack:
        seed = result.seed if seed is None else seed
        copies = imputation.impute(findings_of(result), frame, m, seed, reading)
        out = out or stack.enter_context(numbered_folder(str(folder / "imputed")))
        out.mkdir(parents=True, exist_ok=True)
        for name, copy in zip(names, copies, strict=True):
            write_csv(copy.apply(_as_written), out / name, 17)
    if copies[0].equals(frame):
        note("the table's variables have no blank in these rows, so the copies are alike", True)
    note(f"wrote {out / names[0]} to {names[-1]}")


def _rows(path: str, source: dict[str, Any]) -> pd.DataFrame:
    """Every column of a file, as it stands."""
    from mosslike.data.formats.recognition import read_sheet
    from mosslike.data.formats.sheet import Layout

    if not os.path.isfile(path):
        lost = f"there is no file {path}" if path else "the run has no file of its own"
        raise DataError(f"{lost}; name the rows to fill with --data")
    layout = Layout(**{name: source[name] for name in _LAYOUT if name in source}, whole=["*"])
    with ExitStack() as files:
        try:
            return read_sheet(files.enter_context(open(path, "rb")), layout, files).frame
        except mosslike.MosslikeError:
            raise
        except Exception as error:  # each format's library has its own errors for a damaged file
            raise DataError(f"cannot read {path}: {error}") from error


class _Number:
    """A number as the file spelt it. It is not text, so its sign gets no apostrophe."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def _as_written(column: pd.Series) -> pd.Series:
    """A column whose numbers will be written with the digits that they had."""
    import pandas as pd

    from mosslike.data.reading.column import as_number

    def kept(value: Any) -> Any:
        if isinstance(value, float) and value == value:
            return _Number(repr(value).removesuffix(".0"))
        signed = isinstance(value, str) and value.startswith(("-", "+"))
        plain = signed and any(as_number(value, mark) is not None for mark in ".,")
        return _Number(value) if plain else value

    return pd.Series(list(map(kept, column.tolist())), column.index, object)
