"""What the costs themselves tell: their common unit, and their classes."""

import math
from fractions import Fraction

import numpy as np

from nmrplan.cover.instance import Floats

PRECISION = 1e-10
"""Totals closer than this, relatively, are equal, unless the costs share a unit."""

_MOST_CLASSES = 6
_CLASS_WIDTH = 1.1


def whole_costs(costs: Floats) -> tuple[list[int], Fraction]:
    """Integers and the unit that they count, exact for the costs as printed: 0.1 is a tenth."""
    values, which = np.unique(costs, return_inverse=True)
    exact = [Fraction(repr(value)) for value in values.tolist()]
    scale = math.lcm(*(value.denominator for value in exact))
    whole = [int(value * scale) for value in exact]
    common = math.gcd(*whole) or 1
    return [whole[k] // common for k in which.tolist()], Fraction(common, scale)


def common_unit(costs: Floats) -> float:
    """A unit of which every cost is a multiple; 0 where there are too many to be worth a look."""
    values = np.array(sorted(set(costs.tolist())))
    return float(whole_costs(values)[1]) if len(values) <= 5000 else 0.0


def slack(cost: float, unit: float) -> float:
    """How much cheaper than `cost` a cover has to be to count as cheaper."""
    return unit if unit > 1e-12 * cost else PRECISION * cost


def class_floors(costs: Floats) -> Floats | None:
    """Each cost lowered to the least of its class, if they fall into a few narrow classes."""
    floors = np.zeros(len(costs))
    left = np.ones(len(costs), bool)
    for _ in range(_MOST_CLASSES):
        least = costs[left].min()
        members = left & (costs <= least * _CLASS_WIDTH)
        floors[members] = least
        left &= ~members
        if not left.any():
            return floors
    return None
