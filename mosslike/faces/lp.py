"""Solve linear programs with HiGHS. No other module imports it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mosslike.errors import SolverError
from mosslike.runtime.arrays import Floats

Bounds = tuple[Floats | float, Floats | float]


class Solution(NamedTuple):
    """An optimal point, and the dual value of each constraint."""

    x: Floats
    duals: Floats


def maximise(
    objective: Floats, matrix: Any, rows: Bounds, bounds: Bounds, solver: str = "simplex"
) -> Solution:
    """Maximise ``objective @ x`` with ``matrix @ x`` within ``rows`` and x within ``bounds``.

    Raises :class:`SolverError` unless HiGHS reports an optimum.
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
    highs.run()  # returns OK even when there is no optimum
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(
            f"the linear program for the facial set ended as '{highs.modelStatusToString(status)}'"
        )
    solution = highs.getSolution()
    return Solution(np.array(solution.col_value), np.array(solution.row_dual))
