import os
import re

import pytest
from click.testing import CliRunner
from support import SHARED

import mosslike
from mosslike.cli import main

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if SHARED.is_dir():
    os.environ["MOSSLIKE_DATA"] = str(SHARED)  # in full, since tests change their folder

# What `make test` leaves to `make test-all`: further seeds, tables, engines and experiments.
EXTENDED = (
    r"two_mcse_cover|workers_do_not_change_the_result\[general|by_the_clock.*decomposable",
    r"priors_and_constraints\[(graphical-(?!scaling-forbid|require)|hierarchical-scaling)",
    r"priors_and_constraints\[decomposable-(?!edge_prior|size_prior)",
    r"other_criteria\[(graphical|hierarchical-scaling)|among_25_variables.*\[(graph|decomp)",
    r"expected_posteriors\[hierarchical-scaling-1|beside_a_wrong_answer\[\d\d",
    r"a_stored_run_\w+\[format-[34]/(?!mcmc)|a_stored_run_resumes\[format-1/wide",
    r"every_shared_table_can_be_searched\[(?![c-h]|lists_k|scot)",
    r"each_experiment\[(real|blanks|study|density|senate|nltcs|on_time|mixing)",
    r"each_experiment\[(optima|held|validate|bench|false_links)",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if re.search("|".join(EXTENDED), item.name):
            item.add_marker("extended")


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
