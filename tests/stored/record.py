"""Record what a release promises: its interface, and a run of every kind in its format.

Run it with that release installed: ``PYTHONPATH=tests python tests/stored/record.py FOLDER``.
"""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import plain_survey

import mosslike
from mosslike.cli import main


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def returned():
    """One of each value that the public functions give."""
    table = mosslike.Table.from_array([[[0, 9], [6, 2]], [[11, 1], [3, 0]]])
    lists = table.exclude(unobservable="all-zero")
    fit, bounds = mosslike.fit(table, ".^2"), mosslike.face_bounds(table, ".^2")
    result = mosslike.search(lists, "bic", workers=1)
    return {
        "Table": table,
        "Model": fit.model,
        "Fit": fit,
        "Face": fit.face,
        "FaceBounds": bounds,
        "FaceBounds.inner": bounds.inner,
        "FaceBounds.outer": bounds.outer,
        "Result": result,
        "Result.population": result.population(),
        "Face.reasons": fit.face.reasons[0],
        "Face.verify": fit.face.verify(),
        "Fit.compare": fit.compare(mosslike.fit(table, ".")),
        "Fit.goodness_of_fit": fit.goodness_of_fit,
        "Fit.population": mosslike.fit(lists, ".").population(),
        "fit_design": mosslike.fit_design([[1, 0], [1, 1]], [5, 2]),
    }


def interface():
    """Every public name with its parameters, if it has any, and every flag of each command."""
    owners = returned() | {"mosslike": mosslike, "plots": mosslike.plots}
    names = {}
    for title, owner in owners.items():
        for name in getattr(owner, "__all__", dir(owner)):
            if not name.startswith("_") and not (isinstance(owner, tuple) and hasattr((), name)):
                value = getattr(owner, name)
                takes = inspect.isroutine(value) or value is mosslike.Model
                names[f"{title}.{name}"] = parameters(value) if takes else None
    for name in ("load", "catalogue", "senators"):
        names[f"datasets.{name}"] = parameters(getattr(mosslike.datasets, name))
    flags = {
        name: {
            flag: list(getattr(parameter.type, "choices", ()))
            for parameter in command.params
            for flag in parameter.opts + parameter.secondary_opts
        }
        for name, command in main.commands.items()
    }
    fields = {title: list(v._fields) for title, v in owners.items() if isinstance(v, tuple)}
    return {"names": names, "flags": flags, "fields": fields}


def survey(*options):
    """The small survey of the tests, with blanks or a design."""
    design = {"weights": "w", "strata": "stratum", "clusters": "psu"} if "design" in options else {}
    missing = "keep" if "blanks" in options else "drop"
    frame = plain_survey.survey(options, n=300)
    return mosslike.Table.from_frame(frame, count=False, missing=missing, **design)


def runs():
    """The table and options of each kind of run."""
    czech, names = mosslike.datasets.load("czech"), [f"v{k}" for k in range(24)]
    path = mosslike.Model([names[k : k + 2] for k in range(23)], names)
    wide = mosslike.simulate(path, 120, coefficients=[-1] * 24 + [2] * 23, seed=1)
    counts = czech.margin(list("ABCDE")).to_array()
    counts[0, 0, 0, 0, 0] = counts[1, 1, 1, 1] = 0
    holed = mosslike.Table.from_array(counts).exclude("a=1,b=1,c=1,d=1", unobservable="all-zero")
    short = {"chains": 2, "warmup": 200, "steps": 200, "top": 5}
    chained = short | {"criterion": "bic", "method": "mcmc"}
    return {
        "blanks": (survey("blanks"), chained),
        "survey": (survey("design"), chained),
        "groups": (survey(), chained | {"ordered": True, "by": "g"}),
        "response": (survey(), chained | {"ordered": ["a"], "response": "y"}),
        "pbic": (survey(), chained | {"criterion": "pbic", "ordered": True}),
        "mcmc": (czech, short | {"criterion": "cbic"}),
        "moss": (czech, {"criterion": "bic", "method": "moss", "chains": 2, "steps": 3, "top": 5}),
        "exact": (czech.margin(list("ABCD")), {"top": 5}),
        "wide": (wide, chained),
        "excluded": (holed, short | {"criterion": "cbic", "method": "mcmc"}),
        "priors": (
            czech,
            short
            | {
                "method": "mcmc",
                "criterion": "bayes",
                "space": "decomposable",
                "require": "AC",
                "forbid": ["EF"],
            }
            | {"edge_prior": {"BC": 0.9, "*": 0.3}, "size_prior": (1, 2), "start": "AC|BC"},
        ),
    }


def keep(folder, target):
    """The state, and the tables of the first criterion."""
    target.mkdir(parents=True)
    criterion = mosslike.load(folder).criterion
    for name in ("run.npz", f"{criterion}/models.csv", f"{criterion}/edges.csv"):
        shutil.copy(folder / name, target)


def record(target):
    target.mkdir(exist_ok=True)
    sections = [
        f'"{title}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in part.items()) + "\n}"
        for title, part in interface().items()
    ]
    (target / "interface.json").write_text("{" + ",\n".join(sections) + "}\n")
    with tempfile.TemporaryDirectory() as scratch:
        for kind, (table, options) in runs().items():
            mosslike.search(table, seed=1, workers=1, out=Path(scratch, kind), **options)
            keep(Path(scratch, kind), target / kind)
        flags = "czech --drop F --method mcmc --chains 2 --steps 200 --top 5 --seed 1 --out command"
        subprocess.run(
            [sys.executable, "-m", "mosslike", "search", *flags.split()], cwd=scratch, check=True
        )
        keep(Path(scratch, "command"), target / "command")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mosslike.MosslikeWarning)
    record(Path(sys.argv[1]))
