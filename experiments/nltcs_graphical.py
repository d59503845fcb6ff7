"""Search the graphical models of NLTCS under cBIC and BIC."""

import common
import nltcs

# Whole modes come and go together, so two seeds agree within 0.05 only with a tighter target.
SETTINGS = {"space": "graphical", "mcse": 0.013, "r_hat": 1.05, "max_time": 1800}

given = common.arguments("nltcs-graphical", __doc__)
print(nltcs.search(given, given.seed, **common.run_folder(given), **SETTINGS).summary())
