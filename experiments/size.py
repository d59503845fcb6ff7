"""How often tests at the 5% level reject a true model on sparse tables."""

from collections.abc import Iterator

import common
import numpy as np
import pandas as pd
from scipy.stats import chi2

import mosslike

LEVEL = 0.05
REPLICATES = 39  # so that a p-value can be exactly 5%
BLOCKS, BLOCK = 10, 50  # of tables from each true model


def p_values(
    null: mosslike.Fit, larger: str | None, random: np.random.Generator
) -> Iterator[tuple[str, str, float]]:
    """Each statistic's p-value by each method. The χ² ones are on the corrected df."""
    methods = {"bootstrap": False} | ({"conditional": True} if null.model.is_decomposable else {})
    if larger:
        other = mosslike.fit(null.table, larger)
        rough = null.compare(other).p_value
        yield "likelihood ratio", "chi-squared", 1.0 if rough is None else rough
        for method, conditional in methods.items():
            p_value = null.compare(other, REPLICATES, random, conditional=conditional).p_value
            assert p_value is not None
            yield "likelihood ratio", method, p_value
        return
    for name, statistic in (("G2", null.deviance), ("X2", null.pearson)):
        yield name, "chi-squared", chi2.sf(statistic, null.df) if null.df else 1.0
    for method, conditional in methods.items():
        test = null.bootstrap(REPLICATES, random, conditional=conditional)
        yield "G2", method, test.deviance_p_value
        yield "X2", method, test.pearson_p_value


def rejections(
    source: mosslike.Table, model: str, larger: str | None, n: int, tables: int, seed: list[int]
) -> list[tuple[str, str, bool]]:
    """Whether each test rejects the model, on some tables drawn from its fit to the source."""
    truth, random, rows = mosslike.fit(source, model), np.random.default_rng(seed), []
    for _ in range(tables):
        null = mosslike.fit(mosslike.simulate(truth, n, seed=random), model)
        rows += [(name, method, p <= LEVEL) for name, method, p in p_values(null, larger, random)]
    return rows


if __name__ == "__main__":
    given = common.arguments("size", __doc__)
    blocks, tables = (1, 3) if given.quick else (BLOCKS, BLOCK)
    czech, rochdale = (mosslike.datasets.load(name) for name in ("czech", "rochdale"))
    uneven = mosslike.Table.from_array(np.outer([1, 2, 3, 4, 5], [1, 1, 2, 2, 3, 3]))
    # Without a larger model, the null model's fit is tested.
    settings = [
        ("5 x 6", uneven, "a|b", None, 30),
        ("czech", czech, "ACE|BC|DE|F", None, 60),
        ("czech", czech, ".^2", None, 100),
        ("rochdale", rochdale, "ad|ae|be|ce|ef|acg|dg|fg|bdh", None, 665),
        ("czech", czech, ".", ".^2", 30),
        ("czech A-E", czech.margin(list("ABCDE")), ".^2", ".^3", 100),
    ]
    rows = []
    for k, (name, source, model, larger, n) in enumerate(settings):
        tasks = [(source, model, larger, n, tables, [given.seed, k, b]) for b in range(blocks)]
        for _, block in common.run_all(given, rejections, tasks):
            rows += [(name, source.size, n, model, larger or "saturated", *row) for row in block]
    keys = ["table", "cells", "n", "null", "against", "statistic"]
    rejected = pd.DataFrame(rows, columns=[*keys, "method", "rejected"])
    summary = rejected.pivot_table("rejected", keys, "method", sort=False).reset_index()
    common.save(summary, given.out / "summary.csv")
    common.record(given, tables=blocks * tables, replicates=REPLICATES, level=LEVEL)
