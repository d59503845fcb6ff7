"""Search twelve real tables and the Senate with no options.

Each must end in time, and converged, or rough within 0.05, or with 100 resamples.
"""

import sys

import command
import common
import records

given, failed = common.arguments("no-options", __doc__, rows=True), []
for name in common.chosen(
    given, ["breast-cancer"] if given.quick else [*records.RECORDS, "senate"]
):
    row, outcomes, _ = command.search(name, given.seed, 8 if given.quick else None)
    row |= {f"cbic_{key}": outcomes["cbic"].get(key) for key in ("verdict", "error", "resamples")}
    command.keep(given.out / "summary.csv", name, [row])
    close = row["verdict"] in ("converged", "rough") and row["error"] <= 0.05
    if not given.quick and (row["late"] or not (close or row["resamples"] >= 100)):
        failed.append(name)
common.record(given)
if failed:
    sys.exit(f"late, or with no frequencies that can be used: {', '.join(failed)}")
