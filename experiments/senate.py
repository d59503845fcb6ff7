"""Section 6.1 of Wang, Rauh and Massam: the face of an Ising graph, and then our own search."""

from __future__ import annotations

import common
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from sklearn.linear_model import LogisticRegression

import mosslike

EDGES = 177
PARTIES = {"Democrat": "#0072B2", "Republican": "#D55E00", "Independent": "#E6C700"}


def neighbourhoods(votes: pd.DataFrame, penalty: float) -> list[list[str]]:
    """The pairs in which each senator has a coefficient in the other's ℓ₁ logistic regression."""
    spins, chosen = 2.0 * votes.to_numpy(int) - 1, np.zeros((votes.shape[1],) * 2, bool)
    for v in range(len(chosen)):
        regression = LogisticRegression(
            C=1 / (penalty * len(spins)), l1_ratio=1, solver="liblinear", intercept_scaling=100,
            random_state=0,
        )  # fmt: skip
        others = np.arange(len(chosen)) != v
        chosen[v, others] = regression.fit(spins[:, others], spins[:, v]).coef_[0] != 0
    return [list(votes.columns[pair]) for pair in np.argwhere(np.triu(chosen & chosen.T))]


given, table = common.arguments("senate", __doc__), mosslike.datasets.load("senate")
if given.quick:
    table = table.margin(["Warren", "Gillibrand", "Reed", "Hirono", *table.names[:2]])
votes = table.to_frame()
votes = votes.loc[votes.index.repeat(votes.pop("count"))]

low, high, graphs = 0.05, 0.5, {}
for _ in range(2 if given.quick else 10):
    penalty = (low + high) / 2
    graphs[penalty] = neighbourhoods(votes, penalty)
    low, high = (penalty, high) if len(graphs[penalty]) > EDGES else (low, penalty)
penalty = min(graphs, key=lambda value: abs(len(graphs[value]) - EDGES))
fit = mosslike.fit(table, graphs[penalty])
bounds = mosslike.face_bounds(table, fit.model)
common.save(pd.DataFrame(graphs[penalty], columns=["u", "v"]), given.out / "ising_edges.csv", False)
equations = [(reason.term, reason.equation) for reason in fit.face.reasons]
common.save(
    pd.DataFrame(equations, columns=["term", "equation"]), given.out / "ising_equations.csv"
)
common.record(
    given,
    "ising.json",
    penalty=penalty,
    edges=len(fit.model.edges),
    dimension=fit.dimension,
    face_dimension=fit.face_dimension,
    bounds_on_face_dimension=bounds.dimension_interval,
    share_of_cells_on_face=fit.face.size / table.size,
    bic=fit.bic,
    cbic=fit.cbic,
    paper={"edges": 177, "dimension": 278, "face_dimension": 276},
)

result = mosslike.search(
    table,
    seed=given.seed,
    top=10,
    edge_prior=0.5,  # the prior of the recorded scores
    **common.run_folder(given),
    **common.machine(given) | common.brevity(given),
)
print(result.summary())
senators = mosslike.datasets.senators().set_index("name")["party"]
figure = Figure((11.5, 11.5))
mosslike.plots.graph(
    result["bic"], figure.subplots(), threshold=0.5, colours=senators.map(PARTIES).to_dict()
)
keys = [Patch(color=colour, label=party) for party, colour in PARTIES.items()]
figure.legend(handles=keys, loc="upper right", bbox_to_anchor=(0.9, 0.9), frameon=False)
figure.savefig(given.out / "parties.png", dpi=110, bbox_inches="tight")
