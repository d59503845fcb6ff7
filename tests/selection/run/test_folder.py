"""Runs side by side, and the user's own files in a run's folder."""

import base64
import errno
import json
import os
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
from support import ROOT, search

import mosslike
from mosslike import MosslikeWarning, OptionError, StorageError, Table
from mosslike.report import files
from mosslike.selection.run import folder as folders
from mosslike.selection.run.folder import Folder, numbered_folder

TABLE = Table.from_array([[30, 10], [6, 22]])


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    (result := search(TABLE)).save(path := tmp_path_factory.mktemp("saved") / "new" / "run")
    return result, path


@pytest.fixture
def folder(both, tmp_path):
    return shutil.copytree(both[1], tmp_path / "run")


@pytest.fixture
def one(monkeypatch):
    """A result under BIC alone, which is saved without the time that figures take."""
    monkeypatch.setattr(files, "draw_figures", lambda _: {"heatmaps.png": b"new"})
    monkeypatch.setattr(files, "render_report", lambda *_: "page")
    return search(TABLE, "bic")


def contents(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def test_a_saved_result_has_its_report_reopens_and_resumes(both, folder, one):
    assert {"report.html", "ranks.png", "cbic/models.csv", "run.npz"} <= set(contents(folder))
    with pytest.raises(OptionError, match="force=True"):
        one.save(folder)
    for again in (mosslike.load(folder), mosslike.resume(folder, workers=1)):
        pd.testing.assert_frame_equal(again["cbic"].models, both[0]["cbic"].models)


def test_force_removes_outdated_results(folder, one):
    with warnings.catch_warnings(action="error", category=MosslikeWarning):
        one.save(folder, force=True)
    listed = json.loads((folder / "run.json").read_bytes())["files"]
    assert set(contents(folder)) == {*listed, "run.json", "run.npz", "checkpoint.npz"}
    assert not (folder / "cbic").exists()
    assert mosslike.load(folder).criteria == ("bic",)


def test_force_keeps_what_the_user_wrote_or_changed(folder, one):
    stay = ["ranks.png", "cbic/models.csv", "bic/trace.svg", "notes.txt", "heatmaps.kept.png"]
    for name in [*stay, "heatmaps.png", "bic/edges.csv"]:
        (folder / name).write_bytes(name.encode())
    with pytest.warns(MosslikeWarning, match="kept as") as caught:
        one.save(folder, force=True)
    after = contents(folder)
    assert all(after[name] == name.encode() for name in stay)
    assert (after["heatmaps.kept-2.png"], after["heatmaps.png"]) == (b"heatmaps.png", b"new")
    assert (after["bic/edges.kept.csv"], len(caught)) == (b"bic/edges.csv", 2)


def test_force_in_a_folder_that_never_held_a_run_loses_nothing(tmp_path, one):
    for name in ("ranks.png", "report.html", "bic", "run.npz", "checkpoint.previous.npz"):
        (tmp_path / name).write_bytes(name.encode())
    (tmp_path / "run.json").write_bytes(b'{"versions": {"other": "1"}}')
    np.savez(tmp_path / "checkpoint.npz", weights=[1, 2])
    before = contents(tmp_path)
    with pytest.raises(OptionError, match="not empty"):
        one.save(tmp_path)
    assert set(os.listdir(tmp_path)) == set(before)
    with pytest.warns(MosslikeWarning, match="kept as"):
        one.save(tmp_path, force=True)
    assert set(before.values()) <= set(contents(tmp_path).values())
    assert contents(tmp_path)["ranks.png"] == b"ranks.png"


def test_a_record_cannot_have_a_file_outside_its_folder_removed(folder, one):
    record = json.loads((folder / "run.json").read_bytes())
    record["files"]["../copy.png"] = record["files"]["ranks.png"]
    (folder / "run.json").write_text(json.dumps(record), "utf-8")
    shutil.copy(folder / "ranks.png", folder.parent / "copy.png")
    one.save(folder, force=True)
    assert (folder.parent / "copy.png").exists()


def test_force_in_a_folder_of_format_1(tmp_path, one):
    shutil.copy(ROOT / "tests" / "stored" / "format-1" / "exact" / "run.npz", tmp_path)
    theirs = ["heatmaps.png", "comparison.csv", "cbic/graph.png", "cbic/models.csv"]
    mine = ["ranks.png", "cbic/edges.csv", "cbic/population.csv", "aic/models.csv"]
    for name in theirs + mine:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(name.encode())
    page = b"".join(b'<img src="data:;base64,%s">' % base64.b64encode(n.encode()) for n in theirs)
    (tmp_path / "report.html").write_bytes(page)
    record = {"format": 1, "criteria": {"cbic": {}}, "versions": {"mosslike": "0.1.0"}}
    (tmp_path / "run.json").write_text(json.dumps(record), "utf-8")
    os.utime(tmp_path / "cbic" / "edges.csv", (0, (tmp_path / "run.json").stat().st_mtime + 60))
    with warnings.catch_warnings(action="error", category=MosslikeWarning):
        one.save(tmp_path, force=True)
    assert [name for name in theirs + mine if contents(tmp_path).get(name) == name.encode()] == mine


@pytest.mark.parametrize("held", ["comparison.csv", "run.json", "run.npz"])
def test_a_file_held_open_on_windows_leaves_the_results_whole(folder, one, monkeypatch, held):
    def move(source, target):
        if folder / held in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        source.replace(target)

    (folder / "heatmaps.png").write_bytes(b"mine")
    before = contents(folder)
    monkeypatch.setattr(folders, "move", move)
    with pytest.raises(StorageError, match=rf"Access is denied \({held}\)"):
        files.write_results(one, Folder(folder))
    assert contents(folder) == before


def test_a_folder_in_use_is_refused_by_every_writer_and_still_opens(folder, one, cli):
    with Folder(folder).reopened():
        before = contents(folder)
        for arguments in (["resume"], ["report"], ["search", "czech", "--workers", 1, "--out"]):
            assert "in use by another run" in cli(*arguments, folder, code=2).stderr
        with pytest.raises(StorageError, match="in use"):
            one.save(folder, force=True)
        assert mosslike.load(folder).criteria == ("bic", "cbic")
        assert contents(folder) == before
    cli("report", folder)


def test_a_disk_without_locks_gets_a_warning(tmp_path, one, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(MosslikeWarning, match="has no locks"):
        one.save(tmp_path)
    assert mosslike.load(tmp_path).best == one.best


def test_a_soft_lock_says_how_to_clear_it(tmp_path, one, monkeypatch):
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)
    (tmp_path / ".mosslike.lock").write_text("1\nanother-host\n")
    with pytest.raises(mosslike.StorageError, match=r"delete .*\.mosslike\.lock"):
        one.save(tmp_path)


def test_a_run_killed_before_it_saved_does_not_take_a_folder(tmp_path, one):
    for name in (".mosslike.lock", ".checkpoint.npz.part", ".DS_Store"):
        (tmp_path / name).touch()
    one.save(tmp_path)


def test_searches_that_start_at_once_get_folders_of_their_own(tmp_path):
    def start(_):
        together.wait()
        with numbered_folder(str(tmp_path / "results")) as path:
            together.wait()
            return path.name

    together = threading.Barrier(4, timeout=120)
    with ThreadPoolExecutor(4) as threads:
        names = sorted(threads.map(start, range(4)))
    assert names == ["results", "results-2", "results-3", "results-4"]


def test_the_command_takes_its_default_folder_before_it_searches(cli, monkeypatch):
    def search(*_, out, **__):
        assert out.name == "mosslike-results-2" and out.is_dir()
        raise OptionError("a bad option")

    monkeypatch.setattr(mosslike, "search", search)
    Path("mosslike-results").mkdir()
    cli("search", "czech", code=2)
    assert os.listdir() == ["mosslike-results"]
