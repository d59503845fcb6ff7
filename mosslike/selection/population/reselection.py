"""Reweight the cases of a table with unobservable cells, and choose its model afresh.

Each case gets an exponential weight, so a count n becomes Gamma(n). No observed cell is emptied,
and so each model has one face, and one answer to whether its total is finite, in every replicate.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mosslike.errors import SolverError, TooLargeError
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.oracle import DenseFace, dense_face
from mosslike.fits.inference.fit import fit
from mosslike.fits.inference.limits import FINITE, UNDETERMINED, UP
from mosslike.fits.mle import Fitter
from mosslike.fits.penalties import Score, penalised
from mosslike.models.model import model_of
from mosslike.models.terms import Generators
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Mask
from mosslike.runtime.threads import one_thread
from mosslike.selection.explore.climbing import ascend
from mosslike.selection.population.heterogeneity import shared_term
from mosslike.selection.posterior.problem import Job
from mosslike.selection.posterior.target import State
from mosslike.selection.score.marginal_likelihood import MarginalLikelihood

_TIE = 1e-5  # in log weight: well above a fit's error, so a climb does not wander over a plateau
_LEAST_WEIGHT = 1e-6  # of a cell's count; the Gamma draw of a fractional count can underflow
_LARGEST_POISSON = 1e15  # past this mean, Poisson noise is lost in rounding
_FACE_BYTES, _MOST_REMEMBERED = 1 << 27, 1 << 15


class Replicate(NamedTuple):
    """The number drawn for each unobservable cell, and how that draw was come by."""

    unseen: Floats
    first_status: str
    failures: int
    heterogeneous: bool


@dataclass(frozen=True)
class Reselection:
    """All that a worker needs. Every replicate scores the ``starts``, and climbs from the best."""

    job: Job
    criterion: str
    starts: tuple[Generators, ...]
    seed: int

    def chooser(self) -> Chooser:
        """This thread's working state, which lasts from task to task."""
        return self.job.problem().kept_value("chooser", lambda: Chooser(self))

    def run(self, numbers: range, seconds: float) -> list[Replicate]:
        """As many of some replicates as time allows. Each depends on its number and the seed."""
        done = []
        with one_thread(), deadline.limit(seconds), contextlib.suppress(deadline.OutOfTime):
            for number in numbers:
                done.append(self.chooser().replicate(np.random.default_rng([self.seed, number])))
        return done


class Chooser:
    """Chooses among the models with a finite total, remembering what no replicate changes."""

    def __init__(self, bootstrap: Reselection) -> None:
        self._bootstrap, problem = bootstrap, bootstrap.job.problem()
        self._table, self._counts, self._alpha = problem.table, problem.data, problem.settings.alpha
        self._dense = DenseTable(self._counts)
        most = max(min(_FACE_BYTES // self._dense.size, _MOST_REMEMBERED), 1)
        self._face = lru_cache(most)(lambda model: dense_face(self._dense, model))
        self._shared = lru_cache(most // 8 + 1)(
            lambda model: shared_term(
                problem, self._dense, self._counts.unobservable, model, self._face(model)
            )
        )
        self._prior = lru_cache(_MOST_REMEMBERED)(problem.prior)
        self._neighbours = lru_cache(1 << 10)(
            lambda model: list(problem.space.neighbours(model) if model else bootstrap.starts)
        )
        self._limit = lru_cache(_MOST_REMEMBERED)(self._find_limit)

    def best(self) -> Generators | None:
        """The best model with a finite total on the data as they are, if there is one."""
        weights = self._explore(self._counts.counts, self._fitter(self._counts.counts))[0]
        return self._first_finite(_ranking(weights))

    def replicate(self, random: np.random.Generator) -> Replicate:
        """Reweight the cases, and draw a model, its shared term or none, and the number unseen."""
        counts = np.maximum(random.gamma(self._counts.counts), _LEAST_WEIGHT * self._counts.counts)
        fitter = self._fitter(counts)
        weights, failures = self._explore(counts, fitter)
        # With Gumbel noise added, the order is that of draws without replacement.
        noisy = np.array(list(weights.values())) + random.gumbel(size=len(weights))
        order = _ranking(dict(zip(weights, noisy.tolist(), strict=True)))
        model = self._first_finite(order)
        if model is None:
            raise SolverError("no model with a finite total could be fitted to a replicate")
        face = self._face(model)
        plain, heterogeneous = fitter.maximise(face), False
        logs = self._dense.apply(face.basis, plain.theta)
        if (term := self._shared(model)) is not None:
            try:
                log_odds, with_term = term.weigh(fitter, plain)
            except SolverError:
                failures += 1
            else:
                if heterogeneous := bool(log_odds > random.logistic()):
                    logs = with_term
        unseen = np.zeros(len(self._counts.unobservable))
        positive = self._limit(model)[1]
        unseen[positive] = np.exp(logs[self._dense.number(self._counts.unobservable[positive])])
        if 0 < unseen.sum() < _LARGEST_POISSON:
            unseen[:] = random.multinomial(random.poisson(unseen.sum()), unseen / unseen.sum())
        return Replicate(unseen, self._limit(order[0])[0], failures, heterogeneous)

    def _fitter(self, counts: Floats) -> Fitter:
        return Fitter(self._dense.with_counts(self._dense.spread(counts)))

    def _explore(self, counts: Floats, fitter: Fitter) -> tuple[dict[Generators, float], int]:
        """The log weights of the starts and of all models beside the climb, and the failures."""
        score = self._scorer(counts, fitter)
        weights: dict[Generators, float] = {}
        failed: set[Generators] = set()

        def weigh(model: Generators, _: State, needed: float) -> State:
            if model not in weights and model not in failed:
                deadline.check()
                try:
                    weights[model] = score(model) + self._prior(model)
                except (SolverError, TooLargeError):
                    failed.add(model)
            value = weights.get(model, -np.inf)
            return State(
                model, value if value > needed and self._limit(model)[0] == FINITE else -np.inf
            )

        ascend(State((), -np.inf), self._neighbours, weigh, _TIE)
        return weights, len(failed)

    def _scorer(self, counts: Floats, fitter: Fitter) -> Callable[[Generators], float]:
        criterion = self._bootstrap.criterion
        if criterion == "bayes":
            reweighted = replace(self._counts, counts=counts)
            return MarginalLikelihood(reweighted, self._alpha, exact=False)

        def score(model: Generators) -> float:
            face: DenseFace = self._face(model)
            loglik = fitter.maximise(face, loglik_only=True).loglik
            fitted = Score(loglik, face.dimension, len(face.basis), face.cells)
            return penalised(criterion, self._counts.n, fitted)

        return score

    def _first_finite(self, models: list[Generators]) -> Generators | None:
        return next((model for model in models if self._limit(model)[0] == FINITE), None)

    def _find_limit(self, model: Generators) -> tuple[str, Mask]:
        """The status of a model's total, and the unobservable cells that it fits as positive."""
        deadline.check()
        table = self._table
        cells = fit(table, model_of(model, table.names)).unobserved()
        statuses = cells.iloc[:, len(table.names)].to_numpy()  # a variable may be called "status"
        status = next((limit for limit in (UP, UNDETERMINED) if limit in statuses), FINITE)
        return status, statuses == FINITE


def _ranking(weights: dict[Generators, float]) -> list[Generators]:
    """The best first. Of models that tie, the one met first stays ahead."""
    return sorted(weights, key=lambda model: -round(weights[model] / _TIE))
