import pytest

from mosslike import MosslikeWarning, SolverError
from mosslike.fits.tolerances import tightest


def attempt(tolerance):
    if tolerance < 1e-9:
        raise SolverError(f"failed at {tolerance}")
    return tolerance


@pytest.mark.filterwarnings("error")
def test_a_tolerance_that_is_met_passes_in_silence():
    assert tightest(attempt, (1e-9, 1e-6)) == 1e-9


def test_a_looser_tolerance_is_named():
    with pytest.warns(MosslikeWarning, match="1e-09, not 1e-18"):
        assert tightest(attempt, (1e-18, 1e-12, 1e-9, 1e-6)) == 1e-9


def test_no_tolerance_met_is_an_error():
    with pytest.raises(SolverError, match="failed at 1e-18"):
        tightest(attempt, (1e-18, 1e-12))
