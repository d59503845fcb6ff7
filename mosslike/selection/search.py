"""Start, resume and reopen a search."""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import Level, is_complete
from mosslike.data.reading.options import resolve
from mosslike.data.scores import scored
from mosslike.data.table import Table, counts_of
from mosslike.errors import (
    DataError,
    MosslikeError,
    MosslikeWarning,
    OptionError,
    SolverError,
    TooLargeError,
    check_choice,
    check_whole,
)
from mosslike.fits.inference.face import as_table, complete_cases
from mosslike.fits.inference.fit import Fit, with_baseline
from mosslike.models.model import ModelSpec
from mosslike.models.notation import notation_of
from mosslike.models.terms import canonical
from mosslike.report import analysis
from mosslike.report.files import write_results
from mosslike.runtime import deadline, signals
from mosslike.runtime.progress import Progress
from mosslike.runtime.threads import one_thread
from mosslike.runtime.workers import carry_out, pool
from mosslike.selection.population.interval import population_interval
from mosslike.selection.posterior import limits, problem
from mosslike.selection.posterior.options import (
    Ordered,
    one_variable,
    searched_terms,
    with_default_prior,
    with_ordered,
)
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.settings import DEFAULT_MCSE, DEFAULT_R_HAT, Settings
from mosslike.selection.run import listing, schedule
from mosslike.selection.run.driver import Driver
from mosslike.selection.run.folder import FINISHED, LATEST, PREVIOUS, Folder
from mosslike.selection.run.precompile import lacking_groups, precompile
from mosslike.selection.run.state import INTERRUPT, WITHHELD, Run
from mosslike.selection.run.time_budget import REPORT, SEARCH, SUMMARY, TimeBudget
from mosslike.selection.score.choice import default_criteria
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.result import ResultView, findings_of, outcome_of
from mosslike.selection.summary.stability import stability_frame

Criterion: TypeAlias = "str | Callable[[Fit], float]"
DEFAULT_MAX_TIME, DEFAULT_MEMORY = 300.0, 256
_FILLING_SHARE = 0.2  # of the time, at most, to fill in blanks; and again for the exact scores


class _Default(str):
    """Tells a criterion that was not named from the same one named."""


# The criteria that suit the table; and the same, with none withheld.
UNNAMED, SUITABLE = _Default("both"), _Default("both")


class Result(ResultView):
    """Rankings and inclusion probabilities under one or more criteria.

    Attributes describe ``criterion``, the first that was searched; ``result["cbic"]`` is the same
    result seen under another of ``criteria``.
    """

    def population_interval(
        self,
        level: float = 0.95,
        replicates: int = 1_000,
        seed: int | None = None,
        *,
        by: str | Sequence[str] | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Any:
        """The total including unobservable cells, with an interval that allows for model choice.

        It is a bootstrap that chooses the model afresh in each replicate, and has ``estimate``,
        ``lower`` and ``upper``. With ``by``, those are the columns of a data frame that has a row
        for each stratum of the variables named. ``seed`` is by default the run's. See
        :func:`search` for the rest.

        Raises
        ------
        DataError
            If the table has no unobservable cells.
        """
        resolve(by or (), self.table.names)
        interval = population_interval(
            outcome_of(self), self.criterion, level, replicates, seed,
            workers=workers, executor=executor, progress=progress,
        )  # fmt: skip
        for text in interval.cautions() if by else ():
            warnings.warn(text, MosslikeWarning, stacklevel=2)
        return interval.by(by) if by else interval

    def stability(
        self,
        replicates: int = 100,
        seed: int | None = None,
        *,
        max_time: float | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How often each edge is chosen on resamples: ``u, v, probability, stability, mcse``.

        It needs no converged search. The resamples are kept, so that figures, :meth:`save` and a
        later call use them. ``seed`` is by default the run's. Ctrl-C or ``max_time`` gives those
        made so far, with a warning.

        References
        ----------
        Huggins and Miller (2023), Reproducible model selection using bagged posteriors, Bayesian
        Analysis 18.
        """
        check_whole("replicates", replicates, 1)
        check_whole("seed", seed := self.seed if seed is None else _plain(seed), 0)
        run, job = outcome_of(self).run, outcome_of(self).run.job()
        try:
            job.problem().check()
            with pool(workers, executor, replicates) as running, Progress(progress) as bar:
                budget = TimeBudget(max_time, 0.0, 0)
                driver = Driver(
                    run,
                    job,
                    budget,
                    lambda: bar.set(len(run.tracks[self.criterion].resamples) / replicates),
                )
                with signals.unmasked():
                    schedule.resample(driver, [self.criterion], replicates, seed, running)
        finally:
            problem.release()
            vars(findings_of(self)).pop("edges", None)  # which has the stability
        if not (models := run.tracks[self.criterion].resamples[:replicates]):
            raise OptionError("no resample was finished in the time allowed")
        if len(models) < replicates:
            message = f"only {len(models)} of {replicates} resamples were made"
            warnings.warn(message, MosslikeWarning, stacklevel=2)
        return findings_of(self).of_interest(stability_frame(findings_of(self).posterior, models))

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write the tables, figures and report, and the state that ``load`` and ``resume`` read."""
        place = Folder(folder)
        with place.claimed(force):
            place.checkpoint(outcome_of(self).run, now=True)
            write_results(self, place, outcome_of(self).intervals)


def search(
    table: Table | pd.DataFrame,
    criterion: Criterion | Sequence[Criterion] = UNNAMED,
    space: str = "hierarchical",
    seed: int | None = None,
    method: str = "auto",
    *,
    chains: int = 4,
    steps: int | None = None,
    warmup: int | None = None,
    mcse: float = DEFAULT_MCSE,
    r_hat: float = DEFAULT_R_HAT,
    max_time: float | None = None,
    top: int = 50,
    require: ModelSpec | None = None,
    forbid: ModelSpec = (),
    max_order: int | None = None,
    max_clique: int | None = None,
    start: ModelSpec | None = None,
    edge_prior: float | Mapping[str, float] | None = None,
    term_prior: float | Mapping[str, float] | None = None,
    size_prior: tuple[float, float] | None = None,
    design_effects: str = "own",
    alpha: float = 1.0,
    ordered: Ordered = None,
    response: str | None = None,
    by: str | None = None,
    resamples: int | None = None,
    baseline: str | Mapping[str, Level] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    executor: Any = None,
    memory: int = DEFAULT_MEMORY,
    progress: bool | None = None,
    _source: dict[str, Any] | None = None,
    _spent: float = 0.0,
) -> Result:
    """Rank the models of a table, and estimate how probable each edge and term is.

    A model's weight is exp(score) × prior. Ctrl-C returns the results so far. Anything that needs
    care, such as chains that have not converged, is raised as a :class:`MosslikeWarning`.

    Parameters
    ----------
    criterion
        ``"cbic"``, ``"bic"``, ``"both"``, ``"caic"``, ``"aic"``, ``"bayes"``, a function from a
        :class:`Fit` to a score (higher is better), or a list of these. The result's ``models``,
        ``edges`` and ``terms`` belong to the first, which for ``"both"`` is BIC;
        ``result["cbic"]`` selects another. If none is named, cBIC's frequencies are withheld
        where it memorises the cases.
    space
        ``"hierarchical"``, ``"graphical"`` or ``"decomposable"``.
    seed
        The same seed gives the same result with any workers, unless the clock stops the run.
    method
        ``"mcmc"``, ``"moss"``, ``"exact"`` (enumeration), or ``"auto"``: enumeration for a small
        space, and otherwise MCMC followed by MOSS from the best models visited.
    chains
        The number of chains, or of MOSS starts.
    steps, warmup
        Steps of each chain after and during warm-up, rounded up to hundreds. Without ``steps``,
        chains run until the targets are met. For MOSS, ``steps`` limits the models explored.
    mcse, r_hat, max_time
        The targets for every edge, and the seconds after which to stop anyway. The default
        ``max_time`` is 300, or no limit if ``steps`` is given. Ranking and writing take at most
        10% and 15 s more.
    top
        How many models to rank.
    require, forbid
        Terms that every model holds, and that none holds.
    max_order, max_clique
        The most variables in a term, and in a clique of the triangulated graph. Without either, a
        term has at most 12 on a table of over 2²⁰ cells, and the result says if that binds.
    start
        The first chain's starting model. The others stay dispersed.
    edge_prior, term_prior
        A prior probability for each edge or interaction, or a mapping from some of them to their
        probabilities, with ``"*"`` for the rest. If no prior is named, an edge has the odds
        min(1, 1.1√N / M) among M pairs. ``edge_prior=0.5`` is the uniform prior.
    size_prior
        The (a, b) of a beta-binomial prior on the number of edges.
    design_effects
        In a survey, whether each term is judged by its ``"own"`` design effect, or the ``"mean"``.
    alpha
        The prior sample size of ``"bayes"``.
    ordered
        Variables that enter interactions by their scores 1, 2, …; ``True`` for all whose order is
        known. If the table is too wide to fit and no criterion is named, ``"pbic"`` is used.
    response
        Search only the terms that hold this variable, given all the others.
    by
        A variable of groups. ``edges`` then gains ``differs``, the probability that a link does.
    resamples
        How many to make for :meth:`Result.stability`. They may take half of ``max_time``. By
        default there are 100 if the chains will give no usable frequencies in the time, and else
        none.
    baseline
        The level of some variables that the report's odds ratios are relative to; else the first.
    out, force
        A folder for checkpoints, tables, figures and the report, and whether to replace a run
        that is there. Files that mosslike did not write are kept.
    workers, executor
        The number of local processes (by default one per core, as memory allows), or else a
        ``concurrent.futures`` executor, a Dask client or the address of a Dask scheduler.
    memory
        Megabytes for each process's memo of scored models.
    progress
        Whether to show a progress bar; by default, only on a terminal or in a notebook.

    Examples
    --------
    >>> table = Table.from_array([[[30, 10], [5, 2]], [[6, 2], [28, 9]]])
    >>> search(table, "bic").best
    Model('ab|c')
    """
    table = with_baseline(as_table(table), baseline) if baseline else as_table(table)
    names, function = read_criteria(criterion)
    check_choice("design_effects", design_effects, ("own", "mean"))
    if "bayes" in names:
        table = complete_cases(table, "the Bayes score")
    by = one_variable(counts_of(table), by, "by")
    table, ordered = with_ordered(table, ordered, by)
    data, response = counts_of(table), one_variable(counts_of(table), response, "response")
    if by is not None and by == response:
        raise OptionError(f"{by!r} cannot be both the response and the groups")
    coding = Settings(ordered=ordered, response=response, by=by).coding(table.names)
    write = notation_of(table.names).write

    def spelt(model: ModelSpec, what: str) -> str:
        return write(canonical(searched_terms(model, data, coding, what), len(table.names)))

    settings = Settings(
        criteria=default_criteria(data, coding) if isinstance(criterion, _Default) else names,
        default_criteria=criterion is UNNAMED,
        space=space,
        method=method,
        seed=secrets.randbelow(1 << 31) if seed is None else _plain(seed),
        chains=_plain(chains),
        steps=_plain(steps),
        warmup=_plain(warmup),
        mcse=_plain(mcse),
        r_hat=_plain(r_hat),
        max_time=DEFAULT_MAX_TIME if max_time is None and steps is None else _plain(max_time),
        top=_plain(top),
        require=spelt(require, "require") if require else None,
        # Each forbidden term stands alone, since a model would drop those inside another.
        forbid=tuple(write((t,)) for t in searched_terms(forbid or (), data, coding, "forbid")),
        max_order=_plain(max_order),
        max_clique=_plain(max_clique),
        start=None if start is None else spelt(start, "start"),
        edge_prior=_plain(edge_prior),
        term_prior=_plain(term_prior),
        size_prior=_plain(size_prior),
        own_effects=design_effects == "own",
        alpha=_plain(alpha),
        ordered=ordered,
        response=response,
        by=by,
        resamples=_plain(resamples),
        baselines=tuple(table.names[v] for v in lookup.settings(data, baseline or {})),
        constants=tuple(name for name, levels in table.levels.items() if len(levels) < 2),
    )
    run, folder = Run(table, settings, _source), None if out is None else Folder(out)
    machine = Machine(workers, executor, memory, progress)
    with ExitStack() as held:

        def claim() -> None:
            if folder is not None:
                held.enter_context(folder.claimed(force))

        return carry_on(run, function, folder, machine, _spent, claim)


def resume(
    folder: str | os.PathLike[str],
    table: Table | None = None,
    *,
    criterion: Callable[[Fit], float] | None = None,
    steps: int | None = None,
    mcse: float | None = None,
    r_hat: float | None = None,
    max_time: float | None = None,
    resamples: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    memory: int = DEFAULT_MEMORY,
    progress: bool | None = None,
    _spent: float = 0.0,
) -> Result:
    """Continue or lengthen the run in a folder. Its draws equal those of an unbroken run.

    The folder holds the data. If ``table`` is given and differs, :class:`DataError` is raised.
    ``steps`` is the new total for each chain, and ``max_time`` counts from now. ``criterion`` is
    needed only to give back a scoring function of your own. ``resamples`` is their new total;
    given without a new length or target, it leaves a search that has ended as it is. The rest is as
    for :func:`search`.
    """
    place, began = Folder(folder), deadline.now() - _spent
    with place.reopened():
        run = place.read(LATEST, PREVIOUS, FINISHED)
        if table is not None and not _is_same(as_table(table), run):
            raise DataError(f"the data have changed since the run in {place.path} began")
        changes: dict[str, Any] = {
            "mcse": mcse,
            "r_hat": r_hat,
            "max_time": max_time,
            "resamples": resamples,
        }
        changes = {name: _plain(value) for name, value in changes.items() if value is not None}
        if steps is not None:
            changes |= {"steps": _plain(steps), "max_time": _plain(max_time)}
        elif mcse is not None or r_hat is not None:
            limit = changes.get("max_time", run.settings.max_time or DEFAULT_MAX_TIME)
            changes |= {"steps": None, "max_time": limit}
        run.settings = replace(run.settings, **changes)
        machine = Machine(workers, executor, memory, progress)
        ended = all(track.stop not in (None, INTERRUPT) for track in run.tracks.values())
        only = resamples is not None and ended and (steps, mcse, r_hat) == (None,) * 3
        return carry_on(run, criterion, place, machine, deadline.now() - began, searching=not only)


def load(folder: str | os.PathLike[str]) -> Result:
    """Reopen the run in a folder, without searching again."""
    return Result(Folder(folder).read(FINISHED, LATEST, PREVIOUS))


def read_criteria(
    given: Criterion | Sequence[Criterion],
) -> tuple[tuple[str, ...], Callable[[Fit], float] | None]:
    """The names of some criteria, and the user's own function if one is among them."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    functions = [item for item in items if callable(item)]
    if len(functions) > 1 or "custom" in items:
        raise OptionError("a search takes at most one scoring function, given as itself")
    names = [
        name
        for item in items
        for name in (
            ["custom"] if callable(item) else ["bic", "cbic"] if item == "both" else [str(item)]
        )
    ]
    return tuple(dict.fromkeys(names)), functions[0] if functions else None


class Machine(NamedTuple):
    """Where a run is carried out, which has no effect on its result."""

    workers: int | None = None
    executor: Any = None
    memory: int = DEFAULT_MEMORY
    progress: bool | None = None


def carry_on(
    run: Run,
    function: Any,
    folder: Folder | None,
    machine: Machine,
    spent: float,
    on_checked: Callable[[], None] = lambda: None,
    searching: bool = True,
) -> Result:
    """``on_checked`` is called once the options have proved good, before anything is written."""
    check_whole("memory", machine.memory, 1)
    budget = TimeBudget(run.settings.max_time, spent, len(run.table.names))
    earlier = run.seconds
    if not run.tracks and run.working_table is None:
        with deadline.limit(_FILLING_SHARE * budget.left(SEARCH)), one_thread():
            first = Problem(run.job())
        run.settings = with_default_prior(first)
        run.working_table = None if first.data is counts_of(run.table) else first.table
    job = run.job(function, machine.memory << 20)
    try:
        job.problem().check()
        if run.settings.require or run.settings.start:
            with budget.paused():
                limits.check_given_models(job.problem())
        models = listing.choose_models(job)
        tasks = len(run.settings.criteria) * run.settings.chains
        # Other machines have caches of their own.
        groups = (
            lacking_groups(job.problem(), models is None or bool(run.settings.resamples))
            if machine.executor is None
            else []
        )
        # Worker processes take longer to start than a small space takes to enumerate.
        if (
            models is not None
            and len(models) < 10_000
            and not (job.problem().scorer.costly or run.settings.resamples)
        ):
            tasks = max(len(groups), 1)
        with (
            pool(machine.workers, machine.executor, tasks, job.memory) as running,
            Progress(machine.progress) as bar,
        ):
            on_checked()

            def advanced() -> None:
                run.seconds = earlier + budget.elapsed()
                bar.set(driver.share_done(), _best_so_far(run, job.problem().origin))
                if folder is not None:
                    folder.checkpoint(run)

            driver = Driver(run, job, budget, advanced)
            with signals.unmasked(), budget.paused():
                carry_out([precompile(groups)], running)
                if not run.tracks:
                    schedule.begin(driver, models is not None)
            advanced()
            if searching:
                rescoring = job.problem().scorer.exact is not job.problem().scorer
                with budget.shortened(
                    0.5 if run.settings.resamples else 1, _FILLING_SHARE if rescoring else 0
                ):
                    schedule.run(driver, models, running)
            if run.settings.resamples and not run.interrupted:
                wanted = [c for c, track in run.tracks.items() if track.stop != WITHHELD]
                schedule.resample(
                    driver, wanted, run.settings.resamples, run.settings.seed, running
                )
    finally:
        problem.release()
    run.seconds = earlier + budget.elapsed()
    # A first signal now only cuts the costly parts short. A second gives up on the writing.
    with signals.flagged(deadline.interrupt if run.interrupted else deadline.hurry):
        if folder is not None:
            folder.checkpoint(run, now=True)
        result = Result(run)
        outcome_of(result).clock = lambda: earlier + budget.elapsed()
        with deadline.limit(budget.left(SUMMARY)):
            messages = outcome_of(result).summarise()
        if folder is not None:
            _estimate_population(result, machine, budget)
            with deadline.limit(budget.left(REPORT)):
                write_results(result, folder, outcome_of(result).intervals)
        run.interrupted |= deadline.hurry.is_set()
    for message in messages:
        warnings.warn(message, MosslikeWarning, stacklevel=3)
    return result


def _estimate_population(result: Result, machine: Machine, budget: TimeBudget) -> None:
    """Make the intervals that a report shows, on the run's workers, in the time left."""
    outcome = outcome_of(result)
    names = [c for c, found in outcome.findings.items() if c != "custom" and not found.withheld]
    for k, name in enumerate(names if len(outcome.problem.data.unobservable) else ()):
        with (
            deadline.limit(budget.left(SUMMARY) / (len(names) - k)),
            suppress(deadline.OutOfTime, SolverError, TooLargeError),
        ):
            outcome.intervals[name] = result[name].population_interval(
                replicates=analysis.REPLICATES,
                workers=machine.workers,
                executor=machine.executor,
                progress=machine.progress,
            )


def _is_same(table: Table, run: Run) -> bool:
    """Whether a table is the run's, but for its baselines, and scores or blanks not used."""
    stored = counts_of(run.table)
    try:
        data = scored(
            counts_of(table),
            [v for v, name in enumerate(table.names) if name in run.settings.ordered],
        )
        if not stored.incomplete:
            data = data.keeping(is_complete)
        baseline = {name: levels[0] for name, levels in run.table.levels.items()}
        data = counts_of(with_baseline(Table(data), baseline))
    except MosslikeError:
        return False
    if not run.settings.ordered:
        data = replace(data, ranks=stored.ranks)
    return data.fingerprint == stored.fingerprint


def _best_so_far(run: Run, origin: Callable[[str], float]) -> str:
    best = {c: track.archive.best[0][1] + origin(c) for c, track in run.tracks.items()}
    return "best " + ", ".join(f"{LABELS[c]} {value:.1f}" for c, value in best.items())


def _plain(value: Any) -> Any:
    """NumPy numbers and other containers as the built-in types that JSON can hold."""
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else ":".join(k): _plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)
