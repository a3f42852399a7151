"""The covers that the default effort finds, and what the caller's hints do."""

import numpy as np
import pytest

from nmrplan.cover import Instance, solve, solve_cover
from tests.cover.problems import assert_cover, highs, homonuclear, pairs, random_sets


def solved(problem, costs=None, **options):
    sets, moves = problem
    cover = solve(Instance.from_sets(sets, costs), symmetries=moves, **options)
    assert_cover(cover, sets, costs)
    return cover


@pytest.mark.parametrize(("spins", "count"), [(1, 2), (2, 4), (3, 7), (4, 15)])
def test_the_papers_counts_are_found_and_proved(spins, count):
    cover = solved(homonuclear(spins))
    assert (cover.count, cover.count_lower_bound, cover.optimal) == (count, count, True)


def test_five_spins_take_33_with_an_honest_bound():
    cover = solved(homonuclear(5), effort=0.2)
    assert (cover.count, cover.optimal) == (33, False)
    assert cover.lower_bound >= 25


@pytest.mark.parametrize(("qubits", "count"), [(4, 9), (5, 11), (7, 12)])
def test_covering_arrays(qubits, count):
    assert solved(pairs(qubits)).count == count


def test_nearly_equal_costs_keep_the_count_and_prove_it():
    costs = (105 + 0.1 * np.random.default_rng(0).integers(0, 5, 81)).tolist()
    cover = solved(homonuclear(4), costs)
    assert (cover.count, cover.count_lower_bound) == (15, 15)
    assert cover.cost < 1.002 * cover.lower_bound


def test_rc2_alone_proves_three_spins_and_greedy_proves_nothing():
    exact, quick = (solved(homonuclear(3), engine=engine) for engine in ("rc2", "greedy"))
    assert (exact.count, exact.optimal, quick.optimal) == (7, True, False)


def test_a_random_weighted_problem_matches_highs():
    rng = np.random.default_rng(1)
    sets, costs = random_sets(rng, 200, 1000, 10), rng.integers(1, 101, 1000).tolist()
    cover = solve_cover(sets, costs)
    assert (cover.cost, cover.optimal) == (highs(sets, costs), True)


def test_the_cover_does_not_depend_on_the_number_of_cores(monkeypatch):
    costs = (105 + np.random.default_rng(0).random(243)).tolist()
    covers = []
    for cores, seed in ((1, 3), (5, 3), (5, 4)):
        monkeypatch.setattr("nmrplan.cover.driver.cores", lambda cores=cores: cores)
        covers.append(solved(homonuclear(5), costs, effort=0.1, seed=seed))
    assert covers[0] == covers[1] != covers[2]


def test_a_start_and_a_known_bound_close_the_problem_without_a_search():
    problem = homonuclear(4)
    start = solved(problem).chosen
    assert solved(problem, engine="greedy").count > 15
    assert solved(problem, engine="greedy", starts=[start], known_bound=15).optimal
    assert solved(
        problem, [2.5] * 81, engine="greedy", starts=[start], known_count_bound=15
    ).optimal


def test_a_start_survives_the_replacement_of_its_sets():
    sets, _ = homonuclear(4)
    start = [j + 81 for j in solved(homonuclear(4)).chosen]
    assert solve(Instance.from_sets(sets + sets), engine="greedy", starts=[start]).count == 15
