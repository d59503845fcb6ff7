"""A checkpoint may fall after any task, in any kind of search."""

import numpy as np
import pandas as pd
import plain_survey
import pytest
from support import search

from mosslike import Table
from mosslike.selection.run import storage
from mosslike.selection.run.driver import Driver

SHORT = {"chains": 2, "steps": 100, "warmup": 600, "top": 3, "resamples": 2}
WIDE = pd.DataFrame(np.random.default_rng(0).integers(1, 4, (80, 14))).add_prefix("q")


def survey(*options):
    design = {"weights": "w", "clusters": "psu", "drop": "stratum"} if "design" in options else {}
    frame = plain_survey.survey(options, n=200)
    return Table.from_frame(frame, count=False, missing="keep", **design)


KINDS = {
    "newton": lambda: (survey(), {"criterion": "cbic", "method": "mcmc"}),
    "exact": lambda: (survey("blanks"), {"criterion": "bic"}),
    "moss": lambda: (survey(), {"criterion": "bayes", "method": "moss", "steps": 3}),
    "decomposable": lambda: (survey("design"), {"space": "decomposable", "method": "mcmc"}),
    "blanks": lambda: (survey("blanks", "design"), {"criterion": "bic", "method": "mcmc"}),
    "ordered": lambda: (survey(), {"criterion": "bic", "method": "mcmc", "ordered": True}),
    "response": lambda: (survey("blanks"), {"method": "mcmc", "response": "y", "by": "g"}),
    "pbic": lambda: (Table.from_frame(WIDE, count=False), {"ordered": True}),
    "scaling": lambda: (Table.from_frame(WIDE, count=False), {"criterion": "bic"}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_can_be_written_and_read_after_every_task(kind, tmp_path, monkeypatch):
    have_done, path, written = Driver.have_done, tmp_path / "run.npz", []

    def saving(driver, *given):
        storage.write(driver.run, path)
        again = storage.read(path)
        storage.write(again, tmp_path / "again.npz")
        assert again.settings == driver.run.settings
        assert (tmp_path / "again.npz").stat().st_size == pytest.approx(path.stat().st_size, abs=40)
        written.append(path)
        return (yield from have_done(driver, *given))

    monkeypatch.setattr(Driver, "have_done", saving)
    table, options = KINDS[kind]()
    result = search(table, **SHORT | options)
    assert len(written) >= 3
    assert storage.read(path).table == result.table
