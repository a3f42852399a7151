"""The Lagrangian bound, which nears that of the relaxation where the simplex would not fit."""

from typing import Any

import numpy as np

from nmrplan.compiled import kernel
from nmrplan.cover.instance import Floats, Instance, Ints


def lagrangian_bound(instance: Instance, upper: float, work: float, stop: Ints) -> float:
    """A lower bound, by the volume algorithm; `upper` is the cost of some cover."""
    costs = np.minimum(instance.costs / upper, 1.0)
    # Start from prices that lean on the rare rows and that no set exceeds.
    share = instance.degrees.min() / instance.degrees
    share *= share * share
    prices = share * (costs / np.add.reduceat(share[instance.indices], instance.indptr[:-1])).min()
    matrix = (instance.indptr, instance.indices, *instance.by_row)
    scratch = (*np.zeros((3, instance.rows)), np.zeros(instance.columns))
    return upper * _ascend(matrix, costs, prices, scratch, int(work), stop) * (1 - 1e-9)


@kernel
def _ascend(
    matrix: tuple[Ints, Ints, Ints, Ints],
    costs: Floats,
    prices: Floats,
    scratch: tuple[Any, ...],
    work: int,
    stop: Ints,
) -> float:
    set_ptr, set_rows, row_ptr, row_sets = matrix
    trial, lack, direction, reduced = scratch
    best, pace, step, blend = 0.0, 0.1, 0.0, 1.0
    while work > 0 and pace > 1e-5 and stop[0] == 0:
        value = 0.0
        for j in range(len(costs)):
            reduced[j] = costs[j]
        for r in range(len(prices)):
            price = prices[r] + step * direction[r]
            trial[r], lack[r] = (price if price > 0.0 else 0.0), 1.0
            if price > 0.0:
                value += price
                for p in range(row_ptr[r], row_ptr[r + 1]):
                    reduced[row_sets[p]] -= price
                work -= row_ptr[r + 1] - row_ptr[r]
        for j in range(len(costs)):
            if reduced[j] < 0.0:
                value += reduced[j]
                for p in range(set_ptr[j], set_ptr[j + 1]):
                    lack[set_rows[p]] -= 1.0
                work -= set_ptr[j + 1] - set_ptr[j]
        work -= 8 * len(prices) + 2 * len(costs)
        better = value > best
        best, pace = (value, pace * 1.1) if better else (best, pace * 0.98)
        norm = 1e-9
        for r in range(len(prices)):
            if better:
                prices[r] = trial[r]
            direction[r] += blend * (lack[r] - direction[r])
            if prices[r] > 0.0 or direction[r] > 0.0:
                norm += direction[r] * direction[r]
        step, blend = pace * (1.0 - best) / norm, 0.03
    return best
