"""The pieces of work that a run hands to its workers. Each keeps its finds if it is cut short."""

from __future__ import annotations

import contextlib
import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mosslike.errors import SolverError, TooLargeError
from mosslike.fitting.penalties import Score
from mosslike.runtime import deadline
from mosslike.runtime.threads import one_thread
from mosslike.sampling import bridging, moss, rebuilding
from mosslike.sampling.chain import Chain
from mosslike.sampling.problem import Job
from mosslike.sampling.samplers.choice import sampler_for
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.streams import ANNEAL, BRIDGE, REBUILD, SAMPLE, START, stream
from mosslike.sampling.target import Exclusions, Target, target_of
from mosslike.sampling.top_models import TopModels
from mosslike.searching.state import Weighted
from mosslike.structure.terms import Generators

Copied = TypeVar("Copied")


@dataclass
class Update:
    """What a task did. If it was cut short, its ``state`` and ``draws`` are not to be used."""

    state: Any = None  # the chain or MOSS search afterwards
    draws: Weighted = field(default_factory=list)
    found: Weighted = field(default_factory=list)
    scores: dict[Generators, Score] = field(default_factory=dict)
    exclusions: Exclusions = field(default_factory=Exclusions)
    usage: Counter[str] = field(default_factory=Counter)
    proposals: int = 0
    seconds: float = 0.0
    complete: bool = False


@contextlib.contextmanager
def _working(job: Job, criterion: str, update: Update) -> Iterator[Target]:
    began, target = deadline.now(), target_of(job.problem(), criterion)
    try:
        with one_thread():
            yield target
        update.complete = True
    except deadline.OutOfTime:
        pass
    except KeyboardInterrupt:
        if not deadline.interrupt.is_set():
            raise
    update.exclusions, update.usage = target.take_exclusions(), job.problem().usage()
    update.seconds = deadline.now() - began


def _copy(value: Copied) -> Copied:
    return pickle.loads(pickle.dumps(value))  # many times faster than deepcopy


def advance(job: Job, chain: Chain, until: int, warmup: int, thin: int) -> Update:
    """Run a copy of a chain up to segment ``until``, keeping every ``thin``-th later draw."""
    update, seed = Update(chain := _copy(chain)), job.settings.seed
    sampler = sampler_for(target_of(job.problem(), chain.criterion))
    with _working(job, chain.criterion, update):
        if chain.segments == 0:
            sampler.start(chain, stream(seed, chain.criterion, START, chain.index))
        while chain.segments < until:
            deadline.check()
            random = stream(seed, chain.criterion, SAMPLE, chain.index, chain.segments)
            if chain.segments < warmup:
                sampler.warm_up(chain, warmup, random)
            else:
                first = (chain.segments - warmup) * SEGMENT + 1
                kept = [number % thin == 0 for number in range(first, first + SEGMENT)]
                update.draws += [state[:2] for state in sampler.sample(chain, kept, random)]
            chain.segments += 1
    update.found, update.proposals = sampler.top.ranked(), sampler.proposals
    return update


def bridge(job: Job, chain: Chain, seen: bridging.Review, segments: int) -> Update:
    """A chain's trials of jumps, and more of bridges for the slow edges."""
    update, top = Update(dict(chain.trials)), TopModels(job.problem().kept)
    with _working(job, chain.criterion, update) as target:
        random = stream(job.settings.seed, chain.criterion, BRIDGE, chain.index, chain.segments)
        bridging.bridge(target, seen, update.state, segments, random, top)
    update.found = top.ranked()
    return update


def polish(job: Job, chain: Chain, segments: int) -> Update:
    """Let a chain's sampler look for models above its typical draws."""
    update, sampler = Update(), sampler_for(target_of(job.problem(), chain.criterion))
    with _working(job, chain.criterion, update):
        random = stream(job.settings.seed, chain.criterion, ANNEAL, chain.index, chain.segments)
        sampler.polish(_copy(chain), segments, random)
    update.found = sampler.top.ranked()
    return update


def rebuild(job: Job, criterion: str, best: Generators, part: int, segments: int) -> Update:
    """Rebuild the best model without each term of one chain's part, in a share of its work."""
    update, problem = Update(), job.problem()
    top, terms = TopModels(problem.kept), rebuilding.barrable(problem, best)
    with _working(job, criterion, update) as target:
        random = stream(job.settings.seed, criterion, REBUILD, part, segments)
        rebuilding.rebuild(target, best, terms[part :: job.settings.chains], segments, random, top)
    update.found = top.ranked()
    return update


def explore(job: Job, search: moss.Moss, until: int) -> Update:
    """Continue a copy of a MOSS search until it ends or has explored ``until`` models."""
    update, top = Update(_copy(search)), TopModels(job.problem().kept)
    with _working(job, search.criterion, update) as target:
        moss.explore(target, update.state, until, top)
    update.found = top.ranked()
    return update


def log_weights(job: Job, criterion: str, models: Sequence[Generators]) -> Update:
    """The log weights of some models, in order, as far as time allows."""
    update = Update()
    with _working(job, criterion, update) as target:
        for model in models:
            update.found.append((model, target(model)))
    return update


def scan(job: Job, criterion: str, best: Generators) -> Update:
    """Put each hidden term in the best model and in the smallest, then climb through the rest."""
    update, problem = Update(), job.problem()
    with _working(job, criterion, update) as target:
        for model in dict.fromkeys([best, problem.space.smallest]) if problem.hidden_terms else ():
            value = target(model)
            for term in problem.hidden_terms:
                other = problem.space.edited(model, (), [term])
                if other is not None and other != model and not problem.space.violation(other):
                    update.found.append(found := (other, target(other)))
                    model, value = found if found[1] > value else (model, value)
    return update


def verify(job: Job, models: Sequence[Generators], counted: int) -> Update:
    """The scores of some models with their exact faces; for the first few, the faces' sizes too."""
    update, scorer = Update(), job.problem().scorer
    with _working(job, "bic", update):
        for k, model in enumerate(models):
            deadline.check()
            with contextlib.suppress(SolverError, TooLargeError, MemoryError):
                update.scores[model] = (scorer.counted if k < counted else scorer.score)(model)
    return update
