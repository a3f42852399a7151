"""What `solve_cover`, `solve` and `Instance` accept, and how they refuse the rest."""

import dataclasses
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import csr_array

from nmrplan.cover import ENGINES, Instance, solve, solve_cover
from nmrplan.errors import CheckError, InputError
from tests.cover.problems import assert_cover

TRIANGLE = [[0, 1], [1, 2], [0, 2]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("sets", "costs", "chosen"),
    [
        ([], None, ()),
        ([[], []], [0, 1], ()),
        ([[], [-5, 10**30, -5], [10**30]], None, (1,)),
        ([[1, 2], [2, 1], [1, 2]], [3, 2, 4], (1,)),
        ([[1], [1], [2], [1, 2]], [0, 0, 1, 5], (1, 2)),
        ([[1], [2], [1, 2]], [0, 0, 0], (2,)),
        (TRIANGLE, [1e-300, 1e300, 1e299], (0, 2)),
        (TRIANGLE, [Fraction(1, 3), Decimal("0.5"), np.float32(0.25)], (0, 2)),
        (np.array(TRIANGLE, np.uint8), np.array([3, 1, 2]), (1, 2)),
        ([{0, 1}, range(1, 3), (np.int64(0), 2)], (3, 1, 2), (1, 2)),
    ],
)
def test_unusual_input_is_solved(engine, sets, costs, chosen):
    cover = solve_cover(sets, costs, engine=engine)
    assert cover.chosen == chosen
    assert cover.optimal or engine == "greedy"
    assert all(type(j) is int for j in cover.chosen)
    assert (type(cover.cost), type(cover.lower_bound)) == (float, float)
    assert (type(cover.optimal), type(cover.count_lower_bound)) == (bool, int)


INCIDENCE = np.array([[0, 1, 1, 0, 0], [1, 0, 0, 1, 0], [1, 0, 0, 1, 1]])


@pytest.mark.parametrize(
    "matrix",
    [
        INCIDENCE,
        INCIDENCE.T,
        INCIDENCE.tolist(),
        list(INCIDENCE),
        INCIDENCE.astype(bool),
        INCIDENCE.astype(float),
        INCIDENCE[:, :2] | INCIDENCE[:, 3:],
        csr_array(INCIDENCE),
    ],
)
def test_a_matrix_of_zeros_and_ones_is_refused_with_its_conversion(matrix):
    with pytest.raises(InputError, match=r"matrix.*np.flatnonzero\(row\) for row in matrix"):
        solve_cover(matrix)


def test_the_advised_conversion_and_true_sets_of_zero_and_one_are_solved():
    assert solve_cover([np.flatnonzero(row) for row in INCIDENCE]).chosen == (0, 2)
    assert solve_cover([[0], [1]]).count == 2
    assert solve_cover(np.array([[0, 1], [1, 0]]), [2, 1]).chosen == (1,)
    assert solve_cover([[0, 0], [1], [1, 0, 1]]).chosen == (2,)


def test_generators_serve_as_lists():
    assert solve_cover((iter(s) for s in TRIANGLE), iter([3, 1, 2])).chosen == (1, 2)


def test_a_difference_of_one_counts_beside_a_cost_of_ten_thousand_millions():
    ring = [[k, (k + 1) % 41] for k in range(41)]
    costs = [10**9 + (k * 7) % 5 for k in range(41)]
    least = min(sum(costs[(first + 2 * k) % 41] for k in range(21)) for first in range(41))
    cover = solve_cover(ring, costs)
    assert (cover.cost, cover.optimal) == (least, True)


def test_costs_across_the_whole_range_of_floats_do_not_upset_the_search():
    rng = np.random.default_rng(0)
    sets = [rng.choice(60, 4).tolist() for _ in range(150)]
    costs = (10.0 ** rng.integers(-300, 300, 150)).tolist()
    assert_cover(solve_cover(sets, costs), sets, costs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sets": None}, "sets must be a list"),
        ({"sets": {"a": [1]}}, "sets must be a list, not dict"),
        ({"sets": [1, 2]}, r"sets\[0\] must be a list"),
        ({"sets": [[1], "12"]}, r"sets\[1\] must be a list"),
        ({"sets": [[1.5]]}, r"sets\[0\] holds 1.5"),
        ({"sets": np.eye(2, dtype=bool)}, r"sets\[0\] holds True"),
        ({"costs": [1, 2]}, "3 sets but 2 costs"),
        ({"costs": 1}, "costs must be a list"),
        ({"costs": [1, -2, 1]}, r"costs\[1\] is -2"),
        ({"costs": [1, 1, float("nan")]}, r"costs\[2\] is nan"),
        ({"costs": [float("inf"), 1, 1]}, r"costs\[0\] is inf"),
        ({"costs": [1, "2", 1]}, r"costs\[1\] is '2'"),
        ({"costs": [1e308] * 3}, "larger unit"),
        ({"costs": [10**400] * 3}, "larger unit"),
        ({"engine": "gurobi"}, "auto, rc2, greedy"),
        ({"seed": 0.5}, "seed"),
        ({"time_limit_s": -1}, "time_limit_s"),
        ({"time_limit_s": float("nan")}, "time_limit_s"),
        ({"time_limit_s": "10"}, "time_limit_s"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_cover(**{"sets": TRIANGLE, **arguments})


@pytest.mark.parametrize(
    ("indptr", "indices"),
    [([], []), ([1, 2], [0, 1]), ([0, 3, 2], [0, 1]), ([0, 2], [0, 2]), ([0, 1], [0.5])],
)
def test_a_malformed_matrix_is_refused(indptr, indices):
    with pytest.raises(InputError, match="ind"):
        Instance(2, np.array(indptr), np.array(indices), np.ones(max(len(indptr) - 1, 0)))


def test_rows_are_stored_sorted_and_unique():
    instance = Instance(4, np.array([0, 3, 3, 5]), np.array([3, 0, 3, 2, 1]), np.ones(3))
    assert [instance.rows_of(j).tolist() for j in range(3)] == [[0, 3], [], [1, 2]]


def test_a_row_in_no_set_is_named():
    with pytest.raises(InputError, match="row 1"):
        solve(Instance(3, np.array([0, 2]), np.array([0, 2]), np.ones(1)))


@pytest.mark.parametrize(
    "hint", [{"symmetries": [[0, 0, 1]]}, {"symmetries": [[1, 0]]}, {"starts": [[3]]}]
)
def test_malformed_hints_are_refused(hint):
    with pytest.raises(InputError, match=next(iter(hint))):
        solve(Instance.from_sets(TRIANGLE), **hint)


@pytest.mark.parametrize("bound", [{"known_bound": 2.5}, {"known_count_bound": 3}])
def test_a_known_bound_that_a_cover_beats_fails_the_check(bound):
    with pytest.raises(CheckError, match="contradicts"):
        solve(Instance.from_sets(TRIANGLE), **bound)


def test_the_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        solve_cover(TRIANGLE).cost = 0
