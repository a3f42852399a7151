import numpy as np
import pytest

from nmrplan.cover import Instance, solve_cover
from nmrplan.cover.heuristic.diving import Diving
from tests.cover.problems import assert_cover, brute_force, random_costs, random_sets

GO = np.zeros(1, np.int8)


def test_dives_give_covers_and_their_bound_is_below_the_optimum():
    best = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        sets = random_sets(rng, rng.integers(1, 20), rng.integers(1, 15), 6)
        costs = [cost or 0.5 for cost in random_costs(rng, len(sets))]
        instance, least = Instance.from_sets(sets, costs), brute_force(sets, costs)[0]
        diving = Diving(instance, sum(costs), GO)
        cover = diving.refine(np.arange(len(sets)), 2e6, rng)
        assert set().union(*(sets[j] for j in cover)) == set().union(*sets), seed
        assert diving.bound <= least, seed
        best += instance.cost_of(cover) == pytest.approx(least)
    assert best >= 50


def test_a_partition_hidden_among_many_sets_is_found_and_proved_on_any_cores(monkeypatch):
    rng = np.random.default_rng(0)
    sets = rng.permutation(300).reshape(50, 6).tolist()
    sets += [rng.choice(300, rng.integers(3, 13), replace=False).tolist() for _ in range(8000)]
    costs = [1] * 50 + [len(s) // 6 + 1 for s in sets[50:]]  # Any other set asks more for a row.
    cover = solve_cover(sets, costs)
    assert_cover(cover, sets, costs)
    assert (cover.cost, cover.optimal) == (50, True)
    monkeypatch.setattr("nmrplan.cover.driver.cores", lambda: 1)
    assert solve_cover(sets, costs) == cover
