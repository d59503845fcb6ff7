"""A small survey with every feature, and its likelihood written out plainly for SciPy.

Nothing here comes from the package. Each column is a function of a cell, and each case adds the log
of a sum over the cells that it could be in.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special

LEVELS = {"a": 3, "b": 3, "g": 2, "y": 2}
CELLS = pd.DataFrame(itertools.product(*map(range, LEVELS.values())), columns=list(LEVELS))
OPTIONS = ("blanks", "design", "ordered", "response", "groups")


def survey(options, seed=0, n=900, blank=("a", "b", "y")):
    """The cases, in 6 strata of 5 clusters. Whether a value is blank depends on g."""
    random, (a, b, g, y) = np.random.default_rng(seed), CELLS.to_numpy().T
    logs = 0.3 * a * b - 0.4 * a - 0.3 * b + 0.35 * a * y + 0.4 * g * y + 0.25 * a * g * (y - b / 2)
    psu = np.arange(n) % 30
    tilts = random.normal(0, 0.3 * ("design" in options), 30)[psu, None] * (y + a / 2)
    picks = (logs + tilts + random.gumbel(size=(n, len(CELLS)))).argmax(axis=1)
    frame = CELLS.iloc[picks].reset_index(drop=True).astype("Int64")
    for name in blank if "blanks" in options else ():
        frame[name] = frame[name].mask(random.random(n) < 0.05 + 0.15 * frame["g"].astype(int))
    if "design" in options:
        frame = frame.assign(w=random.uniform(0.5, 2, n), stratum=psu // 5, psu=psu)
    return frame


def terms(options):
    """A model's interactions, each with the variables in it that enter by their scores."""
    scored = {"a", "b"} if "ordered" in options else set()
    if "response" in options:
        more = [("ay", scored), ("by", scored)]
        return more + ([("gy", ()), ("agy", scored)] if "groups" in options else [])
    found = [("ab", scored), ("ay", scored)]
    more = [("ag", ()), ("bg", ()), ("gy", ()), ("abg", scored)]
    return found + (more if "groups" in options else [])


def formula(options):
    response = "y" if "response" in options else ""
    written = [
        ":".join(f"lin({v})" if v in scored else v for v in term if v != response)
        for term, scored in terms(options)
    ]
    return f"{response} ~ {' + '.join(written)}".removeprefix(" ~ ")


def columns(listed, response=False):
    """The design matrix of some terms and the main effects, by the names of its coefficients."""
    found = {}
    for term, scored in [(v, ()) for v in ("y" if response else LEVELS)] + listed:
        factors = [
            [(f"lin({v})", CELLS[v] + 1)]
            if v in scored
            else [(f"{v}[{k}]", CELLS[v] == k) for k in range(1, LEVELS[v])]
            for v in term
        ]
        for parts in itertools.product(*factors):
            names = [name for name, _ in parts if not (response and name == "y[1]")]
            found[":".join(names) or "Intercept"] = np.prod([x for _, x in parts], axis=0)
    return pd.DataFrame(found).astype(float)


def maximum(frame, matrix, response=False):
    """The log-likelihood as the package defines it, and the coefficients with their errors.

    Where a response has blank predictors, each pattern of the predictors gets a free chance.
    """
    values = frame[list(LEVELS)].to_numpy(float, na_value=np.nan)
    weights = frame["w"].to_numpy() / frame["w"].mean() if "w" in frame else np.ones(len(frame))
    possible = (np.isnan(values)[:, None] | (values[:, None] == CELLS.to_numpy())).all(axis=2)
    patterns, size = np.arange(len(CELLS)) // 2, matrix.shape[1]
    free = response and np.isnan(values[:, :3]).any()

    def each(theta):
        logs = matrix.to_numpy() @ theta[:size]
        if not response:
            return np.log(possible @ special.softmax(logs))
        chances = special.softmax(logs.reshape(-1, 2), axis=1).ravel()
        shares = special.softmax(np.append(0, theta[size:]))[patterns] if free else 1
        return np.log(possible @ (chances * shares))

    def scores(theta):
        steps = 1e-5 * np.eye(len(theta))
        return np.array([each(theta + h) - each(theta - h) for h in steps]).T / 2e-5

    start = np.zeros(size + (patterns.max() if free else 0))
    theta = optimize.minimize(
        lambda x: -weights @ each(x), start, jac=lambda x: -weights @ scores(x), tol=1e-7
    ).x
    steps = 1e-4 * np.eye(len(theta))
    bread = np.linalg.inv([weights @ (scores(theta - h) - scores(theta + h)) / 2e-4 for h in steps])
    if "w" in frame:
        totals = pd.DataFrame(scores(theta) * weights[:, None]).groupby(frame["psu"]).sum()
        totals -= totals.groupby(totals.index // 5).transform("mean")
        bread = bread @ (totals.T @ totals).to_numpy() * 5 / 4 @ bread
    given = weights.sum()
    if response:
        given = pd.Series(weights * ~np.isnan(values[:, 3])).groupby(list(values[:, :3].T)).sum()
    loglik = weights @ each(theta) + np.sum(special.xlogy(given, given) - given)
    found = {"estimate": theta[:size], "std_error": np.sqrt(bread.diagonal()[:size])}
    return loglik, pd.DataFrame(found, matrix.columns)


def pseudo_maximum(frame, matrix, given=""):
    """Half the log pseudo-likelihood at its maximum, and the coefficients with sandwich errors."""
    weights = frame["w"].to_numpy() / frame["w"].mean() if "w" in frame else np.ones(len(frame))
    places = tuple(frame[list(LEVELS)].to_numpy(int).T)

    def each(theta):
        logs = (matrix.to_numpy() @ theta).reshape(*LEVELS.values())
        axes = [k for k, v in enumerate(LEVELS) if v != given]
        return sum(special.log_softmax(logs, axis)[places] for axis in axes) / 2

    def scores(theta):
        steps = 1e-5 * np.eye(len(theta))
        return np.array([each(theta + h) - each(theta - h) for h in steps]).T / 2e-5

    theta = optimize.minimize(
        lambda x: -weights @ each(x),
        np.zeros(matrix.shape[1]),
        jac=lambda x: -weights @ scores(x),
        tol=1e-7,
    ).x
    steps = 1e-4 * np.eye(len(theta))
    bread = np.linalg.inv([weights @ (scores(theta - h) - scores(theta + h)) / 2e-4 for h in steps])
    totals = pd.DataFrame(scores(theta) * weights[:, None])
    if "w" in frame:
        totals = totals.groupby(frame["psu"]).sum()
        totals = (totals - totals.groupby(totals.index // 5).transform("mean")) * np.sqrt(5 / 4)
    errors = np.sqrt((bread @ (totals.T @ totals).to_numpy() @ bread).diagonal())
    return weights @ each(theta), pd.DataFrame(
        {"estimate": theta, "std_error": errors}, matrix.columns
    )
