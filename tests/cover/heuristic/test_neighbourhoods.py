"""RC2 on a few sets of a cover."""

import numpy as np

from nmrplan.cover import Instance
from nmrplan.cover.heuristic.greedy import greedy
from nmrplan.cover.heuristic.neighbourhoods import improve
from tests.cover.problems import random_sets


def test_rc2_on_neighbourhoods_beats_greedy():
    rng = np.random.default_rng(0)
    instance = Instance.from_sets(random_sets(rng, 80, 300, 8), rng.integers(5, 20, 300))
    first = cover = greedy(instance)
    for _ in range(20):
        cover, _ = improve(instance, cover, rng, np.zeros(1, np.int8))
        assert instance.coverage(cover).all()
    assert instance.cost_of(cover) < instance.cost_of(first)
