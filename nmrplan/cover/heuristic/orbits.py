"""Small random groups of symmetries, and the smaller instance of covering with whole orbits."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nmrplan.compiled import kernel
from nmrplan.cover.instance import Instance, Ints, roots
from nmrplan.cover.symmetry import Symmetry

Group = Ints
"""Generators, one a line. Each permutes the sets and, numbered after them, the rows."""


class GroupSampler:
    """A pool of random symmetries of low order, from which small groups are put together."""

    def __init__(
        self, instance: Instance, symmetries: Sequence[Symmetry], rng: np.random.Generator
    ) -> None:
        self.instance, self._rng = instance, rng
        self._mixers = [np.concatenate([s.columns, s.rows + instance.columns]) for s in symmetries]
        self._mixers *= -(-8 // len(symmetries))
        self._element = self._mixers[0]
        for _ in range(10 * len(self._mixers)):
            self._mix()
        points = len(self._element)
        self._pool = np.empty((min(max(8_000_000 // points, 32), 256), points), np.int32)
        self._drawn = 0
        self.refresh(len(self._pool))

    def _mix(self) -> None:
        """One step of product replacement."""
        a, b = self._rng.permutation(len(self._mixers))[:2]
        self._mixers[a] = self._mixers[a].take(self._mixers[b])
        self._element = self._element.take(self._mixers[a])

    def refresh(self, count: int) -> None:
        """Replace the oldest elements. Not while other threads use the pool."""
        for _ in range(count):
            self._mix()
            self._pool[self._drawn % len(self._pool)] = self._lowered(self._element, self._rng)
            self._drawn += 1

    def _lowered(self, element: Ints, rng: np.random.Generator, proper: bool = False) -> Ints:
        """A random power of low order; if `proper`, of lower order than the element."""
        lengths = np.flatnonzero(np.bincount(np.bincount(self.labels(element[None]))))
        order = math.lcm(*lengths.tolist())
        orders = [d for d in range(2, 61) if order % d == 0 and d <= order - proper]
        exponent = order // orders[rng.integers(len(orders))] if orders else order * proper or 1
        result: Ints = np.arange(len(element), dtype=np.int32)
        for bit in bin(exponent)[2:]:
            result = result.take(result)
            if bit == "1":
                result = result.take(element)
        return result

    def labels(self, group: Group) -> Ints:
        """The orbit of each set, numbered in the order of their first members."""
        forest = np.arange(self.instance.columns, dtype=np.int32)
        for generator in group:
            _join(generator, 0, forest)
        numbers = np.cumsum(forest == np.arange(len(forest)), dtype=np.int32) - 1
        return numbers[roots(forest)]

    def _sample_rows(self, group: Group) -> Ints:
        """The first row of each orbit of rows."""
        forest = np.arange(self.instance.rows, dtype=np.int32)
        for generator in group:
            _join(generator, self.instance.columns, forest)
        return np.flatnonzero(forest == np.arange(len(forest)))

    def kind(self, group: Group) -> tuple[int, ...]:
        """Numbers that conjugate groups share, and other groups seldom do."""
        sizes = np.bincount(self.labels(group))
        degrees = self.instance.degrees[self._sample_rows(group)]
        return len(sizes), int((sizes * sizes).sum()), len(degrees), int(degrees.sum())

    def drawn(self, rng: np.random.Generator) -> Group:
        """A cyclic group."""
        return self._pool[rng.integers(len(self._pool), size=1)]

    def grown(self, base: Group, orbits: float, rng: np.random.Generator) -> tuple[Group, float]:
        """`base` and one more generator, to leave about `orbits` orbits; and the work spent.

        Two random elements nearly always generate a huge group, so this takes many tries.
        """
        forest = np.arange(self.instance.columns, dtype=np.int32)
        before = len(forest) - sum(_join(generator, 0, forest) for generator in base)
        best, nearest, work = base, math.inf, 0.0
        for k in rng.permutation(len(self._pool))[:100]:
            count = before - _join(self._pool[k], 0, forest.copy())
            work += 5 * len(forest) + 3000
            miss = max(count / orbits, orbits / count)
            if count < before and miss < nearest:
                best, nearest = np.vstack([base, self._pool[k]]), miss
                if miss < 1.4:
                    break
        return best, work

    def shrunk(self, group: Group, rng: np.random.Generator) -> Group:
        """A random subgroup, often a proper one."""
        group = group[rng.permutation(len(group))]
        if len(group) > 1 and rng.random() < 0.5:
            group[1] = group[1].take(group[0])
        if len(group) > 1 and rng.random() < 0.6:
            return group[1:]
        group[0] = self._lowered(group[0], rng, proper=True)
        return group

    def quotient(self, group: Group) -> tuple[Instance, Ints]:
        """The instance whose sets are the orbits of `group`, and the orbit of each set."""
        instance, labels = self.instance, self.labels(group)
        sample = self._sample_rows(group)
        costs = np.bincount(labels, instance.costs)
        room = int(instance.degrees[sample].sum())
        row_ptr, row_sets = np.zeros(len(sample) + 1, np.int64), np.empty(room, np.int32)
        indptr, indices = np.zeros(len(costs) + 2, np.int64), np.empty(room, np.int32)
        seen = np.full(len(costs), -1, np.int64)
        _merge(instance.by_row, sample, labels, seen, (row_ptr, row_sets, indptr, indices))
        merged = Instance.unchecked(
            rows=len(sample),
            indptr=indptr[:-1],
            indices=indices[: row_ptr[-1]],
            costs=costs,
            by_row=(row_ptr, row_sets[: row_ptr[-1]]),
        )
        return merged, labels


def cheapest_image(
    instance: Instance, symmetries: Sequence[Symmetry], cover: Ints, rng: np.random.Generator
) -> Ints:
    """The cheapest image of `cover` found by descending from many random ones."""
    moves = np.array([s.columns for s in symmetries])
    copies = min(max(200_000 // (len(cover) * len(moves)), 4), 256)
    images = np.tile(cover, (copies, 1))
    for _ in range(3 * len(moves)):
        images[1:] = moves[rng.integers(len(moves), size=(copies - 1, 1)), images[1:]]
    totals = instance.costs[images].sum(axis=1)
    while True:
        options = moves[:, images]
        prices = instance.costs[options].sum(axis=2)
        better = np.flatnonzero(prices.min(axis=0) < totals * (1 - 1e-12))
        if not better.size:
            best: Ints = images[(totals <= totals.min() * (1 + 1e-12)).argmax()]
            return best
        picks = prices[:, better].argmin(axis=0)
        images[better], totals[better] = options[picks, better], prices[picks, better]


@kernel
def _join(generator: Ints, first: int, forest: Ints) -> int:
    """Union-find on the points from `first` on; parents precede children. Counts the unions."""
    unions = 0
    for p in range(len(forest)):
        a, b = forest[p], forest[generator[first + p] - first]
        while a != forest[a]:
            a = forest[a]
        while b != forest[b]:
            b = forest[b]
        unions += a != b
        forest[p] = forest[a] = forest[b] = a if a < b else b
    return unions


@kernel
def _merge(
    by_row: tuple[Ints, Ints], sample: Ints, labels: Ints, seen: Ints, out: tuple[Any, ...]
) -> None:
    """List the orbits that meet each sample row, then transpose by a counting sort."""
    old_ptr, old_sets = by_row
    row_ptr, row_sets, indptr, indices = out
    filled = 0
    for r in range(len(sample)):
        for p in range(old_ptr[sample[r]], old_ptr[sample[r] + 1]):
            orbit = labels[old_sets[p]]
            if seen[orbit] != r:
                seen[orbit] = r
                row_sets[filled] = orbit
                indptr[orbit + 2] += 1
                filled += 1
        row_ptr[r + 1] = filled
    for orbit in range(len(seen)):
        indptr[orbit + 2] += indptr[orbit + 1]
    for r in range(len(sample)):
        for p in range(row_ptr[r], row_ptr[r + 1]):
            indices[indptr[row_sets[p] + 1]] = r
            indptr[row_sets[p] + 1] += 1
