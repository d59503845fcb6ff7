"""Should BIC be corrected? Draw tables from known truths, and search each under every criterion.

Finished blocks are kept in ``parts/`` until the end, so a stopped study carries on where it was.
"""

from __future__ import annotations

import shutil
import warnings
import zlib
from typing import Any

import common
import numpy as np
import pandas as pd
import study_summary

import mosslike

CRITERIA, BLOCK = ["cbic", "bic", "bayes"], 20
STRUCTURES = ["ab|bc|cd", "ab|bc|cd|ad", "abc|cd", "ab|ac|bc|d", "ab|cd"]
STRENGTHS = {"mild": 0.25, "strong": 1.0, "face": 0.25}  # the size of a sum-to-zero interaction
SIZES = {
    **{f"{kind} 2^4": (15, 40, 100, 400, 2_000) for kind in STRENGTHS},
    **{f"{kind} 3^4": (30, 100, 300, 1_000, 5_000) for kind in STRENGTHS},
    "NLTCS margin": (30, 100, 300, 1_500, 10_000),
    "Rochdale": (150, 300, 665, 2_000, 10_000),
}
REPLICATES = dict.fromkeys(SIZES, 200) | {"Rochdale": 60}  # whose searches take far the longest
# The small spaces are enumerated. Rochdale's is sampled, briefly.
SEARCHES: dict[str, dict[str, Any]] = {
    "NLTCS margin": {"space": "graphical"},
    "Rochdale": {"method": "mcmc", "chains": 2, "warmup": 300, "steps": 200},
}


def random_truth(name: str, random: np.random.Generator) -> mosslike.Fit:
    """A fresh structure and fresh effects. On a face, two generators have an impossible cell."""
    kind, size = name.split()
    levels, model = int(size[0]), str(random.choice(STRUCTURES))
    logs = np.zeros((levels,) * 4)
    for k, term in enumerate([term for term in model.split("|") if len(term) > 1]):
        effect = random.standard_normal([levels if v in term else 1 for v in "abcd"])
        for axis in ["abcd".index(v) for v in term]:
            effect -= effect.mean(axis=axis, keepdims=True)
        effect *= STRENGTHS[kind] * random.uniform(0.75, 1.25) / effect.std()
        if kind == "face" and k < 2:  # the two cells share their levels, so no level is wiped out
            effect.flat[-1] = -np.inf
        logs = logs + effect
    for axis in range(4):
        logs = logs + random.normal(0, 0.5, [levels if v == axis else 1 for v in range(4)])
    return mosslike.fit(mosslike.Table.from_array(1e6 * np.exp(logs - logs.max())), model)


def fitted_truths() -> dict[str, tuple[mosslike.Table, mosslike.Model]]:
    """Rochdale's best model under cBIC, which lies on a face, and an NLTCS margin's under BIC."""
    rochdale = mosslike.datasets.load("rochdale")
    chores = ["heavy_housework", "light_housework", "laundry", "cooking", "telephone"]
    margin = mosslike.datasets.load("nltcs").margin(chores)
    return {
        "Rochdale": (
            rochdale,
            mosslike.search(rochdale, "cbic", seed=1, mcse=0.03, workers=1).best,
        ),
        "NLTCS margin": (margin, mosslike.search(margin, "bic", "graphical").best),
    }


def replicate(seed: int, name: str, n: int, number: int, fitted: Any) -> list[dict[str, Any]]:
    """One table, and one row for each criterion."""
    random = np.random.default_rng([seed, zlib.crc32(name.encode()), n, number])
    truth = mosslike.fit(*fitted) if fitted else random_truth(name, random)
    table, chances = mosslike.simulate(truth, n, seed=random), truth.to_array() / truth.table.n
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        result = mosslike.search(
            table,
            CRITERIA,
            seed=number,
            top=1,
            workers=1,
            progress=False,
            edge_prior=0.5,
            **SEARCHES.get(name, {}),
        )
    true_edges, rows = set(truth.model.edges), []
    for criterion in CRITERIA:
        best, edges = result[criterion].best, result[criterion].edges
        estimate = mosslike.fit(table, best).to_array() / n
        present = [pair in true_edges for pair in zip(edges["u"], edges["v"], strict=True)]
        rows.append(
            {
                "truth": name,
                "n": n,
                "number": number,
                "criterion": criterion,
                "empty_share": 1 - table.observed_cells / table.size,
                "true_model": int(best == truth.model),
                "false_edges": len(set(best.edges) - true_edges),
                "missed_edges": len(true_edges - set(best.edges)),
                "brier": ((edges["probability"] - present) ** 2).mean(),
                "hellinger": np.sqrt(((np.sqrt(estimate) - np.sqrt(chances)) ** 2).sum() / 2),
                "zero_mass": chances[estimate == 0].sum(),
                "infinite_kl": int(chances[estimate == 0].any()),
                "probabilities": " ".join(f"{p:.4f}" for p in edges["probability"]),
                "present": " ".join(str(int(flag)) for flag in present),
            }
        )
    return rows


def block(seed: int, name: str, n: int, numbers: range, fitted: Any) -> pd.DataFrame:
    """Several replicates."""
    return pd.DataFrame([row for k in numbers for row in replicate(seed, name, n, k, fitted)])


if __name__ == "__main__":
    given, fitted = common.arguments("study", __doc__), fitted_truths()
    replicates, parts = dict.fromkeys(SIZES, 2) if given.quick else REPLICATES, given.out / "parts"
    parts.mkdir(exist_ok=True)
    paths = {
        (given.seed, name, n, range(k, min(k + BLOCK, count)), fitted.get(name)): parts
        / f"{given.seed} {name} {n} {k} {count}.csv"
        for name, count in replicates.items()
        for n in (SIZES[name][1:2] if given.quick else SIZES[name])
        for k in range(0, count, BLOCK)
    }
    waiting = [task for task, path in paths.items() if not path.exists()]
    for task, frame in common.run_all(given, block, waiting):
        frame.to_csv(unfinished := paths[task].with_suffix(".part"), index=False)
        unfinished.replace(paths[task])
    study_summary.write(pd.concat(map(pd.read_csv, paths.values()), ignore_index=True), given.out)
    truths = {name: str(model) for name, (_, model) in fitted.items()}
    common.record(
        given, replicates=replicates, sizes=SIZES, searches=SEARCHES, fitted_truths=truths
    )
    shutil.rmtree(parts)
