"""Problems and oracles that share no code with the solver."""

import itertools
import math

import numpy as np


def brute_force(sets, costs):
    """The least cost and the least count, from a table of every choice of sets."""
    bits = {element: 1 << k for k, element in enumerate(set().union(*sets))}
    unions, totals, counts = np.zeros(1, np.int64), np.zeros(1), np.zeros(1, int)
    for members, cost in zip(sets, costs, strict=True):
        unions = np.concatenate([unions, unions | sum(bits[e] for e in set(members))])
        totals = np.concatenate([totals, totals + cost])
        counts = np.concatenate([counts, counts + 1])
    covers = unions == sum(bits.values())
    return totals[covers].min(), counts[covers].min()


def highs(sets, costs):
    """The least cost according to scipy's integer programming."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    matrix = np.array([[e in s for s in map(set, sets)] for e in set().union(*sets)], float)
    result = milp(
        costs,
        constraints=LinearConstraint(matrix, lb=1),
        integrality=np.ones(len(sets)),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return math.fsum(np.array(costs)[result.x > 0.5])


def assert_cover(cover, sets, costs=None):
    costs = [1] * len(sets) if costs is None else costs
    assert list(cover.chosen) == sorted(set(cover.chosen))
    assert set().union(*(sets[j] for j in cover.chosen)) == set().union(*sets)
    assert cover.cost == math.fsum(costs[j] for j in cover.chosen)
    assert cover.lower_bound <= cover.cost
    assert cover.count_lower_bound <= cover.count


def random_costs(rng, count):
    """Costs of one of the kinds that take different paths through the solver."""
    kinds = [
        np.ones(count),
        np.full(count, 0.3),
        rng.integers(1, 9, count),
        rng.integers(0, 4, count),
        rng.uniform(0.1, 5, count),
        105 + 0.1 * rng.integers(0, 4, count),
        rng.choice([107.0, 415.0], count),
        rng.choice([107.0, 415.0], count) + rng.random(count),
        10.0 ** rng.integers(-6, 7, count),
    ]
    return kinds[rng.integers(len(kinds))].astype(float).tolist()


def random_sets(rng, rows, count, size):
    sets = [set(rng.choice(rows, rng.integers(1, size + 1)).tolist()) for _ in range(count)]
    for row in range(rows):
        sets[rng.integers(count)].add(row)
    return [sorted(s) for s in sets]


def symmetric_problem(rng, most_sets):
    """Shifts of a few sets on a torus. The costs keep the symmetry wholly, partly or not at all."""
    shapes = [(a, b) for a in range(1, 7) for b in range(3, 14) if 5 <= a * b <= most_sets]
    shape = shapes[rng.integers(len(shapes))]
    grid = np.arange(math.prod(shape)).reshape(shape)
    families = min(most_sets // grid.size, 3)
    sets, kin = [], []
    for family in range(families):
        base = rng.choice(grid.size, rng.integers(2, 5 + grid.size // 10), replace=False)
        for shift in np.ndindex(shape):
            sets.append(sorted(np.roll(grid, shift, (0, 1)).ravel()[base].tolist()))
            kin.append((family, family * shape[0] + shift[0], len(kin)))
    costs = np.array(random_costs(rng, len(sets)))[np.array(kin)[:, rng.integers(3)]]
    moves = [np.roll(grid, 1, 0), np.roll(grid, 1, 1), grid[::-1, ::-1], rng.permutation(grid.size)]
    return sets, costs.tolist(), [move.ravel() for move in moves]


def _on_words(words, sets):
    number = {word: k for k, word in enumerate(words)}
    spins = range(len(words[0]))
    moves = [
        [number[(*w[:a], w[b], *w[a + 1 : b], w[a], *w[b + 1 :])] for w in words]
        for a, b in itertools.combinations(spins, 2)
    ] + [
        [number[(*w[:a], letters[w[a]], *w[a + 1 :])] for w in words]
        for a in spins
        for letters in ((0, 2, 1, 3), (0, 1, 3, 2))
    ]
    return [[number[w] for w in s] for s in sets], moves


def homonuclear(spins):
    """Sets and symmetries: a choice of axes covers the words with exactly one letter off axis."""
    words = list(itertools.product(range(4), repeat=spins))[1:]
    letters = np.array(words)
    off = [
        ((letters != 0) & (letters != axes)).sum(axis=1)
        for axes in itertools.product((1, 2, 3), repeat=spins)
    ]
    return _on_words(words, [[words[k] for k in np.flatnonzero(o == 1)] for o in off])


def pairs(qubits):
    """Sets and symmetries of the covering arrays of strength 2 with 3 symbols."""
    sets = [
        [
            tuple(axis if k in pair else 0 for k, axis in enumerate(axes))
            for pair in itertools.combinations(range(qubits), 2)
        ]
        for axes in itertools.product((1, 2, 3), repeat=qubits)
    ]
    return _on_words(sorted(set().union(*sets)), sets)
