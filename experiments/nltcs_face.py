"""Section 5.2 of Wang, Rauh and Massam, on a graph from our own search; theirs is not available."""

import itertools
from typing import Any

import common
import networkx
import numpy as np
import pandas as pd

import mosslike

THRESHOLD, COARSE_SEPARATORS, COARSE_SHARE = 0.4, 10, 1_000 / 4_368
# The paper's size and rank of each set. Its ranks leave out the intercept, so 1 is added here.
PAPER = {
    "I": (65_536, 315), "F1": (49_536, 303), "face": (49_536, 303), "F2": (49_536, 303),
    "coarse F1": (36_954, 301), "coarse F2": (50_688, 311),
}  # fmt: skip
PAPER_FITTED = {3853: 3647.4, 1107: 1046.9, 660: 604.4, 351: 336, 303: 257.59, 216: 239.24}

given = common.arguments("nltcs-face", __doc__)
edges = pd.read_csv(given.results / "nltcs-graphical" / "cbic" / "edges.csv")
table = mosslike.datasets.load("nltcs")
table = table.margin([name for name in table.names if name in {*edges["u"], *edges["v"]}])
names, random = list(table.names), np.random.default_rng(given.seed)
graph = networkx.empty_graph(names)
graph.add_edges_from(edges.loc[edges["probability"] >= THRESHOLD, ["u", "v"]].to_numpy())
model = mosslike.Model(networkx.find_cliques(graph), names)

fit = mosslike.fit(table, model)
fine = mosslike.face_bounds(table, model, inner="all", outer="subsets", size=5)


def local_size(subset: tuple[str, ...]) -> int:
    """The size of the face of the model induced on some variables."""
    terms = [[name for name in term if name in subset] for term in model.generators]
    return mosslike.facial_set(table.margin(subset), [term for term in terms if term]).size


# The coarse bounds: a few random separators, and the local models with the smallest faces.
subsets = sorted(itertools.combinations(names, 5), key=local_size)
apart = sorted(tuple(sorted(pair)) for pair in networkx.non_edges(graph))
cuts = sorted({tuple(sorted(networkx.minimum_node_cut(graph, u, v))) for u, v in apart})
coarse = mosslike.face_bounds(
    table,
    model,
    inner=[cuts[k] for k in random.permutation(len(cuts))[:COARSE_SEPARATORS]],
    outer=subsets[: round(COARSE_SHARE * len(subsets))],
    variant="parts",
)
sets: dict[str, Any] = {
    "F1": fine.inner, "face": fit.face, "F2": fine.outer,
    "coarse F1": coarse.inner, "coarse F2": coarse.outer,
}  # fmt: skip
sizes = {"I": (table.size, fit.dimension)} | {k: (s.size, s.dimension) for k, s in sets.items()}
rows = [(name, *size, *PAPER[name]) for name, size in sizes.items()]
common.save(
    pd.DataFrame(rows, columns=["set", "cells", "rank", "paper_cells", "paper_rank"]),
    given.out / "sets.csv",
)

# Table 3: μ for the fullest cells of each ring between the sets, estimated three ways.
cells = fit.to_frame()
rings = {"coarse F1": coarse.inner, "face": fit.face, "coarse F2": coarse.outer}
depth = sum(~each.to_array().ravel() for each in rings.values())
cells["smallest_set"] = np.array([*rings, "I"])[depth]
cells["ones"] = [
    " ".join(itertools.compress(names, row)) or "none" for row in cells[names].to_numpy()
]
cells = cells.sort_values("count", ascending=False, kind="stable")
zero, shown = cells.iloc[0], cells.iloc[1:].groupby("smallest_set").head(5)
ignoring = mosslike.face_bounds(table, model, inner=[], outer=[])  # F₂ = I: an ordinary fit
bounded = coarse.mu(shown)
with np.errstate(divide="ignore"):
    table3 = shown[["smallest_set", "ones", "count"]].assign(
        naive=np.log(shown["count"] / zero["count"]),
        ordinary_mle=ignoring.mu(shown)["mu"].to_numpy(),
        extended_mle=np.log(shown["fitted"] / zero["fitted"]),
        on_coarse_f2=bounded["mu"].to_numpy(),
        status=bounded["status"].to_numpy(),
    )
common.save(table3, given.out / "table3.csv")

table4 = cells.head(6)[["ones", "count", "fitted"]]
common.save(table4.assign(paper_fitted=table4["count"].map(PAPER_FITTED)), given.out / "table4.csv")
common.record(
    given,
    graph=f"inclusion ≥ {THRESHOLD} in our graphical search; not the paper's graph",
    model=str(model),
    edges=len(model.edges),
    rank_test_passes={"fine": fine.exact, "coarse": coarse.exact},
    reasons=[reason.text for reason in fit.face.reasons],
)
