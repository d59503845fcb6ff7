"""On random tables, compare the three methods, verify each face, and check each fit's margins."""

from __future__ import annotations

import itertools
import math
import sys
from typing import Any

import common
import numpy as np
import pandas as pd

import mosslike

BLOCK = 100


def random_case(random: np.random.Generator) -> tuple[mosslike.Table, list[list[str]]]:
    """3 to 8 variables of 2 to 5 levels, with a model that has a fair chance of a hidden face."""
    shape = random.integers(2, 6, random.integers(3, 9))
    most = 2 ** random.uniform(5, 8.5)  # the papers' algorithms take most of the time
    while math.prod(shape) > most and shape.max() > 2:
        shape[random.choice(np.flatnonzero(shape > 2))] -= 1
    terms = list(
        itertools.combinations(range(len(shape)), int(random.integers(2, min(len(shape), 5))))
    )
    chosen = random.permutation(len(terms))[: random.integers(2, 13)]
    largest = max(math.prod(shape[list(terms[k])]) for k in chosen)
    filled = min(random.uniform(1, 5) * largest / math.prod(shape), random.uniform(0.5, 0.9))
    sizes = 10 ** random.uniform(0, random.choice([1, 4, 9]), shape)
    counts = np.floor(sizes) * (random.random(shape) < filled)
    counts.flat[random.integers(counts.size)] = random.choice([1, 1e9 if sizes.max() > 1e4 else 1])
    table = mosslike.Table.from_array(counts)
    if random.random() < 0.5:
        table = table.exclude((counts == 0) & (random.random(shape) < 0.2))
    return table, [[table.names[v] for v in terms[k]] for k in chosen]


def examine(seed: int, number: int) -> dict[str, Any]:
    """What settled one table's face, and the first check that it failed."""
    table, model = random_case(np.random.default_rng([seed, number]))
    row = {"number": number, "structural": table.size < math.prod(table.shape), "proof": "none"}
    try:
        fit = mosslike.fit(table, model)
        row["proof"] = fit.face.status
        for method in ("friedlander", "dual"):
            other = mosslike.facial_set(table, model, method=method)
            if other != fit.face or other.dimension != fit.face_dimension:
                return row | {"fault": f"{method} disagrees"}
        fit.face.verify()
        fitted, counts = fit.to_array(), table.to_array()
        for generator in model:
            rest = tuple(v for v, name in enumerate(table.names) if name not in generator)
            if not np.allclose(fitted.sum(rest), counts.sum(rest), 1e-5, 1e-12 * table.n):
                return row | {"fault": "the fitted margins differ from the data's"}
    except mosslike.MosslikeError as error:
        return row | {"fault": str(error)}
    return row | {"fault": None}


def examine_block(seed: int, first: int) -> list[dict[str, Any]]:
    """The same for a block of tables."""
    return [examine(seed, number) for number in range(first, first + BLOCK)]


if __name__ == "__main__":
    given = common.arguments("agreement", __doc__)
    tables = BLOCK if given.quick else 20_000
    tasks = [(given.seed, first) for first in range(0, tables, BLOCK)]
    frame = pd.DataFrame(
        [r for _, rows in common.run_all(given, examine_block, tasks) for r in rows]
    )
    groups = frame.groupby(["proof", "structural"], as_index=False)["fault"]
    common.save(groups.agg(tables="size", faults="count"), given.out / "summary.csv")
    common.record(given, tables=tables)
    if len(faults := frame.dropna().sort_values("number")):
        sys.exit(faults.to_string(index=False))
