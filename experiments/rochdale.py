"""Search Rochdale under cBIC and BIC, with the default settings."""

import common

import mosslike

given = common.arguments("rochdale", __doc__)
result = mosslike.search(
    mosslike.datasets.load("rochdale"),
    seed=given.seed,
    out=given.out,
    force=True,
    **common.machine(given) | common.brevity(given),
)
print(result.summary())
