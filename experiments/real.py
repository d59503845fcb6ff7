"""Search twelve real tables by the command, in three parts.

``default``: with no options, as is the Senate. Each must end with frequencies that can be used.
``record``: under BIC and the uniform prior, against each table's record and the other seeds.
``held-out``: four fifths of the cases under both criteria, which then predict the rest. The loss is
the mean negative log-probability under the averaged model, with one prior case.

A run fails if it is late, states a score that a fresh fit does not confirm, or claims convergence
below the record. Alarm and insurance come from known graphs, so their true edges are counted.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
import records

import mosslike

SECONDS, HELD_OUT_SECONDS, DEFAULT_SECONDS = 60, 20, 300
WEAK = {"spect": (120, 3)}  # the seconds and the seeds of a table with many uncertain edges


def command(name: str, seed: int, limit: int, *options: str) -> tuple[dict[str, Any], Any, Any]:
    """One run's figures under BIC, its record, and its edges' probabilities."""
    data = name if name == "senate" else records.data_file(f"real/{name}.csv.gz")
    timing = [] if limit == DEFAULT_SECONDS else ["--max-time", str(limit)]
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["search", data, "--seed", str(seed), "--out", folder, *timing, *options]
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-m", "mosslike", *arguments], capture_output=True)
        seconds = time.perf_counter() - began
        if done.returncode:
            sys.exit(f"{name}: {done.stderr.decode()}")
        outcomes = json.loads(Path(folder, "run.json").read_text("utf-8"))["criteria"]
        chances = pd.read_csv(Path(folder, "bic", "edges.csv"))["probability"]
    usual = outcomes["bic"]
    row = {"seconds": round(seconds, 1), "late": seconds > 1.1 * limit + 15}
    row |= {key: usual.get(key) for key in ("verdict", "error", "resamples")}
    return row, outcomes, chances


def default(name: str, seed: int) -> list[dict[str, Any]]:
    """The run with no options."""
    row, outcomes, _ = command(name, seed, 2 if given.quick else DEFAULT_SECONDS)
    second = {f"cbic_{key}": outcomes["cbic"].get(key) for key in ("verdict", "error", "resamples")}
    return [{"seed": seed} | row | second]


def record(name: str, first_seed: int) -> list[dict[str, Any]]:
    """A run for each seed."""
    limit, seeds = (2, 2) if given.quick else WEAK.get(name, (SECONDS, len(given.seeds)))
    options = [
        "--missing",
        "level",
        "--edge-prior",
        "0.5",
        "--criterion",
        "bic",
        "--resamples",
        "0",
    ]
    table, rows, earlier = records.real_table(name), [], list[Any]()
    for seed in range(first_seed, first_seed + seeds):
        row, outcomes, chances = command(name, seed, limit, *options)
        usual, best = outcomes["bic"], outcomes["bic"]["best_model"]
        above = usual["best_score"] - records.RECORDS[name]
        confirmed = abs(mosslike.score(table, [best])["bic"][0] - usual["best_score"]) < 0.05
        row |= {"above_record": round(above, 2)}
        row |= {"untrue": not confirmed or (usual["converged"] and above < -0.05)}
        row |= {"gap": max(((chances - other).abs().max() for other in earlier), default=np.nan)}
        if name in ("alarm", "insurance"):
            found = set(map(frozenset, mosslike.Model(best, table.names).edges))
            true = records.true_edges(name)
            row |= {"true_edges": len(true), "found": len(true & found), "false": len(found - true)}
        rows.append({"seed": seed} | row)
        earlier.append(chances)
    return rows


def held_out(name: str, seed: int) -> list[dict[str, Any]]:
    """Both criteria's losses. The standard error of their difference is paired by case."""
    cells = records.real_table(name).to_frame()
    cases = cells.loc[cells.index.repeat(cells.pop("count"))].iloc[:, : 4 if given.quick else None]
    held = np.random.default_rng(seed).permutation(len(cases)) < len(cases) // 5
    options = {"max_time": HELD_OUT_SECONDS, "resamples": 0} | common.machine(given)
    result, _ = records.timed_search(
        mosslike.Table.from_frame(cases[~held], count=False), criterion="both", seed=seed,
        **(records.QUICK if given.quick else options) | records.UNIFORM,
    )  # fmt: skip
    usual, corrected = (
        -result[c].log_probability(cases[held], 40, alpha=1) for c in result.criteria
    )
    error = np.std(corrected - usual, ddof=1) / np.sqrt(held.sum())
    losses = {"bic_loss": usual.mean(), "cbic_loss": corrected.mean(), "difference_se": error}
    return [{"seed": seed, "held_out": held.sum()} | losses]


given = common.arguments("real", __doc__, seeds=2, rows=True)
PARTS = {"record": record, "held-out": held_out, "default": default}
tables = ["breast-cancer"] if given.quick else list(records.RECORDS)
wanted = [(part, name) for part in PARTS for name in tables]
wanted += [] if given.quick else [("default", "senate")]
failed = []
for part, name in common.chosen(given, wanted, ",".join):
    fresh = pd.DataFrame([{"table": name} | row for row in PARTS[part](name, given.seed)])
    path = given.out / f"{part}.csv"
    kept = [pd.read_csv(path).query("table != @name")] if path.exists() else []
    common.save(pd.concat([*kept, fresh]), path, show=False)
    print(fresh.to_string(index=False))
    if fresh.filter(["untrue"] if given.quick else ["untrue", "late"]).any(axis=None):
        failed.append(name)
common.record(given)
if failed:
    sys.exit(f"late, or with a false verdict: {', '.join(failed)}")
