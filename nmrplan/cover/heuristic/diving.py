"""Dives in a core of sets, each of which replaces part of a good cover."""

import numpy as np

from nmrplan.cover.heuristic.core import Core
from nmrplan.cover.heuristic.greedy import pruned
from nmrplan.cover.instance import Floats, Instance, Ints, gather, sums


class Diving:
    """Holds the relaxation of a whole instance, and never changes: any thread may `refine`."""

    def __init__(self, instance: Instance, upper: float, stop: Ints) -> None:
        """`upper` is the cost of some cover."""
        # No set that costs more than a cover is in a better one, and costs near 1 cannot overflow.
        self.instance = instance.with_costs(np.minimum(instance.costs / upper, 1.0))
        self._stop = stop
        multipliers = np.full(instance.rows, np.inf)
        shares = np.repeat(self.instance.costs / instance.sizes, instance.sizes)
        np.minimum.at(multipliers, instance.indices, shares)
        core, bounds = Core(self.instance, multipliers), [0.0]
        for k in range(30):
            if not stop[0]:
                bounds.append(core.refresh())
                core.ascend(150, 2e-3 / (1 + k))
        self._multipliers, self._x = core.multipliers, core.x
        self.bound = upper * max(bounds) * (1 - 1e-9)
        """No cover costs less."""

    def refine(self, cover: Ints, work: float, rng: np.random.Generator) -> Ints:
        """A cover no dearer than `cover`, and most likely another."""
        instance = self.instance
        while work > 0 and not self._stop[0]:
            kept = self._kept(cover, rng)
            rows = instance.coverage(kept) == 0
            columns = sums(instance.indptr, rows[instance.indices]) > 0
            allowed = instance.cost_of(cover) - instance.cost_of(kept)
            core = Core(instance.restricted(rows, columns), self._multipliers[rows])
            core.x = self._x[columns]
            core.multipliers *= rng.uniform(0.95, 1.05, len(core.multipliers))
            for _ in range(3):
                core.refresh()
                core.ascend(100, 3e-4)
            # Only sets whose reduced cost is within the gap can be in a cover that is no dearer.
            gap = allowed * (1 + 1e-9) - core.refresh()
            near = core.reduced_costs <= gap
            columns[columns] = near
            rest = core.instance.restricted(core.open, near)
            work -= core.work + 25 * len(instance.indices)
            if not rest.degrees.all():
                continue
            found, spent = _dive(rest, core.multipliers, core.x[near], rng, self._stop)
            work -= spent
            if found is None:
                break
            other = pruned(instance, np.concatenate([kept, np.flatnonzero(columns)[found]]))
            if instance.cost_of(other) <= instance.cost_of(cover) * (1 + 1e-12):
                cover = other
        return cover

    def _kept(self, cover: Ints, rng: np.random.Generator) -> Ints:
        """Part of a cover: roughly, the sets with the least share in its gap to the bound."""
        instance = self.instance
        rows = gather(instance.indptr, instance.indices, cover)
        owners = np.repeat(np.arange(len(cover)), instance.sizes[cover])
        prices = self._multipliers[rows]
        reduced = instance.costs[cover] - np.bincount(owners, prices)
        wasted = np.bincount(owners, prices * (1 - 1 / instance.coverage(cover)[rows]))
        blame = np.maximum(reduced, 0) + wasted
        blame += 3 * blame.mean() * rng.random(len(cover))
        share = rng.uniform(0, 0.7)
        return cover[np.argsort(blame, kind="stable")[: int(share * len(cover))]]


def _dive(
    instance: Instance, multipliers: Floats, x: Floats, rng: np.random.Generator, stop: Ints
) -> tuple[Ints | None, float]:
    """Take the sets that the relaxation favours, a few at a time. A cover, and the work spent."""
    core = Core(instance, multipliers)
    core.x = x
    chosen: list[int] = []
    while core.open.any():
        if stop[0]:
            return None, core.work
        core.refresh()
        core.ascend(100, 2e-4)
        x, closed = core.x[core.sets], ~core.open
        wanted = len(chosen) + 1 + 0.03 * x.sum()
        order = np.argsort(-x * rng.uniform(0.9, 1, len(x)), kind="stable")
        for j in core.sets[order].tolist():
            if len(chosen) + 1 > wanted and core.x[j] < 0.9:
                break
            rows = instance.rows_of(j)
            # The relaxation says nothing of a set that overlaps one just taken.
            if (core.open[rows] | closed[rows]).all() and core.open[rows].any():
                core.take(j)
                chosen.append(j)
            core.x[j] = 0
    return np.array(chosen, np.int64), core.work + 2e4 * len(chosen)
