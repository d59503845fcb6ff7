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
    own = [Path(mosslike.__file__).parents[1]]
    both = own + ([against.resolve()] if against else [])
    for root in both:
        compileall.compile_dir(root / "mosslike", quiet=2)  # as pip does on installing
    fit = ["fit", "rochdale", "--model", "acg|ad|ae|bdh|be|ce|dg|ef|fg"]
    if quick:
        return pd.DataFrame([_command("fit rochdale", fit, both, 1, {})])
    with tempfile.TemporaryDirectory() as folder:
        cache = {"MOSSLIKE_CACHE": f"{folder}/cache"}
        search = ["search", "rochdale", "--seed", str(seed), "--force", "--out", folder + "/{root}"]
        rows = [
            _command("search rochdale, first run", search, both, 1, cache),
            _command("search rochdale", search, both, 3, cache),
            _command("fit rochdale", fit, both, 5, cache),
        ]
        for workers in ("1", "2"):
            options = ["--steps", "10000", "--workers", workers]
            name = " ".join(["search rochdale", *options])
            rows.append(_command(name, search + options, own, 1, cache))
        for cases in (10**6, 10**7):
            _write_cases(path := Path(folder, f"{cases}.csv"), cases, seed)
            name = f"describe, {cases:,} rows of 16 columns"
            rows.append(_command(name, ["describe", str(path)], own, 1, cache))
    return pd.DataFrame(rows).round(2)


def _command(
    name: str, arguments: list[str], roots: list[Path], runs: int, environment: dict[str, str]
) -> dict[str, object]:
    """The first checkout's row. In an argument, ``{root}`` stands for a checkout's number."""
    figures = np.zeros((runs, len(roots), 2))
    for run, k in np.ndindex(runs, len(roots)):
        line = ["-m", "mosslike", *(argument.format(root=k) for argument in arguments)]
        figures[run, k] = measure(line, PYTHONPATH=str(roots[k]), **environment)[:2]
    (seconds, peak), *other = np.median(figures, axis=0)
    ratio = seconds / other[0][0] if other else np.nan
    return {"command": name, "runs": runs, "seconds": seconds, "peak_mb": peak, "ratio": ratio}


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
