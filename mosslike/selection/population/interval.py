"""An interval for a population total that allows for the choice of model."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import SparseCounts, distinct, group_rows
from mosslike.data.reading.options import resolve
from mosslike.data.table import Table, counts_of
from mosslike.errors import DataError, OptionError, check_whole, option, plural
from mosslike.fits.covariance import quantile
from mosslike.fits.inference.fit import fit
from mosslike.fits.inference.limits import UNDETERMINED, UP
from mosslike.models.model import Model, model_of
from mosslike.models.terms import Generators
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats
from mosslike.runtime.progress import Progress
from mosslike.runtime.threads import one_thread
from mosslike.runtime.workers import Plan, carry_out, pool
from mosslike.selection.population.reselection import Replicate, Reselection
from mosslike.selection.posterior.problem import Job, release
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.findings import CriterionResult
from mosslike.selection.summary.outcome import Outcome

DEFAULT_REPLICATES = 1000
_RANKED_STARTS, _SAMPLED_STARTS = 20, 10
_TASK_REPLICATES = 25
_STRATUM_COLUMNS = ("observed", "estimate", "lower", "upper")
_NEAR_TIE, _OTHER_TOTAL = 1.0, 0.1  # in log weight; and as a share of the estimate
_WORTH_WORKERS = 5.0  # seconds of work; processes take nearly that long to start
_STEADY_TAIL = 5  # replicates beyond each limit, below which the limits are called rough


@dataclass(frozen=True)
class PopulationInterval:
    """A population total with its interval. ``str()`` gives it in sentences.

    Attributes
    ----------
    estimate, model
        The total under the best model that gives a finite one, and that model. If none does,
        ``model`` is ``None``, ``estimate`` is infinite or ``None``, and ``upper`` is infinite.
    lower, upper
        The limits. Both are ``None`` if time ran out with too few replicates, and ``upper`` is
        ``None`` where the models fit the unobservable cells as exactly zero.
    observed
        The number of cases seen.
    infinite, undetermined
        The shares of replicates whose first choice was passed over, because its total is infinite
        or is not identified.
    heterogeneous
        The share of replicates that added a dependence common to the lists not otherwise linked.
    totals, requested
        The total of each replicate that was made, and how many were asked for.
    failures
        The number of candidate fits that failed, and were left out of their replicate.
    rival
        If a model that nearly ties with the best gives another total: that total, and how far
        its score is behind.
    """

    estimate: float | None
    lower: float | None
    upper: float | None
    level: float
    criterion: str
    model: Model | None
    observed: float
    seed: int
    requested: int
    infinite: float = 0.0
    undetermined: float = 0.0
    failures: int = 0
    heterogeneous: float = 0.0
    totals: Floats = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    rival: tuple[float, float] | None = None
    _data: SparseCounts | None = field(default=None, repr=False, compare=False)
    # A column for each unobservable cell: the estimate, and then each replicate's draw.
    _unseen: Floats | None = field(default=None, repr=False, compare=False)

    def by(self, names: str | Sequence[str]) -> pd.DataFrame:
        """A row for each stratum of some variables: ``observed, estimate, lower, upper``."""
        data, unseen = self._data, self._unseen
        if data is None or unseen is None:
            raise DataError(f"no model found under {LABELS[self.criterion]} gives a finite total")
        axes = [data.names.index(name) for name in resolve(names, data.names)]
        cells = np.concatenate([data.cells, data.unobservable])[:, axes]
        places, count = group_rows(cells.T, len(cells))
        seen = np.bincount(places[: len(data.cells)], data.counts, count)
        totals = seen + unseen @ np.eye(count)[places[len(data.cells) :]]
        lower, upper = np.full((2, count), np.nan)
        if self.lower is not None:
            lower, upper = _limits(totals[1:], totals[0], self.level)
        upper[(upper == seen) & np.isin(range(count), places[len(data.cells) :])] = np.nan
        margin = counts_of(Table(data).margin([data.names[v] for v in axes]))
        return margin.frame(
            distinct(cells), observed=seen, estimate=totals[0], lower=lower, upper=upper
        )

    def by_covariates(self) -> pd.DataFrame | None:
        """The rows of :meth:`by` for each ``variable`` and ``level`` that is not a list's."""
        data, frames = self._data, []
        if data is None or not np.ptp(data.unobservable, axis=0).any():
            return None
        for v in np.flatnonzero(np.ptp(data.unobservable, axis=0)):
            frame = self.by([data.names[v]]).set_axis(["level", *_STRATUM_COLUMNS], axis=1)
            frame.insert(0, "variable", data.names[v])
            frames.append(frame.astype({"level": str}))
        return pd.concat(frames, ignore_index=True)

    @property
    def replicates(self) -> int:
        """The number of replicates that were made."""
        return len(self.totals)

    @property
    def cut_short(self) -> bool:
        """Whether time ran out before all the replicates were made."""
        return self.model is not None and self.replicates < self.requested

    @property
    def bias_corrected(self) -> tuple[float, float] | None:
        """Efron's bias-corrected limits, to compare with published bootstrap intervals.

        They cover the truth less often when a weak dependence goes undetected.
        """
        from scipy.special import ndtr, ndtri

        if self.estimate is None or self.lower is None or not self.replicates:
            return None
        below = (np.sum(self.totals < self.estimate) + 0.5) / (self.replicates + 1)
        points = ndtr(2 * ndtri(below) + quantile(self.level) * np.array([-1, 1]))
        lower, upper = np.quantile(self.totals, points, method="weibull").tolist()
        return lower, upper

    def finding(self) -> str:
        """The estimate and the interval, in words."""
        name, seen = LABELS[self.criterion], f"{self.observed:,.0f}"
        if self.model is None:
            return (
                f"No model found under {name} gives a finite population total: "
                f"the data show only that it is at least the {seen} observed."
            )
        text = f"Under {name} the population is estimated at {self.estimate:,.0f}"
        if self.lower is None:
            return f"{text}, of which {seen} were observed."
        limits = "upwards" if self.upper is None else f"to {self.upper:,.0f}"
        text = (
            f"{text} ({100 * self.level:g}% interval {self.lower:,.0f} {limits}), "
            f"of which {seen} were observed. The interval allows for the choice of model, "
            f"which was made afresh in each of {plural(self.replicates, 'bootstrap replicate')}."
        )
        if self.heterogeneous:
            text += (
                " It also allows for a dependence common to the lists, as when some people are "
                "easier for all of them to find; the estimate does not."
            )
        return text

    def cautions(self) -> list[str]:
        """What needs care in reading the interval."""
        if self.model is None:
            return []
        name, tail, messages = LABELS[self.criterion], (1 - self.level) / 2, []
        if self.cut_short:
            few = ", too few for an interval" if self.lower is None else ""
            messages.append(
                f"time ran out after {self.replicates:,} of {self.requested:,} replicates{few}."
            )
        if self.lower is not None and self.replicates * tail < _STEADY_TAIL - 1e-9:
            messages.append(f"limits from {plural(self.replicates, 'replicate')} are rough.")
        if self.lower is not None and self.upper is None:
            messages.append(
                "the models fit the unobservable cells as exactly zero, on the strength of empty "
                "cells that may be chance, so they give no upper limit."
            )
        if self.infinite + self.undetermined > tail:
            shares = ((self.infinite, "is infinite"), (self.undetermined, "is not identified"))
            kinds = " and ".join(f"{what} in {share:.1%}" for share, what in shares if share)
            messages.append(
                f"the total of the model first chosen {kinds} of the replicates. Those models "
                "were passed over: the interval holds only if they are ruled out on other grounds."
            )
        if self.rival:
            messages.append(
                f"the estimate hangs on a near tie. The best model gives {self.estimate:,.0f}, "
                f"and one that is {self.rival[1]:.2f} behind gives {self.rival[0]:,.0f}."
            )
        if self.failures:
            messages.append(f"{plural(self.failures, 'candidate fit')} failed, and did not count.")
        if self.observed % 1:
            messages.append("the interval takes weights for numbers of cases.")
        return [f"Population under {name}: {text}" for text in messages]

    def __str__(self) -> str:
        return " ".join([self.finding(), *self.cautions()])


def population_interval(
    outcome: Outcome,
    criterion: str,
    level: float = 0.95,
    replicates: int = DEFAULT_REPLICATES,
    seed: int | None = None,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PopulationInterval:
    """The total including unobservable cells, by a bootstrap that chooses the model afresh.

    Each replicate reweights the cases, climbs through the run's space from the run's best models,
    and draws one of the models that it scored, in proportion to exp(score) × prior. By its AIC
    weight, it then adds one parameter shared by the pairs of lists that the model does not link.
    Its total is the number observed plus a Poisson draw of the number that this fit says were
    missed. The limits are quantiles of those totals. ``seed`` is by default the run's, and gives
    the same interval however the work is shared out. Under a deadline, the replicates so far are
    used.

    Raises
    ------
    DataError
        If the table has no unobservable cells.
    OptionError
        If the criterion is a scoring function of your own, which a run does not keep.
    deadline.OutOfTime
        If a deadline passes before there is even an estimate.

    References
    ----------
    Rubin (1981), The Bayesian bootstrap, *Annals of Statistics* 9. Silverman, Chan and Vincent
    (2024), Bootstrapping multiple systems estimates to account for model selection, *Statistics
    and Computing* 34. Darroch, Fienberg, Glonek and Junker (1993), A three-sample
    multiple-recapture approach to census population estimation with heterogeneous catchability,
    *Journal of the American Statistical Association* 88.
    """
    table, settings, found = outcome.run.table, outcome.run.settings, outcome.findings[criterion]
    seed = settings.seed if seed is None else seed
    quantile(level)
    check_whole("replicates", replicates, 2)
    check_whole("seed", seed, 0)
    if not len(counts_of(table).unobservable):
        raise DataError(f"the table has no unobservable cells; see {option('unobservable')}")
    if criterion == "custom":
        raise OptionError(
            "a population interval scores models again, and a run does not keep a scoring "
            "function of your own; search under one of the built-in criteria"
        )
    starts = [entry.model for entry in found.ranked[:_RANKED_STARTS]]
    starts += [model for model, _ in found.posterior.weighted_models(_SAMPLED_STARTS)]
    starts.append(outcome.problem.space.smallest)
    job = Reselection(Job(table, settings), criterion, tuple(dict.fromkeys(starts)), int(seed))
    unbounded = PopulationInterval(
        estimate=None, lower=float(table.n), upper=math.inf, level=level, criterion=criterion,
        model=None, observed=table.n, seed=job.seed, requested=int(replicates),
    )  # fmt: skip
    try:
        with one_thread():
            best = job.chooser().best()
            chosen = fit(table, model_of(best or starts[0], table.names))
            estimate = chosen.population().estimate
        if best is None:
            return replace(unbounded, estimate=estimate)
        rival = _rival(found, best, estimate or 0.0)
        done = _make_replicates(job, replicates, workers, executor, progress)
    finally:
        release()
    assert estimate is not None
    unseen = np.array([chosen.unobserved().iloc[:, -1], *(r.unseen for r in done)], float)
    totals, first = table.n + unseen[1:].sum(axis=1), [r.first_status for r in done]
    lower, upper = None, None
    if len(done) == replicates or (len(done) + 1) * (1 - level) / 2 >= 1 - 1e-9:
        lower, high = map(float, _limits(totals, estimate, level))
        upper = None if high == table.n else high
    return replace(
        unbounded, estimate=estimate, lower=lower, upper=upper, model=chosen.model, totals=totals,
        infinite=first.count(UP) / max(len(done), 1),
        undetermined=first.count(UNDETERMINED) / max(len(done), 1),
        heterogeneous=sum(r.heterogeneous for r in done) / max(len(done), 1),
        failures=sum(r.failures for r in done), rival=rival, _data=counts_of(table), _unseen=unseen,
    )  # fmt: skip


def _limits(totals: Floats, estimates: Any, level: float) -> tuple[Any, Any]:
    """The quantiles of the replicates' totals, widened if need be to hold the estimates."""
    low, high = np.quantile(totals, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return np.minimum(low, estimates), np.maximum(high, estimates)


def _rival(found: CriterionResult, best: Generators, estimate: float) -> tuple[float, float] | None:
    """The total of the first model that nearly ties with the best and differs, and its lag."""
    weights = {
        entry.model: entry.value + entry.log_prior for entry in found.ranked[:_RANKED_STARTS]
    }
    for model, weight in weights.items():
        if 0 <= (behind := weights.get(best, math.nan) - weight) <= _NEAR_TIE:
            total = found.problem.scorer.fit(model).population().estimate or math.inf
            if _OTHER_TOTAL < abs(total / estimate - 1) < math.inf:
                return total, behind
    return None


def _make_replicates(
    job: Reselection, count: int, workers: int | None, executor: Any, progress: bool | None
) -> list[Replicate]:
    """All the replicates, in order, or those that there is time for."""
    done: dict[int, list[Replicate]] = {}
    shares = [range(k, min(k + _TASK_REPLICATES, count)) for k in range(1, count, _TASK_REPLICATES)]

    def plan(numbers: range) -> Plan:
        (done[numbers.start],) = yield [partial(job.run, numbers, deadline.remaining())]
        bar.set(sum(map(len, done.values())) / count, "population interval")
        deadline.check()

    with Progress(progress) as bar, contextlib.suppress(deadline.OutOfTime):
        began = deadline.now()
        carry_out([plan(range(1))], None)
        work = min((deadline.now() - began) * count, deadline.remaining())
        with pool(workers, executor, len(shares) if work > _WORTH_WORKERS else 1) as running:
            carry_out(map(plan, shares), running)
    return [replicate for start in sorted(done) for replicate in done[start]]
