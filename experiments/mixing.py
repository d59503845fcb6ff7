"""Run each search with several seeds, and find the edge on which two of them differ most."""

import itertools

import common
import pandas as pd
import records

import mosslike

# The tables, and the space, criterion and seconds of their searches.
GROUPS = [
    ("gss_cat breast-cancer lymphography house-votes-84 spect adult", "hierarchical", "bic", 120),
    ("nltcs mushroom kr-vs-kp", "decomposable", "bic", 60),
    ("gss_cat breast-cancer house-votes-84", "hierarchical", "cbic", 300),
]
SEARCHES = [(name, *group[1:]) for group in GROUPS for name in group[0].split()]

given = common.arguments("mixing", __doc__, seeds=3, rows=True)
summary, rows = given.out / "summary.csv", common.earlier_rows(given, 3)
searches = SEARCHES[1:2] if given.quick else SEARCHES
for name, space, criterion, limit in common.chosen(given, searches, lambda s: ",".join(s[:3])):
    table = mosslike.datasets.load(name) if name == "nltcs" else records.real_table(name)
    options = records.QUICK if given.quick else {"max_time": limit} | common.machine(given)
    runs = [
        records.timed_search(
            table, criterion=criterion, space=space, seed=seed, **options | records.UNIFORM
        )
        for seed in range(given.seed, given.seed + max(len(given.seeds), 2))
    ]
    edges = [result.edges for result, _ in runs]
    pairs = itertools.combinations([frame["probability"] for frame in edges], 2)
    row = {"table": name, "space": space, "criterion": criterion, "seeds": len(runs)}
    row |= {"worst_gap": max((first - second).abs().max() for first, second in pairs)}
    row |= {"worst_mcse": max(frame["mcse"].max() for frame in edges)}
    row |= {"converged": sum(result.converged for result, _ in runs)}
    rows[name, space, criterion] = row | {"seconds": max(seconds for _, seconds in runs)}
    common.save(pd.DataFrame(rows.values()), summary, show=False)
common.save(pd.DataFrame(rows.values()), summary)
common.record(given)
