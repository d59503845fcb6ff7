"""What chains do with each other's finds, and with a cycle that is cut short."""

from random import Random

import pytest
from support import search

from mosslike.sampling import annealing
from mosslike.sampling.chain import Ascent, Chain
from mosslike.sampling.draws import Draws
from mosslike.sampling.problem import Job
from mosslike.sampling.target import Target
from mosslike.sampling.top_models import TopModels
from mosslike.structure.terms import canonical
from mosslike.summary.posterior import Posterior
from mosslike.summary.result import outcome_of


def path(stride, length):
    return canonical([1 << v | 1 << v + stride for v in range(length)], 70)


@pytest.mark.parametrize(
    ("length", "record", "apart"), [(60, -9.0, True), (20, -9.0, False), (60, 0.0, False)]
)
def test_a_distant_chain_keeps_its_own_way_while_the_record_rises(length, record, apart):
    leader, other = path(1, length), path(2, length)
    chains = [
        Chain("bic", k, ascent=Ascent(False, best=model, best_value=value, record_value=record))
        for k, (model, value) in enumerate([(leader, 0.0)] * 2 + [(other, -50.0), (other, -60.0)])
    ]
    annealing.confer(chains, 70, True)
    assert [chain.ascent.best for chain in chains[2:]] == [other if apart else leader] * 2


def test_a_cycle_cut_short_is_cooled(czech):
    exact = search(czech, "bic", "decomposable", method="moss", top=1)
    problem = Job(czech, outcome_of(exact).run.settings).problem()
    smallest = problem.space.smallest
    chain = Chain("bic", 0, model=smallest, ascent=Ascent(cycle=4, done=3, best=smallest))
    annealing.quench(Target(problem, "bic"), chain, Random(0), TopModels(1))
    assert chain.ascent.best_value == pytest.approx(exact.models["bic"][0])


def test_chains_that_never_sampled_count_equally_in_an_average(czech):
    result = search(czech, "bic", "decomposable", method="mcmc", chains=2, steps=100, warmup=100)
    track, models = outcome_of(result).run.tracks["bic"], [(3, 4, 8, 16, 32), (1, 2, 12, 16, 32)]
    track.draws = Draws(2)
    track.chains[0].ascent = Ascent(best=models[0], best_value=100)
    track.chains[1].model = models[1]  # it has left annealing, and is being tuned
    problem = Job(czech, outcome_of(result).run.settings).problem()
    assert dict(Posterior(problem, track).averaged_models(5)) == dict.fromkeys(models, 0.5)


def test_good_and_unlike_ends_of_cycles_are_remembered():
    best, close, unlike, poor = path(1, 10), path(1, 9), path(2, 10), path(3, 10)
    chains = [
        Chain("bic", k, model=model, value=value, ascent=Ascent(False, best=best, best_value=0.0))
        for k, (model, value) in enumerate([(close, -1.0), (unlike, -2.0), (poor, -50.0)])
    ]
    annealing.confer(chains, 70, True)
    for chain in chains:  # the next cycle ends with every chain at the best model
        chain.model, chain.value = best, 0.0
    annealing.confer(chains, 70, True)
    assert [chain.ascent.modes for chain in chains] == [((best, 0.0), (unlike, -2.0))] * 3
