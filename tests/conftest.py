import os

import pytest
from click.testing import CliRunner
from support import SHARED

import mosslike
from mosslike.cli import main

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if SHARED.is_dir():
    os.environ["MOSSLIKE_DATA"] = str(SHARED)  # in full, since tests change their folder


@pytest.fixture(scope="session")
def rochdale():
    return mosslike.datasets.load("rochdale")


@pytest.fixture(scope="session")
def czech():
    return mosslike.datasets.load("czech")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder. An unexpected exception is raised."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, code=0, **options):
        result = CliRunner().invoke(
            main, list(map(str, arguments)), catch_exceptions=False, **options
        )
        assert result.exit_code == code, result.stderr
        return result

    return invoke
