"""Solve linear programs with HiGHS. No other module imports it."""

from __future__ import annotations

import signal
import threading
from typing import Any, NamedTuple

import numpy as np

from mosslike.errors import SolverError
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats

Bounds = tuple[Floats | float, Floats | float]


class Optimum(NamedTuple):
    """An optimal point, and the dual value of each constraint."""

    x: Floats
    duals: Floats


def maximise(
    objective: Floats, matrix: Any, rows: Bounds, bounds: Bounds, solver: str = "simplex"
) -> Optimum:
    """Maximise ``objective @ x`` with ``matrix @ x`` within ``rows`` and x within ``bounds``.

    Raises :class:`SolverError` unless HiGHS reports an optimum. A deadline or Ctrl-C stops it.
    """
    import highspy
    from scipy.sparse import csc_array

    matrix = csc_array(matrix, dtype=np.float64)
    height, width = matrix.shape
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = height, width
    lp.sense_ = highspy.ObjSense.kMaximize
    # HiGHS does not check lengths; broadcasting does.
    lp.col_cost_ = np.broadcast_to(objective, width).astype(np.float64)
    lp.col_lower_, lp.col_upper_ = (np.broadcast_to(b, width).astype(np.float64) for b in bounds)
    lp.row_lower_, lp.row_upper_ = (np.broadcast_to(b, height).astype(np.float64) for b in rows)
    lp.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", solver)
    highs.setOptionValue("parallel", "off")
    highs.setOptionValue("presolve", "off")
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the linear program for the facial set")
    _run(highs)  # returns OK even when there is no optimum
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(
            f"the linear program for the facial set ended as '{highs.modelStatusToString(status)}'"
        )
    solution = highs.getSolution()
    return Optimum(np.array(solution.col_value), np.array(solution.row_dual))


def _run(highs: Any) -> None:
    """Solve, until a deadline or Ctrl-C.

    Python handles a signal only when HiGHS calls back, and an exception must not cross HiGHS. So
    while it runs, the usual handler gives way to one that takes a note.
    """
    pressed: list[int] = []

    def stop_if_due(event: Any) -> None:
        if pressed or deadline.is_due():
            event.interrupt()

    deadline.check()
    highs.cbSimplexInterrupt.subscribe(stop_if_due)
    highs.cbIpmInterrupt.subscribe(stop_if_due)
    usual = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if usual:
        signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        highs.run()
    finally:
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
    deadline.check()
