"""The best cover and the best bounds so far for one instance with positive costs."""

import math

import numpy as np

from nmrplan.cover.costs import common_unit, slack
from nmrplan.cover.heuristic.greedy import pruned
from nmrplan.cover.instance import Instance, Ints, gather
from nmrplan.errors import CheckError


class Incumbent:
    """Only ever improves. One thread writes at a time; any may read."""

    def __init__(self, instance: Instance, cover: Ints) -> None:
        self.instance = instance
        self.unit = common_unit(instance.costs)
        self.best, self.cost = cover, instance.cost_of(cover)
        self.bound = 0.0
        self.raise_bound(counting_bound(instance))

    @property
    def slack(self) -> float:
        """The least improvement that counts."""
        return slack(self.cost, self.unit)

    @property
    def cutoff(self) -> float:
        """A better cover costs at most this."""
        return self.cost - 0.99 * self.slack

    @property
    def closed(self) -> bool:
        """Whether the best cover is proved optimal."""
        return self.bound > self.cutoff

    def offer(self, cover: Ints) -> bool:
        """Keep `cover` if it is the cheapest yet."""
        if self.instance.cost_of(cover) > self.cost + self.instance.costs[cover].max():
            return False
        if not self.instance.coverage(cover).all():
            raise CheckError("The solver took for a cover what is none. Please report this.")
        cover = pruned(self.instance, cover)
        if (cost := self.instance.cost_of(cover)) >= self.cost:
            return False
        self.best, self.cost = cover, cost
        return True

    def raise_bound(self, bound: float) -> None:
        """Take a proved bound, rounded up to a total that a cover can have."""
        if bound > self.bound:
            if self.unit > 1e-12 * bound:
                bound = math.ceil(bound / self.unit * (1 - 1e-13)) * self.unit
            self.bound = max(self.bound, min(bound, self.cost))


def counting_bound(instance: Instance) -> float:
    """The rarest rows, taken alone, each cost at least the best price for one of them."""
    levels = np.flatnonzero(np.bincount(instance.degrees))
    held = np.zeros(instance.columns, np.int64)
    bound, counted, previous = 0.0, 0, 0
    for level in levels[sorted(set(np.linspace(0, len(levels) - 1, 12).astype(int).tolist()))]:
        rows = np.flatnonzero((instance.degrees > previous) & (instance.degrees <= level))
        held += np.bincount(gather(*instance.by_row, rows), minlength=instance.columns)
        counted, previous = counted + len(rows), level
        bound = max(bound, counted * float((instance.costs[held > 0] / held[held > 0]).min()))
    return bound * (1 - 1e-15)
