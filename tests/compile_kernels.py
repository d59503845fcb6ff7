"""Fill the kernel cache, so that the tests' processes do not each compile every kernel."""

import numpy as np
import pandas as pd
from support import problem_of

import mosslike
from mosslike.runtime.workers import carry_out
from mosslike.selection.run.precompile import lacking_groups, precompile

if __name__ == "__main__":
    cases = pd.DataFrame(np.eye(24, dtype=int)).add_prefix("v")
    problem = problem_of(mosslike.Table.from_frame(cases, count=False))
    carry_out([precompile(lacking_groups(problem, True))], None)
    mosslike.score(mosslike.datasets.load("rochdale"), [".^2", ".^3"])
