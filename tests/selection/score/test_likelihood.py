"""The incremental scorer and the margins, against plain code and cold fits."""

import math
import os
import subprocess
import sys
from collections import Counter
from functools import partial
from random import Random

import naive
import numpy as np
import pytest
import support
from support import linked_cases, search, shared, use_engine

import mosslike
from mosslike import Table
from mosslike.data.table import counts_of
from mosslike.faces.margins import MarginCounter
from mosslike.models.model import model_of
from mosslike.models.terms import canonical, members
from mosslike.selection.explore.edits import Edits
from mosslike.selection.posterior.chordal import chordal_walk_on
from mosslike.selection.posterior.target import Target
from mosslike.selection.score import scaling as likelihood
from mosslike.selection.score.smoothing import Smoothed

COMPILED = "NUMBA_DISABLE_JIT" not in os.environ
pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")  # hashing, if uncompiled
problem_of = partial(support.problem_of, memory=1 << 20)  # so little that the memos must forget


@pytest.fixture(autouse=True)
def always_scaling(monkeypatch):
    use_engine(monkeypatch, "scaling")
    monkeypatch.setattr(likelihood, "_FEW_GENERATORS", 0)
    monkeypatch.setattr(likelihood, "_FEW_CLIQUES", 0)


def walk(problem, target, steps, seed):
    """The states of a random walk about the last few variables, each fitted from the one before."""
    random = Random(seed)
    state = target(problem.space.smallest)
    count = problem.space.variables
    while steps:
        centre = count - 1 - int(random.random() * min(count, 9))
        edit = Edits(problem, state.model).draw(random, centre)
        model = edit.apply(problem.space, state.model)
        wanted = not edit.gone or random.random() < 0.6  # or it would seldom close a cycle
        if wanted and model is not None and max(map(int.bit_count, model)) <= 3:
            state, steps = target(model, state), steps - 1
            yield state


@pytest.mark.parametrize("weights", [1, 0.37, 1_000])
@pytest.mark.parametrize("alpha", [0, 2.5])
def test_margins_by_bits_by_lists_and_by_hashing(weights, alpha):
    frame = linked_cases(0, 150, 70, 5).to_frame()
    frame["count"] = frame["count"] * weights
    data, random = counts_of(Table.from_frame(frame, "count")), Random(0)
    counter = MarginCounter(data, 1 << 12, alpha)
    for order in [0, 1, 2, 3, 5, 12, 40] * 2:
        chosen, margin = sorted(random.sample(range(70), order)), Counter()
        for cell, count in zip(data.cells[:, chosen].tolist(), data.counts, strict=True):
            margin[tuple(cell)] += count
        cells = math.prod(data.shape[v] for v in chosen)
        fit, prior = sum(n * (math.log(n) - 1) for n in margin.values()), alpha / cells
        if alpha:
            fit = sum(math.lgamma(n + prior) - math.lgamma(prior) for n in margin.values())
        (found,) = counter.fits(counter.pack([sum(1 << v for v in chosen)]))
        assert found.tolist() == pytest.approx([fit, cells, len(margin)])


@pytest.mark.parametrize("criterion", ["bic", "cbic"])
@pytest.mark.parametrize("seed", range(4 if COMPILED else 1))
def test_incremental_scores_equal_plain_ones(seed, criterion):
    table = linked_cases(seed, [25, 2_000][seed % 2], 5, 3)  # with faces, and mostly without
    problem, counts, on_faces = problem_of(table), table.to_array(), 0
    for state in walk(problem, Target(problem, criterion), 25 if COMPILED else 10, seed):
        plain = naive.fit(counts, list(map(members, state.model)))
        assert state.fit.dimension == plain["dimension" if criterion == "bic" else "face_dimension"]
        assert state.fit.loglik == pytest.approx(plain["loglik"], abs=1e-4)
        on_faces += plain["face_dimension"] < plain["dimension"]
    assert on_faces or seed % 2


@pytest.mark.skipif(not COMPILED, reason="too slow uncompiled")
@pytest.mark.parametrize("size", [(40, 12, 2), (300, 70, 4), (5_000, 9, 5)], ids=str)
def test_incremental_scores_equal_cold_ones_on_wide_tables(size):
    table = linked_cases(1, *size)
    problem = problem_of(table)
    states = [s for s in walk(problem, Target(problem, "bic"), 70, 2) if s.fit.parts][:12:2]
    cold = mosslike.score(table, [model_of(state.model, table.names) for state in states])
    np.testing.assert_allclose([state.value for state in states], cold["bic"], 0, 1e-3)
    assert len(states) > 1


@pytest.mark.parametrize("criterion", ["bic", "cbic", "bayes"])
def test_the_chordal_walk_keeps_its_score_and_stays_chordal(criterion):
    table = linked_cases(2, 60, 70 if COMPILED else 7, 3)
    problem = problem_of(table, "decomposable")
    ends = {}
    for beta in (1.0, 0.2):
        chordal = chordal_walk_on(Target(problem, criterion), problem.space.smallest, 3)
        chordal.run(beta, 20_000 if COMPILED else 400)
        ends |= dict([chordal.now(), chordal.best()])
    models = [model_of(model, table.names) for model in ends]
    assert all(model.is_decomposable and model.edges for model in models)
    cold = mosslike.score(table, models, criteria=criterion)
    np.testing.assert_allclose(list(ends.values()), cold[criterion])


@pytest.mark.skipif(not COMPILED, reason="too slow uncompiled")
@pytest.mark.parametrize("alpha", [0.5, 20])
def test_smoothed_probabilities_are_those_of_a_fit_to_smoothed_counts(alpha, monkeypatch):
    table = linked_cases(3, 12, 5, 4)
    counts, every = table.to_array(), table.to_frame(zeros=True)
    terms = [(0, 1), (1, 2), (0, 2), (2, 3)]
    names = [[f"v{v}" for v in term] for term in terms]
    others = [[f"v{u}", f"v{v}"] for v in range(5) for u in range(v) if (u, v) not in terms]
    plain = np.log(naive.fit(counts + alpha / counts.size, terms)["fitted"].ravel() / (12 + alpha))
    for _ in ("on a tree", "whole"):
        result = search(table, "bic", require=names, forbid=others, max_order=2)
        np.testing.assert_allclose(result.log_probability(every, alpha=alpha), plain, 0, 1e-3)
        assert np.isinf(result.log_probability(every)).any()
        monkeypatch.undo()


@pytest.mark.skipif(not COMPILED, reason="too slow uncompiled")
def test_a_smoothed_fit_does_not_depend_on_the_fits_before_it():
    table = linked_cases(3, 12, 5, 4)
    counts, problem = table.to_array(), problem_of(table, "hierarchical")
    smoothed = Smoothed(problem.scorer.scaling, problem.data.all_cells(), 1.0)
    ring = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)]
    for terms in (ring, [*ring, (0, 2), (1, 3)], [(0, 1, 2), *ring[2:]], [*ring[:3], (0, 3)]):
        model = canonical([sum(1 << v for v in term) for term in terms], 5)
        plain = naive.fit(counts + 1 / counts.size, terms)["fitted"]
        wanted = np.log(plain[tuple(problem.data.all_cells().T)] / 13)
        np.testing.assert_allclose(smoothed(model), wanted, 0, 1e-3)


@pytest.mark.slow
@pytest.mark.skipif(not COMPILED, reason="this is the uncompiled run")
def test_kernels_stay_in_bounds_uncompiled():
    arguments = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(
        arguments, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()[-3000:]


def test_a_bound_on_the_face_rejects_only_what_is_below_the_need():
    problem = problem_of(linked_cases(0, 60, 7, 3))
    target, spared = Target(problem, "cbic"), 0
    for state in walk(problem, target, 40 if COMPILED else 10, 0):
        assert target(state.model, None, state.value - 0.01).value == pytest.approx(
            state.value, abs=1e-3
        )
        spared += target(state.model, None, state.value + 20).value == -math.inf
    assert spared > 5


@pytest.mark.skipif(not COMPILED, reason="it takes too long")
def test_potentials_that_drift_near_a_face_never_give_too_high_a_likelihood():
    table = mosslike.read_table(shared("real/mushroom.csv.gz"), missing="level")
    terms = (
        "521 4195329 524289 138 4194826 4194946 1048578 2097154 4194828 644 262276 4194436 24 200 "
        "1048648 392 2097800 2184 8328 262280 776 2568 8712 524808 1032 4104 16392 6291464 144 "
        "4194832 1040 1216 4194496 16960 4194880 1049664 4195392 4160 8256 5242944 6291520 896 "
        "1664 2688 8832 5248 263296 4196480 4198528 4202624 16512 4718720 524544 3584 4203008 9216 "
        "525312 6292480 1050624 540672 1064960 4456448"
    )
    model = canonical(map(int, terms.split()), len(table.names))
    scorer = problem_of(table).scorer.scaling
    rough, exact = scorer.guess(model, False, None, 1.0, -math.inf), scorer.fit(model, False)
    assert exact.loglik - 1 < rough.loglik <= exact.loglik + 1e-3
    assert exact.loglik == pytest.approx(mosslike.fit(table, model_of(model, table.names)).loglik)
