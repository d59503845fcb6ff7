"""Work in a fork of the command's process."""

import os
import subprocess
import sys
import textwrap

import loky
import pytest

from mosslike.runtime.forks import aside

forking = pytest.mark.skipif(
    sys.platform != "linux" or loky.cpu_count() == 1, reason="nothing is forked here"
)
PRELUDE = """
import os, time, warnings
from mosslike.runtime import forks
forks.allow()
parent = os.getpid()
"""


def run(program):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(program)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)


def test_a_callers_process_is_never_forked_and_the_task_comes_first():
    done = []
    with aside(lambda: done.append(os.getpid()) or "made") as result:
        assert done == [os.getpid()]
        assert result() == "made"


@forking
@pytest.mark.parametrize("kind", ["UserWarning", "RuntimeWarning"])
def test_a_fork_gives_its_result_and_its_warnings(kind):
    ended = run(f"""
        with forks.aside(lambda: warnings.warn("care", {kind}) or os.getpid()) as result:
            print(result() != parent)
    """)
    assert ended.stdout == "True\n"
    assert ended.stderr.count(f"{kind}: care") == 1


@forking
def test_a_search_inside_a_pool_of_the_users_own_keeps_to_one_process():
    ended = run("""
        import multiprocessing, mosslike
        def best(seed):
            table = mosslike.datasets.load("czech")
            return mosslike.search(table, "bic", method="moss", seed=seed, top=1, workers=2).best
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.map(best, [1]) == [best(1)])
    """)
    assert ended.stdout == "True\n"


@forking
def test_a_task_that_dies_in_the_fork_is_done_again():
    ended = run("""
        with forks.aside(lambda: os.getpid() == parent or os.kill(os.getpid(), 9)) as result:
            print(result())
        with forks.aside(lambda: 1 / 0) as result:
            result()
    """)
    assert ended.stdout == "True\n"
    assert ended.stderr.count("ZeroDivisionError") == 1


@forking
@pytest.mark.parametrize("end", ["raise SystemExit(-9)", "os.kill(parent, 9)"])
def test_a_fork_ends_with_its_parent(end):
    """The pipes close, and so ``run`` returns, only when the fork has gone."""
    ended = run(f"""
        begun, writer = os.pipe()
        with forks.aside(lambda: os.write(writer, b"!") and time.sleep(1_000)):
            print(os.read(begun, 1).decode(), flush=True)
            {end}
    """)
    assert (ended.stdout, ended.returncode % 256) == ("!\n", 247)


@forking
def test_a_forked_worker_has_its_parents_imports_but_one_thread():
    ended = run("""
        import sys, numpy, threadpoolctl
        from mosslike.runtime.workers import pool
        threadpoolctl.threadpool_limits(2)
        with pool(2, None, 2) as running:
            print(running.submit(lambda: "numpy" in sys.modules and os.getpid() != parent).result())
            libraries = running.submit(threadpoolctl.threadpool_info).result()
        print({library["num_threads"] for library in libraries})
    """)
    assert ended.stdout == "True\n{1}\n"
