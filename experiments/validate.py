"""Cross-validate the criteria on Rochdale and NLTCS."""

from typing import Any

import common

import mosslike

SETTINGS: dict[str, dict[str, Any]] = {
    "rochdale": {"criterion": ["cbic", "bic", "bayes"], "folds": 10, "chains": 2, "steps": 1_000},
    "nltcs": {"criterion": "both", "folds": 4, "chains": 2, "warmup": 800, "steps": 300, "top": 5},
}

given = common.arguments("validate", __doc__)
for name, settings in SETTINGS.items():
    table = mosslike.datasets.load(name)
    if given.quick:
        table, settings = table.margin(table.names[:4]), settings | {"folds": 2}
    frame = mosslike.validate(table, seed=given.seed, **settings | common.machine(given))
    common.save(frame, given.out / f"{name}.csv")
common.record(given, **SETTINGS)
