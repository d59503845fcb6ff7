"""The cache of compiled kernels mends itself."""

import errno
import os
import signal
import time
from pathlib import Path

import numba
import pytest
from numba.core import event
from support import search

from mosslike.kernels import jit, walk
from mosslike.runtime import cache
from mosslike.runtime.machine_code import Store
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
    monkeypatch.setenv("MOSSLIKE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "spare_folders", [tmp_path / "spare"])
    monkeypatch.setattr(jit, "store", Store(b"test"))
    monkeypatch.setattr(jit, "loaded", set())
    return jit.store


def double(x):
    return 2 * x


def compiles(value=3):
    """Whether a new process would have to compile."""
    fresh = jit.kernel(double)
    assert fresh(value) == 2 * value
    return bool(fresh.stats.cache_misses)


def fill_disk(monkeypatch, folder):
    write = Path.write_bytes

    def write_part(path, content):
        if path.is_relative_to(folder):
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_part)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_compiled_again_once(store, damage):
    assert compiles()
    (path,) = store.folder.glob("*double*")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_one_signature_never_gets_the_code_of_another(store):
    assert compiles(3) and compiles(1.25)
    first, second = store.folder.glob("*double*")
    first.write_bytes(second.read_bytes())
    assert compiles(3) + compiles(1.25) == 1


def test_a_full_cache_is_read_and_named_and_a_temporary_folder_takes_the_rest(store, monkeypatch):
    assert compiles(3)
    assert "kept for later" in cache.outlook()
    before = set(cache.root().rglob("*"))
    fill_disk(monkeypatch, cache.root())
    assert [compiles(3), compiles(1.25), compiles(1.25)] == [False, True, False]
    assert f"{cache.root()} (No space left on device)" in cache.outlook()
    assert set(cache.root().rglob("*")) == before


def test_kernels_run_with_no_room_anywhere(store, monkeypatch, tmp_path):
    fill_disk(monkeypatch, tmp_path)
    assert compiles() and compiles()


def test_only_kernel_folders_that_nobody_has_used_for_long_are_removed(store):
    now, old = time.time(), time.time() - 40 * 24 * 3600
    ages = {
        "kernels-" + "0" * 16: (old, old),
        "kernels-" + "1" * 16: (now, old),  # read, by a release that leaves no mark
        "kernels-" + "2" * 16: (old, now),
        "kernels-mine": (old, old),
        "data": (old, old),
    }
    for name, times in ages.items():
        (path := cache.root() / name / "inner" / "file").parent.mkdir(parents=True)
        path.touch()
        os.utime(path, times)
        os.utime(cache.root() / name, (old, old))
    store.read("anything")
    assert set(os.listdir(cache.root())) == set(list(ages)[1:])


def test_reading_marks_a_folder_as_used_where_the_disk_keeps_no_access_times(store):
    store.write("file", b"code")
    Store(b"test").read("file")
    for path in (*store.folder.iterdir(), store.folder):
        os.utime(path, (0, 0))
    Store(b"test").read("absent")
    Store(b"another version").read("absent")
    assert store.read("file") == b"code"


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


@pytest.mark.parametrize("damaged", ["*double*", "margins.ready*"])
def test_a_group_is_ready_only_while_its_kernels_are_whole(problem, damaged, request):
    def rehearse():
        plan = precompile.precompile(precompile.lacking_groups(problem, True))
        return len([task() for tasks in plan for task in tasks])

    rehearse()  # so that the real kernels are loaded from the real cache
    precompile._rehearse("faces")
    store = request.getfixturevalue("store")
    compiles()
    (store.folder / "faces.ready").touch()
    assert [rehearse(), rehearse()] == [7, 0]
    next(store.folder.glob(damaged)).write_bytes(b"")
    assert rehearse() == (7 if damaged == "*double*" else 1)


def test_numbas_own_cache_serves_if_its_internals_change(store, monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "_INTERNALS", (*jit._INTERNALS, "compiler.gone"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    assert [compiles(), compiles()] == [True, False]
    assert not jit.loaded
