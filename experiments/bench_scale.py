"""The parts of the benchmark that have no peer: growth with size, and whole commands."""

from __future__ import annotations

import compileall
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from grids import draw, grid_model

import mosslike

# Run in a process of its own, so that its peak memory is its own.
_ONE_FIT = """
import sys, time, numpy, mosslike
variables, levels, seed = map(int, sys.argv[1:])
names, random = [f"v{k}" for k in range(variables)], numpy.random.default_rng(seed)
table = mosslike.simulate(".", 20_000, levels=dict.fromkeys(names, levels), seed=random)
mosslike.score(table.margin(names[:4]), [".^2"])
times = []
for _ in range(2 if table.size > 2**20 else 6):
    began = time.perf_counter()
    dimension = mosslike.score(table, [".^2"])["dimension"][0]
    times.append(time.perf_counter() - began)
print(dimension, min(times))
"""
# A forked child starts with its parent's peak memory, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(arguments: list[str], **environment: str) -> tuple[float, float, list[str]]:
    """Run Python, and give its seconds, its largest process in MB, and its output."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", _MEASURE, sys.executable, *arguments],
        env=os.environ | environment, capture_output=True, text=True, cwd=Path(__file__).parent,
    )  # fmt: skip
    if done.returncode:
        sys.exit(done.stderr)
    *output, peak = done.stdout.split()
    return (
        time.perf_counter() - began,
        int(peak) / (1e6 if sys.platform == "darwin" else 1e3),
        output,
    )


def growth(seed: int, quick: bool) -> pd.DataFrame:
    """The face and fit of all two-way terms, a model that no separator splits."""
    rows = []
    for variables, levels in (
        [(8, 2)] if quick else [(8, 2), (12, 2), (16, 2), (20, 2), (24, 2), (8, 4)]
    ):
        _, peak, output = measure(["-c", _ONE_FIT, str(variables), str(levels), str(seed)])
        cells, dimension, seconds = levels**variables, int(output[0]), float(output[1])
        unit = 1e9 * seconds / (variables * cells + dimension**3)
        rows.append((variables, levels, cells, dimension, 1e3 * seconds, unit, peak))
    return pd.DataFrame(
        rows, columns=["variables", "levels", "cells", "d", "ms", "ns_per_unit", "peak_mb"]
    )


def grids(seed: int, quick: bool) -> pd.DataFrame:
    """Exact faces of Ising grids with θ ~ N(0, 1)."""
    rows, random = [], np.random.default_rng(seed)
    for shape, samples in (
        [((5, 10), 2)] if quick else [((5, 10), 15), ((10, 10), 5), ((5, 100), 2)]
    ):
        model = grid_model(*shape)
        # With fewer cases, a face of the long grid can take minutes.
        sizes = [200, 1_000] if shape[1] > 10 else [20, 50, 100, 200, 1_000]
        for n in [50] if quick else sizes:
            times = []
            for table in [draw(model, n, 1.0, random) for _ in range(samples)]:
                began = time.perf_counter()
                face = mosslike.facial_set(table, model)
                times.append(1e3 * (time.perf_counter() - began))
            rows.append(
                (
                    "{} x {}".format(*shape),
                    face.model_dimension,
                    n,
                    samples,
                    np.median(times),
                    max(times),
                )
            )
    return pd.DataFrame(rows, columns=["grid", "d", "n", "samples", "median_ms", "worst_ms"])


def commands(seed: int, quick: bool, against: Path | None) -> pd.DataFrame:
    """Whole processes, from start to exit. A short one has the median of several runs.

    The first three also give their time as a ratio to that of another checkout, run by turns.
    """
    roots = [Path(mosslike.__file__).parents[1], *([against.resolve()] if against else [])]
    for root in roots:
        compileall.compile_dir(root / "mosslike", quiet=2)  # as pip does on installing
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        caches = {} if quick else {"MOSSLIKE_CACHE": tempfile.mkdtemp(dir=folder)}

        def add(name: str, arguments: list[str], runs: int = 1, compared: bool = False) -> None:
            figures = [
                [
                    measure(
                        [a.format(out=f"{folder}/{k}") for a in arguments],
                        PYTHONPATH=str(root),
                        **caches,
                    )[:2]
                    for k, root in enumerate(roots if compared else roots[:1])
                ]
                for _ in range(runs)
            ]
            (seconds, peak), *other = np.median(figures, axis=0)
            rows.append((name, runs, seconds, peak, seconds / other[0][0] if other else np.nan))

        search = ["-m", "mosslike", "search", "rochdale", "--seed", str(seed), "--force"]
        search += ["--out", "{out}"]
        if not quick:
            add("search rochdale, first run", search, 1, True)
            add("search rochdale", search, 3, True)
        fit = ["-m", "mosslike", "fit", "rochdale", "--model", "acg|ad|ae|bdh|be|ce|dg|ef|fg"]
        add("fit rochdale", fit, 1 if quick else 5, True)
        if not quick:
            for workers in ("1", "2"):
                options = ["--steps", "10000", "--workers", workers]
                add(" ".join(["search rochdale", *options]), search + options)
            for cases in (10**6, 10**7):
                _write_cases(path := Path(folder, f"{cases}.csv"), cases, seed)
                add(
                    f"describe, {cases:,} rows of 16 columns",
                    ["-m", "mosslike", "describe", str(path)],
                )
    return pd.DataFrame(rows, columns=["command", "runs", "seconds", "peak_mb", "ratio"]).round(2)


def _write_cases(path: Path, cases: int, seed: int) -> None:
    random, lines = np.random.default_rng(seed), np.full((100_000, 32), ord(","), np.uint8)
    lines[:, -1] = ord("\n")
    with open(path, "wb") as file:
        file.write(",".join(f"q{k}" for k in range(16)).encode() + b"\n")
        for _ in range(math.ceil(cases / len(lines))):
            lines[:, ::2] = ord("0") + random.integers(0, 2, (len(lines), 16))
            file.write(lines.tobytes())


def processor() -> str:
    """The name of the processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
