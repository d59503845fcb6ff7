"""Search the graphical models of NLTCS under cBIC and BIC."""

import common
import nltcs

given = common.arguments("nltcs-graphical", __doc__)
print(nltcs.search(given, space="graphical", max_time=1800, out=given.out, force=True).summary())
