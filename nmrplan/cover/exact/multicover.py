"""Whether a few sets, which may repeat, can cover each row as often as it needs."""

from typing import NamedTuple

import numpy as np

from nmrplan.compiled import inner
from nmrplan.cover.instance import Ints, offsets

_COVERED, _HOPELESS = -1, -2


class Multicover(NamedTuple):
    """A matrix of counts, by set and by row: an entry stands as often as it counts."""

    set_starts: Ints
    rows: Ints
    row_starts: Ints
    sets: Ints
    needs: Ints
    room: Ints
    """How often each set may still be taken."""
    gains: Ints
    stack: Ints
    """For each branch, its set, and 0 if it is taken or else the room that it had."""


def multicover(counts: Ints, most_sets: int) -> Multicover:
    """From `counts[set, row]`, for a search with up to `most_sets`. Needs and room are all 0."""
    by_set, by_row = (
        (offsets(m.sum(axis=1)), np.repeat(np.nonzero(m)[1], m[m > 0]).astype(np.uint32))
        for m in (counts, counts.T)
    )
    sets, rows = counts.shape
    needs, room, gains = (np.zeros(size, np.int64) for size in (rows, sets, sets))
    stack = np.zeros((sets + most_sets, 2), np.int64)
    return Multicover(*by_set, *by_row, needs, room, gains, stack)


@inner
def take(problem: Multicover, chosen: int, times: int) -> None:
    problem.room[chosen] -= times
    for k in range(problem.set_starts[chosen], problem.set_starts[chosen + 1]):
        problem.needs[problem.rows[k]] -= times


@inner
def ruled_out(problem: Multicover, left: int, most_nodes: int) -> tuple[bool, int]:
    """True only if `left` sets cannot meet the needs; and the nodes searched. Spoils `problem`."""
    stack, depth = problem.stack, 0
    for nodes in range(1, most_nodes + 1):
        chosen = _branch(problem, left)
        if chosen == _COVERED:
            return False, nodes
        if chosen != _HOPELESS:
            take(problem, chosen, 1)
            stack[depth, 0], stack[depth, 1] = chosen, 0
            depth, left = depth + 1, left - 1
            continue
        while depth and stack[depth - 1, 1]:
            depth -= 1
            problem.room[stack[depth, 0]] = stack[depth, 1]
        if not depth:
            return True, nodes
        chosen = stack[depth - 1, 0]
        take(problem, chosen, -1)
        left += 1
        stack[depth - 1, 1], problem.room[chosen] = problem.room[chosen], 0
    return False, most_nodes


@inner
def _branch(problem: Multicover, left: int) -> int:
    """The best set of the dearest row. A row's price is its share in the best of its sets."""
    needs, gains, starts, sets = problem.needs, problem.gains, problem.row_starts, problem.sets
    for j in range(len(gains)):
        gains[j] = 0
    for row in range(len(needs)):
        if needs[row] > 0:
            for k in range(starts[row], starts[row + 1]):
                gains[sets[k]] += problem.room[sets[k]] > 0
    total, dearest, chosen = 0.0, 0.0, _COVERED
    for row in range(len(needs)):
        if needs[row] > 0:
            most, best = 0, 0
            for k in range(starts[row], starts[row + 1]):
                if gains[sets[k]] > most:
                    most, best = gains[sets[k]], sets[k]
            if not most or (total := total + needs[row] / most) > left + 1e-9:
                return _HOPELESS
            if needs[row] / most > dearest:
                dearest, chosen = needs[row] / most, best
    return chosen
