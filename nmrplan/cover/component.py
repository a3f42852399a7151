"""One connected component of an instance, and all that is known about it."""

import numpy as np

from nmrplan.cover.costs import class_floors
from nmrplan.cover.heuristic.greedy import greedy
from nmrplan.cover.incumbent import Incumbent
from nmrplan.cover.instance import Instance, Ints


class Component:
    """Incumbents for three ways to price the same sets, which feed one another.

    `true` has the real costs and `count` a cost of 1 for each set. `coarse` has each cost lowered
    to the floor of its class: nearly equal costs break symmetries that their floors keep. Where
    two of these would be the same instance they are the same incumbent.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        costs, cover = instance.costs, greedy(instance)
        self.count = Incumbent(instance.with_costs(np.ones(instance.columns)), cover)
        self.true = self.count if (costs == 1).all() else Incumbent(instance, cover)
        floors = class_floors(costs)
        self._coarse_price = 1.0
        if floors is not None and np.ptp(floors) == 0:
            self.coarse, self._coarse_price = self.count, float(floors[0])
        elif floors is None or (floors == costs).all():
            self.coarse = self.true
        else:
            self.coarse = Incumbent(instance.with_costs(floors), cover)
        self.share()

    @property
    def incumbents(self) -> list[Incumbent]:
        """Each incumbent once, in the order in which to prove them."""
        return list(dict.fromkeys([self.coarse, self.true, self.count]))

    def offer(self, cover: Ints) -> None:
        """Show a cover to every incumbent."""
        for incumbent in self.incumbents:
            incumbent.offer(cover)

    def share(self) -> None:
        """Pass each incumbent's bound on to the others."""
        self.true.raise_bound(self.coarse.bound * self._coarse_price)
        for incumbent in self.incumbents:
            self.count.raise_bound(incumbent.bound / incumbent.instance.costs.max() * (1 - 1e-9))
        for incumbent in self.incumbents:
            cheapest = np.argsort(incumbent.instance.costs)[: round(self.count.bound)]
            incumbent.raise_bound(incumbent.instance.cost_of(cheapest))
