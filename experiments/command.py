"""Search a real table by the command, as a user would, and keep one table's rows in a summary."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import common
import pandas as pd
import records

from mosslike.selection.search import DEFAULT_MAX_TIME


class Searched(NamedTuple):
    """A run's figures under BIC, each criterion's record, and the edges' probabilities."""

    row: dict[str, Any]
    outcomes: dict[str, Any]
    chances: pd.Series


def search(name: str, seed: int, limit: int | None, *options: str) -> Searched:
    """One run. It is late if it takes over a tenth and 15 seconds more than its limit."""
    data = name if name == "senate" else records.data_file(f"real/{name}.csv.gz")
    timing = [] if limit is None else ["--max-time", str(limit)]
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["search", data, "--seed", str(seed), "--out", folder, *timing, *options]
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-m", "mosslike", *arguments], capture_output=True)
        seconds = time.perf_counter() - began
        if done.returncode:
            sys.exit(f"{name}: {done.stderr.decode()}")
        outcomes = json.loads(Path(folder, "run.json").read_text("utf-8"))["criteria"]
        chances = pd.read_csv(Path(folder, "bic", "edges.csv"))["probability"]
    late = seconds > 1.1 * (limit or DEFAULT_MAX_TIME) + 15
    row = {"seed": seed, "seconds": round(seconds, 1), "late": late}
    row |= {key: outcomes["bic"].get(key) for key in ("verdict", "error", "resamples")}
    return Searched(row, outcomes, chances)


def keep(path: Path, name: str, rows: list[dict[str, Any]]) -> None:
    """Put a table's rows in a summary, in place of any that it had."""
    fresh = pd.DataFrame([{"table": name} | row for row in rows])
    others = [pd.read_csv(path).query("table != @name")] if path.exists() else []
    common.save(pd.concat([*others, fresh]), path, show=False)
    print(fresh.to_string(index=False))
