"""The cache of compiled kernels mends itself."""

import errno
import os
import signal
import time

import numba
import pytest
from numba.core import event
from support import search

from mosslike.kernels import jit, walk
from mosslike.runtime import cache
from mosslike.selection.posterior.problem import Job
from mosslike.selection.run import precompile
from mosslike.selection.summary.result import outcome_of

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:500] + bytes(2_000) + content[2_500:],
}


@pytest.fixture
def store(tmp_path, monkeypatch):
    """An empty cache, in which each call of ``compiles`` is as a new process's."""
    monkeypatch.setenv("MOSSLIKE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "spare_folders", [tmp_path])
    monkeypatch.setattr(jit, "folder", jit.folder.__wrapped__)
    return jit.folder()


def double(x):
    return 2 * x


def compiles(value=3):
    fresh = jit.kernel(double)
    assert fresh(value) == 2 * value
    return bool(fresh.stats.cache_misses)


@pytest.mark.parametrize("file", ["*.nbc", "*.nbi", "*.nbc.sha256"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_compiled_again_once(store, damage, file):
    assert compiles()
    (store / "newton.ready").touch()
    (path,) = store.rglob(file)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]
    assert not (store / "newton.ready").exists()


def test_a_cache_that_cannot_be_written_is_read_and_named_and_left_alone(store, monkeypatch):
    assert compiles(3)
    assert "kept for later" in cache.outlook()
    before, probe = set(cache.root().rglob("*")), cache.probe

    def full(folder, size):
        if folder.is_relative_to(cache.root()):
            raise OSError(errno.ENOSPC, "No space left on device")
        probe(folder, size)

    monkeypatch.setattr(cache, "probe", full)
    assert [compiles(3), compiles(1.25), compiles(1.25)] == [False, True, False]
    assert f"{cache.root()} (No space left on device)" in cache.outlook()
    assert set(cache.root().rglob("*")) == before


def test_kernels_run_though_the_disk_fills(store, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    assert compiles() and compiles()


def test_another_llvmlite_gets_another_folder(store, monkeypatch):
    monkeypatch.setattr("llvmlite.__version__", "0.1")
    assert jit.folder() != store


def test_only_kernel_folders_that_nobody_has_used_for_long_are_removed(store):
    now, old = time.time(), time.time() - 40 * 24 * 3600
    ages = {
        "kernels-" + "0" * 16: old,
        "kernels-" + "1" * 16: now,
        "kernels-mine": old,
        "data": old,
    }
    for name, age in ages.items():
        (path := cache.root() / name / "file").parent.mkdir()
        path.touch()
        os.utime(path, (age, age))
        os.utime(path.parent, (old, old))
    jit.folder()
    assert set(os.listdir(cache.root())) == {store.name, *list(ages)[1:]}


def test_a_signal_waits_for_a_safe_point_in_compiling(store):
    class Sender(event.Listener):
        """As in a callback from LLVM, where Python can only print an exception."""

        def on_start(self, _):
            try:
                if not sent:
                    sent.append(signal.raise_signal(signal.SIGTERM))
            except KeyboardInterrupt:
                sent.append("lost")

        def on_end(self, _):
            pass

    sent, helper = [], jit.routine(double)
    outer = jit.kernel(lambda x: helper(x))
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with event.install_listener("numba:compile", Sender()), pytest.raises(KeyboardInterrupt):
            outer(1)
        assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (sent, helper.signatures) == ([None], [])  # it did not wait for the whole kernel
    assert outer(1) == 2


@pytest.fixture(scope="module")
def problem(czech):
    run = outcome_of(search(czech, "bic", steps=100, warmup=100, chains=2, top=1)).run
    return Job(run.table, run.settings).problem()


def test_the_rehearsal_compiles_the_walk_that_a_search_uses(problem):
    precompile._rehearse_walk(False)
    assert len(walk.walk.signatures) == len(walk.survey.signatures) == 1


def test_a_group_is_rehearsed_once(problem, request):
    def rehearse():
        plan = precompile.precompile(precompile.lacking_groups(problem, True))
        return len([task() for tasks in plan for task in tasks])

    rehearse()
    request.getfixturevalue("store")
    assert [rehearse(), rehearse()] == [7, 0]
