"""Nothing is lost: checkpoints, interrupts, full disks, and workers that die."""

import errno
import json
import os
import random
import shutil
import signal
import subprocess
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from support import COMMAND, search

import mosslike
from mosslike import DataError, MosslikeWarning, OptionError, StorageError
from mosslike.selection.run import storage
from mosslike.selection.sample import draws
from mosslike.selection.summary.result import outcome_of

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")
WINDOWS = os.name == "nt"
SHORT = {"criterion": "cbic", "chains": 2, "warmup": 500}


def assert_same(first, second):
    for name in ("edge", "term", "log_weight"):
        np.testing.assert_array_equal(
            first.to_arviz().posterior[name], second.to_arviz().posterior[name]
        )
    pd.testing.assert_frame_equal(first.models, second.models, check_exact=True)


def segments(folder):
    """How far the saved run has got."""
    try:
        return min(
            track.steps // 100 + track.warmed
            for track in storage.read(folder / "checkpoint.npz").tracks.values()
        )
    except StorageError:
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def saved(tmp_path_factory, czech):
    folder = tmp_path_factory.mktemp("run")
    return folder, search(czech, steps=200, out=folder, **SHORT)


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved[0], tmp_path / "run")


def test_a_folder_reopens_and_holds_no_pickle(saved):
    assert_same(mosslike.load(saved[0]), saved[1])
    with np.load(saved[0] / "checkpoint.npz", allow_pickle=False) as archive:
        assert json.loads(dict(archive)["header"].tobytes())["format"] == 4


def test_a_lengthened_run_equals_a_long_one_also_when_thinned(folder, czech, monkeypatch):
    monkeypatch.setattr(draws, "MOST_DRAWS", 256)
    longer = mosslike.resume(folder, czech, steps=1_100, workers=1)
    assert longer.to_arviz().posterior.sizes["draw"] == 1_100 // 8
    assert_same(longer, search(czech, steps=1_100, **SHORT))


def test_moss_resumes(czech, tmp_path):
    search(czech, "bic", method="moss", steps=3, out=tmp_path)
    with pytest.warns(MosslikeWarning):
        assert_same(
            mosslike.resume(tmp_path, steps=40, workers=1),
            search(czech, "bic", method="moss", steps=40),
        )


def test_changed_data_are_refused(folder, czech):
    with pytest.raises(DataError, match="changed"):
        mosslike.resume(folder, mosslike.Table.from_array(czech.to_array() + 1, czech.names))


def test_a_truncated_checkpoint_falls_back_on_the_last_good_one(folder, czech):
    os.truncate(folder / "checkpoint.npz", 2_000)
    with pytest.warns(MosslikeWarning, match="truncated; using checkpoint.previous"):
        resumed = mosslike.resume(folder, steps=300, workers=1)
    assert_same(resumed, search(czech, steps=300, **SHORT))
    for path in folder.glob("*.npz"):
        os.truncate(path, 2_000)
    with pytest.raises(StorageError, match="damaged or truncated"):
        mosslike.load(folder)


def test_a_later_format_is_refused(saved, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", 99)
        storage.write(outcome_of(saved[1]).run, tmp_path / "run.npz")
    with pytest.raises(StorageError, match="upgrade"):
        mosslike.load(tmp_path)


@pytest.mark.parametrize("failing", ["os.fsync", "pathlib.Path.write_bytes"])
def test_a_full_disk_leaves_earlier_results_whole(folder, saved, rochdale, failing, monkeypatch):
    def contents():
        return {
            p: p.read_bytes()
            for p in folder.rglob("*")
            if p.is_file() and "checkpoint" not in p.name
        }

    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents()
    with pytest.raises(OptionError, match="force"):
        search(rochdale, out=folder)
    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr("mosslike.selection.run.folder.probe", lambda *_: None)  # it fills up later
        patch.setattr(failing, fail)
        search(rochdale, steps=100, out=folder, force=True, **SHORT)
    assert contents() == before
    assert segments(folder) > 0
    assert_same(mosslike.load(folder), saved[1])


def start(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
        # A shell's background job ignores SIGINT, and its children would inherit that.
        preexec_fn=None if WINDOWS else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.slow
def test_sigkill_and_resume_give_the_same_draws(czech, tmp_path):
    options = ["--criterion", "cbic", "--chains", 2, "--warmup", 500, "--steps", 9_000, "--seed", 1]
    moments = random.Random(0)
    for arguments in (["search", "czech", *options, "--out", tmp_path], ["resume", tmp_path]):
        before = segments(tmp_path)
        with start(*arguments, "--workers", 1) as process:
            wait_until(
                lambda before=before: segments(tmp_path) > before or process.poll() is not None
            )
            if not before:
                with pytest.raises(StorageError, match="in use by another run"):
                    mosslike.resume(tmp_path)
            time.sleep(moments.uniform(0, 0.5))
            process.kill()
        assert before or segments(tmp_path) < 95
    assert_same(mosslike.resume(tmp_path, workers=1), search(czech, steps=9_000, **SHORT))


@pytest.mark.slow
@pytest.mark.skipif(WINDOWS, reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_writes_the_results_so_far(tmp_path):
    with start(
        "search", "czech", "--criterion", "bic", "--mcse", 1e-6, "--workers", 2, "--out", tmp_path
    ) as process:
        wait_until(lambda: segments(tmp_path) > 12 or process.poll() is not None)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate()
    assert process.returncode == 130, errors
    assert "Traceback" not in errors
    assert "was interrupted" in (tmp_path / "report.html").read_text("utf-8")
    assert mosslike.load(tmp_path).stop_reason == "interrupt"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_local_result_also_when_a_worker_is_killed(czech, tmp_path):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster) as client:
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_until(lambda: segments(tmp_path) > 0)
            psutil.Process(victim).kill()
            killed_at.append(segments(tmp_path))

        (killer := threading.Thread(target=kill)).start()
        remote = search(
            czech, steps=4_000, out=tmp_path, executor=cluster.scheduler_address, **SHORT
        )
        killer.join()
    assert killed_at[0] < 45
    assert_same(remote, search(czech, steps=4_000, **SHORT))
