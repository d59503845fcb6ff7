"""Workers of another version are refused, and none outlives its parent."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest

import mosslike
from mosslike import OptionError
from mosslike.runtime import deadline
from mosslike.runtime.workers import carry_out, pool


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def answer(executor):
    def plan():
        found.extend((yield [lambda: 42]))

    found = []
    carry_out([plan()], executor)
    return found


def test_a_worker_of_another_version_is_refused(client):
    def install(version):
        client.run(lambda: setattr(__import__("mosslike"), "__version__", version))

    with pool(None, client, 1) as executor:
        assert answer(executor) == [42]
    install("0.0.9")
    try:
        with pytest.raises(OptionError, match=r"worker at tcp://\S+ has mosslike 0\.0\.9"):
            mosslike.search(mosslike.datasets.load("czech"), executor=client)
    finally:
        install(mosslike.__version__)


def test_a_worker_ends_when_its_parent_is_killed():
    program = (
        "import os, sys; from mosslike.runtime.workers import pool\n"
        "with pool(2, None, 2) as running:\n"
        "    print(os.getpid(), running.submit(os.getpid).result(), flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        parent, _ = (psutil.Process(int(pid)) for pid in process.stdout.readline().split())
        children = parent.children(recursive=True)
        parent.kill()
        with ThreadPoolExecutor() as threads:  # the pipe closes with the last process that has it
            try:
                assert threads.submit(process.stdout.read).result(120) == b""
            except TimeoutError:
                for child in children:
                    child.kill()
                raise


def test_a_plan_with_slow_tasks_does_not_starve_another(monkeypatch):
    spent = {1: 0, 20: 0}
    monkeypatch.setattr(deadline, "now", lambda: sum(spent.values()))

    def plan(seconds):
        while sum(spent.values()) < 800:
            yield [lambda: spent.update({seconds: spent[seconds] + seconds})] * 4

    carry_out([plan(20), plan(1)], None)
    assert abs(spent[1] - spent[20]) <= 80


def test_workers_are_given_no_more_tasks_than_they_can_start():
    queued = []

    class Counting(ThreadPoolExecutor):
        def submit(self, task):
            queued.append(sum(not future.done() for future in futures))
            futures.append(super().submit(task))
            return futures[-1]

    def plan(name):
        for _ in range(3):
            assert (yield [partial(slowly, (name, k)) for k in range(4)]) == [
                (name, k) for k in range(4)
            ]

    def slowly(value):
        time.sleep(0.002)
        return value

    futures = []
    with Counting(2) as executor:
        carry_out([plan("a"), plan("b")], executor)
    assert len(queued) == 24 and max(queued[:12]) < 2
