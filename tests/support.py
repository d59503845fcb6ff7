"""Where the tests find their data, and how they run the command."""

import csv
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosslike
from mosslike import Table
from mosslike.runtime import deadline
from mosslike.selection.posterior.problem import Job
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.target import Target
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.summary.result import outcome_of

ROOT = Path(__file__).parent.parent
EXPECTED = ROOT / "tests" / "expected"
TEXTBOOK = list(csv.DictReader((EXPECTED / "textbook.csv").read_text("utf-8").splitlines()))
SHARED = Path(os.environ.get("MOSSLIKE_DATA") or ROOT.parent / "shared" / "data").resolve()
BEST_CBIC = "ad|ae|be|ce|ef|acg|dg|fg|bdh"
ROCHDALE_NAMES = {
    "a": "EconActive", "b": "Age", "c": "HusbandEmployed", "d": "Child", "e": "Education",
    "f": "HusbandEducation", "g": "Asian", "h": "HouseholdWorking",
}  # fmt: skip
COMMAND = [sys.executable, "-m", "mosslike"]


def case(*values, extended, **options):
    """The parameters of one case, which if ``extended`` is left to ``make test-all``."""
    return pytest.param(*values, marks=[pytest.mark.extended] if extended else [], **options)


def shared(name):
    """A data file that may not be copied into the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in MOSSLIKE_DATA")
    return SHARED / name


def published(name, count=None, **options):
    """A table of ``expected/``. The two that ship get the variables' names in their sources."""
    if name not in ("rochdale", "czech"):
        return mosslike.read_table(shared(f"tables/{name}.csv"), count, **options)
    frame = pd.read_csv(ROOT / "mosslike" / "datasets" / f"{name}.csv")
    frame = frame.rename(columns=ROCHDALE_NAMES | {"freq": count or "freq"})
    return mosslike.Table.from_frame(frame, count=count, **options)


def textbook(name, options):
    """A table of ``textbook.csv``, with its levels in their listed order."""
    listed = pd.read_csv(shared("textbook/levels.csv"), dtype=str, keep_default_na=False)
    listed = listed[listed.iloc[:, 0] == name]
    levels = {
        v: [x or "None" for x in rows.iloc[:, 3]]
        for v, rows in listed.groupby(listed.columns[1], sort=False)
    }
    levels.pop("sch.wide", None)
    words = options.replace("--", "").replace("-", "_").split()
    given = dict(zip(words[::2], words[1::2], strict=True))
    return mosslike.read_table(
        shared(f"textbook/{name}"), columns=list(levels), levels=levels, **given
    )


def records(name):
    return [json.loads(line) for line in (EXPECTED / name).read_text("utf-8").splitlines()]


def assert_figures(found, expected, counts):
    """Compare with a row of ``expected/``, whose figures have six decimals.

    Its deviances carry the first-order error of a fit stopped early, and one is even negative. So
    the deviance is held to the value that the row's own log-likelihood implies.
    """
    for name in ("dimension", "face_dimension", "loglik", "bic", "cbic", "df"):
        if hasattr(found, name):
            assert getattr(found, name) == pytest.approx(expected[name], abs=2e-6), name
    seen = np.asarray(counts)[np.asarray(counts) > 0]
    implied = 2 * (seen @ (np.log(seen) - 1) - expected["loglik"])
    assert found.deviance == pytest.approx(implied, abs=4e-6)
    assert found.deviance == pytest.approx(expected["deviance"], abs=1e-3)


def table_of(record):
    return mosslike.Table.from_array(np.reshape(record["counts"], record["shape"]))


def search(table, *arguments, **options):
    """A search in this process, whose warnings are left to ``result.warnings``."""
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        return mosslike.search(table, *arguments, **{"seed": 1, "workers": 1} | options)


def problem_of(table, space="hierarchical", criterion="bic", memory=1 << 26, engine=None):
    """What a search with the default options is over."""
    settings = Settings(
        (criterion,), space, "mcmc", 1, 2, mcse=0.1, r_hat=1.1, top=1, engine=engine
    )
    return Job(table, settings, memory=memory).problem()


def target_for(table, criterion="bic", space="hierarchical", **options):
    """The target that a search with these options has."""
    if not options:
        return Target(problem_of(table, space, criterion), criterion)
    brief = search(table, criterion, space, method="moss", steps=1, chains=2, top=1, **options)
    return Target(Job(table, outcome_of(brief).run.settings).problem(), criterion)


def run(*arguments, **options):
    """The command, in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options
    )


def use_engine(monkeypatch, engine):
    """Have every search of a nominal table weigh its models by this engine, whatever its size."""
    monkeypatch.setattr(
        "mosslike.selection.posterior.problem.choose_scorer",
        lambda *given, **options: choose_scorer(*given, **options | {"engine": engine}),
    )


def linked_cases(seed, cases, variables, most_levels):
    """Each variable is mostly a function of two earlier ones."""
    random = np.random.default_rng(seed)
    levels = random.integers(2, most_levels + 1, variables)
    values = random.integers(0, levels, (cases, variables))
    for v in range(2, variables):
        copied = values[:, random.choice(v, 2)].max(axis=1) % levels[v]
        values[:, v] = np.where(random.random(cases) < 0.7, copied, values[:, v])
    return Table.from_frame(pd.DataFrame(values).add_prefix("v"), count=False)


class Clock:
    """Time passes only as the work checks for it, so a stage that never checks never ends."""

    def __init__(self, monkeypatch, step, action=lambda clock: None):
        self.time, check = 0.0, deadline.check

        def tick():
            self.time += step
            action(self)
            check()

        monkeypatch.setattr(deadline, "now", lambda: self.time)
        monkeypatch.setattr(deadline, "check", tick)
