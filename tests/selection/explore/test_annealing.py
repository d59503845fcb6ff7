"""What a team of annealers does with each other's finds, and what the archive keeps."""

from random import Random
from types import SimpleNamespace

import pytest
from support import search, target_for

from mosslike.models.terms import canonical
from mosslike.selection.explore import annealing
from mosslike.selection.explore.annealing import Annealer
from mosslike.selection.explore.archive import Archive, FoundModels, TopModels
from mosslike.selection.sample.draws import Draws
from mosslike.selection.summary.posterior import Posterior
from mosslike.selection.summary.result import outcome_of


def path(stride, length):
    return canonical([1 << v | 1 << v + stride for v in range(length)], 70)


@pytest.mark.parametrize(
    ("length", "record", "apart"), [(60, -9.0, True), (20, -9.0, False), (60, 0.0, False)]
)
def test_a_distant_annealer_keeps_its_own_way_while_the_record_rises(length, record, apart):
    leader, other = path(1, length), path(2, length)
    team = [
        Annealer(k, model, False, best_value=value, record=record)
        for k, (model, value) in enumerate([(leader, 0.0)] * 2 + [(other, -50.0), (other, -60.0)])
    ]
    problem = SimpleNamespace(
        scorer=SimpleNamespace(walks=False), space=SimpleNamespace(variables=70)
    )
    annealing.end_cycle(team, SimpleNamespace(problem=problem))
    assert [annealer.best for annealer in team[2:]] == [other if apart else leader] * 2


@pytest.mark.parametrize(("least", "rebuilds"), [(-1e9, False), (1e9, True)])
def test_a_lone_round_ends_in_the_best_model(czech, least, rebuilds):
    target = target_for(czech, "bic", "graphical")
    exact = search(czech, "bic", "graphical", method="moss")

    def stages(goal):
        annealer, random, seen = annealing.begin(target, 0), Random(0), []
        while not seen or not annealing.is_over(annealer, target, goal, random):
            seen.append(annealer.terms_to_rebuild is not None)
            annealing.anneal(target, annealer, (), random, FoundModels(1))
        assert annealer.best_value == pytest.approx(best)
        return seen

    best = exact.models["bic"][0]
    whole = stages(annealing.Goal((), least))
    assert any(whole) == rebuilds
    assert len(stages(annealing.Goal((best,), least))) < len(whole)


def test_chains_that_never_sampled_count_equally_in_an_average(czech):
    result = search(czech, "bic", "decomposable", method="mcmc", chains=2, steps=100, warmup=100)
    track, models = outcome_of(result).run.tracks["bic"], [(3, 4, 8, 16, 32), (1, 2, 12, 16, 32)]
    track.draws, track.reached = Draws(2), models
    averaged = Posterior(outcome_of(result).problem, track).averaged_models(5)
    assert dict(averaged) == dict.fromkeys(models, 0.5)


def test_the_modes_are_the_good_and_unlike_ends_in_whatever_order_they_came():
    ends = [(path(1, 10), 0.0), (path(1, 9), -1.0), (path(2, 10), -2.0), (path(3, 10), -50.0)]
    for order in (ends, ends[::-1]):
        archive = Archive()
        for end in order:
            archive.add(5, [], [end])
        assert archive.modes() == [ends[0], ends[2]]


@pytest.mark.parametrize("values", [(-3.0, -2.5), (-2.5, -3.0)])
def test_a_rough_score_does_not_outlive_the_exact_one(values):
    assert TopModels(2, [((3,), value) for value in values]).ranked() == [((3,), -2.5)]
