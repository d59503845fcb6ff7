"""Programs written against a release keep working, and the runs that it stored keep opening."""

import json
import os
import shutil

import pandas as pd
import pytest
from stored import record
from support import ROOT, case

import mosslike
from mosslike.selection.run import storage

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
STORED = ROOT / "tests" / "stored"
RUNS = sorted(path.parent for path in STORED.glob("*/*/run.npz"))
each_run = pytest.mark.parametrize(
    "stored",
    [
        case(
            run,
            extended=run.parent.name > "format-2" and not run.name.startswith("mcmc"),
            id=f"{run.parent.name}/{run.name}",
        )
        for run in RUNS
    ],
)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/interface.json")), ids=lambda p: p.parent.name
)
def test_the_released_interface_is_still_there(path):
    released, today = json.loads(path.read_text()), record.interface()
    for name, before in released["names"].items():
        now = today["names"][name]
        if before is None:
            assert now is None, name
            continue
        assert all(parameter in now for parameter in before), name
        ordered = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(ordered)] == ordered, name
        assert all(default for *_, default in (p for p in now if p not in before)), name
    for command, flags in released["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today["flags"][command][flag]), (command, flag)
    assert released["fields"].items() <= today["fields"].items()  # tuples can be unpacked


@each_run
def test_a_stored_run_opens_whole(stored, tmp_path, cli, monkeypatch):
    if stored.name != "command":  # one run of each format is drawn
        monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    folder = shutil.copytree(stored, tmp_path / "run")
    for name in ("models", "edges"):
        frame, before = getattr(mosslike.load(folder), name), pd.read_csv(folder / f"{name}.csv")
        if "direction" in before:  # a CSV file cannot tell an empty text from none
            before["direction"] = before["direction"].fillna("")
        if stored.name == "survey" and name == "models":  # format 3 gave the effective table's
            assert frame["loglik"][0] == pytest.approx(mosslike.load(folder).best_fit.loglik)
            before = before.drop(columns="loglik")
        pd.testing.assert_frame_equal(frame[before.columns], before, check_dtype=False, rtol=1e-5)
    cli("report", folder)
    assert (folder / "report.html").stat().st_size


@each_run
def test_a_stored_run_resumes(stored, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})  # drawn above
    folder = shutil.copytree(stored, tmp_path / "run")
    before = mosslike.load(folder)
    cli("resume", folder, "--steps", 300, "--workers", 1)
    after = mosslike.load(folder)
    outcome = json.loads((folder / "run.json").read_text())["criteria"][after.criterion]
    if before.stop_reason == "enumerated":
        pd.testing.assert_frame_equal(after.edges, before.edges)
    elif stored.name == "moss":
        assert outcome["steps"] > 3
    else:
        assert after.to_arviz().posterior.sizes["draw"] == outcome["steps"] == 300
    best = [r.models.iloc[0] for r in (before, after)]
    weights = [row[after.criterion] + row.get("log_prior", 0) for row in best]
    assert weights[1] >= weights[0] - 1e-6


def test_a_stored_run_resumes_though_its_file_is_now_read_differently(tmp_path, cli):
    folder = shutil.copytree(STORED / "format-1" / "command", tmp_path / "run")
    run = storage.read(folder / "run.npz")
    (data := tmp_path / "data.csv").write_text("a,b\n1,2\n2,1\n")
    del run.source["drop"]
    run.source |= {"data": str(data)}
    storage.write(run, folder / "run.npz")
    assert "have changed" in cli("resume", folder, "--data", data, code=2).stderr
    os.utime(data, (0, 0))
    cli("resume", folder, "--workers", 1)
