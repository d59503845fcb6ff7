"""The pieces of work that a run hands to its workers. Each keeps its finds if it is cut short."""

from __future__ import annotations

import contextlib
import math
import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, NamedTuple, TypeVar

from mosslike.errors import SolverError, TooLargeError
from mosslike.fits.penalties import Score
from mosslike.models.terms import Generators, Term
from mosslike.runtime import deadline
from mosslike.runtime.threads import one_thread
from mosslike.selection.explore import annealing, climbing, moss, scan
from mosslike.selection.explore.archive import FoundModels, Weighted
from mosslike.selection.posterior.problem import Job
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.streams import (
    ANNEAL,
    COMPARE,
    REBUILD,
    SCAN,
    SURVEY,
    TRIALS,
    shuffled,
    stream,
)
from mosslike.selection.posterior.target import Exclusions, Target, target_of
from mosslike.selection.posterior.walk_tuning import WalkTuning
from mosslike.selection.sample import adaptation, correction, jump_trials, walk_adaptation
from mosslike.selection.sample.chain import Chain, Trials, Tuning
from mosslike.selection.sample.mixture import Mixture

Copied = TypeVar("Copied")


@dataclass
class Answer:
    """What a task did. If it was cut short, only its finds and its counts are to be used."""

    state: Any = None  # whatever it was to make or advance
    draws: Weighted = field(default_factory=list)
    deficits: list[int] = field(default_factory=list)  # of the draws, if criteria share them
    found: Weighted = field(default_factory=list)
    ends: Weighted = field(default_factory=list)
    rounds: list[tuple[int, int, Generators, float]] = field(
        default_factory=list
    )  # when, and whose
    exclusions: Exclusions = field(default_factory=Exclusions)
    usage: Counter[str] = field(default_factory=Counter)
    proposals: int = 0
    seconds: float = 0.0
    complete: bool = False


class CriterionJob(NamedTuple):
    """What a task is about."""

    job: Job
    criterion: str
    floor: float = -math.inf  # the least log weight that the archive would keep

    def stream(self, purpose: int, index: int, segment: int) -> Random:
        """A random stream of the criterion's."""
        return stream(self.job.settings.seed, self.criterion, purpose, index, segment)


@contextlib.contextmanager
def working(criterion_job: CriterionJob, answer: Answer) -> Iterator[tuple[Target, FoundModels]]:
    """Do a task's work, and fill in its answer even if that is cut short."""
    began, problem = deadline.now(), criterion_job.job.problem()
    target = target_of(problem, criterion_job.criterion)
    found_models = FoundModels(problem.kept, criterion_job.floor)
    try:
        with one_thread():
            yield target, found_models
        answer.complete = True
    except deadline.OutOfTime:
        pass
    except KeyboardInterrupt:
        if not deadline.interrupt.is_set():
            raise
    answer.found, answer.ends = answer.found + found_models.top.ranked(), found_models.ends
    answer.exclusions, answer.usage = target.take_exclusions(), problem.usage()
    answer.seconds = deadline.now() - began


def _copy(value: Copied) -> Copied:
    return pickle.loads(pickle.dumps(value))  # many times faster than deepcopy


def anneal(
    criterion_job: CriterionJob,
    annealer: annealing.Annealer,
    segments: range,
    hints: list[Term],
    goal: annealing.Goal | None = None,
) -> Answer:
    """Run a copy of an annealer. With a ``goal`` it is alone, and begins round after round."""
    answer = Answer(_copy(annealer))
    with working(criterion_job, answer) as (target, found_models):
        for segment in segments:
            annealer, random = answer.state, criterion_job.stream(ANNEAL, annealer.index, segment)
            annealing.anneal(target, annealer, hints, random, found_models)
            annealing.record_ends(target, annealer, found_models)
            if goal and annealing.is_over(annealer, target, goal, random):
                answer.rounds.append((segment, annealer.index, *target(annealer.best)[:2]))
                answer.state = annealing.begin(target, annealer.index)
    return answer


def scan_fit(criterion_job: CriterionJob, model: Generators) -> Answer:
    """The terms worth having that a model's fit lacks."""
    answer = Answer([])
    with working(criterion_job, answer) as (target, found_models):
        answer.state = scan.scan(
            target, model, criterion_job.stream(SCAN, 0, hash(model)), found_models
        )
    return answer


def rebuild(criterion_job: CriterionJob, model: Generators, part: int, work: float) -> Answer:
    """Rebuild a model without each term of one chain's part."""
    answer, random = Answer([]), criterion_job.stream(REBUILD, part, hash(model))
    with working(criterion_job, answer) as (target, found_models):
        terms = climbing.terms_to_rebuild(target.problem.space, model)[
            part :: criterion_job.job.settings.chains
        ]
        climbing.rebuild(target, model, shuffled(terms, random), work, random, found_models)
    return answer


def extend(
    criterion_job: CriterionJob, model: Generators, edges: list[Term], part: int, work: float
) -> Answer:
    """Climb from a model with each edge of one chain's part."""
    answer, random = Answer(), criterion_job.stream(REBUILD, part, hash(model))
    with working(criterion_job, answer) as (target, found_models):
        own = edges[part :: criterion_job.job.settings.chains]
        climbing.extend(target, model, own, work, random, found_models)
    return answer


def begin_chains(criterion_job: CriterionJob, starts: list[Generators]) -> Answer:
    """Chains at some models, and their first tuning."""
    answer = Answer()
    with working(criterion_job, answer) as (target, _):
        answer.state = adaptation.begin(target, starts)
    return answer


def sample(
    criterion_job: CriterionJob,
    chain: Chain,
    tuning: Tuning,
    segments: range,
    thin: int,
    purpose: int,
) -> Answer:
    """Run a copy of a chain, and keep every ``thin``-th draw."""
    answer = Answer(chain := _copy(chain))
    with working(criterion_job, answer) as (target, found_models):
        mixture = Mixture(target, tuning, chain, found_models.top)
        for segment in segments:
            deadline.check()
            states = mixture.segment(criterion_job.stream(purpose, chain.index, segment))
            for number, state in enumerate(states, segment * SEGMENT + 1):
                if number % thin == 0:
                    answer.draws.append(state[:2])
                    if target.problem.lenders:
                        answer.deficits.append(target.problem.scorer.deficit(state.model))
        answer.proposals = mixture.proposals
    return answer


def try_jumps(
    criterion_job: CriterionJob,
    index: int,
    segment: int,
    seen: adaptation.Review,
    plan: jump_trials.Effort,
) -> Answer:
    """One chain's trials of changes that might make good jumps."""
    answer = Answer(trials := Trials())
    with working(criterion_job, answer) as (target, found_models):
        random = criterion_job.stream(TRIALS, index, segment)
        jump_trials.run(target, index, seen, plan, random, trials, found_models.top)
    return answer


def walk_tuning(
    criterion_job: CriterionJob,
    tuning: Tuning,
    chains: list[Chain],
    seen: adaptation.Review,
    segment: int,
) -> Answer:
    """The walk's next tuning; or none, if the surrogate cannot be made."""
    answer = Answer()
    with (
        working(criterion_job, answer) as (target, _),
        contextlib.suppress(SolverError, TooLargeError),
    ):
        random = criterion_job.stream(SURVEY, 0, segment)
        answer.state = walk_adaptation.next_walk_tuning(target, tuning, chains, seen, random)
    return answer


def compare(
    criterion_job: CriterionJob,
    tuning: WalkTuning,
    support: correction.Support,
    index: int,
    chain: Weighted,
) -> Answer:
    """One chain's draws against the surrogate; or nothing, if that cannot be made."""
    answer, random = Answer(), criterion_job.stream(COMPARE, index, 0)
    with (
        working(criterion_job, answer) as (target, _),
        contextlib.suppress(SolverError, TooLargeError),
    ):
        answer.state = correction.compare(target, tuning, support, chain, random)
    return answer


def explore(criterion_job: CriterionJob, search: moss.Moss, until: int) -> Answer:
    """Continue a copy of a MOSS search until it ends or has explored ``until`` models."""
    answer = Answer(_copy(search))
    with working(criterion_job, answer) as (target, found_models):
        moss.explore(target, answer.state, until, found_models.top)
    return answer


def log_weights(criterion_job: CriterionJob, models: Sequence[Generators]) -> Answer:
    """The log weights of some models, in order, as far as time allows."""
    answer = Answer()
    with working(criterion_job, answer) as (target, _):
        for model in models:
            answer.found.append(target(model)[:2])
    return answer


def verify(job: Job, models: Sequence[Generators], counted: int, exact: bool = False) -> Answer:
    """The scores of some models with their exact faces; for the first few, the faces' sizes too."""
    answer = Answer(dict[Generators, Score]())
    scorer = job.problem().scorer.exact if exact else job.problem().scorer
    with working(CriterionJob(job, "bic"), answer):
        for k, model in enumerate(models):
            deadline.check()
            with contextlib.suppress(SolverError, TooLargeError, MemoryError):
                answer.state[model] = (scorer.counted if k < counted else scorer.score)(model)
    return answer
