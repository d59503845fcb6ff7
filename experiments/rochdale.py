"""Search Rochdale under cBIC and BIC, with the default settings."""

import common

import mosslike

given = common.arguments("rochdale", __doc__)
result = mosslike.search(
    mosslike.datasets.load("rochdale"),
    seed=given.seed,
    **common.run_folder(given),
    **common.machine(given) | common.brevity(given),
)
print(result.summary())
