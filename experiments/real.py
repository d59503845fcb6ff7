"""Search twelve real tables for a minute each under BIC, against their records.

Alarm and insurance were simulated from known graphs, so their true edges are counted too.
"""

import common
import pandas as pd
import records

from mosslike.selection.summary.result import findings_of

given = common.arguments("real", __doc__, seeds=3, rows=True)
rows = common.earlier_rows(given, 2)
for name in common.chosen(given, ["breast-cancer", "alarm"] if given.quick else records.RECORDS):
    table, first = records.real_table(name), None
    for seed in given.seeds:
        options = records.QUICK if given.quick else {"max_time": 60} | common.machine(given)
        options = options | records.UNIFORM
        result, seconds = records.timed_search(table, criterion="bic", seed=seed, **options)
        best, chances = result.models.iloc[0], result.edges["probability"]
        first = chances if first is None else first
        row = {"table": name, "seed": seed, "bic": round(best["bic"], 2)}
        row |= {"above_record": round(best["bic"] - records.RECORDS[name], 2)}
        row |= {"d": best["dimension"], "d_F": best["face_dimension"], "seconds": seconds}
        verdict = findings_of(result).verdict
        row |= {"verdict": verdict.grade, "stated_error": verdict.error}
        row |= {"gap_to_first_seed": (chances - first).abs().max()}
        if name in ("alarm", "insurance"):
            pairs = pd.read_csv(records.data_file(f"real/{name}-edges.csv")).to_numpy()
            true, found = (set(map(frozenset, edges)) for edges in (pairs, result.best.edges))
            row |= {"true_edges": len(true), "found": len(true & found), "false": len(found - true)}
        rows[name, seed] = row
        common.save(pd.DataFrame(rows.values()), given.out / "summary.csv", show=False)
common.save(pd.DataFrame(rows.values()), given.out / "summary.csv")
common.record(given)
