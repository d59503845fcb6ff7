"""Time mosslike against R's loglin and the paper's recipe, in one run on one core."""

from __future__ import annotations

import itertools
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bench_scale
import bench_search
import common
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mosslike

# loglin stops once its margins are within 0.1, which leaves its likelihood this far short.
LOGLIN_TOLERANCE, RECIPE_TOLERANCE = 0.5, 1e-4


def trail(table: mosslike.Table, start: str, count: int, seed: int) -> list[str]:
    """The distinct models that a plain Metropolis chain proposes, each one term from its state."""
    random, names = np.random.default_rng(seed), table.names
    state = mosslike.Model(start, names)
    scores = {str(state): mosslike.score(table, [state])["cbic"][0]}
    while len(scores) < count:
        terms = {
            frozenset(s)
            for g in state.generators
            for k in range(len(g))
            for s in itertools.combinations(g, k + 1)
        }
        grown = {term | {name} for term in terms for name in names} - terms
        moves = [term for term in grown if all(term - {name} in terms for name in term)]
        if random.random() < 0.5 or not moves:
            moves = [frozenset(g) for g in state.generators if len(g) > 1] or moves
        other = mosslike.Model(
            terms ^ {sorted(moves, key=sorted)[random.integers(len(moves))]}, names
        )
        if str(other) not in scores:
            scores[str(other)] = mosslike.score(table, [other])["cbic"][0]
        # A warm chain, so that it does not sit among models that it has already scored.
        if 2 * np.log(random.random()) < scores[str(other)] - scores[str(state)]:
            state = other
    return list(scores)


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def loglin(table: mosslike.Table, models: list[str]) -> tuple[float, Any]:
    """R's own timing of its fits, which leaves out start-up and parsing, and their likelihoods."""
    number = {name: str(v + 1) for v, name in enumerate(table.names)}
    generators = [mosslike.Model(model, table.names).generators for model in models]
    lines = ["|".join(" ".join(map(number.__getitem__, g)) for g in model) for model in generators]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(counts := Path(folder, "counts"), table.to_array().ravel())
        (listed := Path(folder, "models")).write_text("\n".join(lines) + "\n")
        script = Path(__file__).with_name("loglin.R")
        output = subprocess.check_output(["Rscript", script, counts, str(len(number)), listed])
    seconds, *logliks = map(float, output.split())
    return seconds, logliks


def recipe(table: mosslike.Table, model: str) -> float:
    """Algorithm 4.2 on the dense design, and then a GLM on the face."""
    import statsmodels.api as sm

    face = mosslike.facial_set(table, model, method="friedlander")
    cells, counts = np.argwhere(face.to_array()), table.to_array()[face.to_array()]
    axes = [[table.names.index(name) for name in g] for g in face.model.generators]
    terms = {s for g in axes for k in range(len(g) + 1) for s in itertools.combinations(g, k)}
    design = np.column_stack([cells[:, list(term)].prod(axis=1) for term in sorted(terms)])
    with warnings.catch_warnings(action="ignore"):  # on a face the design is rank-deficient
        means = sm.GLM(counts, design, sm.families.Poisson()).fit().mu
    return float(counts @ np.log(means) - means.sum())


def compare(
    name: str, start: str, count: int, peers: int, recipes: int, seed: int
) -> list[dict[str, Any]]:
    """Milliseconds per model for each way of fitting a trail; slow ways get a sample of it."""
    table = mosslike.datasets.load(name)
    models = trail(table, start, count, seed)
    runs = [timed(lambda: mosslike.score(table, models)) for _ in range(3)]
    exact = runs[0][1].set_index("model")["loglik"]

    def sample(size: int) -> list[str]:
        return [models[k] for k in np.linspace(0, count - 1, min(size, count)).astype(int)]

    ways: list[tuple[str, list[str], tuple[float, Any], float]] = [
        ("R loglin, no face", sample(peers), loglin(table, sample(peers)), LOGLIN_TOLERANCE),
        ("mosslike.score", models, (sorted(run[0] for run in runs)[1], exact), RECIPE_TOLERANCE),
        (
            "mosslike.fit, cold",
            sample(100),
            timed(lambda: [mosslike.fit(table, m).loglik for m in sample(100)]),
            RECIPE_TOLERANCE,
        ),
    ]
    if recipes:
        recipe(table, models[0])  # so that importing is not timed
        found = timed(lambda: [recipe(table, model) for model in sample(recipes)])
        ways.append(("Algorithm 4.2 and GLM", sample(recipes), found, RECIPE_TOLERANCE))
    rows: list[dict[str, Any]] = []
    for way, chosen, (seconds, logliks), tolerance in ways:
        gap = np.abs(exact[chosen].to_numpy() - np.array(logliks)).max()
        each = 1e3 * seconds / len(chosen)
        if not gap <= tolerance:
            sys.exit(f"{way} and mosslike.score differ by {gap:g} on {name}")
        speed = (rows[0]["ms_per_model"] if rows else each) / each
        rows.append(
            {
                "table": name,
                "way": way,
                "models": len(chosen),
                "ms_per_model": each,
                "times_loglin": speed,
                "worst_loglik_gap": gap,
            }
        )
    return rows


if __name__ == "__main__":
    given = common.arguments("bench", __doc__, against=True)
    if not shutil.which("Rscript"):
        sys.exit("the benchmark needs R; on Debian, install r-base-core")
    with threadpool_limits(1):
        rows = compare(
            "rochdale",
            ".",
            60 if given.quick else 3_000,
            3_000,
            3 if given.quick else 50,
            given.seed,
        )
        if not given.quick:
            best = pd.read_csv(given.results / "nltcs" / "bic" / "models.csv")["model"][0]
            rows += compare("nltcs", best, 300, 15, 0, given.seed)
        common.save(pd.DataFrame(rows), given.out / "peers.csv")
        common.save(bench_search.steps(given.seed, given.quick), given.out / "steps.csv")
        common.save(bench_scale.grids(given.seed, given.quick), given.out / "grids.csv")
    common.save(bench_scale.growth(given.seed, given.quick), given.out / "growth.csv")
    commands = bench_scale.commands(given.seed, given.quick, given.against)
    common.save(commands, given.out / "commands.csv")
    common.record(given, processor=bench_scale.processor())
