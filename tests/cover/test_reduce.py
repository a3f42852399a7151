"""Reductions, and the split into components."""

from nmrplan.cover import Instance, solve_cover
from nmrplan.cover.reduce import reduce
from tests.cover.problems import homonuclear


def test_reductions_force_drop_and_split():
    triangles = [[0, 1, 9], [1, 2, 9], [0, 2], [3, 4], [4, 5], [3, 5]]
    reduction = reduce(Instance.from_sets([*triangles, [6, 7], [3], [0, 2], [8]], [1] * 9 + [0]))
    assert (reduction.free.tolist(), reduction.forced.tolist()) == ([9], [6])
    assert [subinstance.columns.tolist() for subinstance in reduction.subinstances] == [
        [0, 1, 2],
        [3, 4, 5],
    ]
    assert [subinstance.rows.tolist() for subinstance in reduction.subinstances] == [
        [0, 1, 2],
        [3, 4, 5],
    ]


def test_independent_parts_are_each_proved():
    sets = [[100 * copy + row for row in s] for copy in range(12) for s in homonuclear(2)[0]]
    cover = solve_cover(sets)
    assert (cover.count, cover.count_lower_bound, cover.optimal) == (48, 48, True)
