"""What a team of annealers does with each other's finds, and what the archive keeps."""

from random import Random

import pytest
from support import linked_cases, search, target_for

from mosslike import Result
from mosslike.models.terms import canonical
from mosslike.selection.explore import annealing
from mosslike.selection.explore.annealing import Annealer
from mosslike.selection.explore.archive import Archive, FoundModels, TopModels
from mosslike.selection.sample.draws import Draws
from mosslike.selection.summary.result import findings_of, outcome_of


def path(stride, length):
    return canonical([1 << v | 1 << v + stride for v in range(length)], 70)


def test_the_toll_keeps_a_rising_annealer_to_small_junction_trees(monkeypatch):
    target = target_for(linked_cases(1, 200, 40, 2), "aic", "hierarchical")

    def cells():
        annealer = Annealer(0, target.problem.space.smallest, False, rising=True)
        for segment in range(3):
            annealing.anneal(target, annealer, (), Random(segment), FoundModels(1))
        return target.problem.scorer.tree_cells(annealer.model)

    monkeypatch.setattr(annealing, "_FREE_CELLS", 64)
    tolled = cells()
    monkeypatch.setattr(annealing, "_TOLL", 0)
    assert tolled < cells() / 4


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


@pytest.mark.parametrize("sampled", [False, True])
def test_the_first_rounds_ends_count_in_an_average_where_chains_have_not_mixed(czech, sampled):
    result = search(czech, "bic", "decomposable", method="mcmc", chains=2, steps=100, warmup=100)
    run, ends = outcome_of(result).run, [(3, 4, 8, 16, 32), (1, 2, 12, 16, 32)]
    track, stuck = run.tracks["bic"], (1, 2, 4, 8, 48)
    track.draws, track.reached = Draws(2), ends
    for chain in range(2 * sampled):
        track.draws.extend(chain, [(stuck, 0.0)] * 100)
    expected = dict.fromkeys(ends, 0.25) | {stuck: 0.5} if sampled else dict.fromkeys(ends, 0.5)
    assert dict(findings_of(Result(run)).averaged_models(5)) == pytest.approx(expected)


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
