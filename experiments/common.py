"""What every experiment shares: its arguments, its workers and its record."""

from __future__ import annotations

import argparse
import json
import os
import platform
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import as_completed
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from tqdm import tqdm

from mosslike.runtime.workers import pool

Row = TypeVar("Row")
LIBRARIES = ("mosslike", "numpy", "scipy", "pandas", "numba", "highspy", "arviz")
SHOWN = {"cbic": ("cBIC", "#D55E00"), "bic": ("BIC", "#0072B2"), "bayes": ("Bayes", "#009E73")}


def arguments(
    name: str, description: str | None, seeds: int = 1, rows: bool = False, against: bool = False
) -> argparse.Namespace:
    """Parse the command line. ``out`` is the experiment's folder, which is created."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to show that it works")
    parser.add_argument("--results", type=Path, help="default: results, or build/quick if --quick")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=seeds, help="seeds, if it uses several")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    if rows:
        parser.add_argument("--only", default="", help="redo just the rows that start with this")
    if against:
        parser.add_argument("--against", type=Path, help="a checkout to time beside this one")
    given = parser.parse_args()
    given.seeds = range(given.seed, given.seed + (1 if given.quick else given.repeats))
    given.results = given.results or Path("build/quick" if given.quick else "results")
    given.out = given.results / name
    given.out.mkdir(parents=True, exist_ok=True)
    return given


def run_folder(given: argparse.Namespace) -> dict[str, Any]:
    """Where a search should write. Files that git ignores may be left from some other run."""
    for path in given.out.rglob("*"):
        if path.suffix in (".png", ".svg", ".nc", ".html", ".npz") or ".kept" in path.name:
            path.unlink()
    return {"out": given.out, "force": True}


def chosen(
    given: argparse.Namespace, rows: Iterable[Row], label: Callable[[Row], str] = str
) -> list[Row]:
    """The rows that ``--only`` asks for."""
    if found := [row for row in rows if label(row).startswith(given.only)]:
        return found
    sys.exit(f"no row starts with {given.only}")


def earlier_rows(given: argparse.Namespace, keys: int) -> dict[tuple[Any, ...], dict[str, Any]]:
    """The summary's rows by their first few columns, if only some are to be redone."""
    path = given.out / "summary.csv"
    rows = pd.read_csv(path).to_dict("records") if given.only and path.exists() else []
    return {tuple(row.values())[:keys]: row for row in rows}


def machine(given: argparse.Namespace) -> dict[str, Any]:
    """Where a search should run."""
    return {"executor": given.scheduler, "workers": 1 if given.quick else None}


def brevity(given: argparse.Namespace) -> dict[str, Any]:
    """The options that make a search quick, if it is to be."""
    return {"steps": 100, "warmup": 100, "chains": 2, "method": "mcmc"} if given.quick else {}


def run_all(
    given: argparse.Namespace, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each task with its result, as they finish. A task must bring its own seed."""
    with pool(1 if given.quick else None, given.scheduler, os.cpu_count() or 1) as executor:
        if executor is None:
            yield from ((task, function(*task)) for task in tasks)
            return
        futures = {executor.submit(function, *task): task for task in tasks}
        for future in tqdm(as_completed(futures), total=len(futures), disable=None, leave=False):
            yield futures[future], future.result()


def save(frame: pd.DataFrame, path: Path, show: bool = True) -> None:
    """Write a table, and print it."""
    frame.to_csv(path, index=False, float_format="%.6g")
    if show:
        print(f"\n{path}\n{frame.to_string(index=False, max_colwidth=60)}")


def record(given: argparse.Namespace, name: str = "run.json", /, **settings: Any) -> None:
    """Write the seed, the settings and the versions."""
    versions = {"python": platform.python_version()} | {k: metadata.version(k) for k in LIBRARIES}
    content = {"seed": given.seed, "quick": given.quick, **settings, "versions": versions}
    text = json.dumps(content | {"cores": os.cpu_count()}, indent=2, ensure_ascii=False)
    (given.out / name).write_text(text + "\n", "utf-8")
