"""The coefficients of a search's edges, and how they differ between groups."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosslike.errors import OptionError, option
from mosslike.fits.inference import odds
from mosslike.fits.inference.estimates import Estimates, limit_frame
from mosslike.models.terms import Generators, Term, canonical, edges_of, holds, in_order, members
from mosslike.runtime.arrays import Floats, Ints
from mosslike.runtime.threads import one_thread
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.summary.widening import given_selection, widened_throughout


class _Coefficients:
    """Those of some pairs: one for each later level of a nominal end, or step of a scored one."""

    def __init__(self, problem: Problem, pairs: Sequence[Term]) -> None:
        data, ordered, self._group = problem.data, problem.coding.ordered, problem.coding.group
        later = [[1] if (ordered >> v) & 1 else range(1, n) for v, n in enumerate(data.shape)]
        self.places = [
            (u, v, j, k)
            for u, v in map(members, pairs)
            for j, k in itertools.product(later[u], later[v])
        ]
        self._corners = np.zeros((4, len(self.places), len(data.shape)), np.int16)
        self._steps = np.ones(len(self.places))
        for row, (u, v, j, k) in enumerate(self.places):
            self._corners[[0, 2], row, u], self._corners[[0, 3], row, v] = j, k
            for w in members(ordered & ((1 << u) | (1 << v))):
                self._steps[row] *= data.scores(w)[1] - data.scores(w)[0]

    def rows(self, estimates: Estimates, level: int = 0) -> Floats:
        """The whole numbers that turn θ into multiples of the coefficients, in one group."""
        corners = self._corners.copy()
        if self._group is not None:
            corners[:, :, self._group] = level
        return odds.contrasts(estimates, list(corners)) * np.sign(self._steps)[:, None]

    def frame(self, estimates: Estimates, rows: Floats, level: float = 0.95) -> pd.DataFrame:
        """The estimates, tests and intervals for some such rows."""
        values, errors = np.array([rows @ estimates.theta, estimates.errors(rows)]) / abs(
            self._steps
        )
        return limit_frame(
            range(len(rows)), estimates.limits(rows), values, errors, level, estimates.df
        )


def edge_coefficients(problem: Problem, model: Generators) -> pd.DataFrame:
    """The estimate of each generator that is a pair with one column, and its 95% interval.

    The interval is the widened model's, given that the edge was chosen. It is stretched if need be
    to hold the estimate.
    """
    fixed = problem.coding.group_terms()
    pairs = [term for term in model if term.bit_count() == 2 and term not in fixed]
    single = [term for term in pairs if problem.space.columns(term) == 1]
    wanted = _Coefficients(problem, single)

    def frame_of(one: Generators) -> pd.DataFrame:
        estimates = problem.scorer.estimates(one)
        return wanted.frame(estimates, wanted.rows(estimates)).set_axis(pd.Index(single, object))

    with one_thread():
        found = frame_of(model)
        if not (single and problem.settings.wide_intervals):
            return found
        widened = widened_throughout(problem, model)
        wide = found if widened == model else frame_of(widened)
    chosen = [not holds(problem.space.smallest, edge) for edge in single]
    limits = wide[["lower", "upper"]].to_numpy().T
    lower, upper = np.where(chosen, given_selection(problem, *limits), limits)
    found["lower"] = np.minimum(lower, found["estimate"])
    found["upper"] = np.maximum(upper, found["estimate"])
    return found


def differences(problem: Problem, model: Generators, level: float) -> pd.DataFrame:
    """The frame of :meth:`mosslike.Result.differences`, for the links of a model."""
    data, coding, group = problem.data, problem.coding, problem.coding.group
    if group is None:
        raise OptionError(f"differences are between groups, so the search needs {option('by')}")
    needed = 0 if coding.response is None else 1 << coding.response
    links = [
        edge
        for edge in in_order(edges_of(model))
        if not (edge >> group) & 1
        and edge & needed == needed
        and edge | (1 << group) not in problem.space.forbidden
    ]
    terms = [*widened_throughout(problem, model), *(link | (1 << group) for link in links)]
    wanted, frames = _Coefficients(problem, links), []

    def later(w: int, k: int) -> object:
        return "" if (coding.ordered >> w) & 1 else data.levels[w][k]

    labels = pd.DataFrame(
        [(data.names[u], data.names[v], later(u, j), later(v, k)) for u, v, j, k in wanted.places],
        columns=["u", "v", "u_level", "v_level"],
        dtype=object,
    )
    with one_thread():
        estimates = problem.scorer.estimates(canonical(terms, len(data.shape)))
        first = wanted.rows(estimates)
        for k in range(1, data.shape[group]):
            own = wanted.rows(estimates, k)
            gaps = wanted.frame(estimates, own - first, level)
            frame = labels[["u", "v"]].assign(
                group=data.levels[group][k], difference=gaps["estimate"]
            )
            frames.append(
                frame.join(gaps[["lower", "upper", "p_value", "status"]]).assign(
                    coefficient=wanted.frame(estimates, own)["estimate"],
                    first_coefficient=wanted.frame(estimates, first)["estimate"],
                    **labels[["u_level", "v_level"]],
                )
            )
    if not frames:
        raise OptionError(f"{data.names[group]!r} has only one level, so nothing can differ")
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def with_coefficients(
    problem: Problem, edges: pd.DataFrame, rows: Ints, found: pd.DataFrame
) -> pd.DataFrame:
    """The edges with coefficients at some rows, which give a direction and z/√(z² + N)."""
    found = found.set_axis(rows).reindex(edges.index)
    z, estimates = found["z"].astype(float), found["estimate"].astype(float)
    return edges.assign(
        strength=np.where(np.isnan(z), edges["strength"], abs(z) / np.sqrt(z**2 + problem.data.n)),
        direction=np.select(
            [estimates > 0, estimates < 0], ["positive", "negative"], edges["direction"]
        ),
        coefficient=estimates,
        lower=found["lower"],
        upper=found["upper"],
    )
