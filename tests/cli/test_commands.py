import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from support import BEST_CBIC, SHARED, case, run, shared

import mosslike
from mosslike.cli import main

KEYS = [
    "model",
    "dimension",
    "face_dimension",
    "face_cells",
    "loglik",
    "bic",
    "cbic",
    "deviance",
    "df",
]
CASES = "x,y,z\n" + "a,b,c\na,b,d\ne,f,c\ne,f,d\ne,b,\n" * 4
QUICK = ["--seed", 1, "--workers", 1, "--chains", 2, "--warmup", 100, "--steps", 100]


@pytest.mark.parametrize("command", ["fit", "face"])
def test_json(cli, command):
    found = json.loads(cli(command, "rochdale", "--model", BEST_CBIC, "--json", "--verify").stdout)
    assert list(found)[:11] == [*KEYS, "n", "mle_exists"]
    assert (found["df"], found["n"], found["mle_exists"], found["verified"]) == (
        174,
        665,
        False,
        True,
    )


def test_fit_names_the_cause_and_writes_its_tables(cli):
    arguments = ["fit", "rochdale", "--model", BEST_CBIC]
    shown = cli(*arguments, "--against", BEST_CBIC + "|cf", "--cells", "cells.csv").stdout
    for text in ("acg: no case has", "bdh: no case has", "df 174", "−∞", "G² 6.124, df 1"):
        assert text in shown
    assert pd.read_csv("cells.csv")["fitted"].sum() == pytest.approx(665)
    for name, rows in {"coefficients": 24, "reduced": 24, "mu": 24, "upper-bounds": 60}.items():
        assert len(pd.read_csv(io.StringIO(cli(*arguments, "--show", name).stdout))) == rows
    assert "a[no]" in cli(*arguments, "--baseline", "a=yes").stdout


def test_score_reads_a_list_or_a_csv_file(cli):
    Path("models.txt").write_text("# two models\nab|c\n\n[a,b][b,c]\n")
    Path("scores.csv").write_text(
        first := cli("score", "rochdale", "--models", "models.txt").stdout
    )
    assert list(pd.read_csv("scores.csv").columns) == KEYS
    assert cli("score", "rochdale", "--models", "scores.csv").stdout == first


def test_search_writes_the_documented_folder(cli):
    cli("search", "czech", *QUICK, "--edge-prior", 0.3, "--edge-prior", "AB=0.9", "--out", "run")
    names = [
        "models.csv",
        "edges.csv",
        "terms.csv",
        "posterior.nc",
        "graph.graphml",
        "graph.png",
        "trace.png",
    ]
    expected = {f"{criterion}/{name}" for criterion in ("cbic", "bic") for name in names}
    expected |= {
        "comparison.csv",
        "run.json",
        "report.html",
        "heatmaps.png",
        "ranks.png",
        "run.npz",
    }
    assert expected <= {path.relative_to("run").as_posix() for path in Path("run").rglob("*")}
    record = json.loads(Path("run/run.json").read_text())
    assert (record["seed"], record["settings"]["edge_prior"]) == (1, {"*": 0.3, "AB": 0.9})
    assert 0 < record["memo"]["hit_rate"] < 1
    assert sum(record["proof_shares"].values()) == pytest.approx(1, abs=1e-4)
    from mosslike.selection.summary.export import arviz

    assert arviz().from_netcdf("run/bic/posterior.nc").posterior["edge"].shape == (2, 100, 15)
    assert "--force" in cli("search", "czech", "--out", "run", code=2).stderr
    Path("run/heatmaps.png").unlink()
    cli("report", "run")
    assert Path("run/heatmaps.png").exists()


def test_resume_refuses_a_changed_file(cli):
    Path("cases.csv").write_text(CASES)
    cli("search", "cases.csv", "--criterion", "bic", "--drop", "z", "--out", "run")
    cli("resume", "run")
    Path("cases.csv").write_text(CASES + "a,b,c\n")
    assert "have changed" in cli("resume", "run", code=2).stderr


def test_standard_input_and_quiet(cli):
    done = cli("fit", "-", "--model", "xy", "--json", "--quiet", "--missing", "drop", input=CASES)
    assert json.loads(done.stdout)["n"] == 16
    assert "dropped 4 cases" in done.stderr
    assert "a (8), e (8)" in cli("describe", "-", "--missing", "drop", input=CASES).stdout
    assert "Whittaker" in cli("datasets").stdout


@pytest.mark.parametrize(
    ("terminal", "shown"), [(True, rb"child \u22644"), (False, "child ≤4".encode())]
)
def test_a_terminal_gets_its_own_encoding_and_a_pipe_utf8(terminal, shown, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    sys.stdout.isatty = lambda: terminal
    main.main(["describe", "rochdale"], standalone_mode=False)
    assert shown in written.getvalue()


def test_scores_read_back_whatever_the_locale_and_the_names(cli, monkeypatch):
    names = ["性別", "a\x0bb", "c\u2028d", "\x1b[1mbold", "two\nlines"]
    table = mosslike.Table.from_array(np.arange(1, 33).reshape((2,) * 5), names)
    monkeypatch.setattr(mosslike, "read_table", lambda *_: table)
    Path("models.txt").write_text("# a stray ` mark\n.^2\n# another `\n.\n")

    def scores(models):
        arguments = ["score", "-", "--models", models]
        return CliRunner("cp1252").invoke(main, arguments, catch_exceptions=False).stdout_bytes

    Path("scores.csv").write_bytes(first := scores("models.txt"))
    assert len(pd.read_csv("scores.csv")) == 2
    assert scores("scores.csv") == first


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_paths_that_are_not_utf8(cli):
    data, out = Path(os.fsdecode(b"caf\xe9.csv")), Path(os.fsdecode(b"r\xe9sultats"))
    data.write_text(CASES)
    cli("search", data, "--criterion", "bic", "--drop", "z", "--out", out)
    cli("resume", out)
    assert r"for caf\xe9.csv" in (out / "report.html").read_text("utf-8")
    assert json.loads((out / "run.json").read_bytes())["data"]["name"] == r"caf\xe9.csv"


@pytest.mark.slow
def test_a_search_needs_neither_arviz_nor_sound_matplotlib_settings(tmp_path):
    (tmp_path / "cases.csv").write_text(CASES)
    (tmp_path / "rc").write_bytes(b"# r\xe9glages\n")
    (tmp_path / "matplotlibrc").write_bytes(b"text.usetex: True\n")
    settings = {"MPLBACKEND": "absent", "MATPLOTLIBRC": "rc", "PYTHONPROFILEIMPORTTIME": "1"}
    done = run("search", "cases.csv", "--workers", 1, cwd=tmp_path, env=os.environ | settings)
    assert done.returncode == 0, done.stderr
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "matplotlib" in loaded
    assert not loaded & {"arviz", "xarray", "matplotlib.pyplot"}
    (tmp_path / "rc").replace(tmp_path / "matplotlibrc")
    done = run("report", "mosslike-results", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.endswith("cannot read your matplotlibrc; save it as UTF-8\n")


def test_validate(cli):
    shown = cli("validate", "czech", "--columns", "A,B,C", "--folds", 2, "--workers", 1).stdout
    assert pd.read_csv(io.StringIO(shown))["cases"].tolist() == [1841] * 4


WIDE = ",".join(f"v{k}" for k in range(40)) + "\n" + "0," * 39 + "0\n" + "1," * 39 + "1\n"


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        (None, ["fit", "rochdale", "--model", "az"], "'z'"),
        (None, ["fit", "rochdale", "--model", "[ab"], "malformed"),
        (None, ["fit", "rochdal", "--model", "ab"], "did you mean 'rochdale'"),
        (None, ["fit", "rochdale"], "--model"),
        (None, ["fit", "rochdale", "--model", "ab", "--cells", "absent/cells.csv"], "absent"),
        (None, ["search", "rochdale", "--edge-prior", "high"], "probability"),
        (None, ["search", "rochdale", "--steps", 0], "--steps"),
        (None, ["resume", "absent"], "holds no mosslike run"),
        ("x,y,n\na,b,-1\nc,d,2\n", ["search", "data.csv"], "negative"),
        ("x,y,n\na,b,0\nc,d,0\n", ["search", "data.csv"], "empty"),
        ("x,y\n", ["search", "data.csv"], "empty"),
        (
            "x,y\na,b\nc,d\n",
            ["fit", "data.csv", "--model", ".", "--cells", "data.csv"],
            "overwrite",
        ),
        (WIDE, ["fit", "data.csv", "--model", ".^2"], "too wide"),
        (WIDE, ["face", "data.csv", "--model", "v1:v2", "--verify"], "every cell listed"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(cli, content, arguments, cause):
    if content is not None:
        Path("data.csv").write_text(content)
    done = cli(*arguments, "--quiet", code=2)
    (line,) = done.stderr.splitlines()
    assert cause in line
    assert not done.stdout


TABLES = sorted(path.name for path in SHARED.glob("tables/*.csv")) or ["czech.csv"]
USUAL_TABLES = (*"cdefgh", "lists_k", "scot")  # how their names begin


@pytest.mark.parametrize(
    "name", [case(name, extended=not name.startswith(USUAL_TABLES)) for name in TABLES]
)
def test_every_shared_table_can_be_searched(cli, name, monkeypatch):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    monkeypatch.setattr("mosslike.report.analysis.REPLICATES", 40)
    path, options = shared(f"tables/{name}"), []
    if "y" in pd.read_csv(path).columns:
        options += ["--count", "y"]
    if name.startswith("lists_"):
        options += ["--unobservable", "all-zero"]
    elif name == "scot_pwid.csv":
        options += ["--blank-count", "unobservable"]
    elif name == "crimtab.csv":  # its lengths and heights are measurements, put in classes
        options += ["--columns", "Var1,Var2"]
    cli(
        "search",
        path,
        *options,
        *QUICK,
        "--criterion",
        "cbic",
        "--method",
        "mcmc",
        "--top",
        3,
        "--out",
        "run",
    )
    result = mosslike.load("run")
    assert result.models["cbic"][0] == pytest.approx(mosslike.fit(result.table, result.best).cbic)
    assert Path("run/cbic/population.csv").exists() == name.startswith(("lists_", "scot_pwid"))


def test_a_search_of_lists_with_a_covariate(cli, monkeypatch):
    monkeypatch.setattr("mosslike.report.analysis.REPLICATES", 40)
    cells = mosslike.datasets.load("czech").margin(["A", "B", "C", "D"]).to_frame()
    seen = cells[(cells[["A", "B", "C"]] == "yes").any(axis=1)]
    seen.to_csv("lists.csv", index=False)
    cli("search", "lists.csv", "--lists", "A,B,C", "--criterion", "bic", *QUICK[:4], "--out", "run")
    (interval,) = pd.read_csv("run/bic/interval.csv").itertuples()
    assert interval.observed == seen["count"].sum() < interval.estimate


def test_help_has_examples_and_loads_nothing_heavy(cli):
    for command in ["", *main.commands]:
        assert "Example" in cli(*command.split(), "--help").stdout
    assert mosslike.__version__ in cli("--version").stdout
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mosslike", "search", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "arviz", "pandas"}


@pytest.mark.slow
def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    environment = os.environ | {"MOSSLIKE_CACHE": str(tmp_path)}
    first, second = (run("face", "czech", "--model", "AB|BC", env=environment) for _ in range(2))
    assert (first.stderr.count("compiling"), second.stderr.count("compiling")) == (1, 0)
    assert first.stdout == second.stdout != ""
