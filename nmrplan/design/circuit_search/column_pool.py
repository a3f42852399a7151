"""The good circuits met so far, and what each target is worth while only they can be chosen."""

from collections.abc import Sequence

import numpy as np

from nmrplan.cover import Instance
from nmrplan.cover.exact.lagrangian import subgradient_ascent
from nmrplan.cover.instance import offsets
from nmrplan.design.circuit import Circuit
from nmrplan.design.circuit_search.packed import Ints, Reals
from nmrplan.design.circuit_search.space import CircuitSpace, members
from nmrplan.design.listing import Listing

_STEPS = 120
_NEVER_STOP = np.zeros(1, np.int8)


class ColumnPool:
    """Circuits to go with `fixed` ones, whose targets are therefore worth nothing."""

    def __init__(self, space: CircuitSpace, size: int, fixed: Sequence[Circuit] = ()) -> None:
        self._space, self.size = space, size
        self._open = ~np.bitwise_or.reduce(space.evaluate(space.encode_all(fixed))[0], axis=0)
        self._paid = space.price(fixed)
        self.rows = space.encode_all(())
        self.values: Reals = np.zeros(len(space.spec.targets.codes))
        """The Lagrange multipliers of the targets."""

    def add(self, rows: Ints, cover: Sequence[Circuit]) -> None:
        """Take in circuits, update the values, and keep the circuits of least reduced cost."""
        rows = np.concatenate([self.rows, self._space.encode_all(cover), rows])
        sets, prices = self._space.evaluate(rows)
        sets &= self._open
        cheapest = {sets[k].tobytes(): k for k in np.argsort(-prices, kind="stable")}
        kept = np.array(sorted(cheapest.values()))
        instance = self._instance(sets[kept], prices[kept])
        upper = self._space.price(cover) - self._paid
        start = self.values if self.values.any() else None
        _, self.values, reduced = subgradient_ascent(instance, upper, _STEPS, _NEVER_STOP, start)
        self.rows = rows[kept[np.argsort(reduced, kind="stable")[: self.size]]]

    def listing(self, cover: Sequence[Circuit], most: int) -> Listing:
        """The cover and then the best of the pool, at the search's own prices."""
        circuits = list(dict.fromkeys([*cover, *map(self._space.decode, self.rows[:most])]))
        rows = self._space.encode_all(circuits)
        return Listing(self._space.spec, circuits, self._instance(*self._space.evaluate(rows)))

    def _instance(self, sets: Ints, prices: Reals) -> Instance:
        sizes = np.bitwise_count(sets.view(np.uint64)).sum(axis=1, dtype=np.int64)
        return Instance(len(self.values), offsets(sizes), members(sets), prices)
