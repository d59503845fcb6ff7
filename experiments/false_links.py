"""Count the false links that a search with no options finds, where the true ones are known.

A link is an edge, or a difference between groups, at 0.9 or more under any criterion that is not
withheld. Each design is also searched with the options that restore the earlier defaults. To
afford so many runs, a space that is not enumerated gets two short chains. Their frequencies count
whatever their verdict, which can only add false links.
"""

from __future__ import annotations

import itertools
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import common
import numpy as np
import pandas as pd
import records

import mosslike

SAMPLES, ENUMERATED_VARIABLES = 20, 5
FEW_SAMPLES = 6  # of noise and trees under the earlier defaults, whose dense models are slow
LENGTH = {"chains": 2, "warmup": 200, "steps": 100, "top": 1, "workers": 1, "resamples": 0}
EARLIER = {"criterion": "both", "edge_prior": 0.5, "design_effects": "mean", "max_time": 5}
Random = np.random.Generator


class Sample(NamedTuple):
    """Some cases, how to read and to search them, and the pairs that are really linked."""

    frame: pd.DataFrame
    reading: dict[str, Any]
    searching: dict[str, Any]
    true: set[tuple[str, str]]


def noise(cases: int, variables: int, chances: list[float], random: Random, **asked: Any) -> Sample:
    """Independent variables, whose levels have these chances."""
    values = random.choice(len(chances), (cases, variables), p=chances)
    return Sample(pd.DataFrame(values).add_prefix("v"), {}, asked, set())


def weighted(random: Random) -> Sample:
    """Noise whose weights vary most among the cases with a rare level."""
    frame = noise(800, 8, [0.8, 0.2], random).frame
    frame["w"] = random.lognormal(0, 0.5 + 0.4 * frame["v0"])
    return Sample(frame, {"weights": "w"}, {}, set())


def tree(cases: int, variables: int, blank: float, random: Random, **asked: Any) -> Sample:
    """Binary variables, each of which leans towards one earlier one; some values may be blank."""
    values, true = random.integers(0, 2, (cases, variables)), set()
    for v in range(1, variables):
        parent = int(random.integers(v))
        values[:, v] = np.where(random.random(cases) < 0.4, values[:, parent], values[:, v])
        true.add((f"v{parent}", f"v{v}"))
    frame = pd.DataFrame(values).add_prefix("v")
    return Sample(frame.mask(random.random(frame.shape) < blank), {}, asked, true)


def dropped(random: Random) -> Sample:
    """Three fair coins, of which c is mostly blank where a = b = 1."""
    frame = pd.DataFrame(random.integers(0, 2, (5_000, 3)), columns=list("abc"))
    frame["c"] = frame["c"].mask((frame["a"] & frame["b"] == 1) & (random.random(5_000) < 0.6))
    return Sample(frame, {}, {}, set())


def numeric_cause(random: Random) -> Sample:
    """Two effects of age."""
    age = random.integers(18, 90, 2_000)
    effects = {"grey": (age - 50) / 6, "retired": (age - 63) / 4}
    frame = pd.DataFrame({k: 1 * (random.logistic(size=2_000) < x) for k, x in effects.items()})
    return Sample(frame.assign(age=age), {}, {}, {("grey", "age"), ("retired", "age")})


def areas(clusters: int, random: Random) -> Sample:
    """Noise in clusters of 40, within which two of the variables are constant."""
    frame, psu = noise(40 * clusters, 3, [0.5, 0.5], random).frame, np.arange(40 * clusters) // 40
    urban, coast = random.integers(0, 2, (2, clusters))[:, psu]
    return Sample(frame.assign(urban=urban, coast=coast, psu=psu), {"clusters": "psu"}, {}, set())


def answer_styles(random: Random) -> Sample:
    """One slope between two scales, in two groups of which one answers at the extremes."""
    scores, groups = np.arange(5) - 2, []
    for g, extremes in enumerate((0, 0.35)):
        logs = 0.2 * np.outer(scores, scores) + extremes * np.add.outer(scores**2, scores**2)
        cells = (logs.ravel() + random.gumbel(size=(1_500, 25))).argmax(axis=1)
        groups.append(pd.DataFrame({"a": cells // 5, "b": cells % 5, "g": g}))
    return Sample(pd.concat(groups), {}, {"by": "g", "ordered": True}, {("a", "b")})


def blank_predictors(random: Random) -> Sample:
    """A response with one real predictor. The others are often blank where it is 1."""
    frame = noise(600, 5, [0.5, 0.5], random).frame
    frame["v0"] = y = 1 * (random.logistic(size=600) < frame["v1"] - 0.5)
    for name in frame.columns[2:]:
        frame[name] = frame[name].mask(random.random(600) < 0.5 * y)
    return Sample(frame, {}, {"response": "v0"}, {("v0", "v1")})


COIN, FIVE, RARE = [0.5, 0.5], [0.2] * 5, [0.75, 0.2, 0.05]
DESIGNS: dict[str, Callable[[Random], Sample]] = {
    "noise: 25 cases of 5": partial(noise, 25, 5, COIN),
    "noise: 25 cases of 12": partial(noise, 25, 12, COIN),
    "noise: 100 cases of 25": partial(noise, 100, 25, COIN),
    "noise: 300 cases of 60": partial(noise, 300, 60, COIN),
    "noise: 1,000 cases of 200": partial(noise, 1_000, 200, COIN),
    "noise: 5,000 cases of 10": partial(noise, 5_000, 10, COIN),
    "noise: eight levels": partial(noise, 300, 6, [0.125] * 8),
    "noise: rare levels": partial(noise, 300, 8, RARE),
    "noise: unequal weights": weighted,
    "noise: --ordered": partial(noise, 300, 4, FIVE, ordered=True),
    "noise: --ordered, pbic": partial(noise, 300, 12, FIVE, ordered=True),
    "noise: --response, 25 cases": partial(noise, 25, 8, COIN, response="v0"),
    "noise: --response, 400 cases": partial(noise, 400, 30, COIN, response="v0"),
    "noise: --by": partial(noise, 400, 6, COIN, by="v0"),
    "tree: 300 cases of 20": partial(tree, 300, 20, 0),
    "tree: 2,000 cases of 25, 10% blank": partial(tree, 2_000, 25, 0.1),
    "trap: blanks by two answers": dropped,
    "trap: a numeric cause": numeric_cause,
    "trap: 60 clusters": partial(areas, 60),
    "trap: 16 clusters": partial(areas, 16),
    "trap: answer styles": answer_styles,
    "trap: blank predictors": blank_predictors,
}


def links(defaults: str, design: str, seed: int) -> dict[str, Any]:
    """What one search of one sample found."""
    draw = DESIGNS[design]
    frame, reading, searching, true = draw(
        np.random.default_rng([seed, zlib.crc32(design.encode())])
    )
    if defaults == "earlier":
        bins = {"age": 4} if "age" in frame else None
        reading |= {"missing": "drop", "bins": bins}
        searching = EARLIER | searching | ({"criterion": "pbic"} if "pbic" in design else {})
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        table = mosslike.Table.from_frame(frame, count=False, **reading)
    method = "auto" if len(table.names) <= ENUMERATED_VARIABLES else "mcmc"
    result, _ = records.timed_search(table, seed=seed, method=method, **LENGTH | searching)
    found: set[tuple[str, ...]] = set()
    shown = [c for c in result.criteria if (result[c].edges["status"] != "withheld").all()]
    for edges in (result[criterion].edges for criterion in shown):
        pairs = list(zip(edges["u"], edges["v"], strict=True))
        found.update(itertools.compress(pairs, edges["probability"] >= 0.9))
        if "differs" in edges:
            found.update(
                (*p, "differs") for p in itertools.compress(pairs, edges["differs"] >= 0.9)
            )
    return {
        "any_false": bool(found - true),
        "false": len(found - true),
        "true_found": len(found & true),
        "true": len(true),
        "cbic_withheld": len(shown) < len(result.criteria),
    }


if __name__ == "__main__":
    given = common.arguments("false-links", __doc__, seeds=SAMPLES, rows=True)
    wanted = list(itertools.product(["today", "earlier"], DESIGNS))
    if given.quick:
        wanted = [row for row in wanted if row[1] == "trap: blanks by two answers"]
    seeds = {
        (defaults, design): given.seeds[
            : None if defaults == "today" or design.startswith("trap") else FEW_SAMPLES
        ]
        for defaults, design in common.chosen(given, wanted, ",".join)
    }
    rows, runs = common.earlier_rows(given, 2), {key: list[Any]() for key in seeds}
    tasks = [(*key, seed) for key in seeds for seed in seeds[key]]
    for (defaults, design, _), run in common.run_all(given, links, tasks):
        (done := runs[defaults, design]).append(run)
        if len(done) == len(seeds[defaults, design]):
            row = {"defaults": defaults, "design": design, "runs": len(done)}
            rows[defaults, design] = row | dict(pd.DataFrame(done).mean())
            frame = pd.DataFrame([rows[key] for key in wanted if key in rows])
            common.save(frame, given.out / "summary.csv", show=False)
    common.save(frame, given.out / "summary.csv")
    common.save(
        frame.groupby("defaults")["any_false"].agg(["mean", "max"]).reset_index(),
        given.out / "totals.csv",
    )
    common.record(given, samples=len(given.seeds), **LENGTH)
