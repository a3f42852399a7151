"""The Lagrangian bound, which nears that of the linear programme where no simplex would fit."""

from typing import NamedTuple

import numpy as np

from nmrplan.compiled import kernel
from nmrplan.cover.instance import Floats, Instance, Ints

_FIRST_PACE = 0.3
_MEMORY = 0.7
_SLOWING = 4.8
"""Were no step to raise the bound, the pace would fall by e to this power over the ascent."""


class Multipliers(NamedTuple):
    bound: float
    values: Floats
    """Of the rows."""
    reduced_costs: Floats


def subgradient_ascent(
    instance: Instance,
    upper: float,
    steps: int,
    stop: Ints,
    start: Floats | None = None,
    memory: float = 0.0,
) -> Multipliers:
    """The best multipliers met. `upper` is the cost of some cover.

    Rows that no set covers are left out. Without a `start`, each row begins at the least that any
    set asks for each of its rows. `memory` is the part of the last direction that is kept, which
    damps zigzags in a long ascent.
    """
    coverable = instance.degrees > 0
    values = np.where(coverable, np.inf, 0.0) if start is None else start
    if start is None:
        shares = instance.costs / np.maximum(instance.sizes, 1)
        np.minimum.at(values, instance.indices, np.repeat(shares, instance.sizes))
    best, pace = Multipliers(-np.inf, values, instance.costs), _FIRST_PACE
    direction = np.zeros(instance.rows)
    for _ in range(steps):
        reduced, slope = instance.costs.copy(), coverable.astype(np.int64)
        _reduce(instance.indptr, instance.indices, values, reduced, slope)
        bound = float(values.sum() + reduced[reduced < 0].sum())
        if bound > best.bound:
            best = Multipliers(bound, values, reduced)
        else:
            pace *= 1 - _SLOWING / max(steps, 10)
        if stop[0]:
            break
        direction = memory * direction + (1 - memory) * slope
        direction[(direction < 0) & (values == 0)] = 0
        step = (1 - memory) * pace * (upper - bound) / max(float((direction**2).sum()), 1)
        values = np.maximum(values + step * direction, 0.0)
    return best


def lagrangian_bound(instance: Instance, upper: float, work: float, stop: Ints) -> float:
    """A lower bound, with room for rounding."""
    steps = int(work / (len(instance.indices) + 8 * instance.rows + 2 * instance.columns)) + 1
    # No set that costs more than a cover is in a better one, and costs near 1 cannot overflow.
    scaled = instance.with_costs(np.minimum(instance.costs / upper, 1.0))
    # Start from multipliers that lean on the rare rows and that no set exceeds.
    share = instance.degrees.min() / instance.degrees
    share *= share * share
    held = np.add.reduceat(share[instance.indices], instance.indptr[:-1])
    start = share * (scaled.costs / held).min()
    return upper * subgradient_ascent(scaled, 1.0, steps, stop, start, _MEMORY).bound * (1 - 1e-9)


@kernel
def _reduce(indptr: Ints, indices: Ints, values: Floats, costs: Floats, slope: Ints) -> None:
    """Turn `costs` into reduced costs, and count the rows of the negative ones off `slope`."""
    for j in range(len(costs)):
        total = 0.0
        for p in range(indptr[j], indptr[j + 1]):
            total += values[np.uint32(indices[p])]
        costs[j] -= total
        if costs[j] < 0.0:
            for p in range(indptr[j], indptr[j + 1]):
                slope[indices[p]] -= 1
