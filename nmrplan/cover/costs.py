"""What the costs themselves tell: their common unit, and their classes."""

import math
from fractions import Fraction

import numpy as np

from nmrplan.cover.instance import Floats


def whole_costs(costs: Floats) -> tuple[list[int], Fraction]:
    """Integers and the unit that they count, exact for the costs as printed: 0.1 is a tenth."""
    values, which = np.unique(costs, return_inverse=True)
    exact = [Fraction(repr(value)) for value in values.tolist()]
    scale = math.lcm(*(value.denominator for value in exact))
    whole = [int(value * scale) for value in exact]
    common = math.gcd(*whole) or 1
    return [whole[k] // common for k in which.tolist()], Fraction(common, scale)
