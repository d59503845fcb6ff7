"""Start, resume and reopen a search."""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import pandas as pd

from mosslike.errors import DataError, MosslikeWarning, OptionError, check_whole
from mosslike.inference.face import as_table
from mosslike.inference.fit import Fit
from mosslike.model import Model, ModelSpec
from mosslike.report.files import write_results
from mosslike.runtime.progress import Progress
from mosslike.runtime.workers import carry_out, pool
from mosslike.sampling import problem
from mosslike.sampling.settings import Settings
from mosslike.scoring.criteria import LABELS
from mosslike.searching import schedule, state
from mosslike.searching.folder import FINISHED, LATEST, PREVIOUS, Folder
from mosslike.searching.state import Run
from mosslike.summary.result import ResultView, outcome_of
from mosslike.table import Table

Criterion: TypeAlias = "str | Callable[[Fit], float]"
DEFAULT_MCSE, DEFAULT_R_HAT, DEFAULT_MAX_TIME, DEFAULT_MEMORY = 0.008, 1.02, 300.0, 256


class Result(ResultView):
    """Rankings and inclusion probabilities under one or more criteria.

    Attributes describe ``criterion``, the first that was searched; ``result["cbic"]`` is the same
    result seen under another of ``criteria``.
    """

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write the tables, figures and report, and the state that ``load`` and ``resume`` read."""
        place = Folder(folder)
        place.claim(force)
        place.checkpoint(outcome_of(self).run, now=True)
        write_results(self, place)


def search(
    table: Table | pd.DataFrame,
    criterion: Criterion | Sequence[Criterion] = "both",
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
    alpha: float = 1.0,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    executor: Any = None,
    memory: int = DEFAULT_MEMORY,
    progress: bool | None = None,
    _source: dict[str, Any] | None = None,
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
        ``result["cbic"]`` selects another.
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
        ``max_time`` is 300, or no limit if ``steps`` is given.
    top
        How many models to rank.
    require, forbid
        Terms that every model holds, and that none holds.
    max_order, max_clique
        The most variables in a term, and in a clique of the triangulated graph. The second is 8
        by default on a table too wide to list.
    start
        The first chain's starting model. The others stay dispersed.
    edge_prior, term_prior
        A prior probability for each edge or interaction, or a mapping from some of them to their
        probabilities, with ``"*"`` for the rest.
    size_prior
        The (a, b) of a beta-binomial prior on the number of edges.
    alpha
        The prior sample size of ``"bayes"``.
    out, force
        A folder for checkpoints, tables, figures and the report, and whether to overwrite it.
    workers, executor
        The number of local processes (by default one per core), or else a ``concurrent.futures``
        executor, a Dask client or the address of a Dask scheduler.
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
    table = as_table(table)
    names, function = read_criteria(criterion)
    settings = Settings(
        criteria=names,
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
        require=str(Model(require, table.names)) if require else None,
        forbid=_forbidden(forbid, table),
        max_order=_plain(max_order),
        max_clique=_plain(max_clique),
        start=None if start is None else str(Model(start, table.names)),
        edge_prior=_plain(edge_prior),
        term_prior=_plain(term_prior),
        size_prior=_plain(size_prior),
        alpha=_plain(alpha),
    )
    run, folder = Run(table, settings, _source), None if out is None else Folder(out)
    return _carry_on(run, function, folder, force, workers, executor, memory, progress)


def resume(
    folder: str | os.PathLike[str],
    table: Table | None = None,
    *,
    criterion: Callable[[Fit], float] | None = None,
    steps: int | None = None,
    mcse: float | None = None,
    r_hat: float | None = None,
    max_time: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    memory: int = DEFAULT_MEMORY,
    progress: bool | None = None,
) -> Result:
    """Continue or lengthen the run in a folder. Its draws equal those of an unbroken run.

    The folder holds the data. If ``table`` is given and differs, :class:`DataError` is raised.
    ``steps`` is the new total for each chain, and ``max_time`` counts from now. ``criterion`` is
    needed only to give back a scoring function of your own. The rest is as for :func:`search`.
    """
    place = Folder(folder)
    run = place.read(LATEST, PREVIOUS, FINISHED)
    if table is not None and as_table(table) != run.table:
        raise DataError(f"the data have changed since the run in {place.path} began")
    changes: dict[str, Any] = {"mcse": mcse, "r_hat": r_hat, "max_time": max_time}
    changes = {name: _plain(value) for name, value in changes.items() if value is not None}
    if steps is not None:
        changes |= {"steps": _plain(steps), "max_time": _plain(max_time)}
    elif mcse is not None or r_hat is not None:
        limit = changes.get("max_time", run.settings.max_time or DEFAULT_MAX_TIME)
        changes |= {"steps": None, "max_time": limit}
    run.settings = replace(run.settings, **changes)
    return _carry_on(run, criterion, place, None, workers, executor, memory, progress)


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


def _carry_on(
    run: Run, function: Any, folder: Folder | None, force: bool | None, workers: int | None,
    executor: Any, memory: int, progress: bool | None,
) -> Result:  # fmt: skip
    check_whole("memory", memory, 1)
    job = problem.Job(run.table, run.settings, function, memory << 20)
    try:
        job.problem().check()
        models = schedule.choose_models(job)
        if not run.tracks:
            schedule.begin(run, job, models is not None)
        tasks = len(run.tracks) * run.settings.chains
        # Worker processes take longer to start than a small space takes to enumerate.
        quick = models is not None and len(models) < 10_000 and not job.problem().costly
        with pool(workers, executor, 1 if quick else tasks) as running, Progress(progress) as bar:
            if folder is not None:
                if force is not None:
                    folder.claim(force)
                folder.checkpoint(run, now=True)

            def after_round() -> None:
                bar.set(plans.share_done(), _best_so_far(run))
                if folder is not None:
                    folder.checkpoint(run)

            plans = schedule.Driver(run, job, after_round)
            try:
                if running is not None and models is None:
                    carry_out([schedule.compile_kernels(job)], running)
                work = [plans.plan(track, models) for track in run.tracks.values()]
                carry_out(work, running, plans.prepare)
            except KeyboardInterrupt:
                for track in run.tracks.values():
                    track.stop = track.stop or state.INTERRUPT
                if not any(track.leaders for track in run.tracks.values()):
                    raise
    finally:
        problem.release()
    if folder is not None:
        folder.checkpoint(run, now=True)
    result = Result(run)
    if folder is not None:
        write_results(result, folder)
    for message in result.warnings:
        warnings.warn(message, MosslikeWarning, stacklevel=3)
    return result


def _best_so_far(run: Run) -> str:
    best = [f"{LABELS[c]} {t.leaders[0][1]:.1f}" for c, t in run.tracks.items() if t.leaders]
    return "best " + ", ".join(best)


def _forbidden(given: ModelSpec, table: Table) -> tuple[str, ...]:
    """Each forbidden term on its own, since a model would drop those inside another."""
    if isinstance(given, str):
        return (given,)
    items = given.generators if isinstance(given, Model) else given or ()
    return tuple(
        item if isinstance(item, str) else str(Model([item], table.names))
        for item in items
        if not (isinstance(given, Model) and len(item) == 1)  # type: ignore[arg-type]
    )


def _plain(value: Any) -> Any:
    """NumPy numbers and other containers as the built-in types that JSON can hold."""
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else ":".join(k): _plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)
