"""The commands for models that the user names: fit, face and score."""

from __future__ import annotations

import csv
import json
import math
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mosslike
from mosslike.cli.console import Sectioned, is_quiet, note, together
from mosslike.cli.data import data_options, read_source, take_source
from mosslike.errors import DataError, MosslikeWarning, OptionError, TooLargeError

if TYPE_CHECKING:
    import pandas as pd

    from mosslike import Face, FaceBounds, Fit, Table

_OUTPUT = click.Path(dir_okay=False, path_type=Path)
_WITH_LEVEL = ("coefficients", "reduced", "upper-bounds")
_SHOWN = (*_WITH_LEVEL, "mu", "covariance", "drop1", "add1")
_LINE = re.compile(r"(?m)^[ \t]*#[^\r\n]*|(?:`[^`]*`|[^\r\n])+")  # a quoted name may hold a break

model_options = together(
    click.option(
        "--model",
        "-m",
        required=True,
        help="Such as 'ab|bc', '[age,sex][sex,smoker]' or 'age*sex + smoker'.",
    ),
    click.option(
        "--method",
        type=click.Choice(["auto", "friedlander", "dual"]),
        default="auto",
        help="How to find the face.",
    ),
    click.option("--verify", is_flag=True, help="Prove the face in exact arithmetic."),
    click.option("--cells", type=_OUTPUT, help="Write a CSV file with a row for each cell."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)


@click.command(cls=Sectioned)
@model_options
@click.option(
    "--baseline", metavar="A=X,B=Y", multiple=True, help="Baseline levels; by default the first."
)
@click.option("--firth", is_flag=True, help="Give Firth's estimates, which are always finite.")
@click.option("--level", type=float, default=0.95, show_default=True, help="The confidence level.")
@click.option("--against", metavar="MODEL", help="Test against a nested model.")
@click.option(
    "--replicates", type=click.IntRange(0), default=0, help="Simulate p-values from so many tables."
)
@click.option(
    "--conditional", is_flag=True, help="Simulate with a decomposable model's margins fixed."
)
@click.option("--seed", type=click.IntRange(0), help="Makes the simulation repeatable.")
@click.option("--odds-ratios", metavar="A,B", help="Print two variables' odds ratios as CSV.")
@click.option("--show", type=click.Choice(_SHOWN), help="Print this table as CSV.")
@data_options
def fit(
    *, model: str, method: str, verify: bool, cells: Path | None, as_json: bool,
    baseline: tuple[str, ...], firth: bool, level: float, against: str | None, replicates: int,
    conditional: bool, seed: int | None, odds_ratios: str | None, show: str | None, **options: Any,
) -> None:  # fmt: skip
    """Fit one model, with honest estimates and degrees of freedom.

    \b
    Examples:
      mosslike fit rochdale --model 'ad|ae|be|ce|ef|acg|dg|fg|bdh'
      mosslike fit survey.csv --model '.^2' --against '.' --cells fitted.csv
      mosslike fit rochdale --model '.^2' --replicates 999 --seed 1
      mosslike fit rochdale --model '.^2' --show drop1
      mosslike fit rochdale --model '.^2' --odds-ratios a,d
      mosslike fit rochdale --model 'acg|ad' --firth
      mosslike fit lists.csv --model 'A:E' --unobservable all-zero
    """
    from mosslike.fits.inference.fit import estimated_model_of, fitted_model_of
    from mosslike.fits.inference.loops import showing_progress
    from mosslike.report.text.fits import spell_comparison, summarise

    if not 0 < level < 1:
        raise OptionError(f"--level must lie between 0 and 1, not {level:g}")
    if (conditional or seed is not None) and not replicates:
        raise OptionError("--seed and --conditional belong to a simulation; add --replicates 999")
    if show and odds_ratios:
        raise OptionError("--show and --odds-ratios each print one table; give one of them")
    if (show or odds_ratios) and (as_json or against or replicates):
        raise OptionError(
            f"{'--show' if show else '--odds-ratios'} prints one table, so it cannot go with "
            "--json, --against or --replicates"
        )
    table = _read(options, cells)
    click.get_current_context().with_resource(showing_progress(False if is_quiet() else None))
    result = mosslike.fit(table, model, method=method, baseline=",".join(baseline), firth=firth)
    extras = _verified(result.face, verify)
    if against:
        test = result.compare(
            mosslike.fit(result.table, against), replicates, seed, conditional=conditional
        )
        extras["comparison"] = test._asdict() | getattr(test, "__dict__", {})
    simulated = None
    if replicates:
        # Only the smaller of two models need be decomposable, so this one may not be.
        fixed = conditional and (result.model.is_decomposable or not against)
        simulated = result.bootstrap(replicates, seed, conditional=fixed)
        extras["bootstrap"] = simulated._asdict()
    if cells:
        _write(result.to_frame(), cells)
    if odds_ratios:
        _print_csv(result.odds_ratios(*_pair(odds_ratios), level))
    elif show:
        _print_csv(_shown(result, show, level))
    elif as_json:
        if _has_unobservable(table):
            total = result.population(level)
            extras |= {"population": total.estimate, "population_status": total.status}
        if firth:
            estimates = result.coefficients(level).reset_index()
            extras["firth"] = json.loads(estimates.to_json(orient="records"))
        _print_json(_record(result) | {"pearson": result.pearson} | extras)
    else:
        click.echo(summarise(fitted_model_of(result), estimated_model_of(result), level, simulated))
        if against:
            click.echo(f"\n{spell_comparison(against, test)}")
        _print_verified(verify)


def _pair(text: str) -> tuple[str, str]:
    names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    if len(names) != 2:
        raise OptionError(f"--odds-ratios takes two variables, as in 'age,sex', not {text!r}")
    return names[0], names[1]


def _shown(result: Fit, name: str, level: float) -> pd.DataFrame:
    method = getattr(result, name.replace("-", "_"))
    frame = method(level) if name in _WITH_LEVEL else method()
    return frame.reset_index() if frame.index.name else frame


@click.command(cls=Sectioned)
@model_options
@click.option("--bounds", is_flag=True, help="Bound the face from inside and outside.")
@click.option(
    "--inner",
    type=click.Choice(["auto", "all", "balanced", "grid"]),
    default="auto",
    help="The separators of the inner bound.",
)
@click.option(
    "--outer",
    type=click.Choice(["auto", "subsets", "balls", "grid", "cover"]),
    default="auto",
    help="The sub-models of the outer bound.",
)
@click.option(
    "--variant",
    type=click.Choice(["separators", "parts"]),
    default="separators",
    help="What the inner bound completes.",
)
@click.option("--size", type=int, help="The size of the outer bound's sub-models.")
@data_options
def face(
    model: str, method: str, verify: bool, cells: Path | None, as_json: bool, bounds: bool,
    **options: Any,
) -> None:  # fmt: skip
    """Find the cells that a model fits as positive, and say why the others are zero.

    A model too wide for an exact answer gets bounds.

    \b
    Examples:
      mosslike face rochdale --model '.^3' --verify
      mosslike face rochdale --model '.^3' --method friedlander --cells face.csv
      mosslike face rochdale --model 'acg|bdh|ab|gh' --bounds
    """
    strategy = {name: options.pop(name) for name in ("inner", "outer", "variant", "size")}
    exact_only = verify or cells or method != "auto"
    if bounds and exact_only:
        raise OptionError("--bounds cannot go with --verify, --cells or --method")
    table = _read(options, cells)
    found = None
    try:
        found = None if bounds else mosslike.facial_set(table, model, method=method)
    except TooLargeError as error:
        if exact_only or table.size < math.prod(table.shape):
            raise
        warnings.warn(f"{error}; giving bounds in place of the face", MosslikeWarning, stacklevel=1)
    if found is None:
        between = mosslike.face_bounds(table, model, **strategy)
        _print_json(_bounds_record(between)) if as_json else click.echo(between.summary())
        return
    extras = _verified(found, verify)
    if cells:
        _write(found.to_frame(), cells)
    if as_json:
        _print_json(_record(mosslike.Fit(found)) | extras)
    else:
        click.echo(found.summary())
        _print_verified(verify)


@click.command(cls=Sectioned)
@click.option(
    "--models",
    required=True,
    type=click.File("rb"),
    help="A file with one model to a line, or a CSV file with a 'model' column.",
)
@click.option(
    "--criterion",
    multiple=True,
    type=click.Choice(["cbic", "bic", "caic", "aic", "bayes"]),
    help="A further column.",
)
@click.option(
    "--alpha", type=float, default=1.0, show_default=True, help="The prior sample size for bayes."
)
@data_options
def score(models: Any, criterion: tuple[str, ...], alpha: float, **options: Any) -> None:
    """Score a list of models, as CSV on standard output.

    \b
    Examples:
      mosslike score rochdale --models models.txt
      mosslike score czech --models mosslike-results/bic/models.csv --criterion bayes
    """
    listed = _read_models(models.read())
    table = read_source(take_source(options))
    _print_csv(mosslike.score(table, listed, criteria=criterion, alpha=alpha))


def _read(options: dict[str, Any], output: Path | None) -> Table:
    source = take_source(options)
    if output is not None and output.resolve() == Path(source["data"]).resolve():
        raise OptionError(f"--cells would overwrite the data in {output}")
    return read_source(source)


def _has_unobservable(table: Table) -> bool:
    from mosslike.data.table import counts_of  # here, so that --help does not load pandas

    return len(counts_of(table).unobservable) > 0


def _read_models(content: bytes) -> list[str]:
    from mosslike.data.formats.text import encoding_of  # here, so that --help does not load pandas

    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError:
        raise DataError("the file of models is not text") from None
    lines = [line for line in map(str.strip, _LINE.findall(text)) if line and line[0] != "#"]
    if lines and lines[0][0] != "[" and "model" in next(csv.reader(lines[:1])):
        csv.field_size_limit(max(len(text), 1 << 17))
        lines = [row["model"] or "" for row in csv.DictReader(lines)]
    if not lines:
        raise DataError("the file of models is empty")
    return lines


def _verified(found: Face, verify: bool) -> dict[str, Any]:
    if verify:
        found.verify()
    return {"verified": True} if verify else {}


def _print_verified(verify: bool) -> None:
    if verify:
        click.echo(
            "\nVerified in exact arithmetic: this is a face, and no smaller one holds the data."
        )


def _record(result: Fit) -> dict[str, Any]:
    found = result.face
    return {
        "model": str(result.model),
        "dimension": result.dimension,
        "face_dimension": result.face_dimension,
        "face_cells": found.size,
        **{name: getattr(result, name) for name in ("loglik", "bic", "cbic", "deviance", "df")},
        "n": result.table.n,
        "mle_exists": found.mle_exists,
        "cells": result.table.size,
        **{name: getattr(found, name) for name in ("method", "status", "iterations")},
        "reasons": [reason._asdict() for reason in found.reasons],
        **({"parameters": result.parameters} if result.parameters != result.dimension else {}),
    }


def _bounds_record(between: FaceBounds) -> dict[str, Any]:
    exact = between.exact
    return {
        "model": str(between.model),
        "bounds": True,
        "exact": exact,
        "dimension": between.model_dimension,
        "face_dimension": between.dimension_interval[0] if exact else None,
        "face_dimension_interval": between.dimension_interval,
        "face_cells": between.outer.size if exact else None,
        "inner_cells": between.inner.size,
        "outer_cells": between.outer.size,
        **dict.fromkeys(("loglik", "bic", "cbic", "deviance", "df")),
        "n": between.table.n,
        "mle_exists": between.mle_exists,
        "reasons": [reason._asdict() for reason in between.outer.reasons],
    }


def _print_json(record: dict[str, Any]) -> None:
    finite = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()
    }
    click.echo(json.dumps(finite, indent=2))


def _print_csv(frame: pd.DataFrame) -> None:
    from mosslike.data.formats.spreadsheet import to_csv

    click.echo(to_csv(frame, 15), nl=False, color=True)  # or click strips escapes from names


def _write(frame: pd.DataFrame, path: Path) -> None:
    from mosslike.data.formats.spreadsheet import write_csv

    write_csv(frame, path)
    note(f"wrote {path}")
