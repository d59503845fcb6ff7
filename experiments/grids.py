"""Tables 1, 2 and 6 of Wang, Rauh and Massam, with exact faces, and a 10 × 10 grid."""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd

import mosslike

# Rows, columns, the spread of θ, samples, and the paper's percentages by sample size.
TABLES: dict[str, tuple[int, int, float, int, dict[int, tuple[float, ...]]]] = {
    "table1": (4, 4, 0.0, 1_000, {
        10: (98.5, 96.3, 100), 15: (68.9, 99.9, 100), 20: (29.0, 100, 100), 50: (0.0, 100, 100),
    }),
    "table2": (4, 4, 1.0, 1_000, {
        10: (100, 97.7, 100), 50: (89.5, 100, 100), 100: (71.0, 100, 100), 150: (52.0, 100, 100),
    }),
    "table6": (5, 10, 1.0, 100, {
        50: (100, 94.3), 100: (100, 82.5), 150: (99.9, 76.5), 200: (99.6, 81.2),
        300: (96.4, 87.7), 400: (92.9, 91.5), 500: (84.8, 93.9), 1_000: (44.7, 99.9),
    }),
    "grid10x10": (10, 10, 1.0, 50, dict.fromkeys((20, 50, 100, 200, 500, 1_000), ())),
}  # fmt: skip
PUBLISHED = {
    3: ("on_face", "inner_exact", "outer_exact"),
    2: ("outer_proper", "bounds_equal"),
    0: (),
}
BLOCK = 25


def grid_model(rows: int, columns: int) -> mosslike.Model:
    """The Ising model on a grid whose variables are numbered down each column in turn."""
    names = [f"v{k + 1}" for k in range(rows * columns)]
    down = [(k, k + 1) for k in range(len(names)) if (k + 1) % rows]
    across = [(k, k + rows) for k in range(len(names) - rows)]
    return mosslike.Model([[names[u], names[v]] for u, v in down + across], names)


def draw(
    model: mosslike.Model, n: int, spread: float, random: np.random.Generator
) -> mosslike.Table:
    """A sample with fresh θ ~ N(0, spread²), in 0/1 baseline coding."""
    theta = spread * random.standard_normal(len(model.variables) + len(model.edges))
    return mosslike.simulate(model, n, coefficients=theta, seed=random)


def examine(seed: int, name: str, n: int, first: int, count: int) -> list[dict[str, Any]]:
    """The exact face of some samples, and how the paper's bounds compare with it."""
    rows, columns, spread, _, _ = TABLES[name]
    model, found = grid_model(rows, columns), []
    strips = [model.variables[k * rows : (k + 3) * rows] for k in range(columns - 2)]
    for number in range(first, first + count):
        random = np.random.default_rng([seed, list(TABLES).index(name), n, number])
        table = draw(model, n, spread, random)
        face = mosslike.facial_set(table, model)
        row: dict[str, Any] = {
            "n": n,
            "on_face": not face.mle_exists,
            "needed_lp": face.status == "linear program",
        }
        if rows < 10:
            options: Any = (
                {"outer": "cover", "variant": "parts"} if rows == 4 else {"outer": strips}
            )
            bounds = mosslike.face_bounds(table, model, inner="grid", **options)
            inner, outer = bounds.inner.size, bounds.outer.size
            if not inner <= face.size <= outer:
                raise AssertionError(f"the bounds miss the face: {name}, N = {n}, sample {number}")
            row |= {"inner_exact": inner == face.size, "outer_exact": outer == face.size}
            row |= {"outer_proper": outer < table.size, "bounds_equal": inner == outer}
        found.append(row | {"mean_face_dimension": face.dimension})
    return found


def tabulate(rows: list[dict[str, Any]], paper: dict[int, tuple[float, ...]]) -> pd.DataFrame:
    """Percentages by sample size, beside the paper's."""
    groups = pd.DataFrame(rows).groupby("n")
    frame = 100 * groups.mean()
    frame["mean_face_dimension"] /= 100
    frame.insert(0, "samples", groups.size())
    frame.insert(
        2, "on_face_se", np.sqrt(frame["on_face"] * (100 - frame["on_face"]) / frame["samples"])
    )
    for k, column in enumerate(PUBLISHED[len(next(iter(paper.values())))]):
        frame[f"paper_{column}"] = [paper[n][k] for n in frame.index]
    return frame.round(1).reset_index()


if __name__ == "__main__":
    given = common.arguments("grids", __doc__)
    for name, (*_, samples, paper) in TABLES.items():
        sizes, samples = (list(paper)[-1:], 2) if given.quick else (list(paper), samples)
        tasks = [
            (given.seed, name, n, k, min(BLOCK, samples))
            for n in sizes
            for k in range(0, samples, BLOCK)
        ]
        rows = [row for _, block in common.run_all(given, examine, tasks) for row in block]
        common.save(tabulate(rows, paper), given.out / f"{name}.csv")
    keys = ("rows", "columns", "theta_sd", "samples")
    common.record(given, tables={k: dict(zip(keys, v, strict=False)) for k, v in TABLES.items()})
