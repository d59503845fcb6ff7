"""Give the command 20 seconds on each real table. It must end within 37, and tell the truth.

A run fails if it is late, has no report, states a score that a fresh fit does not confirm, or
claims convergence with a best model below the table's record.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import pandas as pd
import records

import mosslike

given = common.arguments("on-time", __doc__, rows=True)
rows, tables = common.earlier_rows(given, 1), common.chosen(given, records.RECORDS)
# A first short run is not timed, since it may have to compile.
for name, limit in [("breast-cancer", 1), *((name, 20) for name in tables if not given.quick)]:
    with tempfile.TemporaryDirectory() as folder:
        path = records.data_file(f"real/{name}.csv.gz")
        options = f"--missing level --max-time {limit} --seed {given.seed} --force --out".split()
        options = ["--edge-prior", "0.5", "--criterion", "both", *options]
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "mosslike", "search", path, *options, folder],
            capture_output=True,
        )
        seconds = time.perf_counter() - began
        if done.returncode or not Path(folder, "report.html").exists():
            sys.exit(f"{name}: {done.stderr.decode()}")
        outcomes = json.loads(Path(folder, "run.json").read_text("utf-8"))["criteria"]
    usual = outcomes["bic"]
    refitted = mosslike.score(records.real_table(name), [usual["best_model"]])["bic"][0]
    short = records.RECORDS[name] - usual["best_score"]
    true = abs(refitted - usual["best_score"]) < 0.05 and not (usual["converged"] and short > 0.05)
    row = {"table": name, "seconds": round(seconds, 1), "above_record": round(-short, 2)}
    row |= {key: outcome["verdict"] for key, outcome in outcomes.items()} | {"true": true}
    if limit > 1 or given.quick:
        rows[name,] = row
frame = pd.DataFrame(rows.values())
common.save(frame, given.out / "summary.csv")
common.record(given)
if not frame["true"].all() or (not given.quick and frame["seconds"].max() > 1.1 * limit + 15):
    sys.exit("a run was late, or its verdict was false")
