"""How often tests at the 5% level reject a true model on sparse tables."""

from collections.abc import Iterator

import common
import numpy as np
import pandas as pd
from scipy.stats import chi2
from tqdm import trange

import mosslike

LEVEL = 0.05
REPLICATES = 39  # so that a p-value can be exactly 5%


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


given = common.arguments("size", __doc__)
tables = 3 if given.quick else 500
czech, rochdale = (mosslike.datasets.load(name) for name in ("czech", "rochdale"))
uneven = mosslike.Table.from_array(np.outer([1, 2, 3, 4, 5], [1, 1, 2, 2, 3, 3]))
# The truth is the null model's fit to the source. Without a larger model, its fit is tested.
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
    truth, random = mosslike.fit(source, model), np.random.default_rng([given.seed, k])
    for _ in trange(tables, disable=None, leave=False):
        null = mosslike.fit(mosslike.simulate(truth, n, seed=random), model)
        setting = name, source.size, n, model, larger or "saturated"
        rows += [(*setting, s, m, p <= LEVEL) for s, m, p in p_values(null, larger, random)]
keys = ["table", "cells", "n", "null", "against", "statistic"]
rejected = pd.DataFrame(rows, columns=[*keys, "method", "rejected"])
summary = rejected.pivot_table("rejected", keys, "method", sort=False).reset_index()
common.save(summary, given.out / "summary.csv")
common.record(given, tables=tables, replicates=REPLICATES, level=LEVEL)
